//! Disconnections, exits and restarts.

use crate::vm::Network;

#[test]
fn messages_wait_while_either_vm_is_offline() {
    let (mut server, mut client) = Network::new().pair();
    client.complete("watch(peer)");

    server.enter("network.offline()");
    client.expect(&["disconnected"]).complete("peer<-hear(1); show(peer<-echo(2)@FutureMessage)");
    server.complete("nil").enter("network.online()").expect(&["heard 1"]);
    client.expect_all(&["reconnected", "2"]);

    client.enter("network.offline()").expect(&["disconnected"]);
    client.enter("peer<-hear(3); peer<-hear(4); network.online()").expect(&["reconnected"]);
    server.expect(&["heard 3", "heard 4"]);
}

#[test]
fn cuts_in_a_stream_of_messages_lose_and_repeat_nothing() {
    let (server, mut client) = Network::new().pair();
    client.enter(
        "def sent := 0; def burst() { 1.to: 2000 do: { |n| sent := sent + 1; peer<-count(sent) } }",
    );
    client.complete(r#"whenever: peer reconnected: { say("reconnected") }"#);
    for _ in 0..5 {
        client.enter("burst(); network.offline(); burst(); network.online()");
        client.expect(&["reconnected"]);
    }
    client.enter("show(peer<-total()@FutureMessage)").expect(&["20000"]);
    assert_eq!(server.exit(), "");
}

#[test]
fn a_retracted_message_is_never_delivered() {
    let (mut server, mut client) = Network::new().pair();
    client.enter("watch(peer); network.offline()").expect(&["disconnected"]);
    client.enter("peer<-hear(1); peer<-hear(2); say((retract: peer).map: { |m| m.arguments })");
    client.expect(&["[[1], [2]]"]).enter("peer<-hear(3); network.online()");
    server.expect(&["heard 3"]);
}

#[test]
fn a_time_out_withdraws_only_its_own_message() {
    let (mut server, mut client) = Network::new().pair();
    client.enter("watch(peer); network.offline()").expect(&["disconnected"]);
    // Only the server has `counted` at 1.
    server.complete("counted := 1");
    client.complete("def arrive := /.at.support.util.uponArrivalBecome: { 1 / reflectOnActor().behaviour.counted }");
    client.complete("def theirs := object: { } mirroredBy: (mirror: { def pass() { arrive } })");
    client.enter(
        r#"peer<-hear(1); peer<-hear(theirs); when: peer<-hear(2)@Due(1) becomes: { |v| nil } catch: { |e| say("late") }; peer<-hear(3)"#,
    );
    client.expect(&["late"]).enter("network.online()");
    server.expect(&["heard 1", "heard 1.0", "heard 3"]);
}

#[test]
fn a_message_that_is_too_large_is_refused_while_disconnected_too() {
    let (mut server, mut client) = Network::new().pair();
    client.complete(r#"watch(peer); def huge := "x"; 26.doTimes: { |i| huge := huge + huge }"#);
    let send = r#"try: { peer<-hear(huge) } catch: { |e| say(e.message ~= ".*over the limit.*") }"#;

    server.enter("def cut := disconnect: service");
    client.expect(&["disconnected"]).enter(send).expect(&["true"]);
    server.enter("cut.reconnect()");
    client.expect(&["reconnected"]).enter("network.offline()").expect(&["disconnected"]);
    client.enter(send).expect(&["true"]).enter("peer<-hear(1); network.online()");
    server.expect(&["heard 1"]);
}

#[test]
fn a_reply_that_is_too_large_ruins_its_future() {
    let (mut server, mut client) = Network::new().pair();
    server.complete(
        r#"def service.huge() { def text := "x"; 26.doTimes: { |i| text := text + text }; text }"#,
    );
    client.enter(
        r#"when: peer<-huge()@FutureMessage becomes: { |v| nil } catch: { |e| say(e.message ~= ".*over the limit.*") }"#,
    );
    client.expect(&["true"]);
}

#[test]
fn an_owner_can_disconnect_an_object_and_take_it_offline() {
    let (mut server, mut client) = Network::new().pair();
    client.complete("watch(peer)");
    server.enter("def cut := disconnect: service");
    client.expect(&["disconnected"]).complete("peer<-hear(1)");
    server.complete("nil").enter("cut.reconnect()").expect(&["heard 1"]);
    client.expect(&["reconnected"]);

    server.enter("takeOffline: service");
    client.expect_all(&["taken offline", "disconnected"]);
    client.enter("peer<-hear(2); say((retract: peer).length)").expect(&["1"]);
}

#[test]
fn a_reference_to_a_killed_vm_never_reaches_its_successor() {
    let network = Network::new();
    let (server, mut client) = network.pair();
    client.complete("def old := peer; watch(old)");
    drop(server);
    let mut successor = network.join();
    successor.enter("serve()");
    client.enter(r#"old<-hear("old")"#).expect_all(&["disconnected", "taken offline"]);
    client.enter("find()").expect(&["found"]);
    client.enter(r#"old<-hear("old"); peer<-hear("new"); say(old == peer)"#).expect(&["false"]);
    successor.expect(&["heard new"]);
}

#[test]
fn an_exiting_vm_first_sends_what_it_has() {
    let (mut server, mut client) = Network::new().pair();
    client.enter(r#"1.to: 2000 do: { |n| peer<-count(n) }; peer<-hear("last"); system.exit()"#);
    client.finish();
    server.expect(&["heard last"]).enter("say(counted)").expect(&["2000"]);
}

#[test]
fn the_references_to_an_exited_vm_are_taken_offline() {
    let (server, mut client) = Network::new().pair();
    client.complete("watch(peer)");
    server.exit();
    client.expect_all(&["disconnected", "taken offline"]);
}

#[test]
fn a_full_outbox_raises_at_the_sender() {
    let (_server, mut client) = Network::new().pair();
    client.enter("watch(peer); network.offline()").expect(&["disconnected"]);
    client.enter(r#"def text := "12345678"; 1.to: 20 do: { |n| text := text + text }"#);
    client.enter(
        "def accepted := 0; try: { 1.to: 40 do: { |n| peer<-echo(text); accepted := n }
         } catch: /.at.lang.types.IOProblem using: { |e| say(accepted) }; say((retract: peer).length)",
    );
    client.expect(&["31", "31"]);
}

#[test]
fn an_exit_tells_how_many_waiting_messages_it_loses() {
    let (_server, mut client) = Network::new().pair();
    client.enter("watch(peer); network.offline()").expect(&["disconnected"]);
    client.complete("peer<-hear(1); peer<-hear(2)");
    assert!(client.exit().contains("lost at this exit: 2"));
}

#[test]
fn a_reference_to_a_vm_that_was_never_met_starts_connected() {
    let network = Network::new();
    let (mut owner, mut middle, mut holder) = (network.join(), network.join(), network.join());
    owner.complete("serve()");
    middle.enter("find()").expect(&["found"]);
    holder.complete("export: service as: Exception");
    middle.enter("when: Exception discovered: { |found| found<-keep(peer) }");
    holder.expect(&["kept"]).enter("watch(kept); show(kept<-echo(1)@FutureMessage)").expect(&["1"]);
    owner.exit();
    holder.expect_all(&["disconnected", "taken offline"]);
}
