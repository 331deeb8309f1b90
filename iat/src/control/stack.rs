//! The stack that `:where` prints.

use std::fmt::Write;

use runtime::Runtime;
use runtime::actor::Actor;
use runtime::profile::{Author, MAX_DEPTH, Tier};

/// The calls that `actor` is in, the innermost first. Both tiers give the same lines.
pub fn describe(runtime: &Runtime, actor: &Actor) -> String {
    let Some(sample) = runtime.calls_of(actor) else {
        return format!("actor {} is not in a turn\n", actor.id);
    };
    let mut lines = Vec::new();
    for (index, position) in sample.positions().iter().enumerate() {
        if index == MAX_DEPTH - 1 {
            lines.push("...".to_owned());
        }
        for (activity, tier) in position.activities() {
            // The kernel's calls are left out, as they are from an error's stack trace.
            if activity.author == Author::Kernel || tier == Tier::Native {
                continue;
            }
            let name = if activity.name == "lambda" { "a block" } else { &activity.name };
            lines.push(match activity.place.as_str() {
                "" => format!("in {name}"),
                place => format!("in {name}, defined at {place}"),
            });
        }
    }
    let mut text = format!("actor {} is in a turn\n", actor.id);
    for run in lines.chunk_by(|a, b| a == b).rev() {
        _ = match run.len() {
            1 => writeln!(text, "  {}", run[0]),
            count => writeln!(text, "  {} ({count} times)", run[0]),
        };
    }
    text
}
