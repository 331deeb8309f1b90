//! The language server, through its protocol.

use std::io::{BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use tools::framing;

use crate::process::{SETTINGS, under_test};
use crate::{folder_with, prefix_ends};

/// Marks the cursor in a text.
const CURSOR: char = '‸';

struct Editor {
    server: Child,
    output: BufReader<ChildStdout>,
    folder: TempDir,
    text: String,
    position: Value,
    diagnostics: Value,
}

impl Editor {
    fn start() -> Editor {
        let folder = folder_with(&[
            ("shapes.at", "// In <b>square</b> units.\ndef area(w, h) { w * h };\nself"),
            ("other.at", "~.shapes.area(1, 2)"),
        ]);
        let mut command = Command::new(under_test());
        SETTINGS.iter().for_each(|name| _ = command.env_remove(name));
        command.arg("--lsp").env("XDG_CACHE_HOME", folder.path().join(".cache"));
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(server.stdout.take().unwrap());
        let mut editor = Editor {
            server,
            output,
            folder,
            text: String::new(),
            position: Value::Null,
            diagnostics: Value::Null,
        };
        let capabilities = json!({ "textDocument": { "completion": { "completionItem": { "snippetSupport": true } } } });
        editor.request(
            "initialize",
            json!({ "rootUri": editor.uri(""), "capabilities": capabilities }),
        );
        editor
    }

    fn uri(&self, name: &str) -> String {
        format!("file://{}/{name}", self.folder.path().canonicalize().unwrap().display())
    }

    fn send(&mut self, message: Value) {
        framing::write(self.server.stdin.as_mut().unwrap(), &message).unwrap();
    }

    fn response(&mut self) -> Value {
        loop {
            let message = framing::read(&mut self.output).expect("the server is alive").unwrap();
            match message.get("id") {
                Some(_) => return message,
                None => self.diagnostics = message["params"]["diagnostics"].clone(),
            }
        }
    }

    fn request(&mut self, method: &str, parameters: Value) -> Value {
        self.send(json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": parameters }));
        self.response()
    }

    /// Opens `marked`, with the cursor at its mark or else at its end.
    fn open(&mut self, marked: &str) -> &mut Editor {
        let before = marked.split(CURSOR).next().unwrap();
        let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
        self.position = json!({ "line": before.matches('\n').count(), "character": column });
        self.text = marked.replace(CURSOR, "");
        let document = json!({ "uri": self.uri("main.at"), "version": 1, "text": self.text });
        self.send(
            json!({ "method": "textDocument/didOpen", "params": { "textDocument": document } }),
        );
        self
    }

    fn ask_for(&mut self, method: &str, new_name: &str) -> Value {
        let parameters = json!({ "textDocument": { "uri": self.uri("main.at") }, "position": self.position, "newName": new_name });
        self.request(&format!("textDocument/{method}"), parameters)
    }

    fn ask(&mut self, method: &str) -> Value {
        let response = self.ask_for(method, "");
        assert!(response.get("error").is_none(), "{response}");
        response["result"].clone()
    }

    fn offered(&mut self, label: &str) -> Option<Value> {
        self.ask("completion")
            .as_array()
            .unwrap()
            .iter()
            .find(|item| item["label"] == label)
            .cloned()
    }

    fn hover(&mut self) -> String {
        self.ask("hover")["contents"]["value"].as_str().unwrap_or_default().into()
    }

    /// The text after a renaming, which must be one line of ASCII, or the refusal.
    fn renamed(&mut self, new_name: &str) -> Result<String, String> {
        let response = self.ask_for("rename", new_name);
        let edits = response["result"]["changes"][self.uri("main.at")]
            .as_array()
            .ok_or(response["error"]["message"].to_string())?;
        let mut text = self.text.clone();
        for edit in edits.iter().rev() {
            let [start, end] = ["start", "end"]
                .map(|side| edit["range"][side]["character"].as_u64().unwrap() as usize);
            text.replace_range(start..end, edit["newText"].as_str().unwrap());
        }
        Ok(text)
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}

fn places(locations: &Value) -> Vec<String> {
    let place = |location: &Value| {
        let (name, start) = (
            location["uri"].as_str().unwrap().rsplit('/').next().unwrap(),
            &location["range"]["start"],
        );
        format!("{name}:{}:{}", start["line"], start["character"])
    };
    locations.as_array().unwrap().iter().map(place).collect()
}

#[test]
fn diagnostics_follow_the_changes_in_utf16_positions() {
    let mut editor = Editor::start();
    editor.open("def x := 1;\r\n\"é😀\" + y + x").ask("hover");
    let range =
        json!({ "start": { "line": 1, "character": 8 }, "end": { "line": 1, "character": 9 } });
    assert_eq!(editor.diagnostics[0]["range"], range);
    let parameters = json!({ "textDocument": { "uri": editor.uri("main.at") }, "contentChanges": [{ "range": range, "text": "x" }] });
    editor.send(json!({ "method": "textDocument/didChange", "params": parameters }));
    editor.ask("hover");
    assert_eq!(editor.diagnostics, json!([]));
}

#[test]
fn completion_offers_what_fits_the_place() {
    let mut editor = Editor::start();
    assert!(editor.open("def f(count) { co‸ }").offered("count").is_some());
    assert!(editor.open("def f(count) { }; co‸").offered("count").is_none());
    assert_eq!(
        editor.offered("if:then:").unwrap()["insertText"],
        "if: ${1:condition} then: ${2:yes}"
    );
    assert!(
        editor
            .open("def v := /.at.collections.vector.Vector.new(); { v.‸ }")
            .offered("add")
            .is_some()
    );
    assert!(editor.open("def a := actor: { def greet() { } }; a<-‸").offered("greet").is_some());
    assert!(editor.open("import /.at.lang.‸").offered("futures").is_some());
    assert!(editor.open("\"a\".‸").offered("padStart").is_some());
    assert_eq!(editor.open("// a‸").ask("completion"), json!([]));
}

#[test]
fn completion_adds_an_import_that_does_not_conflict() {
    let mut editor = Editor::start();
    let item =
        editor.open("// About.\nimport /.at.support.timer;\nmakeF‸").offered("makeFuture").unwrap();
    let edit = &item["additionalTextEdits"][0];
    assert_eq!(edit["newText"], "import /.at.lang.futures exclude millisec, minutes, seconds;\n");
    assert_eq!(edit["range"]["start"]["line"], 1);
}

#[test]
fn hover_gives_the_reference_or_the_comment() {
    let mut editor = Editor::start();
    let cases = [
        ("import /.at.lang.futures; when: 1 beco‸mes: { }", "runs `block(value)` in a later turn"),
        ("if: true th‸en: { }", "the chosen block's value"),
        ("{ |t| t.pad‸Start(3) }", "at least `width` characters"),
        ("~.shapes.ar‸ea", "def area(w, h)\n```\n\nIn \\<b\\>square"),
        ("/.at.lang.fut‸ures", "results of asynchronous messages"),
    ];
    for (text, expected) in cases {
        let found = editor.open(text).hover();
        assert!(found.contains(expected), "{text}: {found}");
    }
}

#[test]
fn definitions_and_references_cross_files() {
    let mut editor = Editor::start();
    assert_eq!(
        places(&editor.open("import ~.shapes;\nar‸ea(1, 2)").ask("definition")),
        ["shapes.at:1:4"]
    );
    assert_eq!(places(&editor.ask("references")), ["shapes.at:1:4", "main.at:1:0", "other.at:0:9"]);
    let found = editor.open("import /.at.lang.futures; make‸Future()").ask("definition");
    let copy =
        std::fs::read_to_string(found[0]["uri"].as_str().unwrap().strip_prefix("file://").unwrap())
            .unwrap();
    let line =
        copy.lines().nth(found[0]["range"]["start"]["line"].as_u64().unwrap() as usize).unwrap();
    assert!(line.contains("def makeFuture"), "{line}");
}

#[test]
fn renaming_changes_no_meaning() {
    let mut editor = Editor::start();
    assert_eq!(
        editor.open("{ |a‸| a := a.a; { |a| a } }").renamed("b").unwrap(),
        "{ |b| b := b.a; { |a| a } }"
    );
    assert_eq!(
        editor.open("def at: i p‸ut: v { }; at: (f: 1) put: 2").renamed("in:set:").unwrap(),
        "def in: i set: v { }; in: (f: 1) set: 2"
    );
    let refused = [
        ("{ |a‸| { |b| a + b } }", "b"),
        ("{ |a‸| a + now }", "now"),
        ("{ |a‸, b| }", "b"),
        ("{ |a‸| a }", "def"),
        ("{ |a‸| a }", "b c"),
        ("object: { def a‸ := 1 }", "b"),
        ("def a‸ := 1; self", "b"),
        ("{ |a‸| object: { |a| } }", "b"),
        ("{ |a‸| script: { a } carrying: [`a] }", "b"),
        ("{ deftype A‸; A }", "B"),
    ];
    for (text, name) in refused {
        assert!(editor.open(text).renamed(name).is_err(), "{text}");
    }
}

#[test]
fn symbols_are_nested_and_can_be_searched() {
    let mut editor = Editor::start();
    let symbols = editor
        .open("def Point := object: { def x; def move(d) { def local; } };\ndeftype T")
        .ask("documentSymbol");
    let names = |symbols: &Value| {
        Value::from_iter(symbols.as_array().unwrap().iter().map(|symbol| symbol["name"].clone()))
    };
    assert_eq!(
        [names(&symbols), names(&symbols[0]["children"])],
        [json!(["Point", "T"]), json!(["x", "move"])]
    );
    assert_eq!(
        names(&editor.request("workspace/symbol", json!({ "query": "ARE" }))["result"]),
        json!(["area"])
    );
}

#[test]
fn malformed_messages_get_errors() {
    let mut editor = Editor::start();
    for bytes in [
        &b"Content-Length: 3\r\n\r\n{\xff]"[..],
        b"Content-Length: 99999999999999\r\n\r\n",
        b"Hello\r\n\r\n",
        b"Content-Length: 2\r\n\r\n[]",
    ] {
        editor.server.stdin.as_mut().unwrap().write_all(bytes).unwrap();
        assert!(editor.response()["error"]["message"].is_string());
    }
    editor.open("def é := 1");
    let document = json!({ "uri": editor.uri("main.at") });
    let odd = [
        json!(null),
        json!([]),
        json!({ "textDocument": 1 }),
        json!({ "textDocument": document, "position": { "line": -1 } }),
    ];
    for parameters in odd {
        for method in ["hover", "completion", "definition", "references", "rename", "nothing"] {
            editor.send(json!({ "method": "textDocument/didChange", "params": parameters }));
            assert!(
                editor.request(&format!("textDocument/{method}"), parameters.clone())["error"]
                    .is_object()
            );
        }
    }
    editor.position = json!({ "line": u64::MAX, "character": u64::MAX });
    assert_eq!(editor.ask("hover"), Value::Null);
}

/// Each prefix is checked, and is asked about at its end. The two requests with long answers have a turn only
/// now and then.
#[test]
fn prefixes_of_the_library_do_no_harm() {
    let (mut editor, mut count) = (Editor::start(), 0);
    for (_, text) in runtime::catalogue::library_files() {
        for end in prefix_ends(text) {
            editor.open(&text[..end]);
            for method in ["hover", "definition", "formatting"] {
                editor.ask(method);
            }
            match count % 16 {
                0 => _ = editor.ask("completion"),
                8 => _ = editor.ask("documentSymbol"),
                _ => {}
            }
            assert!(editor.diagnostics.is_array());
            count += 1;
        }
    }
    println!("{count} prefixes");
}
