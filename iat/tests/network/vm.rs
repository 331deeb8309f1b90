//! `iat` processes on a private loopback network, driven through their shells.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{fs, thread};

use tempfile::{NamedTempFile, TempDir};

/// Ends a wait that hangs. It is far above any test's need, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// The variables that no test inherits.
const SETTINGS: [&str; 5] =
    ["AT_HOME", "AT_OBJECTPATH", "AT_NETWORK_KEY", "MERCURY_DATA_FILE", "MERCURY_SESSION_FILE"];

/// A network name, and a configuration folder for its key, that no other test has.
pub struct Network {
    name: String,
    pub folder: TempDir,
}

/// A running `iat`. Its *results* are the lines that it prints after `= `.
pub struct Vm {
    child: Child,
    results: Receiver<String>,
    errors: NamedTempFile,
}

impl Network {
    pub fn new() -> Network {
        Network { name: format!("test-{:x}", fastrand::u64(..)), folder: TempDir::new().unwrap() }
    }

    /// Runs `iat` with these arguments, from the folder of test programs.
    pub fn run(&self, arguments: &[&str]) -> Vm {
        self.run_as(Command::new(env!("CARGO_BIN_EXE_iat")), arguments)
    }

    /// The same, with a `command` that starts another `iat`, or starts it in another way.
    pub fn run_as(&self, mut command: Command, arguments: &[&str]) -> Vm {
        command.arg("-q").args(self.flags()).args(arguments);
        self.spawn(command, if arguments.contains(&"-p") { "" } else { "= " })
    }

    /// Runs a Node.js program that passes its last arguments on to `iat`.
    pub fn run_node(&self, arguments: &[&str]) -> Vm {
        let mut command = Command::new("node");
        command.args(arguments).args(self.flags()).env("IAT", env!("CARGO_BIN_EXE_iat"));
        self.spawn(command, "")
    }

    fn flags(&self) -> [&str; 4] {
        ["-a", "127.0.0.1", "-n", &self.name]
    }

    fn spawn(&self, mut command: Command, prefix: &'static str) -> Vm {
        let errors = NamedTempFile::new().unwrap();
        for name in SETTINGS {
            command.env_remove(name);
        }
        let mut child = command
            .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/network/programs"))
            .envs(["XDG_CONFIG_HOME", "HOME"].map(|name| (name, self.folder.path())))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(errors.reopen().unwrap())
            .spawn()
            .unwrap();
        let (output, (sender, results)) = (child.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            let mut lines = BufReader::new(output).lines().map_while(Result::ok);
            lines.try_for_each(|line| match line.strip_prefix(prefix) {
                Some(result) => sender.send(result.to_owned()),
                None => Ok(()),
            })
        });
        Vm { child, results, errors }
    }

    /// Starts a VM that has the definitions of `node.at`, and waits until it is online.
    pub fn join_with(&self, flags: &[&str]) -> Vm {
        self.join_as(env!("CARGO_BIN_EXE_iat").as_ref(), flags)
    }

    /// The same, with another `iat`.
    pub fn join_as(&self, iat: &Path, flags: &[&str]) -> Vm {
        let mut vm = self.run_as(Command::new(iat), &[flags, &["node.at"]].concat());
        vm.expect(&["online"]);
        vm
    }

    pub fn join(&self) -> Vm {
        self.join_with(&[])
    }

    /// A VM that serves, and one whose `peer` is that service.
    pub fn pair(&self) -> (Vm, Vm) {
        let (mut server, mut client) = (self.join(), self.join());
        server.enter("serve()");
        client.enter("find()").expect(&["found"]);
        (server, client)
    }
}

impl Vm {
    /// Types a line.
    pub fn enter(&mut self, line: &str) -> &mut Vm {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
        self
    }

    /// Evaluates `code`, and waits until that is done. No result may come first.
    #[track_caller]
    pub fn complete(&mut self, code: &str) -> &mut Vm {
        self.enter(&format!("{code}; say(\"done\")")).expect(&["done"])
    }

    #[track_caller]
    pub fn result(&mut self) -> String {
        match self.results.recv_timeout(PATIENCE) {
            Ok(result) => result,
            Err(reason) => panic!("no result: {reason}\n{}", self.errors()),
        }
    }

    /// Fails unless these are the next results.
    #[track_caller]
    pub fn expect(&mut self, expected: &[&str]) -> &mut Vm {
        for line in expected {
            assert_eq!(self.result(), *line, "{}", self.errors());
        }
        self
    }

    /// The same, in any order.
    #[track_caller]
    pub fn expect_all(&mut self, expected: &[&str]) -> &mut Vm {
        let mut missing = expected.to_vec();
        while !missing.is_empty() {
            let result = self.result();
            let position = missing.iter().position(|line| *line == result);
            assert!(position.is_some(), "`{result}` is not in {missing:?}\n{}", self.errors());
            missing.remove(position.unwrap());
        }
        self
    }

    /// Ends its standard input.
    pub fn close_input(&mut self) -> &mut Vm {
        self.child.stdin = None;
        self
    }

    /// Sends it a signal, such as `TERM`.
    #[cfg(unix)]
    pub fn signal(&mut self, name: &str) -> &mut Vm {
        let command = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
        self
    }

    /// Waits for its exit, which no further result may precede.
    #[track_caller]
    pub fn status(&mut self) -> Option<i32> {
        assert_eq!(self.results.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
        self.child.wait().unwrap().code()
    }

    /// Waits for its exit, whatever it prints.
    #[allow(dead_code, reason = "the tests with the released iat use it")]
    pub fn await_exit(&mut self) {
        while self.results.recv_timeout(PATIENCE).is_ok() {}
        self.status();
    }

    /// Fails if it exits or gives a result within this time, so slowness cannot fail it.
    #[track_caller]
    pub fn stays_quiet_for(&mut self, time: Duration) {
        assert_eq!(self.results.recv_timeout(time), Err(mpsc::RecvTimeoutError::Timeout));
    }

    /// Its standard error so far.
    pub fn errors(&self) -> String {
        fs::read_to_string(self.errors.path()).unwrap()
    }

    /// Waits until standard error contains `text`.
    #[track_caller]
    pub fn await_error(&self, text: &str) {
        let step = Duration::from_millis(20);
        for _ in 0..PATIENCE.div_duration_f64(step) as u32 {
            if self.errors().contains(text) {
                return;
            }
            thread::sleep(step);
        }
        panic!("`{text}` is not in: {}", self.errors());
    }

    /// Like [`Vm::status`], but that must be 0. Answers its standard error.
    #[track_caller]
    pub fn finish(mut self) -> String {
        assert_eq!(self.status(), Some(0), "{}", self.errors());
        self.errors()
    }

    /// Tells it to exit, and then does as [`Vm::finish`].
    #[track_caller]
    pub fn exit(mut self) -> String {
        self.enter("system.exit()");
        self.finish()
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
