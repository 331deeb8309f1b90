//! Source texts and places in them.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use parking_lot::RwLock;
use rustc_hash::FxHashMap;

/// A handle on a named source text. Sources are process-wide and are never freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source(u32);

struct File {
    name: Arc<str>,
    text: Arc<str>,
    line_starts: OnceLock<Box<[usize]>>,
}

struct Registry {
    files: Vec<Arc<File>>,
    by_content: FxHashMap<(Arc<str>, Arc<str>), Source>,
}

/// The first file stands behind [`Span::NONE`].
static REGISTRY: LazyLock<RwLock<Registry>> = LazyLock::new(|| {
    let nowhere = File { name: "<unknown>".into(), text: "".into(), line_starts: OnceLock::new() };
    RwLock::new(Registry { files: vec![Arc::new(nowhere)], by_content: FxHashMap::default() })
});

impl Source {
    /// Registers a text. The same name and text give the same handle, so that a program that reads
    /// one text in a loop does not grow.
    pub fn new(name: &str, text: &str) -> Source {
        let Registry { files, by_content } = &mut *REGISTRY.write();
        *by_content.entry((name.into(), text.into())).or_insert_with_key(|(name, text)| {
            let (name, text) = (name.clone(), text.clone());
            files.push(Arc::new(File { name, text, line_starts: OnceLock::new() }));
            Source(files.len() as u32 - 1)
        })
    }

    /// The name that messages show, usually a path.
    pub fn name(self) -> Arc<str> {
        self.file().name.clone()
    }

    /// The whole text.
    pub fn text(self) -> Arc<str> {
        self.file().text.clone()
    }

    /// A number that identifies this source within the process.
    pub fn id(self) -> u32 {
        self.0
    }

    /// The inverse of [`Source::id`].
    pub fn from_id(id: u32) -> Option<Source> {
        ((id as usize) < REGISTRY.read().files.len()).then_some(Source(id))
    }

    /// The number and the bytes, without its terminator, of the line that holds `offset`.
    pub(crate) fn line_at(self, offset: usize) -> (usize, Range<usize>) {
        let file = self.file();
        let starts = file.line_starts.get_or_init(|| line_starts(file.text.as_bytes()));
        let number = starts.partition_point(|&start| start <= offset);
        let start = starts[number - 1];
        let end = starts.get(number).copied().unwrap_or(file.text.len());
        (number, start..start + file.text[start..end].trim_end_matches(['\r', '\n']).len())
    }

    fn file(self) -> Arc<File> {
        REGISTRY.read().files[self.0 as usize].clone()
    }
}

fn line_starts(text: &[u8]) -> Box<[usize]> {
    let ends_line =
        |&at: &usize| text[at] == b'\n' || (text[at] == b'\r' && text.get(at + 1) != Some(&b'\n'));
    std::iter::once(0).chain((0..text.len()).filter(ends_line).map(|at| at + 1)).collect()
}

/// A range of bytes in a source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    /// The text that the offsets count in.
    pub source: Source,
    /// The offset of the first byte.
    pub start: u32,
    /// The offset just past the last byte.
    pub end: u32,
}

impl Span {
    /// The place of code that was never written down.
    pub const NONE: Span = Span { source: Source(0), start: 0, end: 0 };

    /// Whether this span points nowhere.
    pub fn is_none(self) -> bool {
        self.source == Span::NONE.source
    }

    /// The line and the column, in characters, where the span starts. Both count from 1.
    pub fn line_column(self) -> (u32, u32) {
        let text = self.source.text();
        let offset = text.floor_char_boundary(self.start as usize);
        let (number, line) = self.source.line_at(offset);
        (number as u32, text[line.start..offset].chars().count() as u32 + 1)
    }

    /// From the start of this span to the end of `last`.
    pub(crate) fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    /// The empty span just behind this one.
    pub(crate) fn after(self) -> Span {
        Span { start: self.end, ..self }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (line, column) = self.line_column();
        write!(f, "{}:{line}:{column}", self.source.name())
    }
}
