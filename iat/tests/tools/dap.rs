//! The debug adapter on unfinished programs. Its other tests have a real client, and are in `editors`.

use std::fs;
use std::io::BufReader;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};

use frontend::Source;
use serde_json::{Value, json};
use tempfile::TempDir;
use tools::framing;

use crate::prefix_ends;
use crate::process::{SETTINGS, TIME_LIMIT, under_test};

struct Client {
    adapter: Child,
    messages: Receiver<Value>,
    /// Those that have come while it waited for a response.
    events: Vec<Value>,
    folder: TempDir,
}

impl Client {
    fn start() -> Client {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new(under_test());
        for name in SETTINGS {
            command.env_remove(name);
        }
        command.arg("--dap").current_dir(&folder).env("XDG_CONFIG_HOME", folder.path());
        let mut adapter = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(adapter.stdout.take().unwrap());
        let (sender, messages) = mpsc::channel();
        std::thread::spawn(move || {
            std::iter::from_fn(|| framing::read(&mut output)?.ok())
                .try_for_each(|message| sender.send(message))
        });
        let mut client = Client { adapter, messages, events: Vec::new(), folder };
        client.ask("initialize", json!({}));
        client.ask("configurationDone", json!({}));
        client
    }

    fn program(&self) -> PathBuf {
        self.folder.path().join("main.at")
    }

    fn next_message(&self) -> Value {
        self.messages.recv_timeout(TIME_LIMIT).expect("the adapter is alive and answers")
    }

    /// The body of the response, which must be a success.
    fn ask(&mut self, command: &str, arguments: Value) -> Value {
        let request = json!({ "seq": 1, "command": command, "arguments": arguments });
        framing::write(self.adapter.stdin.as_mut().unwrap(), &request).unwrap();
        loop {
            let mut message = self.next_message();
            if message["type"] == "response" {
                assert_eq!(message["success"], true, "{message}");
                return message["body"].take();
            }
            self.events.push(message);
        }
    }

    fn next_event(&mut self) -> Value {
        if self.events.is_empty() { self.next_message() } else { self.events.remove(0) }
    }

    /// Saves `text`, and sets breakpoints on its first and its last line.
    fn edit(&mut self, text: &str) {
        fs::write(self.program(), text).unwrap();
        let breakpoints = [1, text.lines().count().max(1)].map(|line| json!({ "line": line }));
        let arguments = json!({ "source": { "path": self.program() }, "breakpoints": breakpoints });
        let answer = self.ask("setBreakpoints", arguments);
        assert_eq!(answer["breakpoints"].as_array().map(Vec::len), Some(breakpoints.len()));
    }

    /// Runs the program to its end, looks around at each stop, and answers how many there were.
    fn debug(&mut self) -> usize {
        let options = ["-a", "127.0.0.1", "--workers", "1"];
        self.ask("launch", json!({ "program": self.program(), "options": options }));
        let (mut stops, mut output) = (0, String::new());
        loop {
            let event = self.next_event();
            let body = &event["body"];
            match event["event"].as_str().unwrap() {
                "output" => output += body["output"].as_str().unwrap(),
                "stopped" => {
                    self.look_around(&body["threadId"]);
                    self.ask("continue", json!({ "threadId": body["threadId"] }));
                    stops += 1;
                }
                "exited" => {
                    let has_crashed = !matches!(body["exitCode"].as_i64(), Some(0 | 1));
                    let text = fs::read_to_string(self.program()).unwrap();
                    assert!(
                        !has_crashed && !output.contains("panicked"),
                        "{text}\n{event}\n{output}"
                    );
                }
                "terminated" => return stops,
                _ => {}
            }
        }
    }

    fn look_around(&mut self, thread: &Value) {
        let trace = self.ask("stackTrace", json!({ "threadId": thread }));
        let scopes = self.ask("scopes", json!({ "frameId": trace["stackFrames"][0]["id"] }));
        for scope in scopes["scopes"].as_array().unwrap() {
            self.ask("variables", json!({ "variablesReference": scope["variablesReference"] }));
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        _ = self.adapter.kill();
        _ = self.adapter.wait();
    }
}

/// The printed tree of `text`, or else the message of its syntax error.
fn reading_of(text: &str) -> Result<String, String> {
    let source = Source::transient("main.at", text);
    let reading = match frontend::parse(source) {
        Ok(program) => Ok(frontend::print(&program, &mut |_| String::new())),
        Err(error) => Err(frontend::Diagnostic::from(error).message),
    };
    source.discard();
    reading
}

/// Each prefix gets breakpoints. A launch takes a process, so of a file's prefixes that have the same
/// tree, or the same kind of syntax error, only the first is launched. Those that cut a word in two differ
/// from a later one only in a spelling, and are not.
#[test]
fn prefixes_of_the_library_do_no_harm() {
    let (mut count, mut launches, mut stops) = (0, 0, 0);
    for (_, text) in runtime::catalogue::library_files() {
        let (mut client, mut launched) = (Client::start(), std::collections::HashSet::new());
        for end in prefix_ends(text) {
            client.edit(&text[..end]);
            let kind_of = |message: String| message.split([',', '`']).next().map(String::from);
            let cuts_word = text[..end].ends_with(char::is_alphabetic)
                && text[end..].starts_with(char::is_alphabetic);
            if !cuts_word && launched.insert(reading_of(&text[..end]).map_err(kind_of)) {
                stops += client.debug();
                launches += 1;
            }
            count += 1;
        }
    }
    println!("{count} prefixes, {launches} launches, {stops} stops");
    assert!(stops > 0);
}
