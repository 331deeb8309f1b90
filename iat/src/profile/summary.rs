//! The functions that took the most time, as a table.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::calls::{Calls, Count, Frame};

const ROWS: usize = 15;

#[derive(Default)]
struct Row {
    /// The samples in the function itself.
    own: Count,
    /// Those, and the ones in what it called.
    total: u64,
}

pub fn text(calls: &Calls) -> String {
    let mut text = format!(
        "profile: {} samples of actors, and {} of the compiler and the rest of the runtime\n",
        calls.total(),
        calls.outside
    );
    if calls.lost > 0 {
        _ = writeln!(text, "warning: {} more samples were lost", calls.lost);
    }
    if calls.chains.is_empty() {
        return text;
    }
    let percent = calls.percent();
    text += "    self   total  interpreted  function\n";
    for (frame, Row { own, total }) in busiest(calls) {
        let (own, interpreted, total) =
            (percent(own.all), percent(own.interpreted), percent(total));
        _ = writeln!(text, "{own:7.1}% {total:6.1}% {interpreted:11.1}%  {frame}");
    }
    text
}

fn busiest(calls: &Calls) -> Vec<(&Frame, Row)> {
    let mut rows: BTreeMap<&Frame, Row> = BTreeMap::new();
    for (chain, count) in &calls.chains {
        // A function that is in a chain twice has its samples once.
        for frame in BTreeSet::from_iter(chain) {
            let row = rows.entry(frame).or_default();
            row.total += count.all;
            if chain.last() == Some(frame) {
                row.own.all += count.all;
                row.own.interpreted += count.interpreted;
            }
        }
    }
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|(_, row)| std::cmp::Reverse((row.own.all, row.total)));
    rows.truncate(ROWS);
    rows
}

#[cfg(test)]
mod tests {
    use crate::profile::calls::tests::calls;

    #[test]
    fn a_function_has_its_own_samples_and_those_of_its_callees_once() {
        let text = super::text(&calls(&[("even odd even?", 1), ("even odd", 6), ("even", 3)]));
        let rows: Vec<Vec<&str>> =
            text.lines().skip(2).map(|line| line.split_whitespace().take(4).collect()).collect();
        assert_eq!(rows, [["60.0%", "70.0%", "0.0%", "odd"], ["40.0%", "100.0%", "10.0%", "even"]]);
    }
}
