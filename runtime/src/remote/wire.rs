//! The messages between VMs, and the checks that make one safe to use.
//!
//! A graph of values is flat: its parts refer to each other by position. So decoding never
//! recurses, and any data that one actor can send to another fits, however deep.

use frontend::Form;
use serde::{Deserialize, Serialize};

pub use crate::actor::Event;
pub use crate::actor::{ObjectId, VmId};

/// The first byte of every message.
pub const VERSION: u8 = 1;
/// The most type tags in one message, and the most slots in one object.
pub const MAX_TAGS: usize = 4096;
/// See [`MAX_TAGS`].
pub const MAX_SLOTS: usize = 4096;

/// The symbol in a graph's last cell but one when its last cell holds [`TagObjects`].
const TAG_OBJECTS_MARK: &str = "tag objects";

/// The first element of the table that stands for a value of the type `Bytes`.
const BYTES_MARK: &str = "packed bytes";
/// What follows those bytes, so that a VM that reads them as an integer sends on the same big one.
const BYTES_END: [u8; 9] = [0, 0, 0, 0, 0, 0, 0, 0, 1];

/// What one VM tells another.
#[derive(Serialize, Deserialize, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Message {
    /// A message for an object. The roots are its arguments, or without a selector the message.
    Letter { target: ObjectId, selector: Option<String>, reply: Reply, graph: Graph },
    /// The sender has dropped this many copies of the receiver's object.
    Release { id: ObjectId, copies: u32 },
    /// The sender has passed the receiver's object on to a third VM.
    Grant { id: ObjectId, to: VmId },
    /// The sender's object was disconnected, reconnected or taken offline.
    Link { id: ObjectId, event: Event },
    /// The sender exports the one root, with the last tag as its topic.
    Publish { number: u64, graph: Graph },
    /// It no longer does.
    Withdraw { number: u64 },
    /// The sender wants the publications under this topic and its subtypes, now and later.
    Subscribe { topic: String },
    /// It wants no new ones. It is still told when those that it has are withdrawn.
    Unsubscribe { topic: String },
}

/// What a letter has to do with futures.
#[derive(Serialize, Deserialize, Debug, PartialEq)]
pub enum Reply {
    /// Nothing.
    None,
    /// It is one-way.
    Refused,
    /// Its outcome settles this future of the sender.
    Wanted(ObjectId),
    /// It settles its target, with a state and a value.
    Is,
}

/// Values, with their sharing and cycles.
#[derive(Serialize, Deserialize, Debug, PartialEq, Clone, Default)]
pub struct Graph {
    /// The values themselves.
    pub roots: Vec<Word>,
    /// What they refer to.
    pub cells: Vec<Cell>,
    /// Type tags, as names and the positions of earlier tags that are their supertypes.
    pub tags: Vec<(String, Vec<u32>)>,
    /// Far references, as an owner, an object and the positions of its tags.
    pub references: Vec<(VmId, ObjectId, Vec<u32>)>,
    /// Methods.
    pub methods: Vec<Method>,
}

/// The objects that are the type tags of a far reference. A graph carries these in two last cells
/// that nothing refers to, so a VM that does not know of them reads it as ever.
#[derive(Serialize, Deserialize, Debug, PartialEq)]
pub struct TagObjects {
    /// The position of that reference in the carrying graph.
    pub reference: u32,
    /// The tags, as its roots. It lists no references: a [`Word::Reference`] is a position in `held`.
    pub graph: Graph,
    /// The references that the tags hold, as positions in the carrying graph, which counts them.
    pub held: Vec<u32>,
}

/// One value.
#[derive(Serialize, Deserialize, Debug, PartialEq, Clone, Copy)]
#[expect(missing_docs, reason = "the names say it; a `u32` is a position in the graph")]
pub enum Word {
    Nil,
    Boolean(bool),
    Integer(i64),
    Fraction(f64),
    Cell(u32),
    Tag(u32),
    Reference(u32),
    Method(u32),
}

/// A value that has parts, or whose size varies.
#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Cell {
    /// A text.
    Text(String),
    /// A symbol.
    Symbol(String),
    /// A big integer, in little-endian two's complement.
    Integer(Vec<u8>),
    /// A table.
    Table(Vec<Word>),
    /// A syntax node, with the position of its form in [`Form::ALL`].
    Syntax(u8, Vec<Word>),
    /// A built-in exception.
    Exception { tag: u32, message: String, trace: String, subject: Word },
    /// A settled future.
    Future { ruined: bool, value: Word },
    /// An isolate, or the variables that one has copied.
    Object(Object),
}

/// See [`Cell::Object`].
#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
pub struct Object {
    /// The object around it, or else the root.
    pub scope: Option<u32>,
    /// Its `super`.
    pub parent: Word,
    /// Whether cloning it clones its parent.
    pub extends: bool,
    /// The positions of its tags.
    pub tags: Vec<u32>,
    /// Its mirror, if it is a mirage.
    pub mirror: Option<Word>,
    /// Its slots, with their names and what they store.
    pub slots: Vec<(String, Slot, Word)>,
}

/// The kinds of slot. A `u32` is the position of a method.
#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
#[expect(missing_docs, reason = "these are the runtime's kinds of slot")]
pub enum Slot {
    Field,
    Method(u32),
    Annotated(u32),
    Delegate(String),
    CustomField,
    CustomMethod,
    Hidden,
}

/// The code of a method.
#[derive(Serialize, Deserialize, Debug, PartialEq, Clone)]
pub struct Method {
    /// Its selector.
    pub name: String,
    /// The file that it was written in.
    pub file: String,
    /// Its parameters and body, as the source text of a block.
    pub text: String,
    /// The values that were unquoted into it, each with a number that is unique in the sender. In
    /// the text, the n-th is the name `__embedded` followed by n.
    pub embedded: Vec<(u64, Word)>,
}

impl Message {
    /// Its encoding.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(96);
        bytes.push(VERSION);
        postcard::to_extend(self, bytes).expect("writing to a vector cannot fail")
    }

    /// Decodes and checks a message, or says what is wrong with it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Message, String> {
        let Some((&VERSION, body)) = bytes.split_first() else {
            return Err(format!("a message does not have version {VERSION}"));
        };
        let (message, rest) = postcard::take_from_bytes(body)
            .map_err(|error| format!("a message cannot be decoded: {error}"))?;
        let is_whole = match &message {
            Message::Letter { graph, selector, reply, .. } => {
                let is_reply = selector.as_deref() == Some("__settle")
                    && matches!(graph.roots[..], [Word::Integer(1 | 2), _]);
                graph.is_sound()
                    && (selector.is_some() || graph.roots.len() == 1)
                    && (*reply != Reply::Is || is_reply)
            }
            Message::Publish { graph, .. } => {
                graph.is_sound() && graph.roots.len() == 1 && !graph.tags.is_empty()
            }
            _ => true,
        };
        if is_whole && rest.is_empty() {
            Ok(message)
        } else {
            Err("the parts of a message do not fit together".into())
        }
    }
}

impl Graph {
    fn object(&self, position: u32) -> Option<&Object> {
        match self.cells.get(position as usize)? {
            Cell::Object(object) => Some(object),
            _ => None,
        }
    }

    /// The bytes that a table of `elements` stands for, if it is such a table.
    pub fn packed_bytes(&self, elements: &[Word]) -> Option<&[u8]> {
        let [Word::Cell(mark), Word::Cell(bytes)] = *elements else { return None };
        match (self.cells.get(mark as usize)?, self.cells.get(bytes as usize)?) {
            (Cell::Symbol(mark), Cell::Integer(bytes)) if mark == BYTES_MARK => {
                // A released VM sends an integer on in whole words, with zeros above it.
                let last = bytes.iter().rposition(|byte| *byte != 0)?;
                bytes[..=last].strip_suffix(&BYTES_END)
            }
            _ => None,
        }
    }

    /// Adds the cells for `bytes`, and answers the table that stands for them.
    pub fn pack_bytes(&mut self, mut bytes: Vec<u8>) -> Cell {
        let first = self.cells.len() as u32;
        bytes.extend(BYTES_END);
        self.cells.extend([Cell::Symbol(BYTES_MARK.into()), Cell::Integer(bytes)]);
        Cell::Table(vec![Word::Cell(first), Word::Cell(first + 1)])
    }

    /// Makes it carry `descriptions`. It must have all its other cells.
    pub fn add_tag_objects(&mut self, descriptions: &[TagObjects]) {
        let bytes = postcard::to_extend(descriptions, Vec::new());
        self.cells.push(Cell::Symbol(TAG_OBJECTS_MARK.into()));
        self.cells.push(Cell::Integer(bytes.expect("writing to a vector cannot fail")));
    }

    /// The tag objects that it carries, or nothing if they cannot be decoded.
    pub fn tag_objects(&self) -> Option<Vec<TagObjects>> {
        match &self.cells[..] {
            [.., Cell::Symbol(mark), Cell::Integer(bytes)] if mark == TAG_OBJECTS_MARK => {
                postcard::from_bytes(bytes).ok()
            }
            _ => Some(Vec::new()),
        }
    }

    /// Whether it and the tag objects that it carries are safe to use.
    fn is_sound(&self) -> bool {
        let is_listed = |at: &u32| (*at as usize) < self.references.len();
        let fits = |own: &TagObjects| {
            is_listed(&own.reference)
                && own.held.iter().all(is_listed)
                && own.graph.is_sound_with(own.held.len())
        };
        self.is_sound_with(self.references.len())
            && self.tag_objects().is_some_and(|all| all.iter().all(fits))
    }

    /// Whether every position is in range, every limit kept, and no chain a cycle.
    fn is_sound_with(&self, references: usize) -> bool {
        let tags =
            |positions: &[u32]| positions.iter().all(|tag| (*tag as usize) < self.tags.len());
        let word = |word: &Word| match *word {
            Word::Cell(at) => (at as usize) < self.cells.len(),
            Word::Tag(at) => tags(&[at]),
            Word::Reference(at) => (at as usize) < references,
            Word::Method(at) => (at as usize) < self.methods.len(),
            _ => true,
        };
        let slot = |(_, kind, value): &(String, Slot, Word)| match kind {
            Slot::Method(at) | Slot::Annotated(at) => word(&Word::Method(*at)) && word(value),
            _ => word(value),
        };
        let cell = |cell: &Cell| match cell {
            Cell::Text(_) | Cell::Symbol(_) | Cell::Integer(_) => true,
            Cell::Table(elements) => elements.iter().all(word),
            Cell::Syntax(form, parts) => {
                Form::ALL.get(*form as usize).is_some_and(|form| form.parts().len() == parts.len())
                    && parts.iter().all(word)
            }
            Cell::Exception { tag, subject, .. } => tags(&[*tag]) && word(subject),
            Cell::Future { value, .. } => word(value),
            Cell::Object(object) => {
                // A mirage could turn into anything when it is passed on.
                let is_plain = |at| self.object(at).is_some_and(|scope| scope.mirror.is_none());
                object.scope.is_none_or(is_plain)
                    && [&object.parent].into_iter().chain(&object.mirror).all(word)
                    && tags(&object.tags)
                    && object.slots.len() <= MAX_SLOTS
                    && object.slots.iter().all(slot)
            }
        };
        let position = |word: Word| if let Word::Cell(at) = word { Some(at) } else { None };
        self.tags.len() <= MAX_TAGS
            && (0..)
                .zip(&self.tags)
                .all(|(own, (_, parents))| parents.iter().all(|parent| *parent < own))
            && self.references.iter().all(|(.., own)| tags(own))
            && self.methods.iter().flat_map(|method| &method.embedded).all(|(_, value)| word(value))
            && self.roots.iter().all(word)
            && self.cells.iter().all(cell)
            && self.chains_end(|at| self.object(at)?.scope)
            && self.chains_end(|at| match &self.cells[at as usize] {
                Cell::Object(Object { parent: next, .. }) | Cell::Future { value: next, .. } => {
                    position(*next)
                }
                _ => None,
            })
    }

    /// Whether following `next` from any cell comes to an end.
    fn chains_end(&self, next: impl Fn(u32) -> Option<u32>) -> bool {
        let mut first_reached_from = vec![u32::MAX; self.cells.len()];
        (0..self.cells.len() as u32).all(|start| {
            let mut at = Some(start);
            while let Some(here) = at {
                match first_reached_from[here as usize] {
                    u32::MAX => first_reached_from[here as usize] = start,
                    earlier => return earlier != start,
                }
                at = next(here);
            }
            true
        })
    }
}
