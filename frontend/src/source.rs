//! Source texts and places in them.

use std::collections::hash_map::Entry;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use parking_lot::{RwLock, RwLockWriteGuard};
use rustc_hash::FxHashMap;

use crate::transient::{REMOVAL_BATCH, Roll, Stamp};

/// The numbers of transient sources. They are handed out in a circle, so that a stale handle names
/// nothing for a long time. With an offset, each still fits an integer of 63 bits.
const TRANSIENT: Range<u32> = 1 << 29..1 << 30;

/// A handle on a named source text. Sources are process-wide. The handle of one that has been freed
/// reads as an empty text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source(u32);

struct File {
    name: Arc<str>,
    text: Arc<str>,
    line_starts: OnceLock<Box<[usize]>>,
    /// See [`Source::note_stray_byte`].
    stray_byte: OnceLock<usize>,
    stamp: Stamp,
}

impl File {
    fn new(name: Arc<str>, text: Arc<str>) -> Arc<File> {
        Arc::new(File {
            name,
            text,
            line_starts: OnceLock::new(),
            stray_byte: OnceLock::new(),
            stamp: Stamp::now(),
        })
    }
}

#[derive(Default)]
struct Registry {
    permanent: Vec<Arc<File>>,
    transient: FxHashMap<u32, Arc<File>>,
    next_transient: u32,
    /// By name, text and whether it is transient.
    by_content: FxHashMap<(Arc<str>, Arc<str>, bool), Source>,
}

/// The first file stands behind [`Span::NONE`].
static REGISTRY: LazyLock<RwLock<Registry>> = LazyLock::new(|| {
    let nowhere = File::new("<unknown>".into(), "".into());
    RwLock::new(Registry { permanent: vec![nowhere], ..Registry::default() })
});
static TRANSIENT_FILES: Roll<(Source, Arc<File>)> = Roll::new();

impl Registry {
    fn get(&self, Source(id): Source) -> Option<&Arc<File>> {
        self.permanent.get(id as usize).or_else(|| self.transient.get(&id))
    }

    fn add(&mut self, file: Arc<File>, is_transient: bool) -> Source {
        if !is_transient {
            self.permanent.push(file);
            return Source(self.permanent.len() as u32 - 1);
        }
        crate::growth::add(4 * size_of::<File>() + file.text.len());
        loop {
            let id = TRANSIENT.start + self.next_transient;
            self.next_transient = (self.next_transient + 1) % TRANSIENT.len() as u32;
            if let Entry::Vacant(free) = self.transient.entry(id) {
                TRANSIENT_FILES.add((Source(id), file.clone()));
                free.insert(file);
                return Source(id);
            }
        }
    }
}

impl Source {
    /// Registers a text for good. The same name and text give the same handle.
    pub fn new(name: &str, text: &str) -> Source {
        Source::register(name, text, false)
    }

    /// Registers a text until [`Source::sweep`] finds it unused.
    pub fn transient(name: &str, text: &str) -> Source {
        Source::register(name, text, true)
    }

    fn register(name: &str, text: &str, is_transient: bool) -> Source {
        let (key, mut registry) = ((name.into(), text.into(), is_transient), REGISTRY.write());
        if let Some(&known) = registry.by_content.get(&key) {
            if let Some(file) = registry.get(known) {
                file.stamp.touch();
            }
            return known;
        }
        let source = registry.add(File::new(key.0.clone(), key.1.clone()), is_transient);
        registry.by_content.insert(key, source);
        source
    }

    /// Notes that the character at `offset` was not in the encoding of the rest of its file.
    pub fn note_stray_byte(self, offset: usize) {
        if let Some(file) = REGISTRY.read().get(self) {
            file.stray_byte.get_or_init(|| offset);
        }
    }

    /// That character, if there is one.
    pub fn stray_byte(self) -> Option<Span> {
        let file = REGISTRY.read().get(self)?.clone();
        let start = *file.stray_byte.get()?;
        let end = file.text.ceil_char_boundary(start + 1);
        Some(Span { source: self, start: start as u32, end: end as u32 })
    }

    /// Whether it can be freed.
    #[inline]
    pub fn is_transient(self) -> bool {
        TRANSIENT.contains(&self.0)
    }

    /// The transient source with this number, if there is one.
    #[inline]
    pub fn transient_from_id(id: u32) -> Option<Source> {
        TRANSIENT.contains(&id).then(|| Source::from_id(id))?
    }

    /// Every source that exists.
    pub fn all() -> Vec<Source> {
        REGISTRY.read().by_content.values().copied().collect()
    }

    /// Frees the transient sources that are not live, and whose stamps are stale.
    pub fn sweep(is_live: impl Fn(Source) -> bool) {
        let unused = TRANSIENT_FILES.take_out(|(source, _)| !is_live(*source));
        for batch in unused.chunks(REMOVAL_BATCH) {
            let mut registry = REGISTRY.write();
            for (source, file) in batch {
                if file.stamp.is_fresh() {
                    TRANSIENT_FILES.add((*source, file.clone()));
                    continue;
                }
                registry.transient.remove(&source.0);
                registry.by_content.remove(&(file.name.clone(), file.text.clone(), true));
            }
            RwLockWriteGuard::unlock_fair(registry);
        }
    }

    /// Frees a transient source now, for a process that does not sweep.
    pub fn discard(self) {
        for (source, file) in TRANSIENT_FILES.take_out(|(source, _)| *source == self) {
            let mut registry = REGISTRY.write();
            registry.transient.remove(&source.0);
            registry.by_content.remove(&(file.name.clone(), file.text.clone(), true));
        }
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
        REGISTRY.read().get(Source(id)).map(|_| Source(id))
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
        let registry = REGISTRY.read();
        registry.get(self).unwrap_or(&registry.permanent[0]).clone()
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
