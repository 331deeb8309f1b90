//! A set of topics that can be compared with a card's offers.

use std::collections::{BTreeMap, BTreeSet};

use super::card::{Mark, Offers};

/// No mark has an empty set.
#[derive(Default)]
pub(super) struct Topics(BTreeMap<Mark, BTreeSet<String>>);

impl Topics {
    /// Adds or removes a topic.
    pub fn set(&mut self, topic: &str, is_included: bool) {
        let mark = Mark::of(topic);
        let names = self.0.entry(mark).or_default();
        if is_included {
            names.insert(topic.into());
        } else {
            names.remove(topic);
            if names.is_empty() {
                self.0.remove(&mark);
            }
        }
    }

    pub fn as_offers(&self) -> Offers {
        Offers::of(self.0.keys().copied())
    }

    /// Those that `offers` may include.
    pub fn among(&self, offers: &Offers) -> Vec<String> {
        match offers {
            Offers::Only(marks) => {
                marks.iter().filter_map(|mark| self.0.get(mark)).flatten().cloned().collect()
            }
            Offers::Anything => self.0.values().flatten().cloned().collect(),
        }
    }
}
