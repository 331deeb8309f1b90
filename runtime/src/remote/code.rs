//! Methods as source text, and back. A method that has arrived is known by its text, so that it
//! is parsed and compiled once however often it is sent.

use std::sync::{Arc, LazyLock};

use frontend::{Form, Kind, Node, Source, Span, Symbol};
use ir::{Function, Origin, Role};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::wire::Method;
use crate::execute::code::Code;
use crate::object::shared::Live;
use crate::object::shared::transient;

const PLACEHOLDER: &str = "__embedded";

type Known = FxHashMap<String, Vec<(Symbol, String, Vec<u64>, &'static Code)>>;

/// The texts of the code that has been sent, and the code of the texts that have arrived.
static TEXTS: LazyLock<Mutex<FxHashMap<&'static Code, Arc<str>>>> = LazyLock::new(Mutex::default);
static KNOWN: LazyLock<Mutex<Known>> = LazyLock::new(Mutex::default);

pub(super) fn forget(live: &Live) {
    TEXTS.lock().retain(|code, _| live.has(*code));
}

/// Makes the received code that is not live impossible to find.
pub(crate) fn unlink(live: &Live) {
    KNOWN.lock().retain(|_, versions| {
        versions.retain(|(.., code)| live.has(*code));
        !versions.is_empty()
    });
}

/// The text of `code`. The n-th placeholder in it stands for the n-th of its embedded values.
pub(super) fn text_of(code: &'static Code) -> Arc<str> {
    let write = || {
        let function = code.function;
        let block = Node::compound(
            Form::Block,
            [function.parameters.clone(), function.body.clone()],
            Span::NONE,
        );
        let position = |id| function.embedded().iter().position(|own| *own == id).unwrap_or(0);
        frontend::to_source(&block, &mut |id| format!("{PLACEHOLDER}{}", position(id))).into()
    };
    TEXTS.lock().entry(code).or_insert_with(write).clone()
}

fn embed(node: &Node, embedded: &[u64]) -> Node {
    let all = |nodes: &[Node]| nodes.iter().map(|node| embed(node, embedded)).collect();
    let position = node
        .as_symbol()
        .and_then(|name| name.as_str().strip_prefix(PLACEHOLDER)?.parse::<usize>().ok());
    let kind = match (&node.kind, position.and_then(|position| embedded.get(position))) {
        (_, Some(id)) => Kind::Embedded(*id),
        (Kind::Table(nodes), _) => Kind::Table(all(nodes)),
        (Kind::Compound(form, parts), _) => Kind::Compound(*form, all(parts)),
        (kind, _) => kind.clone(),
    };
    Node { kind, span: node.span }
}

fn parse_block(file: &str, text: &str) -> Result<Node, String> {
    let program = transient::parse(Source::transient(file, text)).map_err(|error| error.message)?;
    match program.statements() {
        [block] if block.parts_of(Form::Block).is_some() => Ok(block.clone()),
        _ => Err("it is not a block".into()),
    }
}

/// The code of a method that has arrived, with these numbers for its embedded values. If its text
/// does not parse, calling it raises an exception that says so.
pub(super) fn code_of(method: &Method, embedded: Vec<u64>) -> &'static Code {
    let (name, mut known) = (transient::symbol(&method.name), KNOWN.lock());
    let mut versions = known.get(&method.text).into_iter().flatten();
    if let Some((.., code)) =
        versions.find(|(own, file, ids, _)| (*own, file, ids) == (name, &method.file, &embedded))
    {
        code.function.arena.stamp.touch();
        return code;
    }
    let file = if method.file.ends_with(" (received)") {
        method.file.clone()
    } else {
        format!("{} (received)", method.file)
    };
    let block = parse_block(&file, &method.text).or_else(|reason| {
        let message = frontend::quote_text(&format!(
            "the code of `{name}` from another VM does not parse: {reason}"
        ));
        parse_block(
            Origin::KERNEL_PREFIX,
            &format!("{{ |@arguments| __fail(`SerializationError, {message}) }}"),
        )
    });
    let block = embed(&block.expect("the replacement is a block"), &embedded);
    let (parameters, body) = (block.children()[0].clone(), block.children()[1].clone());
    let code = Code::of(Function::transient(name, parameters, body, block.span, Role::Call));
    known.entry(method.text.clone()).or_default().push((name, method.file.clone(), embedded, code));
    code
}
