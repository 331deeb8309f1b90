//! The samples of a profile, as chains of calls that mean something to the program's author.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use runtime::profile::{Activity, Author, Tier};

/// What an actor does while it is in no function of the program or the library.
const MESSAGES: &str = "(messages and futures)";

/// A function, or a part of the runtime.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Frame {
    pub name: String,
    /// It is empty for what is built in.
    pub place: String,
    pub author: Author,
}

impl Frame {
    fn of(activity: &Activity) -> Frame {
        let name = if activity.name == "lambda" { "a block" } else { &activity.name };
        Frame { name: printable(name), place: printable(&activity.place), author: activity.author }
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place.as_str() {
            "" => f.write_str(&self.name),
            place => write!(f, "{} at {place}", self.name),
        }
    }
}

/// `text` without the characters that a terminal would obey or that XML forbids.
fn printable(text: &str) -> String {
    let is_unfit = |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    text.replace(is_unfit, "\u{FFFD}")
}

/// How many samples ended in a frame.
#[derive(Clone, Copy, Default)]
pub struct Count {
    pub all: u64,
    pub interpreted: u64,
}

#[derive(Default)]
pub struct Calls {
    /// Each chain has its outermost call first, and is not empty.
    pub chains: BTreeMap<Vec<Frame>, Count>,
    /// The samples of threads that were running no actor.
    pub outside: u64,
    /// Those that came faster than they could be counted.
    pub lost: u64,
}

impl Calls {
    /// Adds `count` samples of a call stack.
    ///
    /// As in a stack trace, what is built in is left out from between the program's functions. Of the
    /// built-ins inside the innermost one, the one that it called stays, unless that is a primitive.
    /// A function that calls itself is one frame.
    pub fn add(&mut self, stack: Vec<(Arc<Activity>, Tier)>, count: u64) {
        let is_interpreted = stack.last().is_some_and(|(_, tier)| *tier == Tier::Interpreted);
        let activities = || stack.iter().map(|(activity, _)| &**activity);
        let is_built_in = |activity: &&Activity| activity.author == Author::Kernel;
        let written = activities().filter(|activity| !is_built_in(activity));
        let mut chain: Vec<Frame> = written.map(Frame::of).collect();

        let innermost = activities().rev().take_while(is_built_in);
        let chore = innermost.clone().find(|activity| activity.name.starts_with('('));
        if chain.is_empty() {
            let name = MESSAGES.into();
            chain.push(Frame { name, place: String::new(), author: Author::Kernel });
        } else {
            let is_public = |it: &&Activity| !it.name.starts_with("__") && it.name != "lambda";
            chain.extend(innermost.last().filter(is_public).map(Frame::of));
        }
        chain.extend(chore.map(Frame::of));
        chain.dedup();

        let counted = self.chains.entry(chain).or_default();
        counted.all += count;
        counted.interpreted += if is_interpreted { count } else { 0 };
    }

    /// How many samples were of actors.
    pub fn total(&self) -> u64 {
        self.chains.values().map(|count| count.all).sum()
    }

    /// What part of those `samples` are.
    pub fn percent(&self) -> impl Fn(u64) -> f64 + use<> {
        let total = self.total().max(1) as f64;
        move |samples| 100.0 * samples as f64 / total
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// A name that starts with `#` is built in, and one that ends in `?` is interpreted.
    pub fn calls(stacks: &[(&str, u64)]) -> Calls {
        let activity = |word: &str| {
            let tier = if word.ends_with('?') { Tier::Interpreted } else { Tier::Compiled };
            let name = word.trim_matches(['#', '?']).to_owned();
            let activity = match word.starts_with('#') {
                true => Activity { name, place: String::new(), author: Author::Kernel },
                false => Activity { name, place: "a.at:1:1".into(), author: Author::User },
            };
            (Arc::new(activity), tier)
        };
        let mut calls = Calls::default();
        for (stack, count) in stacks {
            calls.add(stack.split_whitespace().map(activity).collect(), *count);
        }
        calls
    }

    fn shown(stack: &str) -> String {
        let chain = calls(&[(stack, 1)]).chains.into_keys().next().unwrap();
        Vec::from_iter(chain.into_iter().map(|frame| frame.name)).join(" > ")
    }

    #[test]
    fn only_the_built_in_that_the_innermost_function_called_is_shown() {
        assert_eq!(shown("#__run main #each: lambda"), "main > a block");
        assert_eq!(shown("main #replace:by: #__matches"), "main > replace:by:");
        assert_eq!(shown("main #__mapGet"), "main");
        assert_eq!(shown("main #map: #(collection)"), "main > map: > (collection)");
        assert_eq!(shown("main #(collection)"), "main > (collection)");
    }

    #[test]
    fn time_outside_the_program_has_a_frame() {
        assert_eq!(shown(""), MESSAGES);
        assert_eq!(shown("#__resolve #each:"), MESSAGES);
    }

    #[test]
    fn direct_recursion_is_one_frame() {
        assert_eq!(shown("main walk walk walk visit walk"), "main > walk > visit > walk");
    }
}
