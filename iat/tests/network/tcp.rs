//! TCP connections, as the program at their other end meets them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::vm::{Network, PATIENCE, Vm};

/// A VM that calls `body` for one `client`, and that client.
fn serve(network: &Network, body: &str) -> (Vm, TcpStream) {
    let program = format!(
        "def server := /.at.io.tcp.listen: 0 accept: {{ |client|
          {body}; server.close(); system.println(\"= served\")
        }};
        system.println(\"= \", server.port)"
    );
    let mut vm = network.run(&["-e", &program]);
    let port: u16 = vm.result().parse().unwrap();
    let client = TcpStream::connect(("127.0.0.1", port)).unwrap();
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    vm.expect(&["served"]);
    (vm, client)
}

/// More than a peer's system takes in while the peer does not read.
const LONG_REPLY: &str = "100000.doTimes: { |i| client.write(\"0123456789\") }; client.close()";

#[test]
fn a_slow_reader_that_speaks_after_the_close_gets_all_its_output() {
    let network = Network::new();
    let (mut vm, mut client) = serve(&network, LONG_REPLY);
    vm.stays_quiet_for(Duration::from_secs(3));
    client.write_all(b"?").unwrap();
    assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 1_000_000);
}

#[cfg(target_os = "linux")]
#[test]
fn a_program_ends_only_once_its_closed_connections_have_delivered() {
    let network = Network::new();
    let (mut vm, mut client) = serve(&network, LONG_REPLY);
    vm.close_input().stays_quiet_for(Duration::from_secs(1));
    client.write_all(b"?").unwrap();
    assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 1_000_000);
    assert_eq!(vm.finish(), "");
}

#[cfg(target_os = "linux")]
#[test]
fn accepted_and_dialled_connections_have_keepalive() {
    let network = Network::new();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let body = format!(
        "def kept := [client, /.at.io.tcp.connect(\"127.0.0.1\", {port})];
        /.at.lang.futures.when: kept[2] becomes: {{ |other| [client, other].each: {{ |end| end.readLine() }} }};
        /.at.io.process.whenStopping: {{ kept }}"
    );
    let (_vm, client) = serve(&network, &body);
    let (dialled, _) = listener.accept().unwrap();
    for own_end in [client, dialled] {
        let deadline = std::time::Instant::now() + PATIENCE;
        while !other_end_has_keepalive(&own_end) {
            assert!(std::time::Instant::now() < deadline, "{own_end:?}");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

/// Reads the kernel's table of sockets, in which an established one's timer 2 is keepalive.
#[cfg(target_os = "linux")]
fn other_end_has_keepalive(stream: &TcpStream) -> bool {
    let [local, remote] = [stream.peer_addr(), stream.local_addr()]
        .map(|address| format!(":{:04X}", address.unwrap().port()));
    std::fs::read_to_string("/proc/net/tcp").unwrap().lines().any(|line| {
        let columns = Vec::from_iter(line.split_whitespace());
        columns[1].ends_with(&local)
            && columns[2].ends_with(&remote)
            && columns[5].starts_with("02:")
    })
}
