//! `examples/messenger/mercury`, as a front end meets it.

use std::fs;

use crate::vm::{Network, Vm};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/messenger");

struct Backend {
    vm: Vm,
    /// The notifications that have not been looked at.
    notifications: Vec<String>,
    aid: String,
}

/// The first string member of this name.
fn member<'a>(json: &'a str, name: &str) -> &'a str {
    let rest = json.split_once(&format!("\"{name}\":\"")).unwrap_or_else(|| panic!("{json}")).1;
    rest.split('"').next().unwrap()
}

#[track_caller]
fn assert_has(json: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(json.contains(part), "{part} is not in {json}"));
}

impl Backend {
    fn start(network: &Network) -> Backend {
        let mut vm = network.run(&["-p", &format!("{FOLDER}/mercury/main.at")]);
        vm.expect(&[r#"{"type":"resyncNeeded","data":{}}"#]);
        Backend { vm, notifications: Vec::new(), aid: String::new() }
    }

    fn respond(&mut self, line: &str) -> String {
        self.vm.enter(line);
        loop {
            match self.vm.result() {
                line if member(&line, "type") == "response" => return line,
                line => self.notifications.push(line),
            }
        }
    }

    /// `members` follow the account's ID in the data.
    fn attempt(&mut self, kind: &str, members: &str) -> String {
        let data = format!(r#"{{"aid":"{}"{members}}}"#, self.aid);
        self.respond(&format!(r#"{{"type":"{kind}","id":"7","data":{data}}}"#))
    }

    #[track_caller]
    fn request(&mut self, kind: &str, members: &str) -> String {
        let response = self.attempt(kind, members);
        assert_has(&response, &[r#""id":"7","error":null}"#]);
        response
    }

    fn notification(&mut self, kind: &str) -> String {
        loop {
            let is_empty = self.notifications.is_empty();
            let line = if is_empty { self.vm.result() } else { self.notifications.remove(0) };
            if member(&line, "type") == kind {
                return line;
            }
        }
    }

    fn add_account(&mut self) {
        let response = self.request("addAccount", r#","service":"messenger","name":"Home""#);
        self.aid = member(&response, "id").into();
    }

    fn log_in(&mut self, name: &str) {
        self.add_account();
        self.request("login", &format!(r#","fields":{{"name":"{name}"}}"#));
    }
}

#[test]
fn a_conversation_with_the_console_messenger_survives_a_restart() {
    let network = Network::new();
    let mut bob = network.run(&["-p", &format!("{FOLDER}/messenger.at"), "Bob"]);
    let mut ann = Backend::start(&network);
    ann.log_in("Ann");
    ann.notification("resyncNeeded");
    while bob.result() != "* Ann is online" {}
    assert_has(&ann.request("getConversations", ""), &[r#""id":"@Bob","name":"Bob""#]);
    ann.request("sendMessage", r#","cid":"@Bob","type":"text","content":"ça va?""#);
    bob.expect(&["Ann: ça va?"]).enter("oui");
    let sender = r#""sender":{"id":"@Bob","name":"Bob","you":false}"#;
    assert_has(&ann.notification("receivedMessage"), &[r#""content":"oui""#, sender]);
    ann.vm.close_input();
    drop(bob);
    assert_eq!(ann.vm.finish(), "");

    let mut ann = Backend { aid: ann.aid, ..Backend::start(&network) };
    assert_has(&ann.request("getAccounts", ""), &[&ann.aid, r#""loginRequired":false"#]);
    for (range, oldest) in [("", "ça va?"), (r#","limit":1"#, "oui"), (r#","offset":1"#, "ça va?")]
    {
        let response = ann.request("getMessages", &format!(r#","cid":"@Bob"{range}"#));
        assert_eq!(member(&response, "content"), oldest);
    }
    ann.request("logout", "");
    assert_has(&ann.attempt("getConversations", ""), &[r#""error":"login required""#]);
    ann.request("removeAccount", &format!(r#","id":"{}""#, ann.aid));
    let data = fs::read_to_string(network.folder.path().join("mercury/data.json")).unwrap();
    assert_eq!(data, "{\"version\":1,\"accounts\":{}}\n");
}

#[test]
fn a_store_of_version_1_opens() {
    let network = Network::new();
    let folder = network.folder.path().join("mercury");
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("data.json"), include_str!("formats/store-1/data.json")).unwrap();
    let sessions = include_str!("formats/store-1/sessions.json");
    fs::write(folder.join("sessions.json"), sessions).unwrap();

    let aid = "1797757654569-181248380".into();
    let mut ann = Backend { aid, ..Backend::start(&network) };
    let accounts = ann.request("getAccounts", "");
    assert_has(&accounts, &[r#""name":"Home""#, r#""loginRequired":false"#]);
    let messages = ann.request("getMessages", r#","cid":"@Bob""#);
    let bob = r#""sender":{"id":"@Bob","name":"Bob","you":false}"#;
    assert_has(&messages, &[r#""content":"ça va?""#, r#""content":"oui""#, bob]);
}

#[test]
fn back_ends_exchange_files_and_read_receipts() {
    // They share a store, which neither reads again.
    let network = Network::new();
    let (mut ann, mut bob) = (Backend::start(&network), Backend::start(&network));
    ann.log_in("Ann");
    bob.log_in("Bob");
    ann.notification("resyncNeeded");
    bob.notification("resyncNeeded");
    let picture = network.folder.path().join("cat.png");
    fs::write(&picture, [0, 255, 10]).unwrap();
    ann.request("sendMessage", &format!(r#","cid":"@Bob","type":"image","content":{picture:?}"#));
    let message = bob.notification("receivedMessage");
    let copy = member(&message, "content").strip_prefix("file://").unwrap();
    assert_eq!(fs::read(copy).unwrap(), [0, 255, 10]);
    bob.request("getMessages", r#","cid":"@Ann""#);
    let id = member(&message, "id");
    assert_eq!(member(&ann.notification("receivedReadReceipt"), "id"), id);
    let seen = format!(r#""name":"Bob","you":false,"lastSeenMessage":"{id}""#);
    assert_has(&ann.request("getMessages", r#","cid":"@Bob""#), &[&seen]);
}

#[test]
fn a_bad_line_gets_an_error_response() {
    let network = Network::new();
    let mut backend = Backend::start(&network);
    let deep = "[".repeat(1000);
    for line in ["", "{", "[1]", "null", &deep, r#"{"type":"dance","id":"1"}"#, r#"{"id":"1"}"#] {
        assert_has(&backend.respond(line), &[r#""error":""#]);
    }
    assert_has(&backend.attempt("logout", ""), &["there is no account"]);
    assert_has(
        &backend.attempt("addAccount", r#","service":"fax","name":"x""#),
        &["must be one of"],
    );
    backend.add_account();
    assert_has(&backend.attempt("login", r#","fields":{}"#), &["the name must be one word"]);
    assert_has(&backend.attempt("getConversations", r#","limit":-1"#), &["limit of data must be"]);
    backend.vm.close_input();
    assert_eq!(backend.vm.finish(), "");
}

#[test]
fn a_damaged_or_newer_store_is_reported_and_left_alone() {
    let stores: [(&str, &[u8]); 4] = [
        ("data.json", br#"{"version":1,"accou"#),
        ("data.json", br#"{"version":2,"accounts":{}}"#),
        ("data.json", br#"{"version":1,"accounts":{"a":{"name":3}}}"#),
        ("sessions.json", b"\xff"),
    ];
    for (name, contents) in stores {
        let network = Network::new();
        let path = network.folder.path().join("mercury").join(name);
        fs::create_dir(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        let mut vm = Backend::start(&network).vm;
        assert_has(&vm.result(), &[r#""type":"error""#, name]);
        assert_eq!(vm.status(), Some(1));
        assert_eq!(fs::read(&path).unwrap(), contents);
    }
}
