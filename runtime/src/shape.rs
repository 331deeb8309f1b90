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

mod table;

use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering};

use frontend::{Form, Symbol, sym};
use ir::Arena;
use ir::assumption::Assumption;
use ir::scope::{Layout, ScopeKind};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::code::Code;
use crate::tag::{Builtin, Tag};

pub use table::SHAPES;
pub(crate) use table::{Lifetime, sweep};

/// The word of a scope that holds its lexical parent.
pub const LEXICAL_PARENT: u32 = 1;
/// The word of a scope that holds `super` or the overflow table.
pub const SUPER: u32 = 2;
/// The word of a scope's first declared field.
pub const FIELDS: u32 = 3;
/// The word of a syntax node's first part. Its span comes before.
pub const PARTS: u32 = 3;

/// The number of a shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ShapeId(pub u32);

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
    Exception,
    FarReference,
    Future,
    /// Something that only the kernel and the library hold.
    Internal,
    Closure(&'static Code),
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
    /// `| header | byte count | unused | two's complement bytes ... |`.
    9 BIG_INTEGER Number 0 [Number, Isolate];
    /// `| header | length | elements ... |`.
    10 TABLE Table 0 [Table];
    /// `| header | byte count | character count | UTF-8 ... |`.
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
    /// `| header | size | used | index | entries |`: a hash table.
    17 MAP Internal 5 [];
    /// See [`crate::future`].
    18 FUTURE Future 7 [Future, FarReference];
}

/// Where a slot keeps its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    /// In this word of the object.
    Inline(u32),
    /// At this position of the overflow table.
    Overflow(u32),
}

/// The kinds of slot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum SlotKind {
    /// A field.
    Field,
    /// A method whose scope is the object. It stores nothing.
    Method(&'static Code),
    /// Such a method with annotations, which it stores.
    Annotated(&'static Code),
    /// A method that was defined from outside. It stores the scope that it was written in.
    External(&'static Code),
    /// An imported method. It stores the object that answers this selector in its place.
    Delegate(Symbol),
    /// A field that stores the `Field` object which implements it.
    CustomField,
    /// A method that stores the `Method` object which implements it.
    CustomMethod,
    /// Storage for the runtime, such as a mirage's mirror.
    Hidden,
}

impl SlotKind {
    /// The code of a method.
    pub fn code(self) -> Option<&'static Code> {
        match self {
            SlotKind::Method(code) | SlotKind::Annotated(code) | SlotKind::External(code) => {
                Some(code)
            }
            _ => None,
        }
    }
}

/// One slot of a shape.
#[derive(Clone, Copy)]
pub struct Slot {
    /// Its name.
    pub name: Symbol,
    /// What it is.
    pub kind: SlotKind,
    /// Where its value is. It means nothing for a plain method.
    pub location: Location,
    /// The position of the declaration that made it, if one did.
    pub declaration: Option<u32>,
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

/// See the module's description.
pub struct Shape {
    /// Its number.
    pub id: ShapeId,
    /// What kind of value has it.
    pub kind: Kind,
    /// The size of its cells in words, or zero if they vary or hold bytes.
    pub words: u32,
    /// How many of the layout's declarations have run.
    pub progress: u32,
    /// How many elements of the overflow table are in use. Without any, there is no table.
    pub overflow: u32,
    /// Whether its slots are just the first `progress` declarations.
    is_regular: bool,
    /// Its tags and flags.
    pub traits: &'static Traits,
    /// The declarations of an object or frame.
    pub layout: Option<&'static Layout>,
    /// Whether it has a field that a `Field` object implements.
    pub has_custom_fields: bool,
    /// Whether it has no `==` or `!=` of its own.
    pub has_plain_equality: bool,
    /// The code of a closure. Compiled code calls through this.
    pub code: Option<&'static Code>,
    pub(crate) lifetime: Lifetime,
    stable: AtomicU8,
    newest: Option<(Slot, &'static Shape)>,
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
        let (progress, overflow, layout, has_custom_fields, newest, transitions) =
            Default::default();
        let (id, stable) = (ShapeId::FORWARDED, AtomicU8::new(0));
        Shape {
            id,
            kind,
            words,
            progress,
            overflow,
            traits,
            layout,
            has_custom_fields,
            is_regular: true,
            has_plain_equality: !traits.mirage,
            code: if let Kind::Closure(code) = kind { Some(code) } else { None },
            lifetime: Lifetime::Of(Arena::permanent()),
            stable,
            newest,
            transitions,
        }
    }

    fn native(kind: Kind, words: u32, tags: &[Builtin]) -> &'static Shape {
        let tags = tags.iter().map(|tag| tag.tag()).collect();
        let traits = Box::leak(Box::new(Traits { tags, orphan: true, ..Traits::default() }));
        Shape::blank(kind, words, traits).register()
    }

    /// A new shape for the closures of `code`: `| header | scope | self |`.
    pub(crate) fn closure(code: &'static Code) -> &'static Shape {
        static TRAITS: LazyLock<Traits> = LazyLock::new(|| Traits {
            tags: [Builtin::Closure.tag()].into(),
            orphan: true,
            ..Traits::default()
        });
        let lifetime = Lifetime::Of(code.function.arena);
        Shape { lifetime, ..Shape::blank(Kind::Closure(code), 3, &TRAITS) }.register()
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
    pub fn parent_location(&self) -> Location {
        if self.overflow == 0 { Location::Inline(SUPER) } else { Location::Overflow(0) }
    }

    /// The slots that were added, newest first.
    pub fn added(&'static self) -> impl Iterator<Item = Slot> {
        std::iter::successors(self.newest, |(_, before)| before.newest).map(|(slot, _)| slot)
    }

    /// The slot `name`. A frame's variable is found even while it is a hole.
    pub fn slot(&'static self, name: Symbol) -> Option<Slot> {
        let field = |location| Slot { name, kind: SlotKind::Field, location, declaration: None };
        match self.kind {
            Kind::Syntax(form) => {
                let at = form.parts().iter().position(|part| *part == name.as_str())?;
                Some(field(Location::Inline(PARTS + at as u32)))
            }
            Kind::Future => {
                let at = crate::future::FIELDS.iter().position(|own| *own == name.as_str())?;
                Some(field(Location::Inline(1 + at as u32)))
            }
            Kind::Scope(ScopeKind::Object) if name == sym!("super") => {
                Some(field(self.parent_location()))
            }
            Kind::Scope(kind) => self.added().find(|slot| slot.name == name).or_else(|| {
                let (index, _) = self.layout.filter(|_| kind != ScopeKind::Object)?.field(name)?;
                Some(field(Location::Inline(FIELDS + index)))
            }),
            _ => None,
        }
    }

    /// The newest slot.
    pub fn newest(&self) -> Option<Slot> {
        self.newest.map(|(slot, _)| slot)
    }

    /// The newest slot, and the shape without it.
    pub(crate) fn last_step(&self) -> Option<(Slot, &'static Shape)> {
        self.newest
    }

    /// The shape with one more slot, unless the name is taken. `declared` says that the slot's
    /// own declaration is running, and not reflection.
    pub fn with(
        &'static self,
        name: Symbol,
        kind: SlotKind,
        declared: bool,
    ) -> Option<&'static Shape> {
        let layout = self.layout?;
        if !declared && kind != SlotKind::Hidden && !layout.expects_annotated(name, self.progress) {
            layout.disturb(name);
        }
        let mut transitions = self.transitions.lock();
        if let Some(known) = transitions.get(&(name, kind)) {
            return Some(known);
        }
        let declaration = layout.find(name).map(|(at, _)| at);
        let is_regular = self.is_regular && declaration == Some(self.progress);
        let is_taken = !is_regular && self.added().any(|slot| slot.name == name);
        if is_taken || (self.is_object() && name == sym!("super")) {
            return None;
        }
        self.stable().break_now();
        let (location, overflow) = match (kind, layout.field(name)) {
            (SlotKind::Field, Some((index, _))) => {
                (Location::Inline(FIELDS + index), self.overflow)
            }
            (SlotKind::Method(_), _) => (Location::Inline(0), self.overflow),
            _ => (Location::Overflow(self.overflow.max(1)), self.overflow.max(1) + 1),
        };
        let slot = Slot { name, kind, location, declaration };
        let shape = Shape {
            lifetime: Lifetime::after(self, slot, is_regular),
            progress: self.progress + u32::from(declaration == Some(self.progress)),
            overflow,
            is_regular,
            layout: self.layout,
            has_custom_fields: self.has_custom_fields || kind == SlotKind::CustomField,
            has_plain_equality: self.has_plain_equality && name != sym!("==") && name != sym!("!="),
            newest: Some((slot, self)),
            ..Shape::blank(self.kind, self.words, self.traits)
        };
        Some(transitions.entry((name, kind)).or_insert(shape.register()))
    }

    /// The shape after the layout's declaration at `position` has run, unless its name is taken.
    pub fn declaring(&'static self, position: u32) -> Option<&'static Shape> {
        let declaration = self.layout?.declarations.get(position as usize)?;
        let kind = match &declaration.kind {
            ir::scope::Declared::Method(function) => SlotKind::Method(Code::of(function.get()?)),
            _ => SlotKind::Field,
        };
        self.with(declaration.name, kind, true)
    }

    /// The shape with other traits and only the slots that `keep` accepts.
    pub(crate) fn rebuilt(
        &'static self,
        traits: Traits,
        keep: impl Fn(&Slot) -> bool,
    ) -> &'static Shape {
        let Some(layout) = self.layout else { return self };
        self.stable().break_now();
        let slots: Vec<Slot> = self.added().filter(keep).collect();
        let add = |shape: &'static Shape, slot: &Slot| {
            shape.with(slot.name, slot.kind, true).unwrap_or(shape)
        };
        slots.iter().rev().fold(Shape::empty(layout, traits), add)
    }
}

impl PartialEq for Shape {
    fn eq(&self, other: &Shape) -> bool {
        self.id == other.id
    }
}
