//! Where a program is to stop.

use std::path::{Path, PathBuf};

use frontend::Source;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use crate::messages::Answer;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExceptionFilter {
    Raised,
    Uncaught,
}

pub struct Breakpoints {
    /// For each line of each file, the condition if it has one.
    lines: FxHashMap<PathBuf, FxHashMap<u32, Option<String>>>,
    paths: FxHashMap<Source, Option<PathBuf>>,
    pub exceptions: Vec<ExceptionFilter>,
    /// The numbers that the editor has for the first line and the first column.
    pub first_line: u32,
    pub first_column: u32,
}

impl Default for Breakpoints {
    fn default() -> Breakpoints {
        let (lines, paths) = Default::default();
        Breakpoints {
            lines,
            paths,
            exceptions: vec![ExceptionFilter::Uncaught],
            first_line: 1,
            first_column: 1,
        }
    }
}

impl Breakpoints {
    /// Carries out a request that is about breakpoints, or about how they are numbered.
    pub fn configure(&mut self, command: &str, arguments: &Value) -> Option<Answer> {
        Some(match command {
            "initialize" => {
                self.first_line = (arguments["linesStartAt1"] != false).into();
                self.first_column = (arguments["columnsStartAt1"] != false).into();
                Ok(capabilities())
            }
            "setBreakpoints" => self.set(arguments),
            "setExceptionBreakpoints" => {
                let named = |filter: &Value| match filter.as_str()? {
                    "raised" => Some(ExceptionFilter::Raised),
                    "uncaught" => Some(ExceptionFilter::Uncaught),
                    _ => None,
                };
                self.exceptions = arguments["filters"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter_map(named)
                    .collect();
                Ok(json!({}))
            }
            _ => return None,
        })
    }

    fn set(&mut self, arguments: &Value) -> Answer {
        let path =
            Path::new(arguments["source"]["path"].as_str().ok_or("`source` needs a `path`")?);
        let (path, stops) =
            (path.canonicalize().unwrap_or_else(|_| path.into()), lines_with_statements(path));
        let (mut lines, mut answers) = (FxHashMap::default(), Vec::new());
        for wanted in arguments["breakpoints"].as_array().into_iter().flatten() {
            let line = wanted["line"].as_u64().ok_or("a breakpoint needs a `line`")?;
            let line = line.saturating_add((1 - self.first_line).into());
            let found = stops.as_ref().map_err(String::clone).and_then(|stops| {
                let next = stops.iter().copied().filter(|stop| u64::from(*stop) >= line).min();
                next.ok_or_else(|| "no statement follows".into())
            });
            let condition =
                wanted["condition"].as_str().filter(|condition| !condition.trim().is_empty());
            answers.push(match found {
                Ok(line) => {
                    lines.insert(line, condition.map(String::from));
                    json!({ "verified": true, "line": line - 1 + self.first_line, "source": arguments["source"] })
                }
                Err(message) => json!({ "verified": false, "message": message }),
            });
        }
        self.lines.insert(path, lines);
        Ok(json!({ "breakpoints": answers }))
    }

    /// The file that `source` was read from.
    pub fn path_of(&mut self, source: Source) -> Option<&PathBuf> {
        // Evaluated texts come and go without end.
        if source.is_transient() && source.name().starts_with('<') {
            return None;
        }
        self.paths
            .entry(source)
            .or_insert_with(|| Path::new(&*source.name()).canonicalize().ok())
            .as_ref()
    }

    /// The breakpoint on a line, which is its condition if it has one.
    pub fn at(&mut self, source: Source, line: u32) -> Option<Option<String>> {
        self.path_of(source)?;
        self.lines.get(self.paths[&source].as_ref()?)?.get(&line).cloned()
    }
}

fn lines_with_statements(path: &Path) -> Result<Vec<u32>, String> {
    if !path.is_file() {
        return Err(format!("there is no file {}", path.display()));
    }
    let (program, _) = frontend::parse_recovering(runtime::Runtime::read_source(path)?);
    Ok(ir::pause_points(&program).map(|span| span.line_column().0).collect())
}

fn capabilities() -> Value {
    json!({
        "supportsConfigurationDoneRequest": true,
        "supportsConditionalBreakpoints": true,
        "supportsEvaluateForHovers": true,
        "supportsExceptionInfoRequest": true,
        "supportsTerminateRequest": true,
        "exceptionBreakpointFilters": [
            { "filter": "uncaught", "label": "Uncaught exceptions", "default": true },
            { "filter": "raised", "label": "All exceptions" },
        ],
    })
}
