//! Upper and lower case.

use std::sync::OnceLock;

use crate::execute::exception::Outcome;
use crate::object::shape::ShapeId;
use crate::vm::raw::Vm;

/// The characters below this, which are the alphabets of one or two bytes, are looked up in a table.
/// Rust's own search for each of them takes several times as long.
const TABULATED: u32 = 0x800;

#[derive(Clone, Copy)]
pub(super) enum Case {
    Upper,
    Lower,
}

impl Case {
    /// `text` in this case.
    pub fn of(self, vm: &mut Vm, text: &str) -> Outcome {
        if text.len() > 1 && text.is_ascii() {
            return Ok(vm.heap.bytes_from(ShapeId::TEXT, text.len(), text.len(), |own| {
                own.copy_from_slice(text.as_bytes());
                match self {
                    Case::Upper => own.make_ascii_uppercase(),
                    Case::Lower => own.make_ascii_lowercase(),
                }
            }));
        }
        let changed = self.change(text);
        vm.check_text_size(changed.len())?;
        Ok(vm.heap.text(&changed))
    }

    fn change(self, text: &str) -> String {
        // The lower case of a sigma depends on its neighbours.
        if matches!(self, Case::Lower) && text.contains('Σ') {
            return text.to_lowercase();
        }
        let mut changed = String::with_capacity(text.len());
        for character in text.chars() {
            match (self.single(character), self) {
                (Some(single), _) => changed.push(single),
                (None, Case::Upper) => changed.extend(character.to_uppercase()),
                (None, Case::Lower) => changed.extend(character.to_lowercase()),
            }
        }
        changed
    }

    /// What `character` becomes, if that is one character and known without a search.
    #[inline]
    fn single(self, character: char) -> Option<char> {
        static TABLES: [OnceLock<Vec<Option<char>>>; 2] = [const { OnceLock::new() }; 2];
        let entry = |code| {
            let character = char::from_u32(code)?;
            match self {
                Case::Upper => only(character.to_uppercase()),
                Case::Lower => only(character.to_lowercase()),
            }
        };
        if character.is_ascii() {
            return Some(match self {
                Case::Upper => character.to_ascii_uppercase(),
                Case::Lower => character.to_ascii_lowercase(),
            });
        }
        let table = TABLES[self as usize].get_or_init(|| (0..TABULATED).map(entry).collect());
        *table.get(character as usize)?
    }
}

fn only(mut characters: impl ExactSizeIterator<Item = char>) -> Option<char> {
    if characters.len() == 1 { characters.next() } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_character_changes_as_rust_has_it() {
        let all: String = ('\0'..=char::MAX).filter(|c| *c != 'Σ').collect();
        assert!(Case::Upper.change(&all) == all.to_uppercase());
        assert!(Case::Lower.change(&all) == all.to_lowercase());
        assert_eq!(Case::Lower.change("ΣΟΦΟΣ"), "σοφος");
    }
}
