//! Guessing which name was meant.

/// The candidate that `wanted` most likely misspells, if any is close enough: about one slip in
/// three characters, not counting case. Ties go to the first in alphabetical order, so the answer
/// does not depend on the order of the candidates.
pub fn closest_name(
    wanted: &str,
    candidates: impl Iterator<Item = &'static str>,
) -> Option<&'static str> {
    let folded = wanted.to_lowercase();
    let tolerance = wanted.chars().count() / 3;
    candidates
        .filter(|&name| name != wanted && name.len().abs_diff(wanted.len()) <= tolerance)
        .map(|name| (strsim::osa_distance(&folded, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= tolerance)
        .min()
        .map(|(_, name)| name)
}
