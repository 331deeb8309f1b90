//! Type tags. They are immutable and interned, so all actors share them and a shape can hold them.

use std::sync::LazyLock;

use frontend::Symbol;
use frontend::transient::{Roll, Stamp};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::object::shared::{Garbage, Keep, Live};

/// The most names that a tag lists. Listing more would make a long line of subtypes quadratic.
const MAX_NAMES: usize = 32;

/// A native type tag. In the language tags are equal by name; here, by name and supertypes.
#[derive(Clone, Copy)]
pub struct Tag(pub(crate) &'static TagEntry);

pub(crate) struct TagEntry {
    name: Symbol,
    parents: Box<[Tag]>,
    /// Its own name and those of all its supertypes, or none if they are too many.
    names: Box<[Symbol]>,
    bit: u64,
    /// Its own bit and those of all its supertypes.
    inherited_bits: u64,
    is_transient: bool,
    pub stamp: Stamp,
}

type Interned = FxHashMap<(Symbol, Vec<Tag>), Tag>;

static INTERNED: LazyLock<Mutex<Interned>> = LazyLock::new(Mutex::default);
static TRANSIENT: Roll<Tag> = Roll::new();
/// The transient tags that the host has got. It can keep them anywhere, so they stay.
static HOSTS_TAGS: LazyLock<Mutex<FxHashMap<Tag, Keep>>> = LazyLock::new(Mutex::default);

/// Who asks for a tag.
#[derive(Clone, Copy, PartialEq)]
enum User {
    Host,
    Program,
}

impl Tag {
    /// The tag `name`, a subtype of `parents` or, without any, of `Type`. It is never freed.
    pub fn new(name: Symbol, parents: &[Tag]) -> Tag {
        Tag::intern(name, Tag::supertypes(name, parents), User::Host)
    }

    /// Like [`Tag::new`], for a tag that a running program has made or received.
    pub(crate) fn transient(name: Symbol, parents: &[Tag]) -> Tag {
        Tag::intern(name, Tag::supertypes(name, parents), User::Program)
    }

    fn supertypes(name: Symbol, parents: &[Tag]) -> &[Tag] {
        let is_top = name == frontend::sym!("Type");
        if parents.is_empty() && !is_top { std::slice::from_ref(&BUILTINS[0]) } else { parents }
    }

    /// The same tag, which is never freed from now on. Nor are its name and its supertypes.
    pub(crate) fn made_permanent(self) -> Tag {
        if !self.is_transient() {
            return self;
        }
        for name in self.all_names() {
            name.made_permanent();
        }
        Tag::intern(self.name(), self.parents(), User::Host)
    }

    fn intern(name: Symbol, parents: &[Tag], user: User) -> Tag {
        let mut interned = INTERNED.lock();
        let tag = *interned.entry((name, parents.to_vec())).or_insert_with(|| {
            let names = listed_names(name, parents).unwrap_or_default();
            let is_transient = name.is_transient()
                || parents.iter().any(|parent| parent.is_transient())
                || (user == User::Program && !crate::object::shared::take_allowance());
            let bit = bit_for(name);
            let tag = Tag(Box::leak(Box::new(TagEntry {
                name,
                bit,
                inherited_bits: parents.iter().fold(bit, |bits, own| bits | own.inherited_bits()),
                parents: parents.into(),
                names: names.into(),
                is_transient,
                stamp: Stamp::now(),
            })));
            if is_transient {
                frontend::growth::add(2 * size_of::<TagEntry>() + size_of_val(&*tag.0.names));
                TRANSIENT.add(tag);
            }
            tag
        });
        tag.0.stamp.touch();
        if user == User::Host && tag.is_transient() {
            HOSTS_TAGS.lock().entry(tag).or_insert_with(|| Keep::of([tag]));
        }
        tag
    }

    /// The transient tags, for the thread that frees them.
    pub(crate) fn all_transient() -> Vec<Tag> {
        TRANSIENT.entries()
    }

    /// Whether it can be freed.
    #[inline]
    pub(crate) fn is_transient(self) -> bool {
        self.0.is_transient
    }

    /// Its name.
    pub fn name(self) -> Symbol {
        self.0.name
    }

    /// A word with one bit set, which all tags of its name have, and few others. A value whose shape
    /// lacks that bit does not have the tag.
    #[inline]
    #[doc(hidden)]
    pub fn bit(self) -> u64 {
        self.0.bit
    }

    pub(crate) fn inherited_bits(self) -> u64 {
        self.0.inherited_bits
    }

    /// Its direct supertypes.
    pub fn parents(self) -> &'static [Tag] {
        &self.0.parents
    }

    /// Whether it or one of its supertypes has this name.
    #[inline]
    pub fn is_subtype_of(self, name: Symbol) -> bool {
        if self.0.names.is_empty() { self.has_unlisted(name) } else { self.0.names.contains(&name) }
    }

    /// Its own name and those of all its supertypes, without repeats.
    pub(crate) fn all_names(self) -> Vec<Symbol> {
        if !self.0.names.is_empty() {
            return self.0.names.to_vec();
        }
        let (mut pending, mut tags) = (vec![self], FxHashSet::default());
        while let Some(tag) = pending.pop() {
            if tags.insert(tag) {
                pending.extend(tag.parents());
            }
        }
        let names: FxHashSet<Symbol> = tags.into_iter().map(Tag::name).collect();
        Vec::from_iter(names)
    }

    /// Like [`Tag::is_subtype_of`], by a search of the supertypes.
    #[cold]
    fn has_unlisted(self, name: Symbol) -> bool {
        let (mut pending, mut forks) = (Vec::new(), FxHashSet::default());
        let mut next = Some(self);
        while let Some(tag) = next {
            if tag.name() == name || tag.0.names.contains(&name) {
                return true;
            }
            next = match tag.parents() {
                _ if !tag.0.names.is_empty() => pending.pop(),
                [only] => Some(*only),
                several => {
                    if forks.insert(tag) {
                        pending.extend(several);
                    }
                    pending.pop()
                }
            };
        }
        false
    }
}

/// The built-in tags have the low bits to themselves, so that a program's own tags are ruled out at
/// once for numbers, texts and tables.
fn bit_for(name: Symbol) -> u64 {
    const BUILTIN_BITS: usize = 30;
    let builtin = HIERARCHY.iter().position(|(own, _)| *own == name.as_str());
    match builtin {
        _ if name.as_str() == "Type" => 1,
        Some(position) => 2 << position.min(BUILTIN_BITS - 2),
        None => 1 << (BUILTIN_BITS + name.digest() as usize % (64 - BUILTIN_BITS)),
    }
}

/// `name` and the names of all `parents` and their supertypes, unless they are too many.
fn listed_names(name: Symbol, parents: &[Tag]) -> Option<Vec<Symbol>> {
    let mut names = vec![name];
    for parent in parents {
        for inherited in &parent.0.names {
            if !names.contains(inherited) {
                names.push(*inherited);
            }
        }
        if parent.0.names.is_empty() || names.len() > MAX_NAMES {
            return None;
        }
    }
    Some(names)
}

/// Makes the tags that are not live impossible to find, and answers them.
pub(crate) fn unlink(live: &Live) -> Garbage {
    let dead = TRANSIENT.take_out(|tag| {
        let mut interned = INTERNED.lock();
        !live.has(*tag) && interned.remove(&(tag.name(), tag.parents().to_vec())).is_some()
    });
    Garbage::of(dead.into_iter().map(|Tag(entry)| entry))
}

impl PartialEq for Tag {
    fn eq(&self, other: &Tag) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Tag {}

impl std::hash::Hash for Tag {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}

macro_rules! builtin_tags {
    ($($parent:ident: $($name:ident)*;)*) => {
        /// The tags that the runtime itself gives to values and exceptions.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Builtin {
            /// The supertype of all tags.
            Type,
            $($(#[doc = concat!("A subtype of `", stringify!($parent), "`.")] $name,)*)*
        }

        const HIERARCHY: &[(&str, Builtin)] = &[$($((stringify!($name), Builtin::$parent),)*)*];
    };
}

builtin_tags! {
    Type: Isolate Boolean Closure Context Field Handler Method Message Letter Mirror ActorMirror
        TypeTag FarReference AbstractGrammar Required Exception Future Bytes;
    Message: MethodInvocation FieldSelection Delegation AsyncMessage MetaMessage;
    AsyncMessage: OneWayMessage;
    AbstractGrammar: Statement Begin;
    Statement: Expression Definition;
    Definition: MethodDefinition;
    Expression: Table Text Numeric Symbol Splice UnquoteSplice MessageCreation;
    Numeric: Number Fraction;
    Exception: ArityMismatch ClassNotFound DuplicateSlot IllegalArgument IllegalIndex
        IllegalOperation IllegalParameter IllegalQuote IllegalSplice IllegalUnquote IndexOutOfBounds
        IOProblem NotInstantiatable ParseError SelectorNotFound SymbiosisFailure TypeMismatch
        UnassignableField UndefinedSlot JavaException ImportConflict ObjectOffline
        SerializationError StackOverflow OutOfMemory;
}

static BUILTINS: LazyLock<Vec<Tag>> = LazyLock::new(|| {
    let mut tags = vec![Tag::intern(Symbol::new("Type"), &[], User::Host)];
    for (name, parent) in HIERARCHY {
        tags.push(Tag::intern(Symbol::new(name), &[tags[*parent as usize]], User::Host));
    }
    tags
});

impl Builtin {
    /// The tag.
    pub fn tag(self) -> Tag {
        BUILTINS[self as usize]
    }

    /// All of them.
    pub fn all() -> &'static [Tag] {
        &BUILTINS
    }
}
