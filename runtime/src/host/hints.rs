//! What a report suggests, where the cause of an error is a common mistake.

use frontend::{Form, Node, Source, Span, Symbol, closest_name};

use super::modules::library_modules;
use crate::execute::Search;
use crate::object::tag::Builtin;
use crate::object::trace;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// How many enclosing scopes are searched for an inherited name.
const MAX_SCOPES: usize = 64;
/// How many of the innermost calls are searched for a trap.
const MAX_PLACES: usize = 8;

/// The hint of a [trap](frontend::traps) on the line of one of `places`, innermost first.
pub(super) fn for_places(places: &[Span]) -> Option<String> {
    let source = places.first()?.source;
    if source.is_transient() {
        return None;
    }
    let traps = frontend::traps(&frontend::parse(source).ok()?);
    let line = |span: Span| (span.source, span.line_column().0);
    let trap_at = |place: &Span| traps.iter().find(|trap| line(trap.span) == line(*place));
    places.iter().take(MAX_PLACES).find_map(trap_at).map(|trap| trap.hint.clone())
}

impl Vm {
    /// A hint for an `exception` that is about a `name` which was not found in `culprit`.
    pub(super) fn hint(&self, exception: Value, name: Symbol, culprit: Value) -> Option<String> {
        let is = |kind: Builtin| trace::tag_of(exception) == Some(kind.tag());
        let search = match is(Builtin::SelectorNotFound) {
            true if culprit == Value::NIL => {
                return Some("the receiver is nil: has it been given a value?".into());
            }
            true => Search::Message,
            // Only a scope has a lexical parent.
            false if culprit.is_pointer() && culprit.as_scope().is_none() => return None,
            false if is(Builtin::UndefinedSlot) || is(Builtin::UnassignableField) => Search::Name,
            false => return None,
        };
        let (wanted, names) =
            (name.assigned().unwrap_or(name), self.visible_names(search, culprit));
        if names.contains(&wanted) {
            return Some(format!("`{wanted}` is a method, and has no mutator `{wanted}:=`"));
        }
        if search == Search::Name && self.is_inherited(wanted, culprit) {
            return Some(format!("`{wanted}` is inherited, so write `self.{wanted}`"));
        }
        let closest = closest_name(wanted.as_str(), names.iter().map(|name| name.as_str()));
        let misspelt = closest.map(|name| format!("did you mean `{name}`?"));
        if is(Builtin::UnassignableField) {
            return misspelt
                .or_else(|| Some(format!("define it first, with `def {wanted} := ...`")));
        }
        let missing_import = if search == Search::Name { missing_import(wanted) } else { None };
        // A plain name is more often misspelt than meant to be one of the library's.
        if wanted.as_str().ends_with(':') {
            missing_import.or_else(|| swallowed_keywords(wanted, &names)).or(misspelt)
        } else {
            misspelt.or(missing_import)
        }
    }

    fn is_inherited(&self, name: Symbol, innermost: Value) -> bool {
        let outward = |scope: &Value| scope.as_scope().map(|_| self.onward(Search::Name, *scope));
        let mut scopes = std::iter::successors(Some(innermost), outward).take(MAX_SCOPES);
        scopes.any(|scope| self.visible_names(Search::Message, scope.parent()).contains(&name))
    }
}

/// For `if: a.and: { b } then: { c }`, where `and:` has taken `then:`.
fn swallowed_keywords(selector: Symbol, known: &[Symbol]) -> Option<String> {
    let selector = selector.as_str();
    let mut splits = selector.rmatch_indices(':').skip(1).map(|(at, _)| selector.split_at(at + 1));
    let is_known = |own: &str| known.iter().any(|name| name.as_str() == own);
    let (own, taken) = splits.find(|(own, _)| is_known(own))?;
    Some(format!(
        "a keyword call takes all the keywords that follow it. If `{taken}` belongs to an outer \
         call, put the call of `{own}` in parentheses"
    ))
}

fn missing_import(name: Symbol) -> Option<String> {
    /// Modules that others build on, which have the same names.
    const INNER: [&str; 3] =
        ["/.at.lang.futurecore", "/.at.lang.leasedrefstrait", "/.at.io.requests"];
    let defines = |source: Source| {
        frontend::parse(source).is_ok_and(|program| exported_names(&program).contains(&name))
    };
    let mut modules = library_modules(name.as_str().split(':').next()?);
    modules.retain(|(path, source)| !INNER.contains(&path.as_str()) && defines(*source));
    let (path, _) = modules.into_iter().min_by_key(|(path, _)| (path.len(), path.clone()))?;
    Some(format!("`{name}` is in the library: add `import {path};`"))
}

/// The names that importing a module defines, if its value is `self` or a literal object.
fn exported_names(program: &Node) -> Vec<Symbol> {
    let Some(last) = program.statements().last() else { return Vec::new() };
    let value = last.parts_of(Form::DefineField).map_or(last, |parts| &parts[1]);
    let arguments = value.parts_of(Form::Apply).map_or(&[][..], |parts| parts[1].children());
    let body = match arguments.iter().find_map(|argument| argument.parts_of(Form::Block)) {
        Some(block) => &block[1],
        None if matches!(value.kind, frontend::Kind::SelfReference) => program,
        None => return Vec::new(),
    };
    let name_of = |statement: &Node| match statement.as_compound()? {
        (Form::DefineField | Form::DefineFunction | Form::DefineType, parts) => {
            parts[0].as_symbol()
        }
        _ => None,
    };
    body.statements().iter().filter_map(name_of).collect()
}
