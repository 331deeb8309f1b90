//! Reading entries on a terminal, with editing, history, highlighting and completion.

mod completion;
mod outbox;

use std::borrow::Cow;
use std::io::{self, IsTerminal};
use std::time::Duration;

use nu_ansi_term::{Color, Style};
use reedline::{
    FileBackedHistory, Highlighter, Prompt, PromptEditMode, PromptHistorySearch, Reedline, Signal,
    StyledText, ValidationResult, Validator,
};
use runtime::{Console, Runtime};

pub use self::outbox::release_terminal;
use crate::entry::{self, Class};
use crate::shell::Prompts;

/// How many entries the history file keeps.
const HISTORY_LENGTH: usize = 1000;
/// How long actors' output may wait while the prompt shows. An idle shell wakes this often.
const POLL_INTERVAL: Duration = Duration::from_millis(40);

/// The line editor.
pub struct Editor {
    reedline: Reedline,
    style: Appearance,
}

/// How input looks and when it is complete. Both change while a program waits for a line, which is
/// plain text.
#[derive(Clone, Copy)]
struct Appearance {
    /// An attached shell has none, since its program is in another process.
    console: Option<&'static Console>,
    prompts: Prompts,
}

impl Appearance {
    fn wants_line(&self) -> bool {
        self.console.is_some_and(Console::wants_line)
    }
}

impl Editor {
    /// An editor, if standard output is a terminal that can move its cursor. Without a runtime, it
    /// completes nothing.
    pub fn open(runtime: Option<&'static Runtime>, prompts: Prompts) -> Option<Editor> {
        if !io::stdout().is_terminal()
            || std::env::var_os("TERM").is_some_and(|term| term == "dumb")
        {
            return None;
        }
        let style = Appearance { console: runtime.map(|runtime| &runtime.console), prompts };
        let mut reedline = Reedline::create()
            .with_ansi_colors(crate::allows_colour(io::stdout()))
            .with_highlighter(Box::new(style))
            .with_validator(Box::new(style))
            .with_poll_interval(POLL_INTERVAL)
            .use_bracketed_paste(true);
        // Where the file cannot be written, the history lasts for this session.
        let file = dirs::data_dir().map(|folder| folder.join("iat").join("history"));
        if let Some(history) =
            file.and_then(|file| FileBackedHistory::with_file(HISTORY_LENGTH, file).ok())
        {
            reedline = reedline.with_history(Box::new(history));
        }
        if let Some(runtime) = runtime {
            reedline = outbox::connect(completion::connect(reedline, runtime), &runtime.console);
        }
        Some(Editor { reedline, style })
    }

    /// The next complete entry, or `None` for Ctrl-D or when the process is exiting.
    pub fn read(&mut self) -> io::Result<Option<String>> {
        loop {
            let mut read = || self.reedline.read_line(&self.style);
            let signal = match self.style.console {
                Some(console) => outbox::collect_during(console, read),
                None => read(),
            };
            match signal? {
                Signal::Success(entry) => {
                    // The entry may end the process, which runs no destructors.
                    _ = self.reedline.sync_history();
                    return Ok(Some(entry));
                }
                Signal::CtrlC(_) => {}
                _ => return Ok(None),
            }
        }
    }
}

impl Validator for Appearance {
    fn validate(&self, text: &str) -> ValidationResult {
        if self.wants_line() || entry::is_given_up(text) || !entry::is_incomplete(text) {
            ValidationResult::Complete
        } else {
            ValidationResult::Incomplete
        }
    }
}

impl Highlighter for Appearance {
    fn highlight(&self, text: &str, _cursor: usize) -> StyledText {
        let is_code = !self.wants_line() && entry::Command::parse(text).is_none();
        let style = |class| match class {
            _ if !is_code => Style::new(),
            Class::Reserved => Color::Purple.bold(),
            Class::Keyword => Color::Cyan.normal(),
            Class::Constant => Color::Yellow.normal(),
            Class::Text => Color::Green.normal(),
            Class::Comment => Style::new().dimmed(),
            Class::Open | Class::Close | Class::Other => Style::new(),
        };
        StyledText {
            buffer: entry::pieces(text)
                .map(|(class, piece)| (style(class), piece.into()))
                .collect(),
        }
    }
}

impl Prompt for Appearance {
    fn render_prompt_left(&self) -> Cow<'_, str> {
        "".into()
    }

    fn render_prompt_right(&self) -> Cow<'_, str> {
        "".into()
    }

    fn render_prompt_indicator(&self, _mode: PromptEditMode) -> Cow<'_, str> {
        self.console.map_or(self.prompts.code, |console| self.prompts.input(console)).into()
    }

    fn render_prompt_multiline_indicator(&self) -> Cow<'_, str> {
        self.prompts.continuation.into()
    }

    fn render_prompt_history_search_indicator(&self, search: PromptHistorySearch) -> Cow<'_, str> {
        format!("(search: {}) ", search.term).into()
    }
}
