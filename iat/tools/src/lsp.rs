//! The language server: the loop over its messages, and the documents that an editor has open.

mod completion;
mod cursor;
mod hover;
mod navigation;
mod positions;
mod symbols;
mod uris;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::mpsc;

use frontend::{Diagnostic, Severity};
use serde_json::{Value, json};

use crate::analysis::workspace::{File, Location, Workspace};
use crate::analysis::{self, Environment};
use crate::framing;
use cursor::Cursor;
use positions::Lines;
use uris::Uris;

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const REQUEST_FAILED: i32 = -32803;
const BYTE_ORDER_MARK: &str = "\u{feff}";

/// An error's code and message.
type Refusal = (i32, String);
type Answer = Result<Value, Refusal>;

struct Document {
    location: Location,
    text: String,
    version: Value,
}

struct Server {
    workspace: Workspace,
    uris: Uris,
    /// The folders that the editor has open.
    roots: Vec<PathBuf>,
    /// By URI.
    documents: BTreeMap<String, Document>,
    /// The URIs of those whose diagnostics are out of date.
    unchecked: BTreeSet<String>,
    has_snippets: bool,
    is_shut_down: bool,
}

/// Serves an editor until it says `exit` or its input ends, and answers whether it has asked for a shutdown
/// first. To show a file of the library, it writes a copy below `cache`.
pub fn serve(
    environment: Environment,
    cache: PathBuf,
    input: impl Read + Send + 'static,
    mut output: impl Write,
) -> io::Result<bool> {
    let (sender, messages) = mpsc::channel();
    let mut input = BufReader::new(input);
    let read = move || {
        std::iter::from_fn(|| framing::read(&mut input))
            .try_for_each(|message| sender.send(message))
    };
    std::thread::Builder::new().name("editor".into()).spawn(read)?;
    let mut server = Server {
        uris: Uris::new(&cache, &environment),
        workspace: Workspace::new(environment),
        roots: Vec::new(),
        documents: BTreeMap::new(),
        unchecked: BTreeSet::new(),
        has_snippets: false,
        is_shut_down: false,
    };
    loop {
        // A burst of changes is checked once.
        let waiting = messages.try_recv().ok();
        if !matches!(&waiting, Some(Ok(message)) if message["method"] == "textDocument/didChange") {
            server.publish(&mut output)?;
        }
        let (id, answer) = match waiting.or_else(|| messages.recv().ok()) {
            None => break,
            Some(Err(problem)) => (Value::Null, Err((PARSE_ERROR, problem))),
            Some(Ok(message)) => match (message["method"].as_str(), message.get("id")) {
                (Some("exit"), _) => break,
                (Some(method), Some(id)) => (id.clone(), server.answer(method, &message["params"])),
                (Some(method), None) => {
                    server.notice(method, &message["params"]);
                    continue;
                }
                (None, _) => (
                    message["id"].clone(),
                    Err((INVALID_REQUEST, "a message needs a method".into())),
                ),
            },
        };
        let response = match answer {
            Ok(result) => json!({ "jsonrpc": "2.0", "id": id, "result": result }),
            Err((code, message)) => {
                json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": message } })
            }
        };
        framing::write(&mut output, &response)?;
    }
    Ok(server.is_shut_down)
}

impl Server {
    fn answer(&mut self, method: &str, parameters: &Value) -> Answer {
        match method {
            _ if self.is_shut_down => Err((INVALID_REQUEST, "the server has shut down".into())),
            "initialize" => Ok(self.initialize(parameters)),
            "shutdown" => {
                self.is_shut_down = true;
                Ok(Value::Null)
            }
            "textDocument/completion" => {
                Ok(completion::at(&self.cursor(parameters)?, self.has_snippets))
            }
            "textDocument/hover" => Ok(hover::at(&self.cursor(parameters)?)),
            "textDocument/definition" => Ok(self.definition(&self.cursor(parameters)?)),
            "textDocument/references" => Ok(self.references(
                &self.cursor(parameters)?,
                parameters["context"]["includeDeclaration"] != false,
            )),
            "textDocument/prepareRename" => navigation::prepare_rename(&self.cursor(parameters)?),
            "textDocument/rename" => {
                self.rename(&self.cursor(parameters)?, text_in(parameters, "newName")?)
            }
            "textDocument/documentSymbol" => Ok(symbols::of(&*self.file(parameters)?)),
            "workspace/symbol" => Ok(self.find_symbols(text_in(parameters, "query")?)),
            "textDocument/formatting" => self.format(parameters),
            _ => Err((METHOD_NOT_FOUND, format!("there is no method {method}"))),
        }
    }

    fn initialize(&mut self, parameters: &Value) -> Value {
        let folders = parameters["workspaceFolders"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|folder| &folder["uri"]);
        self.roots = folders
            .chain([&parameters["rootUri"]])
            .filter_map(|uri| uris::path_of(uri.as_str()?))
            .collect();
        self.roots.dedup();
        self.has_snippets = parameters["capabilities"]["textDocument"]["completion"]["completionItem"]
            ["snippetSupport"]
            == true;
        json!({
            "serverInfo": { "name": "iat", "version": env!("CARGO_PKG_VERSION") },
            "capabilities": {
                "positionEncoding": "utf-16",
                "textDocumentSync": { "openClose": true, "change": 2, "save": true },
                "completionProvider": { "triggerCharacters": [".", "-"] },
                "hoverProvider": true,
                "definitionProvider": true,
                "referencesProvider": true,
                "renameProvider": { "prepareProvider": true },
                "documentSymbolProvider": true,
                "workspaceSymbolProvider": true,
                "documentFormattingProvider": true,
            },
        })
    }

    /// A notification has no answer, so a malformed one is passed over.
    fn notice(&mut self, method: &str, parameters: &Value) -> Option<()> {
        let given = &parameters["textDocument"];
        let (uri, version) = (given["uri"].as_str()?, given["version"].clone());
        match method {
            "textDocument/didOpen" => {
                let document = Document {
                    location: self.uris.location_of(uri),
                    text: given["text"].as_str()?.into(),
                    version,
                };
                self.documents.insert(uri.into(), document);
            }
            "textDocument/didChange" => {
                let document = self.documents.get_mut(uri)?;
                document.version = version;
                parameters["contentChanges"]
                    .as_array()?
                    .iter()
                    .for_each(|change| _ = document.change(change));
            }
            "textDocument/didClose" => self.workspace.forget(&self.documents.remove(uri)?.location),
            "textDocument/didSave" => self.unchecked.extend(self.documents.keys().cloned()),
            _ => return None,
        }
        self.unchecked.insert(uri.into());
        Some(())
    }

    fn publish(&mut self, output: &mut impl Write) -> io::Result<()> {
        let uris = std::mem::take(&mut self.unchecked);
        // The old trees are freed only after the editor has its diagnostics.
        let mut outdated = Vec::new();
        for Document { location, text, .. } in uris.iter().filter_map(|uri| self.documents.get(uri))
        {
            // A space takes the place of the mark in positions too.
            let unmarked = text.strip_prefix(BYTE_ORDER_MARK).map(|rest| format!(" {rest}"));
            outdated.extend(self.workspace.in_hand(location));
            self.workspace.edit(location.clone(), unmarked.as_ref().unwrap_or(text));
        }
        for uri in uris {
            let mut parameters = json!({ "uri": uri, "diagnostics": [] });
            if let Some(document) = self.documents.get(&uri)
                && let Some(file) = self.workspace.file(&document.location)
            {
                let lines = Lines::of(&file.text);
                let found = analysis::diagnostics(&self.workspace, &file);
                parameters["diagnostics"] =
                    found.iter().map(|diagnostic| describe(diagnostic, &lines)).collect();
                if document.version.is_i64() {
                    parameters["version"] = document.version.clone();
                }
            }
            let method = "textDocument/publishDiagnostics";
            framing::write(
                output,
                &json!({ "jsonrpc": "2.0", "method": method, "params": parameters }),
            )?;
        }
        Ok(())
    }

    fn file(&self, parameters: &Value) -> Result<Rc<File>, Refusal> {
        let uri = text_in(&parameters["textDocument"], "uri")?;
        self.workspace
            .file(&self.uris.location_of(uri))
            .ok_or_else(|| (INVALID_PARAMS, format!("cannot read {uri}")))
    }

    fn cursor(&self, parameters: &Value) -> Result<Cursor<'_>, Refusal> {
        let file = self.file(parameters)?;
        let offset = Lines::of(&file.text).offset(&parameters["position"]);
        let offset =
            offset.ok_or((INVALID_PARAMS, "a position needs a line and a character".into()))?;
        Ok(Cursor::new(&self.workspace, file, offset as u32))
    }

    /// The URI of a file, as the editor spells it if that has it open.
    fn uri_of(&self, location: &Location) -> Option<String> {
        let open = self.documents.iter().find(|(_, document)| document.location == *location);
        open.map(|(uri, _)| uri.clone()).or_else(|| self.uris.uri_of(location, &self.workspace))
    }

    /// A text with errors gets no edits.
    fn format(&self, parameters: &Value) -> Answer {
        let file = self.file(parameters)?;
        let open = self.documents.values().find(|document| document.location == file.location);
        let text = open.map_or(&*file.text, |document| &document.text);
        let body = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        if !file.errors.is_empty() {
            return Ok(Value::Null);
        }
        let first_message =
            |errors: Vec<Diagnostic>| errors.into_iter().next().map(|error| error.message);
        let formatted = crate::format_text("the file", body)
            .map_err(|errors| (REQUEST_FAILED, first_message(errors).unwrap_or_default()))?;
        if formatted == body {
            return Ok(json!([]));
        }
        let range = Lines::of(text).range(text.len() - body.len()..text.len());
        Ok(json!([{ "range": range, "newText": formatted }]))
    }
}

impl Document {
    fn change(&mut self, change: &Value) -> Option<()> {
        let range = match change.get("range").filter(|range| !range.is_null()) {
            None => 0..self.text.len(),
            Some(range) => {
                let lines = Lines::of(&self.text);
                let (start, end) = (lines.offset(&range["start"])?, lines.offset(&range["end"])?);
                start..end.max(start)
            }
        };
        self.text.replace_range(range, change["text"].as_str()?);
        Some(())
    }
}

fn text_in<'a>(object: &'a Value, member: &str) -> Result<&'a str, Refusal> {
    object[member].as_str().ok_or_else(|| (INVALID_PARAMS, format!("`{member}` must be a string")))
}

fn describe(diagnostic: &Diagnostic, lines: &Lines) -> Value {
    let Diagnostic { severity, message, span, hint } = diagnostic;
    json!({
        "range": lines.span(*span),
        "severity": if *severity == Severity::Error { 1 } else { 2 },
        "source": "iat",
        "message": hint.as_ref().map_or_else(|| message.clone(), |hint| format!("{message}\nhint: {hint}")),
    })
}
