//! What a long-lived process needs: files, metrics, a trace and an orderly stop.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use crate::vm::{Network, PATIENCE, Vm};

const METRICS: [&str; 4] = ["--metrics", "127.0.0.1:0", "-l", "at.init=INFO"];

#[test]
fn file_operations_take_effect_in_order_and_before_an_exit() {
    let network = Network::new();
    let mut vm = network.run(&["files.at"]);
    vm.expect(&[concat!(
        r#"[NotFound, NotFound, "één!", IOProblem, [255, 0], [false, 2], "#,
        r#"IOProblem, ["b"], ["data"], []]"#
    )]);
    assert_eq!(vm.finish(), "");
    let note = fs::read_to_string(network.folder.path().join("a/b/note")).unwrap();
    assert_eq!(note, "written during the exit");
}

#[cfg(unix)]
#[test]
fn a_signal_runs_the_hooks_and_flushes_what_they_write() {
    for (signal, status) in [("TERM", 143), ("INT", 130)] {
        let program = "def server := /.at.io.tcp.listen: 0 accept: { |client|
              /.at.io.process.whenStopping: { 50000.doTimes: { |i| client.write(\"farewell\") } };
              system.println(\"= accepted\")
            };
            system.println(\"= \", server.port)";
        let network = Network::new();
        let mut vm = network.run(&["-e", program]);
        let port: u16 = vm.close_input().result().parse().unwrap();
        let mut client = TcpStream::connect(("127.0.0.1", port)).unwrap();
        vm.expect(&["accepted"]).signal(signal);
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 400_000);
        assert_eq!(vm.status(), Some(status));
    }
}

#[cfg(unix)]
#[test]
fn a_stop_lets_a_turn_finish_but_does_not_wait_for_an_endless_one() {
    let program = "actor: { while: { true } do: { nil } };
        /.at.io.process.whenStopping: { system.println(\"= hook\") };
        actor: {
          system.println(\"= started\");
          def end := now() + 1500;
          while: { now() < end } do: { nil };
          system.println(\"= finished\")
        }";
    let network = Network::new();
    let mut vm = network.run(&["-e", program]);
    vm.expect(&["started"]).signal("TERM").expect_all(&["hook", "finished"]);
    assert_eq!(vm.status(), Some(143));
    assert_eq!(vm.errors(), "warning: a turn did not finish in time\n");
}

/// What a VM that was started with [`METRICS`] answers to a method and a path.
fn fetch(vm: &Vm, request: &str) -> String {
    let log = vm.errors();
    let address = log.split("http://").nth(1).unwrap().split('/').next().unwrap();
    let (mut server, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    server.write_all(format!("{request} HTTP/1.1\r\n\r\n").as_bytes()).unwrap();
    server.read_to_string(&mut response).unwrap();
    response
}

fn metric(vm: &Vm, name: &str) -> f64 {
    let page = fetch(vm, "GET /metrics");
    let found = page.lines().find_map(|line| line.strip_prefix(&format!("iat_{name} ")));
    found.expect(&page).parse().unwrap()
}

#[test]
fn metrics_count_actors_mailboxes_and_heaps() {
    let program = "import /.at.lang.futures;
        def idle := table: 10 fill: { |i| actor: { def data[100000] { 0 } } };
        def stuck := actor: { def work() { while: { true } do: { nil } } };
        100.doTimes: { |i| stuck<-work() };
        def all := idle.map: { |own| own<-data()@TwoWay };
        when: (group: all) becomes: { |done| system.println(\"= ready\") }";
    let network = Network::new();
    let mut vm = network.run(&[&METRICS[..], &["-e", program]].concat());
    vm.expect(&["ready"]);
    assert!(fetch(&vm, "GET /other").starts_with("HTTP/1.1 404"));
    assert_eq!(metric(&vm, "actors"), 12.0);
    assert!(metric(&vm, "mailbox_messages_max") >= 99.0);
    assert!(metric(&vm, "heap_bytes") >= 4e6);
    assert_eq!(metric(&vm, "peers"), 0.0);
}

#[test]
fn metrics_answer_head_without_a_body_and_refuse_other_methods() {
    let network = Network::new();
    let mut vm = network.run(&[&METRICS[..], &["-e", "system.println(\"= ready\")"]].concat());
    vm.expect(&["ready"]);
    for (request, status) in [("HEAD /metrics", "200"), ("HEAD /other", "404")] {
        let response = fetch(&vm, request);
        assert!(response.starts_with(&format!("HTTP/1.1 {status}")), "{response}");
        assert!(response.ends_with("\r\n\r\n") && !response.contains("Length: 0"), "{response}");
    }
    let refusal = fetch(&vm, "DELETE /metrics");
    assert!(refusal.starts_with("HTTP/1.1 405") && refusal.contains("Allow: GET, HEAD"));
}

/// The events of a trace that lacks its closing bracket.
fn unfinished_trace(path: &Path) -> serde_json::Result<Vec<serde_json::Value>> {
    serde_json::from_str(&(fs::read_to_string(path).unwrap() + "]"))
}

#[test]
fn the_trace_of_a_killed_run_opens_and_has_its_last_turn() {
    // The first run is too quiet to fill a buffer, and the second fills many.
    for turns in [1, 500] {
        let network = Network::new();
        let path = network.folder.path().join("trace.json");
        let program = format!(
            "def worker := actor: {{ def work() {{ nil }}; def last() {{ system.println(\"= idle\") }} }};
            {turns}.doTimes: {{ |i| worker<-work() }};
            worker<-last()"
        );
        let mut vm = network.run(&["--trace", path.to_str().unwrap(), "-e", &program]);
        vm.expect(&["idle"]);
        let count = |events: &[serde_json::Value], name: &str| {
            events.iter().filter(|event| event["ph"] == "B" && event["name"] == name).count()
        };
        let deadline = Instant::now() + PATIENCE;
        while !unfinished_trace(&path).is_ok_and(|events| count(&events, "last") == 1) {
            assert!(Instant::now() < deadline, "the last turn never reached the file");
            std::thread::sleep(Duration::from_millis(10));
        }
        drop(vm);
        assert_eq!(count(&unfinished_trace(&path).unwrap(), "work"), turns);
    }
}

#[test]
fn metrics_follow_a_peer_until_nothing_of_it_is_left() {
    let network = Network::new();
    let (mut server, mut client) = (network.join(), network.join_with(&METRICS));
    let counts = |vm: &Vm| {
        ["peers", "peers_connected", "exported_objects"].map(|name| metric(vm, name) as u32)
    };
    server.enter("serve()");
    client.enter("find()").expect(&["found"]).complete("watch(peer); peer<-keep(object: { })");
    server.expect(&["kept"]);
    assert_eq!(counts(&client), [1, 1, 1]);

    server.enter("network.offline()");
    client.expect(&["disconnected"]).complete("30.doTimes: { |i| peer<-count(i) }");
    assert_eq!(counts(&client), [1, 0, 1]);
    assert!(metric(&client, "buffered_messages") >= 30.0);

    server.enter("network.online()");
    client.expect(&["reconnected"]);
    server.exit();
    client.expect_all(&["disconnected", "taken offline"]);
    // The observers are told first.
    let deadline = Instant::now() + PATIENCE;
    while counts(&client) != [0, 0, 0] {
        assert!(Instant::now() < deadline, "{:?}", counts(&client));
    }
}

/// Waits for a page to have this status, and answers its body.
#[track_caller]
fn await_status(vm: &Vm, path: &str, status: u16) -> String {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let response = fetch(vm, &format!("GET {path}"));
        if response.starts_with(&format!("HTTP/1.1 {status}")) {
            return response.split_once("\r\n\r\n").unwrap().1.into();
        }
        assert!(Instant::now() < deadline, "{response}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[cfg(unix)]
#[test]
fn a_service_is_ready_from_its_start_to_its_stop_while_it_is_online() {
    let network = Network::new();
    let program = "import /.at.lang.futures;
        /.at.io.process.whenStopping: { system.println(\"= stopping\"); makeFuture()[1] };
        network.online();
        system.println(\"= started\")";
    let mut vm = network.run(&[&METRICS[..], &["-e", program]].concat());
    vm.expect(&["started"]);
    assert_eq!(await_status(&vm, "/ready", 200), "ok\n");
    vm.enter("network.offline()");
    assert_eq!(await_status(&vm, "/ready", 503), "offline\n");
    vm.enter("network.online()");
    await_status(&vm, "/ready", 200);
    vm.signal("TERM").expect(&["stopping"]);
    assert_eq!(await_status(&vm, "/ready", 503), "stopping\n");
    assert_eq!(await_status(&vm, "/health", 200), "ok\n");
}

#[test]
fn a_program_whose_top_level_never_ends_is_healthy_but_not_ready() {
    let network = Network::new();
    let program = "system.println(\"= started\"); while: { true } do: { nil }";
    let mut vm = network.run(&[&METRICS[..], &["--workers", "1", "-e", program]].concat());
    vm.expect(&["started"]);
    assert_eq!(await_status(&vm, "/health", 200), "ok\n");
    assert_eq!(await_status(&vm, "/ready", 503), "starting\n");
}

#[test]
fn a_publication_goes_only_to_the_vms_that_subscribe_to_it() {
    let network = Network::new();
    let (mut server, mut client) = (network.join_with(&METRICS), network.join());
    server.complete("export: (object: { }) as: Scanner; export: service as: Printer");
    client.enter(r#"when: Printer discovered: { |found| peer := found; say("found") }"#);
    client.expect(&["found"]).enter("show(peer<-echo(1)@FutureMessage)").expect(&["1"]);
    // The subscription has been served, and its end has come before that message.
    server.complete("export: (object: { }) as: Printer");
    assert_eq!(metric(&server, "exported_objects"), 1.0);
    client.enter(r#"whenever: Service discovered: { |found| say("found") }"#);
    client.expect(&["found"; 3]).complete("nil");
    assert_eq!(metric(&server, "exported_objects"), 3.0);
}

#[test]
fn what_cycles_between_vms_hold_is_shown_and_bounded() {
    let network = Network::new();
    let flags = [&METRICS[..], &["--max-exports", "100"]].concat();
    let (mut server, mut client) = (network.join(), network.join_with(&flags));
    server.complete(
        "def service.pair(other) { other<-link(object: { def back := other }) }; serve()",
    );
    client.enter("find()").expect(&["found"]);
    client.complete("deftype Half; def half() { object: { def to; def link(other) { to := other } } taggedAs: [Half] }");
    client.enter("try: { 200.doTimes: { |i| peer<-pair(half()) } } catch: { |e| say(e.message) }");
    assert!(client.result().contains("other VMs hold 100 objects of this one"));
    let page = await_status(&client, "/exports", 200);
    let row = Vec::from_iter(page.lines().nth(1).unwrap().split_whitespace());
    assert_eq!((row[0], &row[8..]), ("100", &["Half,", "sent", "in", "pair"][..]), "{page}");
    assert!(row[7].starts_with("127.0.0.1:"), "{page}");

    // Messages that export nothing still go, and the holder's end frees the rest.
    client.enter(r#"peer<-hear("more")"#);
    server.expect(&["heard more"]);
    server.exit();
    let deadline = Instant::now() + PATIENCE;
    while metric(&client, "exported_objects") > 0.0 {
        assert!(Instant::now() < deadline);
    }
}

#[test]
fn each_logger_speaks_only_when_it_is_named() {
    let network = Network::new();
    let loggers = ["at.eventloops", "at.eventloops.actors", "at.eventloops.vm"];
    for logger in loggers {
        let mut vm = network.run(&["-l", &format!("{logger}=DEBUG"), "-e", "actor: { }"]);
        vm.close_input();
        let log = vm.finish();
        assert_eq!(
            loggers.map(|own| log.contains(&format!("{own}:"))),
            loggers.map(|own| own == logger)
        );
    }
}

#[test]
fn a_module_that_keeps_changing_is_freed_once_its_users_are() {
    let network = Network::new();
    let (folder, versions) = (network.folder.path(), 40);
    let path = format!("plugins={}", folder.display());
    let mut vm = network.join_with(&[&METRICS[..], &["-o", &path]].concat());
    for version in 0..versions {
        let text =
            format!("def n{version} := {version}; {{ n{version} }} // {}", " ".repeat(500_000));
        let mut file = fs::File::create(folder.join("plugin.at")).unwrap();
        file.write_all(text.as_bytes()).unwrap();
        file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(version)).unwrap();
        vm.enter("kept := actor: { def run() { (/.plugins.plugin)() } }; nil");
        vm.enter("show(kept<-run()@FutureMessage)").expect(&[&version.to_string()]);
        // Dropped actors go at the main actor's next full collection.
        vm.complete("1 ** 1000000");
        if version == 1 {
            vm.enter("def early := kept; nil");
        }
    }
    vm.enter("show(early<-run()@FutureMessage)").expect(&["1"]);
    assert!((2.0..versions as f64 / 2.0).contains(&metric(&vm, "evaluated_code")));
}

#[test]
fn an_idle_vm_frees_the_tags_that_others_have_published() {
    let network = Network::new();
    let (mut busy, mut idle) = (network.join(), network.join_with(&METRICS));
    busy.enter("serve()");
    idle.enter("whenever: Service discovered: { |found| if: found != 1 then: { say(found) } }");
    idle.result();
    busy.complete(
        r#"60000.doTimes: { |i|
             (export: 1 as: (eval: (read: "deftype T" + i + " <: Service") in: (object: { }))).cancel() }"#,
    );
    let deadline = Instant::now() + PATIENCE;
    while metric(&idle, "reclamations_total") < 2.0 {
        assert!(Instant::now() < deadline, "{} symbols", metric(&idle, "symbols"));
        std::thread::sleep(Duration::from_millis(10));
    }
}
