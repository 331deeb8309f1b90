//! Sends to mirages, and sends whose selector is a value.

use frontend::Symbol;
use ir::ssa::{CallTarget, Id};
use runtime::execute::{Search, reflective_site, way_to_mirror};
use runtime::value::raw::Value;

use super::calls::Arguments;
use super::dispatch::Use;
use super::{Builder, Done, Flow};
use crate::slow_paths::{self, Reflective};

impl Builder<'_> {
    /// Hands a send to the mirror of `mirage`, through the kernel.
    pub(super) fn ask_mirror(
        &mut self,
        mirage: Id,
        receiver: Id,
        name: Symbol,
        arguments: &[Id],
        reads: bool,
    ) -> Flow<Done> {
        let (code, selector) = way_to_mirror(name);
        let root = self.constant(Value::ROOT);
        let selector = self.constant(selector);
        let table = self.allocate_table(arguments);
        let reads = self.constant(reads);
        self.invoke(code, root, root, &[mirage, receiver, selector, table, reads])
    }

    /// A send from `start`, which is an ordinary one if its selector is known.
    pub(super) fn reflective_send(
        &mut self,
        search: Search,
        [start, receiver, selector]: [Id; 3],
        arguments: &Arguments,
        reads: bool,
    ) -> Flow<Done> {
        let generic = |this: &mut Self| {
            this.commit();
            let data = this.keep(Reflective { search, reads, spread: arguments.list().is_none() });
            let window = [&[start, receiver], arguments.in_window(), &[selector]].concat();
            let function = CallTarget::Fixed(slow_paths::reflective as *const () as usize);
            this.call("a reflective send", function, data, &window)
        };
        let Some(name) = self.value_of(selector).and_then(Value::as_symbol) else {
            return generic(self);
        };
        let using = Use { name, receiver: Some(receiver), arguments, reads };
        let site = reflective_site(search, name);
        let coverage = self.search(site, search, start, name, |this, holder, target| {
            this.perform(holder, target, &using)?.or_else(|| generic(this))
        })?;
        coverage.or_else(|| generic(self))
    }
}
