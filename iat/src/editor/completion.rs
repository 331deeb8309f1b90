//! Completing names and selectors with the Tab key.

use std::time::Duration;

use reedline::{
    ColumnarMenu, Completer, CompletionResult, Emacs, KeyCode, KeyModifiers, MenuBuilder, Reedline,
    ReedlineEvent, ReedlineMenu, Span, Suggestion, default_emacs_keybindings,
};
use runtime::{Receiver, Runtime};

use crate::entry::{self, Class};

const MENU: &str = "completions";
/// How long a key may wait for a busy main actor.
const PATIENCE: Duration = Duration::from_secs(2);

/// Makes Tab complete in `reedline`.
pub fn connect(reedline: Reedline, runtime: &'static Runtime) -> Reedline {
    let mut keys = default_emacs_keybindings();
    let open_or_step = vec![ReedlineEvent::Menu(MENU.into()), ReedlineEvent::MenuNext];
    keys.add_binding(KeyModifiers::NONE, KeyCode::Tab, ReedlineEvent::UntilFound(open_or_step));
    let menu = ColumnarMenu::default().with_name(MENU).with_marker(">");
    reedline
        .with_completer(Box::new(Names(runtime)))
        .with_menu(ReedlineMenu::EngineCompleter(Box::new(menu)))
        .with_quick_completions(true)
        .with_partial_completions(true)
        .with_edit_mode(Box::new(Emacs::new(keys)))
}

struct Names(&'static Runtime);

impl Completer for Names {
    fn complete(&mut self, line: &str, cursor: usize) -> CompletionResult {
        let typed = line.get(..cursor).filter(|_| !self.0.console.wants_line());
        let Some((receiver, start)) = typed.and_then(split) else {
            return CompletionResult::fresh([]);
        };
        let names = self.0.names_after(receiver, PATIENCE);
        let is_wanted = |name: &&str| {
            name.starts_with(start) && name.starts_with(is_in_name) && !name.ends_with(":=")
        };
        let suggest = |name: &str| {
            // The other keywords of a selector come after its first argument.
            let word = name.split_inclusive(':').next().unwrap_or(name);
            Suggestion {
                value: word.into(),
                display_override: Some(name.into()),
                span: Span::new(cursor - start.len(), cursor),
                append_whitespace: word.ends_with(':'),
                ..Suggestion::default()
            }
        };
        let names = names.iter().map(|name| name.as_str()).filter(is_wanted);
        CompletionResult::fresh(names.map(suggest).collect::<Vec<_>>())
    }
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The receiver and the start of the name that `code` ends with.
fn split(code: &str) -> Option<(Receiver, &str)> {
    let before = code.trim_end_matches(is_in_name);
    let start = &code[before.len()..];
    if let Some((Class::Text | Class::Comment, _)) = entry::pieces(code).last() {
        return None;
    }
    let Some(operand) = [".", ".&", "<-", "^"].iter().find_map(|send| before.strip_suffix(send))
    else {
        return Some((Receiver::Scope, start));
    };
    let rest = operand.trim_end_matches(|c| is_in_name(c) || c == '.');
    let receiver = match &operand[rest.len()..] {
        "" if operand.ends_with('"') => Receiver::Text,
        "" if operand.ends_with(']') => Receiver::Table,
        path if path.starts_with(|c: char| c.is_ascii_digit()) => Receiver::Number,
        path => Receiver::Path(path.split('.').map(str::to_owned).collect()),
    };
    Some((receiver, start))
}
