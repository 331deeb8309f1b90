//! Objects: comparing, cloning and making them, and reflective sends.

use frontend::sym;
use ir::Variant;
use ir::ssa::Id;
use runtime::code::Code;
use runtime::contract::ObjectIntrinsic;
use runtime::execute::Search;
use runtime::heap::cell::CLOSURE_SCOPE;
use runtime::shape::{Kind, Location, SUPER, Shape};
use runtime::value::raw::Value;

use super::{Builder, Done, Expansion, Flow};
use crate::build::cells::{Class, MAX_VIRTUAL, word_class};

/// The most parents that are cloned along with an object without a call.
const MAX_CLONED_PARENTS: usize = 8;
/// The most words of each, so that the whole chain is about as large as one virtual cell may be.
const MAX_CLONED_WORDS: u32 = MAX_VIRTUAL / MAX_CLONED_PARENTS as u32;
/// How many of the shapes that a block has made get code of their own. Each inlines its body.
const MAX_BUILT_SHAPES: usize = 2;

/// The operands of `__build`.
struct Blueprint {
    block: Id,
    parent: Id,
    tags: Vec<Id>,
    passing: Passing,
}

/// Whether a new object is an isolate.
#[derive(Clone, Copy, PartialEq)]
enum Passing {
    ByCopy,
    ByReference,
    /// By copy if it or its parent is tagged `Isolate`.
    AsTagged,
}

impl Builder<'_> {
    pub(super) fn object_intrinsic(
        &mut self,
        intrinsic: ObjectIntrinsic,
        operands: &[Id],
    ) -> Flow<Expansion> {
        let first = operands[0];
        let shape = self.shape_of(first).map(|shape| shape.shape());
        let answer = match intrinsic {
            ObjectIntrinsic::Identical => {
                let same = self.identity(first, operands[1]);
                Some(self.truth(same, true))
            }
            ObjectIntrinsic::IsObject => shape.map(|shape| self.constant(shape.is_object())),
            ObjectIntrinsic::MirrorOf => shape.map(|shape| match shape.traits.mirage {
                true => self.read_slot(first, runtime::shape::MIRROR),
                false => self.constant(Value::NIL),
            }),
            ObjectIntrinsic::ParentOf => shape.map(|shape| self.parent_of(first, shape)),
            ObjectIntrinsic::TryClone => self.clone_object(first, 0),
            ObjectIntrinsic::Build => return self.build_object(operands),
            ObjectIntrinsic::Invoke => return self.invoke_by(Search::Message, operands),
            ObjectIntrinsic::InvokeUnmirrored => {
                return self.invoke_by(Search::Unmirrored, operands);
            }
        };
        Ok(answer.into())
    }

    /// A virtual clone of an object, if the shapes of all that is cloned are known and plain.
    fn clone_object(&mut self, object: Id, depth: usize) -> Option<Id> {
        let shape = self.shape_of(object)?.shape();
        let is_plain = shape.is_object()
            && !shape.traits.mirage
            && !shape.has_custom_fields
            && !shape.has_dictionary;
        let is_small = shape.words + shape.overflow <= MAX_CLONED_WORDS;
        if !is_plain || !is_small || depth > MAX_CLONED_PARENTS {
            return None;
        }
        let mut parent = self.parent_of(object, shape);
        if shape.traits.extends && !shape.traits.orphan {
            parent = self.clone_object(parent, depth + 1)?;
        }
        let mut fields: Vec<Id> =
            (1..shape.words).map(|word| self.load(object, word, word_class(shape, word))).collect();
        // An overflow table takes the place of the parent, which is then its first element.
        fields[SUPER as usize - 1] = if shape.overflow > 0 {
            let mut elements = vec![parent];
            for index in 1..shape.overflow {
                elements.push(self.read_slot(object, Location::Overflow(index)));
            }
            self.allocate_table(&elements)
        } else {
            parent
        };
        Some(self.allocate(shape.id, fields))
    }

    fn invoke_by(&mut self, search: Search, operands: &[Id]) -> Flow<Expansion> {
        if let &[start, receiver, selector, arguments, reads] = operands
            && let Some(reads) = self.value_of(reads)
        {
            let arguments = self.spread(arguments);
            let reads = reads == Value::TRUE;
            self.reflective_send(search, [start, receiver, selector], &arguments, reads)?;
            return Ok(Expansion::Built);
        }
        Ok(Expansion::Declined)
    }

    /// `__build`, for a block that has made such objects before.
    fn build_object(&mut self, operands: &[Id]) -> Flow<Expansion> {
        if let &[block, parent, extends, tags, by_copy] = operands
            && let Some(Kind::Closure(function)) =
                self.shape_of(block).map(|shape| shape.shape().kind)
            && let Some(extends) = self.value_of(extends)
            && let Some(tags) = self.elements_of(tags)
            && let Some(by_copy) = self.value_of(by_copy)
        {
            let code = Code::of(function);
            let passing = match by_copy {
                Value::TRUE => Passing::ByCopy,
                Value::FALSE => Passing::ByReference,
                _ => Passing::AsTagged,
            };
            let blueprint = Blueprint { block, parent, tags, passing };
            let cases = likely_instances(code, extends == Value::TRUE, &blueprint);
            let open = cases.len() != 1 || self.has_failed();
            let coverage = self.choose(cases, open, |this, (body, shape)| {
                this.instantiate(&blueprint, body, shape)
            });
            return Ok(coverage.into());
        }
        Ok(Expansion::Declined)
    }

    /// Checks that `blueprint` leads to `shape`, and runs `body` to make such an object.
    fn instantiate(
        &mut self,
        blueprint: &Blueprint,
        body: &'static Code,
        shape: &Shape,
    ) -> Flow<Done> {
        let why = "an object has other tags or another parent";
        self.depend(shape.id);
        for (given, expected) in blueprint.tags.iter().zip(&shape.traits.tags) {
            let same = self.is(*given, (*expected).into());
            self.check(same, true, why)?;
        }
        let is_orphan = self.is(blueprint.parent, Value::NIL);
        self.check(is_orphan, shape.traits.orphan, why)?;
        let has_own_tag = shape.traits.tags.iter().any(|tag| tag.is_subtype_of(sym!("Isolate")));
        if blueprint.passing == Passing::AsTagged && !has_own_tag {
            let inherits_tag = self.is_tagged_as_isolate(blueprint.parent);
            let same = self.is(inherits_tag, shape.traits.by_copy.into());
            self.check(same, true, why)?;
        }
        self.commit();
        let scope = self.load(blueprint.block, CLOSURE_SCOPE, Class::Fixed);
        let nil = self.constant(Value::NIL);
        let number = self.constant(Value::count(shape.id.number() as usize));
        self.invoke(body, scope, nil, &[blueprint.parent, number])
    }
}

/// The shapes that `block` has made and `blueprint` could lead to, each with the code that made it.
fn likely_instances(
    block: &'static Code,
    extends: bool,
    blueprint: &Blueprint,
) -> Vec<(&'static Code, &'static Shape)> {
    let fits = |shape: &Shape| {
        shape.traits.extends == extends
            && shape.traits.tags.len() == blueprint.tags.len()
            && match blueprint.passing {
                Passing::ByCopy => shape.traits.by_copy,
                Passing::ByReference => !shape.traits.by_copy,
                Passing::AsTagged => true,
            }
    };
    let mut found = Vec::new();
    for variant in [Variant::Object, Variant::Isolate] {
        let body = block.variant(variant);
        let shapes = body.instances().into_iter().filter(|shape| fits(shape));
        found.extend(shapes.map(|shape| (body, shape)));
    }
    found.truncate(MAX_BUILT_SHAPES);
    found
}
