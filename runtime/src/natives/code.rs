//! Closures, methods, syntax trees and modules.

use frontend::{Form, Node, Source, Span, SyntaxError, sym};
use ir::scope::Link;
use ir::{Role, Variant};

use super::contract::{Declaration, control, leaf, pure};
use crate::execute::Window;
use crate::execute::builtins;
use crate::execute::code::Code;
use crate::execute::exception::{Outcome, Throw};
use crate::execute::syntax::{self, intern_code};
use crate::object::heap::cell::{CLOSURE_SCOPE, CLOSURE_SELF};
use crate::object::shape::{Kind, Shape};
use crate::object::shared::transient;
use crate::object::tag::Builtin;
use crate::object::value::Value;
use crate::vm::raw::Vm;

/// What a name in a folder stands for.
pub(crate) enum Entry {
    Folder(String),
    File(String),
}

/// Why a file gave no code.
pub(crate) enum LoadError {
    Unreadable(String),
    Syntax(SyntaxError),
}

pub(super) static METHODS: &[Declaration] = &[pure("freeVariables", 0, |vm, a| {
    let tree = syntax::to_node(&mut vm.heap, a[0], &mut |_, _| 0);
    let names = tree.as_ref().map(frontend::free_variables).unwrap_or_default();
    Ok(vm.heap.table(&names.into_iter().map(Value::from).collect::<Vec<_>>()))
})];

pub(super) static FUNCTIONS: &[Declaration] = &[
    leaf("read:", 1, |vm, a| {
        let source = Source::transient("<read:>", vm.text(&a[0])?);
        transient::parse(source)
            .map_err(|error| vm.syntax_error(error))
            .and_then(|program| vm.tree(&program))
    }),
    leaf("__quote", 2, |vm, a| {
        let (template, values) = (vm.code(a[0])?, vm.table(&a[1])?);
        vm.instantiate(&template.function.body, &mut Some(values.iter()))
    }),
    leaf("__quotation", 1, |vm, a| {
        Ok(vm.heap.record(Shape::syntax(Form::Quote).id, &[Value::NIL, Value::NIL, a[0]]))
    }),
    // Whether the code was written as an external method in a scope like `a[1]`.
    leaf("__isExternal", 2, |vm, a| Ok(is_external(vm.code(a[0])?, a[1]).into())),
    // A node of the same form with other parts.
    leaf("__rebuild", 2, |vm, a| {
        let (shape, parts) = (a[0].shape(), vm.table(&a[1])?);
        let Kind::Syntax(form) = shape.kind else { return Err(vm.mismatch("code", a[0])) };
        let arity = ir::Arity { required: form.parts().len() as u32, ..Default::default() };
        if !arity.accepts(parts.len()) {
            return Err(vm.wrong_arity("new", arity, parts.len()));
        }
        Ok(vm.heap.record(shape.id, &[&[Value::NIL, Value::NIL], parts].concat()))
    }),
    // `(code, number)`. Only the code that has the number keeps the value from being freed.
    leaf("__embedded", 2, |vm, a| {
        let (code, number) = (vm.code(a[0])?, vm.small(a[1])? as u64);
        let is_own = code.function.embedded().binary_search(&number).is_ok();
        Ok(if is_own { vm.embedded(number) } else { Value::NIL })
    }),
    leaf("__compile", 1, |vm, a| {
        Ok(intern_code(
            sym!("evaluated code"),
            Node::table([], Span::NONE),
            vm.code_tree(a[0])?,
            Role::InScope,
        )
        .into())
    }),
    leaf("__compileMethod", 3, |vm, a| {
        Ok(intern_code(vm.symbol(a[0])?, vm.code_tree(a[1])?, vm.code_tree(a[2])?, Role::Call)
            .into())
    }),
    leaf("__source", 2, source),
    leaf("__definition", 2, |vm, a| {
        let (name, function) =
            (Node::symbol(vm.symbol(a[0])?, Span::NONE), vm.code(a[1])?.function);
        let parts =
            [name, function.parameters.clone(), function.body.clone(), Node::table([], Span::NONE)];
        vm.tree(&Node::compound(Form::DefineFunction, parts, function.span))
    }),
    leaf("__spanOf", 1, |vm, a| {
        let span = match (a[0].shape().kind, a[0].as_function()) {
            (Kind::Closure(function), _) | (_, Some(function)) => Some(function.span),
            _ => syntax::span_of(a[0]).or_else(|| vm.span_of_place(a[0])),
        };
        Ok(span.filter(|span| !span.is_none()).map_or(Value::NIL, |span| {
            let ((line, column), file) = (span.line_column(), vm.heap.text(&span.source.name()));
            vm.heap.table(&[file, Value::count(line as usize), Value::count(column as usize)])
        }))
    }),
    leaf("__nameOf", 1, |vm, a| Ok(vm.code(a[0])?.function.name.into())),
    leaf("__parametersOf", 1, |vm, a| {
        vm.code(a[0]).and_then(|code| vm.tree(&code.function.parameters))
    }),
    leaf("__bodyOf", 1, |vm, a| vm.code(a[0]).and_then(|code| vm.tree(&code.function.body))),
    leaf("__listedVariables", 1, |vm, a| {
        let names: Vec<Value> =
            vm.code(a[0])?.function.listed_variables().into_iter().map(Value::from).collect();
        Ok(vm.heap.table(&names))
    }),
    leaf("__codeOf", 1, |vm, a| closure_code(vm, a[0]).map(Value::from)),
    leaf("__scopeOf", 1, |vm, a| closure_part(vm, a[0], CLOSURE_SCOPE)),
    leaf("__selfOf", 1, |vm, a| closure_part(vm, a[0], CLOSURE_SELF)),
    // A closure over a method of the object `a[0]`, with `a[2]` as its `self`.
    pure("__selectMethod", 3, |vm, a| {
        match a[0].slot(vm.symbol(a[1])?).map(|(slot, _)| slot.kind) {
            Some(crate::object::shape::SlotKind::Method(function)) => {
                Ok(vm.heap.record(Code::of(function).closure_shape(), &[a[0], a[2]]))
            }
            _ => Ok(Value::NIL),
        }
    }),
    leaf("__wrap", 3, |vm, a| {
        let (code, scope) = (vm.code(a[0])?.variant(Variant::Unbound), vm.scope(a[1])?);
        Ok(vm.heap.record(code.closure_shape(), &[scope, a[2]]))
    }),
    // `(code, scope, self, arguments)`: runs the code with no frame of its own.
    control("__runIn", 4, |vm, window| {
        let [code, scope, receiver, arguments] = window.take();
        let (code, scope) = (vm.code(code)?, vm.scope(scope)?);
        let code =
            if code.function.role == Role::InScope { code } else { code.variant(Variant::InScope) };
        window.spread(vm, arguments)?.enter(vm, code, scope, receiver)
    }),
    // The scope of copied variables that an isolate or actor with this block as its body gets.
    control("__capture", 1, |vm, window| {
        let [block] = window.take();
        let code = closure_code(vm, block)?.variant(Variant::Capture);
        let scope = block.cell().map_or(Value::ROOT, |closure| closure.get(CLOSURE_SCOPE));
        window
            .with([])
            .enter(vm, code, scope, Value::NIL)
            .map(|scope| if scope == Value::ROOT { Value::NIL } else { scope })
    }),
    leaf("__locate", 2, |vm, a| {
        let (folder, name) = (vm.text(&a[0])?, vm.symbol(a[1])?.as_str());
        let (is_folder, path) = match vm.runtime.locate(folder, name) {
            Some(Entry::Folder(path)) => (true, vm.heap.text(&path)),
            Some(Entry::File(path)) => (false, vm.heap.text(&path)),
            None => return Ok(Value::NIL),
        };
        Ok(vm.heap.table(&[is_folder.into(), path]))
    }),
    control("__load", 2, load),
    leaf("__isSameFile", 2, |vm, a| {
        let [first, second] = [vm.text(&a[0])?, vm.text(&a[1])?].map(std::fs::canonicalize);
        Ok(matches!((first, second), (Ok(first), Ok(second)) if first == second).into())
    }),
];

/// Whether `code` was written as an external method in a scope like `scope`.
pub(super) fn is_external(code: &Code, scope: Value) -> bool {
    let Link::Scope { layout, .. } = code.function.outer else { return false };
    let holds_only_super = layout.fields == 1 && layout.field(sym!("super")).is_some();
    layout.kind == ir::scope::ScopeKind::Frame
        && holds_only_super
        && scope.as_scope().is_some()
        && scope.is_scope_for(layout.outer)
}

fn closure_code(vm: &mut Vm, closure: Value) -> Result<&'static Code, Throw> {
    match closure.shape().kind {
        Kind::Closure(function) => Ok(Code::of(function)),
        _ => Err(vm.mismatch("a closure", closure)),
    }
}

fn closure_part(vm: &mut Vm, closure: Value, word: u32) -> Outcome {
    closure_code(vm, closure)?;
    Ok(closure
        .cell()
        .map(|cell| cell.get(word))
        .filter(|part| *part != Value::ROOT)
        .unwrap_or_else(|| vm.root()))
}

/// `__source(tree, names)`: text that parses back to `tree`, or a table of the embedded values
/// that the map `names` has no source text for.
fn source(vm: &mut Vm, a: &[Value]) -> Outcome {
    let mut embedded = Vec::new();
    let tree = syntax::to_node(&mut vm.heap, a[0], &mut |_, value| {
        embedded.push(value);
        embedded.len() as u64 - 1
    });
    let tree = tree.ok_or_else(|| {
        vm.raise(Builtin::SerializationError, "this code is cyclic, too deep or too big")
    })?;
    let names: Option<Vec<Value>> =
        embedded.iter().map(|value| vm.heap.map_get(a[1], *value)).collect();
    let Some(names) = names else { return Ok(vm.heap.table(&embedded)) };
    let text = frontend::to_source(&tree, &mut |id| {
        vm.heap.read_text(&names[id as usize]).unwrap_or("nil").into()
    });
    Ok(vm.heap.text(&text))
}

/// `__load(path, namespace)`: evaluates a file in a scope of its own.
fn load(vm: &mut Vm, window: Window) -> Outcome {
    let [path, namespace] = window.take();
    let path = vm.text(&path)?;
    let code = vm.runtime.module(path).map_err(|error| match error {
        LoadError::Unreadable(message) => vm.raise(Builtin::IOProblem, message),
        LoadError::Syntax(error) => vm.syntax_error(error),
    })?;
    vm.run_module(window, code, namespace)
}

impl Vm {
    /// Evaluates the file `code` in a scope of its own, with `namespace` as its `~`.
    pub fn run_module(&mut self, window: Window, code: &'static Code, namespace: Value) -> Outcome {
        let scope = self.module_scope(code, namespace);
        window.with([]).enter(self, code, scope, scope)
    }

    /// The object that the file `code` runs in, with `namespace` as its `~`.
    pub(crate) fn module_scope(&mut self, code: &'static Code, namespace: Value) -> Value {
        let scope =
            self.heap.plain_object(code.function.object_layout(builtins::get()), Value::ROOT);
        scope.shape().declaring(0).inspect(|next| self.heap.grow(scope, next, namespace));
        scope.into()
    }

    /// Evaluates the init file, if there is one, in this actor's root.
    pub(crate) fn run_init(&mut self, window: Window) -> Outcome {
        let Some(&code) = self.runtime.init.get() else { return Ok(Value::NIL) };
        let root = self.root();
        window.with([]).enter(self, code, root, root)
    }

    fn syntax_error(&mut self, error: SyntaxError) -> Throw {
        let message = format!("{}: {}", error.span, error.message);
        let detail = self.heap.foreign(error);
        self.raise_about(Builtin::ParseError.tag(), &message, Value::NIL, detail)
    }
}
