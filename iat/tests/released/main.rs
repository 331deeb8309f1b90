//! Today's `iat` with one that is built from the released commit, each in either role.
//! On loopback either may dial; the namespace tests make each do so.

#[path = "../network/router_nodes.rs"]
mod router_nodes;
#[cfg(unix)]
mod upgrade;
#[path = "../network/vm.rs"]
#[allow(dead_code, reason = "the network tests use the rest")]
mod vm;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use libtest_mimic::{Arguments, Trial};

use crate::vm::{Network, Vm};

/// The status with which `build` says that the history lacks the released commit.
const NOT_RUN: i32 = 77;

/// Which binary plays which part.
#[derive(Clone)]
struct Cast {
    server: PathBuf,
    client: PathBuf,
}

fn main() {
    let arguments = Arguments::from_args();
    let today = PathBuf::from(env!("CARGO_BIN_EXE_iat"));
    let released = if arguments.list { Some(PathBuf::new()) } else { build() };
    let is_skipped = released.is_none();
    let released = released.unwrap_or_default();
    let casts = [
        ("released_server", Cast { server: released.clone(), client: today.clone() }),
        ("released_client", Cast { server: today, client: released }),
    ];
    let released_server = casts[0].1.clone();
    let released = released_server.server.clone();
    let tests = [
        ("values_and_code_go_both_ways", values_and_code_go_both_ways as fn(&Cast)),
        ("extended_tags_arrive_at_least_by_name", extended_tags_arrive_at_least_by_name),
        ("a_crowd_is_met_beyond_its_doorkeepers", a_crowd_is_met_beyond_its_doorkeepers),
        ("a_session_survives_a_disconnection", a_session_survives_a_disconnection),
    ];
    let mut trials = Vec::new();
    for (cast_name, cast) in casts {
        for (name, test) in tests {
            let cast = cast.clone();
            let trial = Trial::test(format!("{cast_name}::{name}"), move || {
                test(&cast);
                Ok(())
            });
            trials.push(trial.with_ignored_flag(is_skipped));
        }
    }
    let relay = Trial::test("bytes_come_back_whole_from_a_released_vm", move || {
        bytes_come_back_whole(&released_server);
        Ok(())
    });
    trials.push(relay.with_ignored_flag(is_skipped));
    #[cfg(unix)]
    {
        let upgrade = Trial::test("a_router_is_upgraded_node_by_node_without_loss", move || {
            upgrade::node_by_node(&released);
            Ok(())
        });
        trials.push(upgrade.with_ignored_flag(is_skipped));
    }
    libtest_mimic::run(&arguments, trials).exit();
}

/// The released binary, or nothing if the script has said why there is none.
fn build() -> Option<PathBuf> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/build");
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let mut command = Command::new("bash");
    let output = command.arg(script).arg(target).stderr(Stdio::inherit()).output().unwrap();
    if output.status.code() == Some(NOT_RUN) {
        return None;
    }
    assert!(output.status.success(), "the released iat could not be built");
    Some(String::from_utf8(output.stdout).unwrap().trim_end().into())
}

/// The server makes the key file, and the two find each other by the beacon.
fn pair(network: &Network, cast: &Cast) -> (Vm, Vm) {
    let mut server = network.join_as(&cast.server, &[]);
    let mut client = network.join_as(&cast.client, &[]);
    server.enter("serve()");
    client.enter("find()").expect(&["found"]);
    (server, client)
}

fn values_and_code_go_both_ways(cast: &Cast) {
    let network = Network::new();
    let (server, mut client) = pair(&network, cast);
    let calls = [
        (
            r#"echo([1, 2.5, "é", `name, 1180591620717411303424])"#,
            r#"[1, 2.5, "é", name, 1180591620717411303424]"#,
        ),
        ("call(isolate: { def apply(arguments) { arguments[1] * 2 } }, 21)", "42"),
        ("isService(peer)", "true"),
    ];
    for (call, result) in calls {
        client.enter(&format!("show(peer<-{call}@FutureMessage)")).expect(&[result]);
    }
    // This is far longer than a piece, which the released VM would not understand.
    client.complete(r#"def long := (table: 100000 fill: { |i| "" + i }).implode()"#);
    client.enter("when: peer<-echo(long)@FutureMessage becomes: { |text| say(text == long) }");
    client.expect(&["true"]);
    assert_eq!([client.exit(), server.exit()], ["", ""]);
}

fn extended_tags_arrive_at_least_by_name(cast: &Cast) {
    let network = Network::new();
    let (mut server, mut client) = pair(&network, cast);
    server.complete(
        "def service.tagged() { object: { } taggedAs: [extend: Printer with: { |service| }] }",
    );
    client.enter(
        "when: peer<-tagged()@FutureMessage becomes: { |far| say(is: far taggedAs: Printer) }",
    );
    client.expect(&["true"]);
    assert_eq!([client.exit(), server.exit()], ["", ""]);
}

fn bytes_come_back_whole(cast: &Cast) {
    let network = Network::new();
    let (server, mut client) = pair(&network, cast);
    client.enter(r#"show(peer<-echo([[0, 255, 0].toBytes, "".toBytes])@FutureMessage)"#);
    client.expect(&["[<3 bytes:00ff00>, <0 bytes:>]"]);
    assert_eq!([client.exit(), server.exit()], ["", ""]);
}

/// Of so many of today's VMs, some have stopped listening for beacons.
fn a_crowd_is_met_beyond_its_doorkeepers(cast: &Cast) {
    const SERVERS: usize = 8;
    let network = Network::new();
    let mut servers = [(); SERVERS].map(|()| network.join_as(&cast.server, &[]));
    for server in &mut servers {
        server.complete("serve()");
    }
    servers[0].stays_quiet_for(Duration::from_millis(2500));
    let mut client = network.join_as(&cast.client, &[]);
    client.enter(
        r#"whenever: Service discovered: { |found| show(found<-echo("met")@FutureMessage) }"#,
    );
    client.expect(&["met"; SERVERS]);
}

fn a_session_survives_a_disconnection(cast: &Cast) {
    let network = Network::new();
    let (mut server, mut client) = pair(&network, cast);
    client.complete("watch(peer); 1.to: 500 do: { |i| peer<-count(i) }");
    server.enter("network.offline()");
    client.expect(&["disconnected"]).complete("501.to: 1000 do: { |i| peer<-count(i) }");
    server.enter("network.online()");
    client.expect(&["reconnected"]).enter("show(peer<-total()@FutureMessage)").expect(&["1000"]);
    assert_eq!(server.exit(), "");
    client.expect_all(&["disconnected", "taken offline"]);
}
