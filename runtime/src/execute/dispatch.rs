//! Sends, calls and lexical uses of names. Compiled code calls these for its slow paths.

use frontend::{Symbol, sym};
use ir::Arity;
use ir::bytecode::{Access, Delivery};
use ir::scope::{Binding, Link};

use super::search::plain_selector;
use super::{ReflectiveSend, Search, Step, Target, Window};
use crate::execute::builtins::{Callee, NativeBody};
use crate::execute::code::{Body, Code, Site, seen};
use crate::execute::exception::Outcome;
use crate::kernel;
use crate::object::heap::cell::{CLOSURE_SCOPE, CLOSURE_SELF, Cell};
use crate::object::shape::{FIELDS, Kind, LEXICAL_PARENT};
use crate::object::value::Value;
use crate::vm::raw::{Vm, global};

/// How many objects of a chain the short path of a send asks.
const RECENT_STEPS: usize = 8;

/// A use of something that a search found.
#[derive(Clone, Copy)]
struct Use<'a> {
    site: Option<&'a Site>,
    name: Symbol,
    holder: Value,
    receiver: Value,
    /// Whether a closure in a field is answered and not called.
    reads: bool,
}

/// The scope `hops` steps out from `scope`.
#[inline(always)]
pub(super) fn enclosing(mut scope: Value, hops: u32) -> Cell {
    let cell = |scope: Value| scope.cell().expect("a binding counts only scopes that exist");
    for _ in 0..hops {
        scope = cell(scope).get(LEXICAL_PARENT);
    }
    cell(scope)
}

impl Vm {
    /// Sends `selector` to `receiver`, with the arguments in `window`.
    pub fn send(&mut self, window: Window, receiver: Value, selector: Symbol) -> Outcome {
        self.deliver(None, window, Delivery::Invoke, receiver, receiver, selector)
    }

    /// Looks `selector` up from `start`, and runs what it finds on `receiver`.
    #[inline]
    pub fn deliver(
        &mut self,
        site: Option<&Site>,
        window: Window,
        delivery: Delivery,
        start: Value,
        receiver: Value,
        name: Symbol,
    ) -> Outcome {
        let (holder, target) = self.find_defined(site, Search::Message, start, name);
        self.perform(
            target,
            window,
            Use { site, name, holder, receiver, reads: delivery == Delivery::Field },
        )
    }

    /// What [`Vm::deliver`] does if a few recent steps lead to a method or to a plain use of a field.
    /// It is the short path of megamorphic and reflective sends.
    #[inline(always)]
    pub fn deliver_recent(
        &mut self,
        window: Window,
        ReflectiveSend { mut search, start, receiver, reads, .. }: ReflectiveSend,
        name: Symbol,
    ) -> Option<Outcome> {
        let mut holder = start.cell()?;
        for _ in 0..RECENT_STEPS {
            match *self.steps.known(search, holder.shape_id(), name)? {
                Step::Next => holder = holder.read(holder.shape().parent_location()).cell()?,
                Step::Found(Target::Method(code)) => {
                    return Some(window.enter(self, code, holder.into(), receiver));
                }
                Step::Found(Target::Builtin(Callee::Code(code))) => {
                    return Some(window.enter(self, code, Value::ROOT, receiver));
                }
                Step::Found(Target::Field(at)) if reads => {
                    return Some(holder.read(at)).filter(|value| *value != Value::HOLE).map(Ok);
                }
                Step::Found(Target::Assign(at)) if holder.read(at) != Value::HOLE => {
                    let &[value] = window.arguments() else { return None };
                    self.heap.write(holder, at, value);
                    return Some(Ok(value));
                }
                Step::Found(_) => return None,
            }
            search = Search::Message;
        }
        None
    }

    #[inline(always)]
    pub(super) fn search_and_deliver(
        &mut self,
        site: Option<&Site>,
        window: Window,
        ReflectiveSend { search, start, receiver, reads, .. }: ReflectiveSend,
        name: Symbol,
    ) -> Outcome {
        let (holder, target) = self.find_defined(site, search, start, name);
        self.perform(target, window, Use { site: None, name, holder, receiver, reads })
    }

    #[inline(always)]
    fn perform(&mut self, target: Target, window: Window, using: Use) -> Outcome {
        let Use { site, name, holder, receiver, reads } = using;
        match (target, holder.cell()) {
            (Target::Field(at), Some(cell)) if reads => Ok(cell.read(at)),
            (Target::Field(at), Some(cell)) => self.apply(site, window, cell.read(at), Some(name)),
            (Target::Assign(at), Some(cell)) if window.count() == 1 => {
                let value = window.arguments()[0];
                self.heap.write(cell, at, value);
                Ok(value)
            }
            (Target::Method(code), _) => window.enter(self, code, holder, receiver),
            (Target::Builtin(callee), _) => self.call_builtin(window, callee, name, receiver),
            (Target::Native(callee), _) => self.call_builtin(window, callee, name, holder),
            _ => self.perform_rarely(target, window, using),
        }
    }

    fn perform_rarely(&mut self, target: Target, window: Window, using: Use) -> Outcome {
        let Use { name, holder, receiver, reads, .. } = using;
        let stored = |at| holder.cell().map_or(Value::NIL, |cell| cell.read(at));
        let selector = || Value::from(plain_selector(name));
        let arguments = |vm: &mut Vm| vm.heap.table(window.arguments());
        match (target, window.arguments()) {
            (Target::External(code, at), _) => {
                let mut scope = stored(at);
                if let Link::Scope { layout, .. } = code.function.outer {
                    let frame = self.heap.frame(layout, scope);
                    frame.initialize(FIELDS, holder.parent());
                    scope = frame.into();
                }
                window.enter(self, code, scope, receiver)
            }
            (Target::Delegate(selector, at, site), _) => {
                // Imported methods can lead to each other in a circle, with no function entry on it.
                self.check_stack()?;
                self.deliver(Some(site), window, Delivery::Invoke, stored(at), receiver, selector)
            }
            (Target::AssignParent, &[parent]) => {
                holder.cell().map_or(Ok(()), |cell| self.set_parent(cell, parent)).map(|()| parent)
            }
            (Target::CustomAssign(at), &[value]) => {
                window.call(self, kernel!("__writeCustom"), [stored(at), value])
            }
            (Target::Assign(_) | Target::AssignParent | Target::CustomAssign(_), _) => Err(self
                .wrong_arity(
                    name.as_str(),
                    Arity { required: 1, ..Arity::default() },
                    window.count(),
                )),
            (Target::CustomField(at), _) => {
                let operands = [stored(at), arguments(self), reads.into()];
                window.call(self, kernel!("__readCustom"), operands)
            }
            (Target::CustomMethod(at), _) => {
                let operands = [stored(at), holder, receiver, arguments(self)];
                window.call(self, kernel!("__applyCustom"), operands)
            }
            (Target::Mirror, _) => {
                let (code, selector) = super::way_to_mirror(name);
                let operands = [holder, receiver, selector.into(), arguments(self), reads.into()];
                window.call(self, code, operands)
            }
            _ => {
                let operands = [holder, receiver, selector(), arguments(self), reads.into()];
                window.call(self, kernel!("__missing"), operands)
            }
        }
    }

    /// Calls a built-in that `name` led to.
    #[inline]
    pub fn call_builtin(
        &mut self,
        window: Window,
        callee: Callee,
        name: Symbol,
        receiver: Value,
    ) -> Outcome {
        match callee {
            Callee::Code(code) => window.enter(self, code, Value::ROOT, receiver),
            Callee::Constant(value) if window.count() == 0 => Ok(value),
            Callee::Constant(_) => {
                Err(self.wrong_arity(name.as_str(), Arity::default(), window.count()))
            }
            Callee::Function(native) | Callee::Method(native) => {
                if window.count() != native.arity as usize {
                    return Err(self.wrong_arity(native.name, native.full_arity(), window.count()));
                }
                window.set(1, receiver);
                match (native.body, callee) {
                    (NativeBody::Leaf(body), Callee::Method(_)) => {
                        body(self, window.with_receiver())
                    }
                    (NativeBody::Leaf(body), _) => body(self, window.arguments()),
                    (NativeBody::Checked(body), _) => self.call_checked(body, window.arguments()),
                    (NativeBody::Control(body), _) => body(self, window),
                }
            }
        }
    }

    /// Calls `callee`. If it was read from the field `name`, a value that is no closure answers
    /// itself to a call without arguments.
    #[inline]
    pub fn apply(
        &mut self,
        site: Option<&Site>,
        window: Window,
        callee: Value,
        name: Option<Symbol>,
    ) -> Outcome {
        if let Some(cell) = callee.cell()
            && let Kind::Closure(function) = cell.shape().kind
        {
            site.inspect(|site| site.note_callee(cell.shape_id()));
            let code = Code::of(function);
            return window.enter(self, code, cell.get(CLOSURE_SCOPE), cell.get(CLOSURE_SELF));
        }
        site.inspect(|site| site.note(seen::MANY_CALLEES | seen::OTHER_CALLEES));
        self.apply_other(window, callee, name)
    }

    fn apply_other(&mut self, window: Window, callee: Value, name: Option<Symbol>) -> Outcome {
        let is_closure = if callee.as_scope().is_some() {
            self.heap.is_tagged(callee, sym!("Closure"))
        } else {
            Ok(false)
        };
        match (is_closure, name) {
            (Ok(false), Some(_)) if window.count() == 0 => Ok(callee),
            (Ok(false), Some(name)) => Err(self.not_callable(name, callee)),
            (Ok(false), None) => Err(self.mismatch("a closure", callee)),
            _ => {
                let operands = [
                    callee,
                    self.heap.table(window.arguments()),
                    name.map_or(Value::NIL, Value::from),
                ];
                window.call(self, kernel!("__applyObject"), operands)
            }
        }
    }

    pub(crate) fn not_callable(
        &mut self,
        name: Symbol,
        value: Value,
    ) -> crate::execute::exception::Throw {
        let message = format!(
            "`{name}` takes no arguments: it holds {}, not a closure",
            self.describe(value)
        );
        self.raise(crate::object::tag::Builtin::ArityMismatch, message)
    }

    /// Runs a `Name` instruction whose innermost scope is `scope`.
    #[inline(always)]
    pub fn use_name(
        &mut self,
        body: &Body,
        site: &Site,
        index: u32,
        access: Access,
        scope: Value,
        window: Window,
    ) -> Outcome {
        let reference = &body.chunk.references[index as usize];
        let name = reference.name;
        if reference.assumption.holds() {
            match (reference.binding, body.callees[index as usize]) {
                (Binding::Field { hops, index, top_level, .. }, _) => {
                    let holder = enclosing(scope, hops);
                    let value = holder.get(FIELDS + index);
                    match access {
                        _ if value == Value::HOLE => {}
                        Access::Read | Access::Peek => {
                            if top_level {
                                site.note_value(value);
                            }
                            return Ok(value);
                        }
                        Access::Call => return self.apply(Some(site), window, value, Some(name)),
                        Access::Assign => {
                            let value = window.arguments()[0];
                            self.heap.store(holder, FIELDS + index, value);
                            return Ok(value);
                        }
                    }
                }
                (_, Some(_)) if access == Access::Peek => return Ok(Value::HOLE),
                (Binding::Method { hops, pending, .. }, Some(Callee::Code(code))) => {
                    let holder = enclosing(scope, hops);
                    if pending.is_none_or(|position| holder.shape().progress > position) {
                        return window.enter(self, code, holder.into(), holder.into());
                    }
                }
                (_, Some(callee)) => {
                    return self.call_builtin(window, callee, name, Value::ROOT);
                }
                _ => {}
            }
        }
        site.note(seen::ODD);
        self.search_name(Some(site), name, access, scope, window)
    }

    /// Uses a name by searching for it.
    pub fn search_name(
        &mut self,
        site: Option<&Site>,
        name: Symbol,
        access: Access,
        scope: Value,
        window: Window,
    ) -> Outcome {
        let search = if access == Access::Assign { Search::Assignment } else { Search::Name };
        let (holder, target) = self.find_defined(site, search, scope, name);
        match target {
            // Each actor has a root of its own, so nothing is copied from that.
            Target::Field(_) | Target::CustomField(_) if holder != self.globals[global::ROOT] => {}
            _ if access == Access::Peek => return Ok(Value::HOLE),
            Target::Missing => return Err(self.undefined(name, scope, access == Access::Assign)),
            _ => {}
        }
        let reads = matches!(access, Access::Read | Access::Peek);
        self.perform(target, window, Use { site, name, holder, receiver: holder, reads })
    }

    /// Whether a search for `name` from `scope` ends at the built-in.
    pub fn means_builtin(&mut self, site: &Site, name: Symbol, scope: Value) -> bool {
        matches!(self.find_defined(Some(site), Search::Name, scope, name).1, Target::Builtin(_))
    }
}
