//! The HTTP server against curl, Node.js and clients that misbehave.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use crate::vm::{Network, PATIENCE, Vm};

/// A VM that runs `http.at`.
struct Site {
    vm: Vm,
    port: u16,
    secure_port: u16,
    certificate: PathBuf,
    _network: Network,
}

impl Site {
    fn with(options: &str) -> Site {
        let network = Network::new();
        let certificate = network.folder.path().join("certificate.pem");
        let mut vm = network.run(&["http.at", certificate.to_str().unwrap(), options]);
        let [port, secure_port] = [(); 2].map(|()| vm.result().parse().unwrap());
        Site { vm, port, secure_port, certificate, _network: network }
    }

    fn send(&self, bytes: impl AsRef<[u8]>) -> TcpStream {
        let mut client = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client.write_all(bytes.as_ref()).unwrap();
        client
    }

    /// Tries again if a stall of the machine lets a short `clientTimeout` pass before the head is in.
    fn send_until_answered(&self, request: String) -> TcpStream {
        let mut attempts = (0..20).map(|_| self.send(&request));
        attempts.find(|client| matches!(client.peek(&mut [0]), Ok(1))).expect("no answer")
    }

    fn get(&self, target: &str) -> String {
        rest_of(self.send(head("GET", target, "Connection: close\r\n")))
    }

    #[track_caller]
    fn assert_serves(&self) {
        assert!(self.get("/hello?name=you").ends_with(r#"{"greeting":"hello you"}"#));
    }

    /// The URLs of a path without TLS and with it.
    fn urls(&self, scheme: &str, path: &str) -> [String; 2] {
        [
            format!("{scheme}://127.0.0.1:{}{path}", self.port),
            format!("{scheme}s://127.0.0.1:{}{path}", self.secure_port),
        ]
    }

    fn curl(&self, arguments: &[&str]) -> String {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--noproxy", "*", "--cacert"]).arg(&self.certificate);
        output_of(curl.args(arguments))
    }
}

fn head(method: &str, target: &str, headers: &str) -> String {
    format!("{method} {target} HTTP/1.1\r\nHost: site\r\n{headers}\r\n")
}

fn rest_of(mut client: TcpStream) -> String {
    let mut response = Vec::new();
    client.read_to_end(&mut response).unwrap();
    String::from_utf8_lossy(&response).into_owned()
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_status(response: &str, status: u16) {
    assert!(response.starts_with(&format!("HTTP/1.1 {status} ")), "{response}");
}

#[test]
fn curl_is_served_with_and_without_tls_and_keeps_its_connection() {
    let site = Site::with("{}");
    for url in site.urls("http", "/hello?name=Zo%C3%AB") {
        let printed = site.curl(&["-w", " %{content_type} %{num_connects}\n", &url, &url]);
        let reply = r#"{"greeting":"hello Zoë"} application/json"#;
        assert_eq!(printed, format!("{reply} 1\n{reply} 0\n"));
    }
    for url in site.urls("http", "/size") {
        let headers = ["-H", "Transfer-Encoding: chunked", "-H", "Expect: 100-continue"];
        assert_eq!(site.curl(&[&headers[..], &["-d", "12345", &url]].concat()), "5");
        assert_eq!(site.curl(&["--tls-max", "1.2", &url]), "0");
    }
    assert_eq!(site.vm.errors(), "");
}

#[test]
fn node_exchanges_websocket_messages_with_and_without_tls() {
    let site = Site::with("{}");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/network/programs/websocket.js");
    for url in site.urls("ws", "/socket") {
        let mut node = Command::new("node");
        node.env("NODE_EXTRA_CA_CERTS", &site.certificate);
        let printed = output_of(node.args(["--experimental-websocket", script, &url]));
        assert_eq!(printed, "true\n00ff\n100000\n4000 as you wish true\n1009\n");
    }
    assert_eq!(site.vm.errors(), "");
}

#[test]
fn a_websocket_is_refused_to_other_sites_and_closed_after_a_bad_frame() {
    let site = Site::with("{}");
    assert_status(&site.get("/socket"), 426);
    let offer = |origin: &str| {
        let headers = format!(
            "Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nOrigin: {origin}\r\n"
        );
        head("GET", "/socket", &headers)
    };
    let stranger = site.send(offer("http://elsewhere"));
    stranger.shutdown(Shutdown::Write).unwrap();
    assert_status(&rest_of(stranger), 403);

    // A ping, and then a text that is not UTF-8. Both are masked with zeros.
    let mut client = site.send([offer("http://site").as_bytes(), b"\x89\x81\0\0\0\0p"].concat());
    let mut received = Vec::new();
    while !received.ends_with(b"\x8a\x01p") {
        let mut byte = [0];
        client.read_exact(&mut byte).unwrap();
        received.extend(byte);
    }
    client.write_all(b"\x81\x81\0\0\0\0\xff").unwrap();
    let mut farewell = [0; 4];
    client.read_exact(&mut farewell).unwrap();
    assert_eq!((farewell[0], u16::from_be_bytes([farewell[2], farewell[3]])), (0x88, 1007));
}

#[test]
fn a_handler_that_fails_gives_500_and_a_report() {
    let site = Site::with("{}");
    let reports =
        [("/raises", "division by zero"), ("/ruined", "missing"), ("/number", "a future, not 42")];
    for (path, report) in reports {
        let response = site.get(path);
        assert_status(&response, 500);
        assert!(response.ends_with("\r\n\r\ninternal server error\n"), "{response}");
        site.vm.await_error(report);
    }
    assert!(site.vm.errors().contains("http.at:"), "{}", site.vm.errors());
    assert!(!site.get("/broken").ends_with("0\r\n\r\n"));
    assert_status(&site.get("/nothing"), 404);
    site.assert_serves();
}

#[test]
fn no_text_splits_a_header_or_reframes_a_body() {
    let site = Site::with("{}");
    assert!(site.get("/header?name=x-note&value=a:+b").contains("\r\nX-Note: a: b\r\n"));
    for query in [
        "name=x&value=a%0D%0ASet-Cookie:+stolen",
        "name=x&value=a%0ASet-Cookie:+stolen",
        "name=x&value=a%00stolen",
        "name=x%0D%0ASet-Cookie&value=stolen",
        "name=Content-Length&value=7",
        "name=transfer-encoding&value=stolen",
    ] {
        let response = site.get(&format!("/header?{query}"));
        assert_status(&response, 500);
        assert!(!response.contains("stolen"), "{response}");
    }
}

#[test]
fn oversized_and_malformed_requests_are_refused() {
    let site = Site::with(r#"{"maxBodySize": 1000}"#);
    let post = |length: usize| {
        let headers = format!("Content-Length: {length}\r\nConnection: close\r\n");
        head("POST", "/size", &headers) + &"x".repeat(length)
    };
    assert!(rest_of(site.send(post(1000))).ends_with("\r\n\r\n1000"));
    let chunked = head("POST", "/size", "Transfer-Encoding: chunked\r\n");
    for (request, status) in [
        (post(1001), 413),
        (post(200_000), 413),
        (format!("{chunked}{}", "1\r\nx\r\n".repeat(1001)), 413),
        (format!("{chunked}no size\r\n"), 400),
        (head("GET", "/hello", &format!("Long: {}\r\n", "x".repeat(20_000))), 431),
        (head("GET", "/hello", &"Many: 1\r\n".repeat(101)), 431),
        (head("POST", "/size", "Content-Length: 1\r\nContent-Length: 2\r\n"), 400),
        ("\x16\x03\x01 not HTTP\r\n\r\n".into(), 400),
    ] {
        assert_status(&rest_of(site.send(request)), status);
        site.assert_serves();
    }
    assert_eq!(site.vm.errors(), "");
}

#[test]
fn a_streamed_body_has_its_limit_too() {
    let site = Site::with(r#"{"streaming": true, "maxBodySize": 1000}"#);
    let post = |chunks: usize| {
        let start = head("POST", "/count", "Transfer-Encoding: chunked\r\nConnection: close\r\n");
        rest_of(site.send(start + &"1\r\nx\r\n".repeat(chunks) + "0\r\n\r\n"))
    };
    assert!(post(1000).ends_with("\r\n\r\n1000"));
    assert!(post(1001).ends_with("the body is longer than 1000 bytes"));
}

#[test]
fn a_streamed_body_that_nobody_reads_does_not_keep_its_connection() {
    let site = Site::with(r#"{"streaming": true, "handlerTimeout": 500, "clientTimeout": 1e9}"#);
    let client = site.send(head("POST", "/nothing", "Content-Length: 9\r\n"));
    assert!(rest_of(client).starts_with("HTTP/1.1 "));
}

#[test]
fn slow_clients_hold_nobody_up() {
    let site = Site::with(r#"{"clientTimeout": 1e9}"#);
    let stalls = [
        "GET /hel".into(),
        head("POST", "/size", "Content-Length: 9\r\n"),
        head("GET", "/endless", ""),
    ];
    let _clients = Vec::from_iter(stalls.iter().cycle().take(30).map(|start| site.send(start)));
    let _silent = TcpStream::connect(("127.0.0.1", site.secure_port)).unwrap();
    for url in site.urls("http", "/size") {
        assert_eq!(site.curl(&[&url]), "0");
    }
}

#[test]
fn slow_clients_are_cut_off() {
    let mut site = Site::with(r#"{"clientTimeout": 200}"#);
    let silent = TcpStream::connect(("127.0.0.1", site.secure_port)).unwrap();
    let slow_head = site.send("GET /hel");
    let slow_body =
        site.send_until_answered(head("POST", "/size", "Content-Length: 9\r\n") + "1234");
    let _deaf = site.send_until_answered(head("GET", "/endless", ""));
    assert_eq!(rest_of(silent), "");
    assert_eq!(rest_of(slow_head), "");
    assert_status(&rest_of(slow_body), 408);
    site.vm.expect(&["the flood has ended"]);
}

#[test]
fn a_client_past_the_limit_is_served_when_another_leaves() {
    let mut site = Site::with(r#"{"maxConnections": 1}"#);
    let first = site.send(head("GET", "/wait", "Connection: close\r\n"));
    site.vm.expect(&["waiting"]);
    let second = site.send(head("GET", "/wait", "Connection: close\r\n"));
    site.vm.stays_quiet_for(std::time::Duration::from_millis(100));
    site.vm.enter("releaser.resolve(\"late\")");
    assert!(rest_of(first).ends_with("late") && rest_of(second).ends_with("late"));
}

#[test]
fn a_handler_that_never_answers_gives_503() {
    assert_status(&Site::with(r#"{"handlerTimeout": 50}"#).get("/wait"), 503);
}

#[test]
fn closing_a_server_answers_what_is_under_way_and_lets_the_program_end() {
    let mut site = Site::with("{}");
    let (idle, busy) = (site.send(""), site.send(head("GET", "/wait", "")));
    site.vm.expect(&["waiting"]).complete("secure.close(); plain.close()");
    assert_eq!(rest_of(idle), "");
    site.vm.enter("releaser.resolve(\"late\")").close_input();
    assert!(rest_of(busy).ends_with("late"));
    assert_eq!(site.vm.finish(), "");
}
