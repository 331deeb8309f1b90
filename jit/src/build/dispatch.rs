//! Sends and names: following routes under guards, and using what they lead to.

use std::mem::offset_of;

use frontend::Symbol;
use ir::bytecode::{Access, Delivery, Pc};
use ir::scope::{Binding, Link, ScopeKind};
use ir::ssa::{Condition, Id, Place, Type};
use runtime::builtins::Callee;
use runtime::code::{Site, seen};
use runtime::execute::{Search, Step, Target, step};
use runtime::shape::{FIELDS, Kind, LEXICAL_PARENT, Shape, ShapeId};
use runtime::value::Value;
use runtime::vm::{Vm, global};

use super::calls::Arguments;
use super::cells::Class;
use super::{Builder, Ended, Flow};
use crate::slow_paths::{Action, ScopeOperation};

/// At a site with more routes, only trivial methods are inlined.
const MAX_INLINED_ROUTES: usize = 4;

/// A use of something that a search finds.
struct Use<'a> {
    name: Symbol,
    /// `None` for a name, whose holder is its receiver.
    receiver: Option<Id>,
    arguments: &'a Arguments,
    reads: bool,
}

impl Builder<'_> {
    pub(super) fn global(&mut self, index: usize) -> Id {
        self.load_place(
            Place::Context((offset_of!(Vm, globals) + 8 * index) as i32),
            Class::Runtime,
            Type::Value,
        )
    }

    fn onward(&mut self, search: Search, object: Id, shape: &Shape) -> Id {
        match (search, shape.kind) {
            (Search::Message | Search::Unmirrored, _) => self.parent_of(object, shape),
            (_, Kind::Scope(_)) => self.load(object, LEXICAL_PARENT, Class::Fixed),
            _ => self.global(global::ROOT),
        }
    }

    /// The end of a search, if the shapes along the way are known.
    fn search_statically(
        &mut self,
        search: Search,
        start: Id,
        name: Symbol,
    ) -> Option<(Id, Target)> {
        let mut holder = start;
        loop {
            let shape = self.shape_of(holder)?.shape();
            match step(search, shape, name) {
                Step::Found(target) => return Some((holder, target)),
                Step::Next => holder = self.onward(search, holder, shape),
            }
        }
    }

    /// Calls `found` for each likely end of a search. Answers `Ok` for the path, if there is one,
    /// on which the search must be made at run time. `found` may answer `Ok` for that too.
    fn search(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Id,
        name: Symbol,
        mut found: impl FnMut(&mut Self, Id, Target) -> Flow,
    ) -> Flow {
        let is_varied = site.is_none_or(|site| site.seen() & seen::MANY_ROUTES != 0);
        // A frame's shape does not tell whether a variable is defined, so such a search can fail.
        let is_sure = search == Search::Message || !is_varied;
        if let Some((holder, target)) =
            self.search_statically(search, start, name).filter(|_| is_sure)
        {
            return found(self, holder, target);
        }
        let known = self.shape_of(start);
        let is_likely = |first: ShapeId| known.map_or(!is_varied, |known| known == first);
        let routes = site
            .into_iter()
            .flat_map(Site::routes)
            .filter(|route| is_likely(route.shapes[0]) && route.target.is_direct());
        let has_others =
            site.into_iter().flat_map(Site::routes).any(|route| !route.target.is_direct());
        let (routes, open): (Vec<_>, _) =
            (routes.collect(), is_varied || has_others || self.is_distrusted());
        if routes.len() > 2
            && !open
            && routes.iter().all(|route| route.shapes[0] > ShapeId::FRACTION)
        {
            self.check(Condition::Pointer(start), true, "a value has a new shape")?;
        }
        let crowded = std::mem::replace(&mut self.crowded, routes.len() > MAX_INLINED_ROUTES);
        self.crowded |= crowded;
        let flow = self.choose(routes, open, |this, route| {
            let mut holder = start;
            for (n, shape) in route.shapes.iter().enumerate() {
                this.depend(*shape);
                this.check_shape(holder, *shape)?;
                if n + 1 < route.shapes.len() {
                    holder = this.onward(search, holder, shape.shape());
                }
            }
            found(this, holder, route.target)
        });
        self.crowded = crowded;
        flow
    }

    pub(super) fn send(
        &mut self,
        site: Option<&Site>,
        delivery: Delivery,
        start: Id,
        receiver: Id,
        name: Symbol,
        arguments: &Arguments,
    ) -> Flow {
        let is_own = site.is_some_and(|site| std::ptr::eq(site, self.site()));
        let action = if is_own {
            Action::Send(delivery, name)
        } else {
            Action::SendUncached(delivery, name)
        };
        let generic = |this: &mut Self| this.generic(action, start, receiver, arguments);
        let using =
            Use { name, receiver: Some(receiver), arguments, reads: delivery == Delivery::Field };
        self.search(site, Search::Message, start, name, |this, holder, target| {
            this.perform(holder, target, &using).and_then(|()| generic(this))
        })?;
        generic(self)
    }

    /// Uses what a search found. Answers `Ok` if that is for the runtime to do.
    fn perform(&mut self, holder: Id, target: Target, using: &Use) -> Flow {
        let (receiver, arguments) = (using.receiver.unwrap_or(holder), using.arguments);
        let shape = self.shape_of(holder).ok_or(Ended)?.shape();
        if let (
            Target::Field(at) | Target::Assign(at),
            Kind::Scope(ScopeKind::Frame | ScopeKind::Captures),
        ) = (target, shape.kind)
        {
            if self.is_distrusted() {
                return Ok(());
            }
            let value = self.read_slot(holder, at);
            self.check_defined(value)?;
        }
        self.commit();
        match (target, arguments.list()) {
            (Target::Field(at), _) => {
                let value = self.read_slot(holder, at);
                if using.reads {
                    self.finish(value)
                } else {
                    self.apply(value, arguments, Some(using.name))
                }
            }
            (Target::Assign(at), Some(&[value])) => {
                let (cell, word, class) = self.locate(holder, at);
                self.store(cell, word, class, value);
                self.finish(value)
            }
            (Target::Method(code), Some(arguments)) => {
                self.invoke(code, holder, receiver, arguments)
            }
            (Target::External(code, at), Some(arguments)) => {
                let mut scope = self.read_slot(holder, at);
                if let Link::Scope { layout, .. } = code.function.outer {
                    let fields =
                        vec![scope, self.constant(Value::NIL), self.parent_of(holder, shape)];
                    scope = self.allocate(Shape::frame(layout), fields);
                }
                self.invoke(code, scope, receiver, arguments)
            }
            (Target::Delegate(selector, at, site), _) if self.delegations < 4 => {
                let source = self.read_slot(holder, at);
                self.delegations += 1;
                let flow =
                    self.send(Some(site), Delivery::Invoke, source, receiver, selector, arguments);
                self.delegations -= 1;
                flow
            }
            (Target::Builtin(callee), _) => self.builtin(callee, using.name, receiver, arguments),
            (Target::Native(callee), _) => self.builtin(callee, using.name, holder, arguments),
            _ => Ok(()),
        }
    }

    fn check_defined(&mut self, value: Id) -> Flow {
        let is_hole = self.is(value, Value::HOLE);
        self.check(is_hole, false, "a variable is not defined yet")
    }

    fn enclosing(&mut self, scope: Id, hops: u32) -> Id {
        (0..hops).fold(scope, |scope, _| self.load(scope, LEXICAL_PARENT, Class::Fixed))
    }

    pub(super) fn use_name(
        &mut self,
        index: u32,
        access: Access,
        scope: Id,
        arguments: Arguments,
    ) -> Flow {
        let (body, site) = (self.activation().body, self.site());
        let (reference, arguments) = (&body.chunk.references[index as usize], &arguments);
        let name = reference.name;
        let generic = |this: &mut Self| {
            let nil = this.constant(Value::NIL);
            this.generic(Action::Name(access, index), scope, nil, arguments)
        };
        let may_be_missing = site.seen() & seen::ODD != 0 || self.is_distrusted();
        match (reference.binding, body.callees[index as usize]) {
            _ if !self.assume(reference.assumption) => {}
            (Binding::Field { hops, index, sure, constant, top_level }, _) => {
                let (holder, word, class) =
                    (self.enclosing(scope, hops), FIELDS + index, Class::Field(constant));
                let mut value = self.load(holder, word, class);
                self.choose(vec![()], may_be_missing && !sure, |this, ()| {
                    if !sure {
                        this.check_defined(value)?;
                    }
                    this.commit();
                    match (access, arguments.list()) {
                        (Access::Call, _) => return this.apply(value, arguments, Some(name)),
                        (Access::Assign, Some(&[new])) => {
                            this.store(holder, word, class, new);
                            value = new;
                        }
                        _ if top_level && constant.holds() && this.failures() == 0 => {
                            if let Some(expected) = site.constant() {
                                let is_expected = this.is(value, expected);
                                this.check(is_expected, true, "a constant has another value")?;
                                value = this.constant(expected);
                            }
                        }
                        _ => {}
                    }
                    this.finish(value)
                })?;
                return generic(self);
            }
            (_, Some(_)) if access == Access::Peek => {
                let hole = self.constant(Value::HOLE);
                return self.finish(hole);
            }
            (Binding::Method { hops, pending, .. }, Some(Callee::Code(code))) => {
                let holder = self.enclosing(scope, hops);
                self.choose(
                    arguments.list().into_iter().collect(),
                    may_be_missing || arguments.list().is_none(),
                    |this, arguments| {
                        if let Some(position) = pending {
                            this.check(
                                Condition::Declared(holder, position),
                                true,
                                "a method is not defined yet",
                            )?;
                        }
                        this.commit();
                        this.invoke(code, holder, holder, arguments)
                    },
                )?;
                return generic(self);
            }
            (_, Some(callee)) => {
                let root = self.constant(Value::ROOT);
                return self.builtin(callee, name, root, arguments);
            }
            _ => {}
        }
        let search = if access == Access::Assign { Search::Assignment } else { Search::Name };
        let using = Use {
            name,
            receiver: None,
            arguments,
            reads: matches!(access, Access::Read | Access::Peek),
        };
        self.search(Some(site), search, scope, name, |this, holder, target| {
            let is_root = this.shape_of(holder).is_some_and(|shape| shape.shape().is_root());
            if access != Access::Peek || (matches!(target, Target::Field(_)) && !is_root) {
                this.perform(holder, target, &using)?;
            }
            generic(this)
        })?;
        generic(self)
    }

    pub(super) fn jump_unless_builtin(&mut self, index: u32, scope: Id, otherwise: Pc) -> Flow {
        let (reference, next) =
            (&self.activation().body.chunk.references[index as usize], self.activation().pc + 1);
        if self.assume(reference.assumption) {
            return self.goto(next);
        }
        // The general path is always right, so only finding the built-in needs certainty.
        self.search(Some(self.site()), Search::Name, scope, reference.name, |this, _, target| {
            this.goto(if matches!(target, Target::Builtin(_)) { next } else { otherwise })
        })?;
        let operation = ScopeOperation::MeansBuiltin { site: self.site(), name: reference.name };
        let answer = self.scope_operation(operation, &[scope])?;
        let (condition, _) = self.condition_of(answer);
        for (state, target) in self.fork(condition).into_iter().zip([next, otherwise]) {
            self.state = state.ok_or(Ended)?;
            _ = self.goto(target);
        }
        Err(Ended)
    }
}
