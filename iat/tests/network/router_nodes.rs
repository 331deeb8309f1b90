//! Nodes of `examples/router`, and their TCP clients.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::vm::{Network, PATIENCE, Vm};

const MAIN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/router/main.at");

pub struct Node {
    pub vm: Vm,
    port: u16,
}

pub struct Client(pub BufReader<TcpStream>);

impl Node {
    pub fn start(network: &Network) -> Node {
        Node::start_as(network, env!("CARGO_BIN_EXE_iat").as_ref(), MAIN)
    }

    /// The same with another `iat`, and another copy of the example.
    pub fn start_as(network: &Network, iat: &Path, main: &str) -> Node {
        let mut vm = network.run_as(Command::new(iat), &["-p", main, "0"]);
        let greeting = vm.close_input().result();
        Node { port: greeting.trim_matches('"').rsplit(' ').next().unwrap().parse().unwrap(), vm }
    }

    pub fn await_size(&mut self, size: usize) {
        while self.vm.result() != format!("nodes: {size}") {}
    }

    pub fn connect(&self) -> Client {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Client(BufReader::new(stream))
    }

    pub fn client(&self, name: &str) -> Client {
        let mut client = self.connect();
        assert_eq!(client.ask(&format!("id:{name}\r")), format!("identified:{name}"));
        client
    }
}

impl Client {
    pub fn say(&mut self, line: &str) {
        self.0.get_mut().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    /// The next line, which is empty at the end.
    pub fn hear(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end_matches('\n').into()
    }

    pub fn ask(&mut self, line: &str) -> String {
        self.say(line);
        self.hear()
    }

    /// Sends `text` as soon as this client's node has learnt where `name` is.
    pub fn reach(&mut self, name: &str, text: &str) {
        let start = Instant::now();
        while self.ask(&format!("send:{name}:{text}")) != format!("sent:{name}") {
            assert!(start.elapsed() < PATIENCE, "{name} cannot be reached");
        }
    }
}
