//! Between offsets in bytes and the protocol's positions, which count lines and UTF-16 units from 0.

use std::ops::Range;

use frontend::Span;
use serde_json::{Value, json};

pub struct Lines<'a> {
    text: &'a str,
    starts: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn of(text: &'a str) -> Self {
        let ends =
            text.match_indices(['\n', '\r']).filter(|(at, _)| !text[*at..].starts_with("\r\n"));
        Lines { text, starts: std::iter::once(0).chain(ends.map(|(at, _)| at + 1)).collect() }
    }

    /// A position beyond the end of its line, or of the text, means that end.
    pub fn offset(&self, position: &Value) -> Option<usize> {
        let (line, mut units) = (position["line"].as_u64()?, position["character"].as_u64()?);
        let Some(&start) = self.starts.get(line as usize) else { return Some(self.text.len()) };
        let is_reached = |character: char| match units.checked_sub(character.len_utf16() as u64) {
            Some(left) if !matches!(character, '\n' | '\r') => {
                units = left;
                false
            }
            _ => true,
        };
        Some(self.text[start..].find(is_reached).map_or(self.text.len(), |length| start + length))
    }

    fn position(&self, offset: usize) -> Value {
        let offset = self.text.floor_char_boundary(offset);
        let line = self.starts.partition_point(|start| *start <= offset) - 1;
        json!({ "line": line, "character": self.text[self.starts[line]..offset].encode_utf16().count() })
    }

    pub fn range(&self, bytes: Range<usize>) -> Value {
        json!({ "start": self.position(bytes.start), "end": self.position(bytes.end) })
    }

    pub fn span(&self, span: Span) -> Value {
        self.range(span.start as usize..span.end as usize)
    }
}
