//! Sends and names: following routes under guards, and using what they lead to.

use std::mem::offset_of;

use frontend::Symbol;
use ir::assumption::Assumption;
use ir::bytecode::{Access, Delivery, Pc};
use ir::scope::{Binding, Link, ScopeKind};
use ir::ssa::{Condition, Id, Storage, Type};
use runtime::builtins::Callee;
use runtime::code::{Code, Site, seen};
use runtime::execute::{Route, Search, Step, Target};
use runtime::shape::{FIELDS, Kind, LEXICAL_PARENT, Shape};
use runtime::value::raw::Value;
use runtime::vm::raw::{Vm, global};

use super::calls::Arguments;
use super::cells::Class;
use super::checks::Fork;
use super::facts::is_cell;
use super::{Builder, Coverage, DeadEnd, Done, Flow};
use crate::slow_paths::{Action, ScopeOperation};

/// At a site with more routes, only trivial methods are inlined.
const MAX_INLINED_ROUTES: usize = 4;
/// From this many routes on, testing once that the receiver is a pointer beats doing so for each.
const ROUTES_THAT_SHARE_A_TEST: usize = 3;
/// From this many routes on, the methods that are not inlined share one call, through a pointer.
const ROUTES_THAT_SHARE_A_CALL: usize = 3;
/// How many imports of an import are followed. They may form a cycle.
const MAX_DELEGATIONS: usize = 4;

/// A use of something that a search finds.
pub(super) struct Use<'a> {
    pub name: Symbol,
    /// `None` for a name, whose holder is its receiver.
    pub receiver: Option<Id>,
    pub arguments: &'a Arguments,
    /// Whether a closure in a field is answered, and not called.
    pub reads: bool,
}

/// A variable or field whose position was resolved when its function was lowered.
struct Variable {
    holder: Id,
    word: u32,
    /// That it is never assigned.
    constant: Assumption,
    /// Whether its definition is sure to have run.
    sure: bool,
    /// Whether it belongs to a file, and so is likely to be a constant.
    top_level: bool,
}

impl Builder<'_> {
    /// One of the running actor's [`global`] slots.
    pub(super) fn global(&mut self, index: usize) -> Id {
        let offset = offset_of!(Vm, globals) + size_of::<Value>() * index;
        self.load_from(Storage::Vm(offset as i32), Class::Runtime, Type::Value)
    }

    /// Where a search goes after `object`.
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
        mut search: Search,
        start: Id,
        name: Symbol,
    ) -> Option<(Id, Target)> {
        let mut holder = start;
        loop {
            let shape = self.shape_of(holder)?.shape();
            // SAFETY: nothing is freed during a compilation.
            match unsafe { runtime::compiler::step(search, shape, name) } {
                Step::Found(target) => return Some((holder, target)),
                Step::Next => holder = self.onward(search, holder, shape),
            }
            search = search.continued();
        }
    }

    /// Calls `found` with the holder and the target of each likely end of a search. On a path that
    /// is left, the search must be made at run time.
    pub(super) fn search(
        &mut self,
        site: Option<&Site>,
        search: Search,
        start: Id,
        name: Symbol,
        mut found: impl FnMut(&mut Self, Id, Target) -> Flow<Done>,
    ) -> Flow<Coverage> {
        let is_varied = site.is_none_or(|site| site.seen() & seen::MANY_ROUTES != 0);
        // A frame's shape does not tell whether a variable is defined, so such a search can fail.
        let is_sure = search.continued() == Search::Message || !is_varied;
        if let Some((holder, target)) = self.search_statically(search, start, name)
            && is_sure
        {
            return Ok(found(self, holder, target)?.into());
        }

        let mut routes: Vec<&Route> = site.into_iter().flat_map(Site::routes).collect();
        let has_indirect = routes.iter().any(|route| !route.target.is_direct());
        // The routes of a site that many instructions share say little about what this one will see.
        let is_shared = site.is_some_and(|site| !std::ptr::eq(site, self.site()));
        let is_reflective = is_shared && self.delegations == 0;
        let open = is_varied || has_indirect || is_reflective || self.is_distrusted();
        routes.retain(|route| route.target.is_direct());
        match self.shape_of(start) {
            Some(known) => routes.retain(|route| route.shapes[0] == known),
            None if is_varied => routes.clear(),
            None => {}
        }
        let starts_at_cells = routes.iter().all(|route| is_cell(route.shapes[0]));
        if !open && routes.len() >= ROUTES_THAT_SHARE_A_TEST && starts_at_cells {
            self.check(Condition::Pointer(start), true, "a value has a new shape")?;
        }

        let was_crowded = self.is_crowded;
        self.is_crowded |= routes.len() > MAX_INLINED_ROUTES;
        let (alternatives, others) = (routes.len(), self.alternatives);
        let coverage = self.choose(routes, open, |this, route| {
            let holder = this.check_route(search, start, route)?;
            this.alternatives = others * alternatives;
            found(this, holder, route.target)
        });
        self.is_crowded = was_crowded;
        self.alternatives = others;
        Ok(coverage)
    }

    /// Checks the shapes from `start` on against `route`, and answers the holder at its end.
    fn check_route(&mut self, search: Search, start: Id, route: &Route) -> Flow<Id> {
        let mut holder = start;
        for (index, shape) in route.shapes.iter().enumerate() {
            self.depend(*shape);
            self.check_shape(holder, *shape)?;
            if index + 1 < route.shapes.len() {
                holder = self.onward(search, holder, shape.shape());
            }
        }
        Ok(holder)
    }

    /// Sends `name` to `receiver`, with a search from `start` and the feedback of `site`.
    pub(super) fn send(
        &mut self,
        site: Option<&Site>,
        delivery: Delivery,
        start: Id,
        receiver: Id,
        name: Symbol,
        arguments: &Arguments,
    ) -> Flow<Done> {
        let is_own_site = site.is_some_and(|site| std::ptr::eq(site, self.site()));
        let action = if is_own_site {
            Action::Send(delivery, name)
        } else {
            Action::SendUncached(delivery, name)
        };
        let generic = |this: &mut Self| this.generic(action, start, receiver, arguments);
        let reads = delivery == Delivery::Field;
        let using = Use { name, receiver: Some(receiver), arguments, reads };
        let mut postponed = Vec::new();
        let coverage =
            self.search(site, Search::Message, start, name, |this, holder, target| {
                if let (Target::Method(code), Some(given)) = (target, arguments.list())
                    && is_own_site
                    && this.alternatives >= ROUTES_THAT_SHARE_A_CALL
                    && code.function.arity.is_fixed()
                    && this.body_to_inline(code, &[&[holder, receiver], given].concat()).is_none()
                {
                    postponed.push(this.postpone_call(code, holder));
                    return Ok(Done);
                }
                this.perform(holder, target, &using)?.or_else(|| generic(this))
            })?;
        let rest = coverage.or_else(|| generic(self));
        match arguments.list() {
            Some(given) if !postponed.is_empty() => {
                self.make_postponed_calls(postponed, name, receiver, given)
            }
            _ => rest,
        }
    }

    /// Uses what a search has found, unless that is for the runtime to do.
    pub(super) fn perform(&mut self, holder: Id, target: Target, using: &Use) -> Flow<Coverage> {
        let Use { name, arguments, .. } = *using;
        let receiver = using.receiver.unwrap_or(holder);
        let shape = self.shape_of(holder).ok_or(DeadEnd)?.shape();
        if let Target::Field(at) | Target::Assign(at) = target
            && let Kind::Scope(ScopeKind::Frame | ScopeKind::Captures) = shape.kind
        {
            if self.is_distrusted() {
                return Ok(Coverage::Partial);
            }
            let value = self.read_slot(holder, at);
            self.check_defined(value)?;
        }
        self.commit();
        let done = match (target, arguments.list()) {
            (Target::Field(at), _) => {
                let value = self.read_slot(holder, at);
                if using.reads {
                    self.finish(value)
                } else {
                    self.apply(value, arguments, Some(name))?
                }
            }
            (Target::Assign(at), Some(&[value])) => {
                self.write_slot(holder, at, value);
                self.finish(value)
            }
            (Target::Method(code), Some(arguments)) => {
                self.invoke(code, holder, receiver, arguments)?
            }
            (Target::External(code, at), Some(arguments)) => {
                let mut scope = self.read_slot(holder, at);
                // An external method finds `super` in a frame of its own.
                if let Link::Scope { layout, .. } = code.function.outer {
                    let nil = self.constant(Value::NIL);
                    let fields = vec![scope, nil, self.parent_of(holder, shape)];
                    scope = self.allocate(Shape::frame(layout), fields);
                }
                self.invoke(code, scope, receiver, arguments)?
            }
            (Target::Delegate(selector, at, site), _) if self.delegations < MAX_DELEGATIONS => {
                let source = self.read_slot(holder, at);
                self.delegations += 1;
                let sent =
                    self.send(Some(site), Delivery::Invoke, source, receiver, selector, arguments);
                self.delegations -= 1;
                sent?
            }
            (Target::Mirror, Some(arguments)) => {
                self.ask_mirror(holder, receiver, name, arguments, using.reads)?
            }
            (Target::Builtin(callee), _) => self.builtin(callee, name, receiver, arguments)?,
            (Target::Native(callee), _) => self.builtin(callee, name, holder, arguments)?,
            _ => return Ok(Coverage::Partial),
        };
        Ok(done.into())
    }

    fn check_defined(&mut self, value: Id) -> Flow {
        let is_hole = self.is(value, Value::HOLE);
        self.check(is_hole, false, "a variable is not defined yet")
    }

    fn enclosing(&mut self, scope: Id, hops: u32) -> Id {
        (0..hops).fold(scope, |scope, _| self.load(scope, LEXICAL_PARENT, Class::Fixed))
    }

    /// Uses the name that is entry `index` of the function's references.
    pub(super) fn use_name(
        &mut self,
        index: u32,
        access: Access,
        scope: Id,
        arguments: &Arguments,
    ) -> Flow<Done> {
        let body = self.activation().body;
        let reference = &body.chunk.references[index as usize];
        let name = reference.name;
        let generic = |this: &mut Self| {
            let nil = this.constant(Value::NIL);
            this.generic(Action::Name(access, index), scope, nil, arguments)
        };
        let is_bound = self.assume(reference.assumption);
        let coverage = match (reference.binding, body.callees[index as usize]) {
            (Binding::Field { hops, index, sure, constant, top_level }, _) if is_bound => {
                let holder = self.enclosing(scope, hops);
                let variable = Variable { holder, word: FIELDS + index, constant, sure, top_level };
                self.use_variable(&variable, name, access, arguments)
            }
            (_, Some(_)) if is_bound && access == Access::Peek => {
                self.finish_with(Value::HOLE).into()
            }
            (Binding::Method { hops, pending, .. }, Some(Callee::Code(code))) if is_bound => {
                let holder = self.enclosing(scope, hops);
                self.call_lexical_method(code, holder, pending, arguments)
            }
            (_, Some(callee)) if is_bound => {
                let root = self.constant(Value::ROOT);
                self.builtin(callee, name, root, arguments)?.into()
            }
            _ => self.search_name(name, access, scope, arguments, generic)?,
        };
        coverage.or_else(|| generic(self))
    }

    /// Whether the current name may be used before its definition has run.
    fn may_be_undefined(&self) -> bool {
        self.has_seen(seen::ODD) || self.is_distrusted()
    }

    fn use_variable(
        &mut self,
        variable: &Variable,
        name: Symbol,
        access: Access,
        arguments: &Arguments,
    ) -> Coverage {
        let Variable { holder, word, constant, sure, top_level } = *variable;
        let class = Class::Field(constant);
        let value = self.load(holder, word, class);
        self.attempt(!sure && self.may_be_undefined(), |this| {
            if !sure {
                this.check_defined(value)?;
            }
            this.commit();
            let result = match (access, arguments.list()) {
                (Access::Call, _) => return this.apply(value, arguments, Some(name)),
                (Access::Assign, Some(&[new])) => {
                    this.store(holder, word, class, new);
                    new
                }
                _ if top_level && constant.holds() => this.speculate_constant(value)?,
                _ => value,
            };
            Ok(this.finish(result))
        })
    }

    /// The one value that the current instruction has read so far, behind a guard. It takes a guard
    /// because each actor runs a file for itself, and may get another value.
    fn speculate_constant(&mut self, value: Id) -> Flow<Id> {
        match self.site().constant() {
            Some(expected) if !self.has_failed() => {
                let is_expected = self.is(value, expected);
                self.check(is_expected, true, "a constant has another value")?;
                Ok(self.constant(expected))
            }
            _ => Ok(value),
        }
    }

    /// Calls a method of an enclosing object. Its declaration may be `pending`.
    fn call_lexical_method(
        &mut self,
        code: &'static Code,
        holder: Id,
        pending: Option<u32>,
        arguments: &Arguments,
    ) -> Coverage {
        let Some(arguments) = arguments.list() else { return Coverage::Partial };
        self.attempt(self.may_be_undefined(), |this| {
            if let Some(position) = pending {
                let is_declared = Condition::Declared(holder, position);
                this.check(is_declared, true, "a method is not defined yet")?;
            }
            this.commit();
            this.invoke(code, holder, holder, arguments)
        })
    }

    /// Uses a name that only a search can find. `generic` leaves it to the runtime.
    fn search_name(
        &mut self,
        name: Symbol,
        access: Access,
        scope: Id,
        arguments: &Arguments,
        generic: impl Fn(&mut Self) -> Flow<Done>,
    ) -> Flow<Coverage> {
        let search = if access == Access::Assign { Search::Assignment } else { Search::Name };
        let reads = matches!(access, Access::Read | Access::Peek);
        let using = Use { name, receiver: None, arguments, reads };
        self.search(Some(self.site()), search, scope, name, |this, holder, target| {
            let is_root = this.shape_of(holder).is_some_and(|shape| shape.shape().is_root());
            let is_variable = matches!(target, Target::Field(_)) && !is_root;
            if access == Access::Peek && !is_variable {
                return generic(this);
            }
            this.perform(holder, target, &using)?.or_else(|| generic(this))
        })
    }

    pub(super) fn jump_unless_builtin(
        &mut self,
        index: u32,
        scope: Id,
        otherwise: Pc,
    ) -> Flow<Done> {
        let reference = &self.activation().body.chunk.references[index as usize];
        if self.assume(reference.assumption) {
            return Ok(self.proceed());
        }
        // The general path is always right, so only finding the built-in needs certainty.
        let site = self.site();
        let name = reference.name;
        let coverage = self.search(Some(site), Search::Name, scope, name, |this, _, target| {
            let is_builtin = matches!(target, Target::Builtin(_));
            Ok(if is_builtin { this.proceed() } else { this.goto(otherwise) })
        })?;
        if coverage.is_complete() {
            return Ok(Done);
        }
        let answer = self.scope_operation(ScopeOperation::MeansBuiltin { site, name }, &[scope])?;
        let (is_builtin, _) = self.condition_of(answer);
        let Fork { holds, fails } = self.fork(is_builtin);
        self.follow(holds, |this| Ok(this.proceed()));
        self.follow(fails, |this| Ok(this.goto(otherwise)));
        Ok(Done)
    }
}
