//! Finding the few disturbances that a failure needs, by leaving out ever smaller stretches of them.

use crate::plan::{Disturbance, Disturbances};

/// The most runs that it asks for.
const MAX_ATTEMPTS: usize = 2000;

/// Its owner runs each candidate, and says how that went.
pub(crate) struct Shrinker {
    /// The fewest that are known to fail.
    needed: Vec<Disturbance>,
    /// The stretch that is left out next.
    start: usize,
    length: usize,
    /// Whether this pass over them has left any out.
    has_shrunk: bool,
    attempts: usize,
}

impl Shrinker {
    pub fn new(failing: &Disturbances) -> Shrinker {
        let needed = Vec::from_iter(failing.0.iter().copied());
        Shrinker { start: 0, length: needed.len(), needed, has_shrunk: false, attempts: 0 }
    }

    /// The disturbances to try next, unless it has finished.
    pub fn candidate(&mut self) -> Option<Disturbances> {
        if self.start >= self.needed.len() {
            if self.needed.is_empty() || (self.length <= 1 && !self.has_shrunk) {
                return None;
            }
            self.length = self.length.min(self.needed.len()).div_ceil(2);
            self.start = 0;
            self.has_shrunk = false;
        }
        self.attempts += 1;
        let kept = self.needed[..self.start]
            .iter()
            .chain(self.needed.iter().skip(self.start + self.length));
        (self.attempts <= MAX_ATTEMPTS).then(|| Disturbances(kept.copied().collect()))
    }

    /// Takes the disturbances that took effect, if the candidate has failed in the same way.
    pub fn note(&mut self, failing: Option<&Disturbances>) {
        match failing {
            Some(failing) => {
                self.needed = failing.0.iter().copied().collect();
                self.has_shrunk = true;
            }
            None => self.start += self.length,
        }
    }

    pub fn fewest(&self) -> Disturbances {
        Disturbances(self.needed.iter().copied().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_the_two_of_many_that_fail_together() {
        let all = Vec::from_iter((0..300).map(|count| format!("t0.0.{count}"))).join(",");
        let culprits: Disturbances = "t0.0.7,t0.0.211".parse().unwrap();
        let mut shrinker = Shrinker::new(&all.parse().unwrap());
        while let Some(candidate) = shrinker.candidate() {
            shrinker.note(Some(&candidate).filter(|own| own.0.is_superset(&culprits.0)));
        }
        assert_eq!(shrinker.fewest(), culprits);
        assert!(shrinker.attempts < 100, "{}", shrinker.attempts);
    }
}
