//! Shapes: what a value is, which slots it has and where they are.
//!
//! Shapes are immutable, process-wide and numbered, so checking one is a 32-bit comparison with a
//! constant. The shape of an object is a list: its newest slot, and the shape before that slot.
//!
//! ```text
//!   object or frame:  | header | lexical parent | super | declared fields ... |
//! ```
//!
//! Declared fields have the positions that the [`Layout`] gives them, whatever else happens to the
//! object, so lexical references need no shape check. Any other slot that needs storage goes to an
//! overflow table, which takes the place of `super` and holds that as its first element.
//!
//! Not every slot [gets a shape](admission). The last step of a list can say instead that each
//! object has further slots in a dictionary of its own.

mod admission;
mod index;
mod slot;
mod table;

use std::ptr;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{LazyLock, OnceLock};

use frontend::transient::Stamp;
use frontend::{Form, Symbol, sym};
use ir::assumption::Assumption;
use ir::scope::{Layout, ScopeKind};
use ir::{Arena, Function};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::object::tag::{Builtin, Tag};

pub use admission::Naming;
pub use slot::{Location, Slot, SlotKind};
pub(crate) use table::{Lifetime, free, unlink};

/// The word of a scope that holds its lexical parent.
pub const LEXICAL_PARENT: u32 = 1;
/// The word of a scope that holds `super` or the overflow table.
pub const SUPER: u32 = 2;
/// The word of a scope's first declared field.
pub const FIELDS: u32 = 3;
/// The word of a syntax node's first part. Its span comes before.
pub const PARTS: u32 = 3;
/// Where a mirage keeps its mirror: in its first slot.
pub const MIRROR: Location = Location::Overflow(1);

/// The number of a shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ShapeId(pub(crate) u32);

/// The kinds of value.
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are those of the language")]
pub enum Kind {
    Nil,
    Boolean,
    Symbol,
    Tag,
    Number,
    Fraction,
    Table,
    Text,
    Bytes,
    Exception,
    FarReference,
    Future,
    /// Something that only the kernel and the library hold.
    Internal,
    Closure(&'static Function),
    Syntax(Form),
    /// An object or a frame.
    Scope(ScopeKind),
}

macro_rules! fixed_shapes {
    ($($(#[$doc:meta])* $id:literal $name:ident $kind:ident $words:literal [$($tag:ident),*];)*) => {
        impl ShapeId {
            $($(#[$doc])* pub const $name: ShapeId = ShapeId($id);)*
        }

        const FIXED: &[(Kind, u32, &[Builtin])] = &[$((Kind::$kind, $words, &[$(Builtin::$tag),*]),)*];
    };
}

fixed_shapes! {
    /// A cell that the collector has moved. Its second word says where to.
    0 FORWARDED Internal 0 [];
    /// `nil`.
    1 NIL Nil 0 [];
    /// `true` and `false`.
    2 BOOLEAN Boolean 0 [Boolean, Isolate];
    /// Symbols.
    3 SYMBOL Symbol 0 [Symbol, Isolate];
    /// Native type tags.
    4 TAG Tag 0 [TypeTag, Isolate];
    /// Functions, as the kernel holds them.
    5 CODE Internal 0 [];
    /// Holes and other markers.
    6 INTERNAL Internal 0 [];
    /// Integers that fit the word.
    7 INTEGER Number 0 [Number, Isolate];
    /// Fractions. As a cell: `| header | bits |`.
    8 FRACTION Fraction 0 [Fraction, Isolate];
    /// `| header | byte count | sign | digits ... |`.
    9 BIG_INTEGER Number 0 [Number, Isolate];
    /// `| header | length | elements ... |`.
    10 TABLE Table 0 [Table];
    /// `| header | byte count | character count | UTF-8 ... | milestones ... |`.
    11 TEXT Text 0 [Text, Isolate];
    /// `| header | byte count | character count | left | right |`: a concatenation that has not
    /// been read yet. Reading it leaves the flat text on the left and `nil` on the right.
    12 ROPE Text 5 [Text, Isolate];
    /// `| header | frame count | frames | text |`: a stack trace, which reads as a text.
    13 TRACE Text 4 [Text, Isolate];
    /// `| header | tag | message | trace | subject | culprit |`: a built-in exception.
    14 EXCEPTION Exception 6 [];
    /// `| header | reference |`, where the reference is a counted pointer.
    15 FAR_REFERENCE FarReference 2 [];
    /// `| header | payload |`, where the payload is any Rust value.
    16 FOREIGN Internal 2 [];
    /// `| header | size | used | entries | index or digests ... |`: a hash table.
    17 MAP Internal 6 [];
    /// See [`crate::object::future`].
    18 FUTURE Future 7 [Future, FarReference];
    /// `| header | byte count | byte count | bytes ... |`.
    19 BYTES Bytes 0 [Bytes, Isolate];
}

/// What all shapes of one family of objects share.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Traits {
    /// The object's own type tags.
    pub tags: Box<[Tag]>,
    /// Whether cloning it clones its parent.
    pub extends: bool,
    /// Whether it is passed by copy.
    pub by_copy: bool,
    /// Whether a mirror handles its meta-level operations.
    pub mirage: bool,
    /// Whether its parent is `nil`, which saves a load on every inherited send.
    pub orphan: bool,
}

/// What all values of one kind, with the same slots in the same order, have in common.
pub struct Shape {
    /// Its number.
    pub id: ShapeId,
    /// What kind of value has it.
    pub kind: Kind,
    /// The size of its cells in words, or zero if they vary or hold bytes.
    pub words: u32,
    /// How many of the layout's declarations have run.
    pub progress: u32,
    /// How many elements of the overflow table it uses. Without any, there is no table.
    pub overflow: u32,
    /// How many slots [`Shape::added`] lists.
    pub(crate) length: u32,
    /// How many of those have a [computed](Naming::Computed) name.
    pub(crate) computed: u32,
    /// Whether its objects have more slots in a dictionary. If so, no slot can be added to it.
    pub has_dictionary: bool,
    /// Whether its slots are just the first `progress` declarations.
    pub(crate) is_regular: bool,
    /// Its tags and flags.
    pub traits: &'static Traits,
    /// The declarations of an object or frame.
    pub layout: Option<&'static Layout>,
    /// Whether it has a field that a `Field` object implements.
    pub has_custom_fields: bool,
    /// Whether its objects are sure to have no `==` or `!=` of their own.
    pub has_plain_equality: bool,
    /// The [bits](Tag::bit) of the tags that its values may have themselves.
    pub(crate) own_tag_bits: u64,
    /// The same with those that their parents may have. Compiled code tests these.
    pub tag_bits: u64,
    /// The function of a closure. Compiled code calls through this.
    pub function: Option<&'static Function>,
    pub(crate) lifetime: Lifetime,
    /// Whatever finds the shape without having it touches this.
    pub(crate) stamp: Stamp,
    stable: AtomicU8,
    newest: Option<(Slot, &'static Shape)>,
    index: OnceLock<Box<index::Index>>,
    transitions: Mutex<FxHashMap<(Symbol, SlotKind), &'static Shape>>,
}

/// The shapes of syntax nodes, by form. Making them also makes the fixed shapes, which come first.
static SYNTAX: LazyLock<Vec<&'static Shape>> = LazyLock::new(|| {
    for (kind, words, tags) in FIXED {
        Shape::native(*kind, *words, tags);
    }
    let shape = |form: &Form| {
        let words = PARTS + form.parts().len() as u32;
        Shape::native(Kind::Syntax(*form), words, &[syntax_tag(*form), Builtin::Isolate])
    };
    Form::ALL.iter().map(shape).collect()
});

fn syntax_tag(form: Form) -> Builtin {
    use Form::*;
    match form {
        Begin => Builtin::Begin,
        DefineFunction => Builtin::MethodDefinition,
        DefineField | DefineTable | DefineExternalMethod | DefineExternalField | DefineType
        | DefineMultiple => Builtin::Definition,
        Import | AssignVariable | AssignTable | AssignField | AssignMultiple => Builtin::Statement,
        InvocationMessage | FieldMessage | AsyncMessage | DelegationMessage => {
            Builtin::MessageCreation
        }
        Splice => Builtin::Splice,
        UnquoteSplice => Builtin::UnquoteSplice,
        _ => Builtin::Expression,
    }
}

/// Makes the shapes with fixed numbers. Nothing else here may be used before.
pub(crate) fn initialize() {
    LazyLock::force(&SYNTAX);
}

impl Shape {
    fn blank(kind: Kind, words: u32, traits: &'static Traits) -> Shape {
        let tags_vary = traits.mirage || matches!(kind, Kind::Exception | Kind::FarReference);
        let listed = traits.tags.iter().fold(0, |bits, tag| bits | tag.inherited_bits());
        let own_tag_bits = if tags_vary { u64::MAX } else { listed };
        Shape {
            own_tag_bits,
            tag_bits: if traits.orphan { own_tag_bits } else { u64::MAX },
            id: ShapeId::FORWARDED,
            kind,
            words,
            progress: 0,
            overflow: 0,
            length: 0,
            computed: 0,
            has_dictionary: false,
            traits,
            layout: None,
            has_custom_fields: false,
            is_regular: true,
            has_plain_equality: !traits.mirage,
            function: if let Kind::Closure(function) = kind { Some(function) } else { None },
            lifetime: Lifetime::Of(Arena::permanent()),
            stamp: Stamp::now(),
            stable: AtomicU8::new(0),
            newest: None,
            index: OnceLock::new(),
            transitions: Mutex::default(),
        }
    }

    fn native(kind: Kind, words: u32, tags: &[Builtin]) -> &'static Shape {
        let tags = tags.iter().map(|tag| tag.tag()).collect();
        let traits = Box::leak(Box::new(Traits { tags, orphan: true, ..Traits::default() }));
        Shape::blank(kind, words, traits).register()
    }

    /// A new shape for the closures of `function`: `| header | scope | self |`.
    pub(crate) fn closure(function: &'static Function) -> &'static Shape {
        static TRAITS: LazyLock<Traits> = LazyLock::new(|| Traits {
            tags: [Builtin::Closure.tag()].into(),
            orphan: true,
            ..Traits::default()
        });
        let lifetime = Lifetime::Of(function.arena);
        Shape { lifetime, ..Shape::blank(Kind::Closure(function), 3, &TRAITS) }.register()
    }

    /// The shape of the syntax nodes of `form`.
    pub(crate) fn syntax(form: Form) -> &'static Shape {
        SYNTAX[form as usize]
    }

    /// The shape of a new frame. Defining a frame's variables does not change it.
    #[inline]
    pub fn frame(layout: &'static Layout) -> ShapeId {
        match layout.shape.load(Ordering::Acquire) {
            0 => {
                let by_copy = layout.kind == ScopeKind::Captures;
                let id =
                    Shape::empty(layout, Traits { by_copy, orphan: true, ..Traits::default() }).id;
                layout.shape.store(id.0, Ordering::Release);
                id
            }
            id => ShapeId(id),
        }
    }

    /// Whether its values are objects, as opposed to frames and native values.
    #[inline]
    pub fn is_object(&self) -> bool {
        self.kind == Kind::Scope(ScopeKind::Object)
    }

    /// Whether it is that of an actor's `root`.
    pub fn is_root(&self) -> bool {
        self.layout.is_some_and(|layout| ptr::eq(layout, *ir::scope::ROOT))
    }

    /// That no object has had this shape and then got another.
    pub fn stable(&'static self) -> Assumption {
        Assumption::at(&self.stable)
    }

    /// Where `super` is.
    #[inline]
    pub fn parent_location(&self) -> Location {
        if self.overflow == 0 { Location::Inline(SUPER) } else { Location::Overflow(0) }
    }

    /// The slots that were added, newest first. Those of a dictionary are not among them.
    pub fn added(&'static self) -> impl Iterator<Item = Slot> {
        self.prefixes().filter_map(Shape::newest)
    }

    /// The shapes with its first slots, from all of those down to none.
    pub(crate) fn prefixes(&'static self) -> impl Iterator<Item = &'static Shape> {
        let before = |shape: &&'static Shape| shape.newest.map(|(_, before)| before);
        std::iter::successors(Some(self.without_dictionary()), before)
    }

    /// The shape with at most its first `length` slots.
    pub(crate) fn prefix(&'static self, length: u32) -> &'static Shape {
        self.prefixes().find(|prefix| prefix.length <= length).unwrap_or(self)
    }

    fn without_dictionary(&'static self) -> &'static Shape {
        match self.newest {
            Some((_, before)) if self.has_dictionary => before,
            _ => self,
        }
    }

    /// The slot `name`, unless a dictionary has it. A frame's variable is found even while it is a hole.
    pub fn slot(&'static self, name: Symbol) -> Option<Slot> {
        let field = |location| Slot { name, kind: SlotKind::Field, location };
        match self.kind {
            Kind::Syntax(form) => {
                let at = form.parts().iter().position(|part| *part == name.as_str())?;
                Some(field(Location::Inline(PARTS + at as u32)))
            }
            Kind::Future => {
                let at =
                    crate::object::future::FIELDS.iter().position(|own| *own == name.as_str())?;
                Some(field(Location::Inline(1 + at as u32)))
            }
            Kind::Scope(ScopeKind::Object) if name == sym!("super") => {
                Some(field(self.parent_location()))
            }
            Kind::Scope(kind) => self.added_slot(name).or_else(|| {
                let (index, _) = self.layout.filter(|_| kind != ScopeKind::Object)?.field(name)?;
                Some(field(Location::Inline(FIELDS + index)))
            }),
            _ => None,
        }
    }

    /// The newest slot.
    #[inline]
    pub fn newest(&self) -> Option<Slot> {
        self.newest.map(|(slot, _)| slot)
    }

    /// The newest slot, and the shape without it.
    pub(crate) fn last_step(&self) -> Option<(Slot, &'static Shape)> {
        self.newest
    }

    /// Whether no further slot can be called `name`, as far as the shape knows.
    pub(crate) fn is_taken(&'static self, name: Symbol) -> bool {
        self.added_slot(name).is_some() || (self.is_object() && name == sym!("super"))
    }

    /// The shape with one more slot, unless the name is taken or the slot must go to a dictionary.
    pub(crate) fn with(
        &'static self,
        name: Symbol,
        kind: SlotKind,
        naming: Naming,
    ) -> Option<&'static Shape> {
        if self.has_dictionary {
            return None;
        }
        let is_admitted = || admission::admits(self, name, naming);
        self.transition(name, kind, || {
            self.extended(name, kind, naming == Naming::Computed, is_admitted)
        })
    }

    /// The shape after one more step. If that does not exist, `make` may describe it.
    fn transition(
        &'static self,
        name: Symbol,
        kind: SlotKind,
        make: impl FnOnce() -> Option<Shape>,
    ) -> Option<&'static Shape> {
        let mut transitions = self.transitions.lock();
        if let Some(known) = transitions.get(&(name, kind)) {
            known.stamp.touch();
            return Some(known);
        }
        let shape = make()?.register();
        transitions.insert((name, kind), shape);
        Some(shape)
    }

    /// An unregistered shape with one more slot.
    fn extended(
        &'static self,
        name: Symbol,
        kind: SlotKind,
        is_computed: bool,
        is_admitted: impl FnOnce() -> bool,
    ) -> Option<Shape> {
        let layout = self.layout?;
        let is_next_declaration = layout.find(name).is_some_and(|(at, _)| at == self.progress);
        let is_regular = self.is_regular && is_next_declaration;
        if (!is_regular && self.is_taken(name)) || !is_admitted() {
            return None;
        }
        let (location, overflow) = match (kind, layout.field(name)) {
            (SlotKind::Field, Some((index, _))) => {
                (Location::Inline(FIELDS + index), self.overflow)
            }
            (SlotKind::Method(_), _) => (Location::Inline(0), self.overflow),
            _ => (Location::Overflow(self.overflow.max(1)), self.overflow.max(1) + 1),
        };
        Some(Shape {
            progress: self.progress + u32::from(is_next_declaration),
            overflow,
            length: self.length + 1,
            computed: self.computed + u32::from(is_computed),
            has_custom_fields: self.has_custom_fields || kind == SlotKind::CustomField,
            has_plain_equality: self.has_plain_equality && name != sym!("==") && name != sym!("!="),
            ..self.successor(Slot { name, kind, location }, is_regular)
        })
    }

    /// The shape of its objects once they have a dictionary.
    pub(crate) fn with_dictionary(&'static self) -> &'static Shape {
        if self.has_dictionary {
            return self;
        }
        let (name, kind) = (sym!("the dictionary"), SlotKind::Dictionary);
        let make = || {
            let overflow = self.overflow.max(1);
            let step = Slot { name, kind, location: Location::Overflow(overflow) };
            let successor = self.successor(step, false);
            Some(Shape { overflow, has_dictionary: true, has_plain_equality: false, ..successor })
        };
        self.transition(name, kind, make).expect("it is always made")
    }

    /// An unregistered shape that is like this one and has one more step.
    fn successor(&'static self, step: Slot, is_regular: bool) -> Shape {
        self.stable().break_now();
        Shape {
            lifetime: Lifetime::after(self, step, is_regular),
            progress: self.progress,
            length: self.length,
            computed: self.computed,
            is_regular,
            layout: self.layout,
            has_custom_fields: self.has_custom_fields,
            newest: Some((step, self)),
            ..Shape::blank(self.kind, self.words, self.traits)
        }
    }

    /// The name and kind of the slot that its layout declares at `position`.
    pub(crate) fn declaration(&self, position: u32) -> Option<(Symbol, SlotKind)> {
        let declaration = self.layout?.declarations.get(position as usize)?;
        let kind = match &declaration.kind {
            ir::scope::Declared::Method(function) => SlotKind::Method(function.get()?),
            _ => SlotKind::Field,
        };
        Some((declaration.name, kind))
    }

    /// The shape after the layout's declaration at `position` has run, unless its name is taken or
    /// there is a dictionary.
    pub fn declaring(&'static self, position: u32) -> Option<&'static Shape> {
        let (name, kind) = self.declaration(position)?;
        self.with(name, kind, Naming::Declared)
    }

    /// The shape with other traits, and the same slots in the same places.
    pub(crate) fn with_traits(&'static self, traits: Traits) -> &'static Shape {
        let Some(layout) = self.layout else { return self };
        self.stable().break_now();
        let prefixes: Vec<&Shape> = self.prefixes().collect();
        let mut shape = Shape::empty(layout, traits);
        for prefix in prefixes.into_iter().rev() {
            let Some((slot, before)) = prefix.newest else { continue };
            let is_computed = prefix.computed > before.computed;
            let make = || shape.extended(slot.name, slot.kind, is_computed, || true);
            shape = shape.transition(slot.name, slot.kind, make).expect("the names are distinct");
        }
        if self.has_dictionary { shape.with_dictionary() } else { shape }
    }
}

impl PartialEq for Shape {
    fn eq(&self, other: &Shape) -> bool {
        self.id == other.id
    }
}
