//! `--control` and `--attach`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::Folder;
use crate::process::{IAT, Run, TIME_LIMIT};

/// Actor 1 greets the clients of a server, with a module that it holds and imports.
const SERVICE: &str = r#"def secret := 42;
def helper := actor: {
  def module := ~.greeter;
  import module;
  def server := /.at.io.tcp.listen: 0 accept: { |client|
    client.eachLine: { |line| client.writeLine([~.greeter.greet(line), module.greet(line), greet(line)].join(" ")) }
  };
  def inner() { def n := 0; while: { true } do: { n := n + 1; if: n == 20000 then: { system.println("spinning") } } };
  def outer() { inner() + 1 };
  system.println(server.port);
};
def spin() { system.println("spinning"); while: { true } do: { nil } };
"#;

struct Service {
    child: Child,
    output: BufReader<ChildStdout>,
    port: u16,
    folder: Folder,
}

impl Service {
    fn start(jit: &str) -> Service {
        let folder = Folder::new().with("main.at", SERVICE).with("greeter.at", greeter("hello"));
        let mut child = Command::new(IAT)
            .args(["-s", "--jit", jit, "--workers", "1", "--control", "socket", "main.at"])
            .current_dir(folder.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let mut service = Service { child, output, port: 0, folder };
        service.port = line_of(&mut service.output).parse().unwrap();
        service
    }

    fn enter(&self, entries: &str) -> Run {
        self.folder.pipe(&["--attach", "socket"], entries)
    }

    /// A connection to the control socket that has been greeted.
    fn connect(&self) -> BufReader<UnixStream> {
        let mut stream = UnixStream::connect(self.folder.path().join("socket")).unwrap();
        stream.set_read_timeout(Some(TIME_LIMIT)).unwrap();
        writeln!(stream, r#"["iat control","1"]"#).unwrap();
        let mut stream = BufReader::new(stream);
        assert_eq!(line_of(&mut stream), r#"["iat control","1"]"#);
        stream
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn greeter(word: &str) -> String {
    format!("object: {{ def word := \"{word}\"; def greet(name) {{ word + \"-\" + name }} }}")
}

fn line_of(input: &mut impl BufRead) -> String {
    input.lines().next().unwrap().unwrap()
}

#[test]
fn entries_see_the_definitions_of_the_actor_that_they_go_to() {
    let service = Service::start("on");
    service
        .enter("def more := [\nsecret + 1]\nsystem.println(\"shown\")\n")
        .prints(&["[43]", "shown", "nil"]);
    service.folder.run(&["--attach", "socket", "-e", "more"]).prints(&["[43]"]);
    service
        .enter(":in 1\nserver.port\n")
        .prints(&["entries go to actor 1", &service.port.to_string()]);
    service.enter(":in own\nsecret\n").ends(
        1,
        &["entries go to actor 2"],
        &["`secret` is not defined"],
    );
    fs::write(service.folder.path().join("probe.at"), "secret * 2").unwrap();
    service.enter(":load probe\n").prints(&["84"]);
    assert!(service.enter(":actors\n").stdout.contains("\n       1  "));
}

#[test]
fn mistakes_leave_the_shell_and_the_service_running() {
    let reports = [
        "there is no actor 99",
        "needs the number",
        "is not a command",
        "<shell>:1:2",
        "division by zero",
    ];
    Service::start("on").enter(":where 99\n:interrupt\n:what\n1)\n1 / 0\nsecret\n").ends(
        1,
        &["42"],
        &reports,
    );
}

#[test]
fn a_busy_actor_shows_its_stack_and_can_be_interrupted_in_both_tiers() {
    for jit in ["off", "eager"] {
        let mut service = Service::start(jit);
        service.enter("helper<-outer()\n").prints(&["nil"]);
        assert_eq!(line_of(&mut service.output), "spinning");
        let stack = service.enter(":where 1\n").stdout;
        let names = Vec::from_iter(stack.lines().filter_map(|line| line.split(':').next()));
        let expected = [
            "actor 1 is in a turn",
            "  in inner, defined at main.at",
            "  in outer, defined at main.at",
        ];
        assert_eq!(names, expected, "{stack}");
        service.enter(":interrupt 1\n:in 1\n6 * 7\n").prints(&[
            "interrupting actor 1",
            "entries go to actor 1",
            "42",
        ]);
    }
}

#[test]
fn code_is_evaluated_while_the_main_actor_is_busy() {
    let mut service = Service::start("on");
    service.enter("self<-spin()\n").prints(&["nil"]);
    assert_eq!(line_of(&mut service.output), "spinning");
    let run = service.enter("1 + 1\n:interrupt 0\n:in 0\nsecret\n");
    run.ends(
        0,
        &["2", "interrupting actor 0", "entries go to actor 0", "42"],
        &["the main actor is busy"],
    );
}

#[test]
fn an_evaluation_ends_when_it_is_cancelled_or_its_shell_leaves() {
    let service = Service::start("on");
    let mut stream = service.connect();
    for cancels in [true, false] {
        writeln!(stream.get_ref(), r#"["evaluate","entry","spin()"]"#).unwrap();
        assert_eq!(line_of(&mut stream), r#"["output","spinning\n"]"#);
        if cancels {
            writeln!(stream.get_ref(), r#"["cancel"]"#).unwrap();
            assert!(line_of(&mut stream).starts_with(r#"["failed","error: interrupted"#));
        }
    }
    drop(stream);
    service.enter(":in 0\nsecret\n").prints(&["entries go to actor 0", "42"]);
}

#[test]
fn a_reloaded_module_serves_the_connections_that_are_open() {
    for jit in ["off", "eager"] {
        let service = Service::start(jit);
        let mut client = BufReader::new(TcpStream::connect(("127.0.0.1", service.port)).unwrap());
        let mut check = |word: &str| {
            for _ in 0..20 {
                writeln!(client.get_ref(), "Ada").unwrap();
                assert_eq!(line_of(&mut client), format!("{word}-Ada {word}-Ada {word}-Ada"));
            }
        };
        let reload = |text: &str| {
            fs::write(service.folder.path().join("greeter.at"), text).unwrap();
            service.enter(":reload greeter.at\n")
        };
        check("hello");
        for word in ["hi", "hey"] {
            reload(&greeter(word)).prints(&["reloaded in 1 actor"]);
            check(word);
        }
        reload("object: {").ends(1, &[], &["greeter.at:1:"]);
        reload("1 / 0").ends(
            1,
            &["reloaded in 0 actors", "the old version stays in 1 actor"],
            &["division by zero"],
        );
        check("hey");
        service.enter(":reload main.at\n").ends(1, &[], &["no actor has loaded"]);
    }
}

#[test]
fn the_socket_is_private_and_replaces_only_an_abandoned_one() {
    let mut service = Service::start("on");
    let socket = service.folder.path().join("socket");
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o600);
    let start = |path| ["--control", path, "-qpe", "1"];
    service.folder.run(&start("socket")).is_refused("another process listens there");
    service.folder.run(&start("main.at")).is_refused("is not a socket");
    service.child.kill().unwrap();
    service.child.wait().unwrap();
    service.enter("1").is_refused("cannot attach to socket");
    service.folder.run(&start("socket")).prints(&["1"]);
    assert!(!socket.exists());
}

#[test]
fn what_is_not_this_version_of_the_protocol_is_refused() {
    let service = Service::start("on");
    let mut stream = service.connect();
    writeln!(stream.get_ref(), "GET / HTTP/1.1").unwrap();
    assert!(line_of(&mut stream).contains("not of iat's control protocol"));

    let newer = UnixListener::bind(service.folder.path().join("newer")).unwrap();
    let greeter = std::thread::spawn(move || {
        let (mut stream, _) = newer.accept().unwrap();
        writeln!(stream, r#"["iat control","2"]"#).unwrap();
        stream
    });
    service.folder.run(&["--attach", "newer"]).is_refused("it speaks version 2");
    greeter.join().unwrap();
}
