//! What crosses between connected VMs.

use fastrand::Rng;

use crate::vm::Network;

#[test]
fn an_isolate_brings_its_code_and_its_variables() {
    let (_server, mut client) = Network::new().pair();
    client.enter("def k := 10; def base := isolate: { def twice(n) { 2 * n } }");
    client.enter("def sum := isolate: { |k, base| def apply(all) { base.twice(all[1]) + k } }");
    client.enter("show(peer<-call(sum, 4)@FutureMessage)").expect(&["18"]);
    client.enter("show(peer<-call(script: { |n| n + k } carrying: [`k], 1)@FutureMessage)");
    client.expect(&["11"]);
}

#[test]
fn names_tags_and_code_that_are_new_to_both_sides_survive_reclamations() {
    let network = Network::new();
    let [mut server, mut client] = [(); 2].map(|()| network.join_with(&["--gc-stress"]));
    server.enter("serve()");
    client.enter("find()").expect(&["found"]);
    client.enter(
        r##"def fresh(i) {
             eval: (read: "deftype T#; isolate: { def name#() { `symbol# } } taggedAs: [T#]"
               .replace: "#" by: { |mark| "" + i }) in: (object: { })
           }"##,
    );
    client.enter(
        r#"def check(i, copy) {
             def answer := (reflect: copy).invoke(copy, eval: (read: ".name" + i + "()") in: self);
             say((tagsOf: copy)[2].typeName, " ", answer)
           }"#,
    );
    client.enter(
        "when: (group: ((1 *** 40).map: { |i| peer<-echo(fresh(i))@FutureMessage })) becomes: {
           |copies| 40.doTimes: { |i| check(i, copies[i]) } }",
    );
    for i in 1..=40 {
        client.expect(&[&format!("T{i} symbol{i}")]);
    }
}

#[test]
fn an_isolate_with_a_dictionary_keeps_its_slots_and_their_order() {
    let (_server, mut client) = Network::new().pair();
    client.enter(
        r#"def wide := isolate: { def first := 1 };
           300.doTimes: { |i| (reflect: wide).defineField(/.at.lang.values.createSymbol("k" + i), [i]) };
           (reflect: wide).removeSlot(`k200);
           eval: `{ def sum() { first + k300[1] } } in: wide;
           def names(object) { "" + ((reflect: object).listSlots().map: { |slot| slot.name }) }"#,
    );
    client.enter(
        "when: peer<-echo(wide)@FutureMessage becomes: { |copy|
           say([copy.sum(), copy.k201, names(copy) == names(wide)]) }",
    );
    client.expect(&["[301, [201], true]"]);
}

#[test]
fn sharing_and_cycles_survive() {
    let (_server, mut client) = Network::new().pair();
    client.enter("def part := [0]; def whole := [part, part, nil]; whole[3] := whole; nil");
    client.enter(
        "when: peer<-echo(whole)@FutureMessage becomes: { |copy|
           copy[1][1] := 7; say(copy[3][3][2], part) }",
    );
    client.expect(&["[7][0]"]);
}

/// The source of a random value that is passed by copy.
fn value(random: &mut Rng, depth: u32) -> String {
    let parts = |random: &mut Rng| {
        (0..random.usize(..5)).map(|_| value(random, depth - 1)).collect::<Vec<_>>().join(", ")
    };
    let letters = ['a', 'Z', ' ', '7', 'é', 'λ', '語', '🦀'];
    match random.u8(..if depth == 0 { 8 } else { 12 }) {
        0 => random.choice(["nil", "true", "false", "Printer", "Exception"]).unwrap().into(),
        1 => format!("({})", random.i64(..) >> random.u32(..64)),
        2 => format!("({})", random.i128(..)),
        // Around the limits of a small integer.
        3 => format!("({})", (random.i128(-2..3) << 62) + random.i128(-1..2)),
        4 => format!("({:.6}e{})", random.f64() * 18.0 - 9.0, random.i32(-300..300)),
        5 | 6 => {
            let text = (0..random.usize(..20)).map(|_| random.choice(letters).unwrap());
            format!("\"{}\"", String::from_iter(text))
        }
        7 => format!("`name{}", random.u8(..)),
        8 | 9 => format!("[{}]", parts(random)),
        10 => format!("`(receiver.method({}) + {{ |x| x }})", parts(random)),
        _ => format!("(isolate: {{ |Printer, Exception| def field := [{}] }})", parts(random)),
    }
}

#[test]
fn random_values_survive_the_wire() {
    let (_server, mut client) = Network::new().pair();
    client.enter(
        r#"def check(value) {
             when: peer<-describe(value)@FutureMessage becomes: { |reply|
               say(contents(value)); say(reply[1]); say(contents(reply[2]))
             } catch: { |e| say(e.message) }
           }"#,
    );
    for seed in 0..500 {
        let source = value(&mut Rng::with_seed(seed), 3);
        client.enter(&format!("check({source})"));
        let [sent, arrived, returned] = [(); 3].map(|()| client.result());
        assert_eq!((&arrived, &returned), (&sent, &sent), "{source}");
    }
}

#[test]
fn a_future_takes_messages_and_can_be_passed() {
    let (mut server, mut client) = Network::new().pair();
    client.enter("show((peer<-fresh()@FutureMessage)<-name()@FutureMessage)").expect(&["fresh"]);
    client.enter("def [future, resolver] := makeFuture(); peer<-keep(future)");
    server.expect(&["kept"]).complete("show(kept)");
    client.enter("resolver.resolve(42)");
    server.expect(&["42"]);
}

#[test]
fn an_exception_ruins_the_future_and_keeps_its_tag() {
    let (_server, mut client) = Network::new().pair();
    client.enter("show(peer<-divide(1, 0)@FutureMessage)").expect(&["ruined: division by zero"]);
    client.enter("deftype Jam <: Exception; def XJam := /.at.lang.exceptions.createException(Jam)");
    client.enter(
        r#"when: peer<-raise(XJam.new("paper"))@FutureMessage becomes: { |value| say(value)
           } catch: Jam using: { |e| say(e.message) }"#,
    );
    client.expect(&["paper"]);
}

#[test]
fn a_due_message_is_answered_or_times_out() {
    let (mut server, mut client) = Network::new().pair();
    client.enter("show(peer<-echo(1)@Due(minutes(10)))").expect(&["1"]);
    client.complete("watch(peer)");
    server.enter("network.offline()");
    client.expect(&["disconnected"]).enter(
        r#"when: peer<-hear("late")@Due(50) becomes: { |value| say(value)
           } catch: TimeoutException using: { |e| say("timeout") }"#,
    );
    client.expect(&["timeout"]).complete(r#"peer<-hear("next")"#);
    server.enter("network.online()").expect(&["heard next"]);
}

#[test]
fn a_lease_forwards_until_it_ends() {
    let (_server, mut client) = Network::new().pair();
    client.enter(
        r#"when: peer<-once()@FutureMessage becomes: { |lease|
             show(lease<-name()@FutureMessage);
             try: { lease<-name() } catch: ExpiredLease using: { |e| say("used up") } }"#,
    );
    client.expect(&["used up", "fresh"]).enter(
        r#"when: peer<-leased(300)@FutureMessage becomes: { |lease|
             when: lease expired: { say("expired") } }"#,
    );
    client.expect(&["expired"]);
}

#[test]
fn a_reference_that_comes_home_is_the_object() {
    let (_server, mut client) = Network::new().pair();
    client.enter("show(peer<-isService(peer)@FutureMessage)").expect(&["true"]);
    client.enter("when: peer<-echo(service)@FutureMessage becomes: { |own| say(own.echo(5)) }");
    client.expect(&["5"]);
}

#[test]
fn a_reference_passed_to_a_third_vm_outlives_the_second() {
    let network = Network::new();
    let (_owner, mut middle) = network.pair();
    let mut third = network.join();
    third.enter("deftype Third; export: service as: Third");
    middle.enter(
        "deftype Third; when: peer<-fresh()@FutureMessage becomes: { |fresh|
           when: Third discovered: { |third| third<-keep(fresh) } }",
    );
    third.expect(&["kept"]);
    middle.exit();
    third.enter("show(kept<-name()@FutureMessage)").expect(&["fresh"]);
}

#[test]
fn an_export_is_released_when_its_last_remote_reference_dies() {
    let network = Network::new();
    let exports_after = |code: &str| {
        let (mut server, mut client) =
            (network.join_with(&["--stats"]), network.join_with(&["--gc-stress"]));
        server.enter("serve()");
        client.enter("find()").expect(&["found"]);
        server.complete("def many() { [1, 2, 3].map: { |n| service.fresh() } }");
        client.complete("deftype Client; export: service as: Client");
        server.enter("deftype Client; when: Client discovered: { |client| client<-keep(many()) }");
        // Under stress, a full collection comes every few calls.
        client.expect(&["kept"]).complete(code).complete("1.to: 200 do: { |n| service.echo([n]) }");
        client.enter(r#"peer<-hear("collected")"#);
        server.expect(&["heard collected"]);
        let errors = server.exit();
        let line = errors.lines().find_map(|line| line.strip_prefix("exported objects: "));
        line.unwrap_or_else(|| panic!("{errors}")).parse::<u32>().unwrap()
    };
    assert_eq!(exports_after("nil"), 4);
    assert_eq!(exports_after("kept := kept[1]"), 2);
}

#[test]
fn a_hundred_thousand_messages_arrive_once_and_in_order() {
    let (server, mut client) = Network::new().pair();
    client.enter("1.to: 100000 do: { |n| peer<-count(n) }; show(peer<-total()@FutureMessage)");
    client.expect(&["100000"]);
    assert_eq!(server.exit(), "");
}

#[test]
fn a_far_reference_keeps_the_fields_of_its_tags_as_far_as_a_third_vm() {
    let network = Network::new();
    let (mut owner, mut relay) = network.pair();
    let mut third = network.join();
    owner.complete(
        "def serial := 42;
         def tag := extend: Printer with: { |serial, service| def twice() { 2 * serial } };
         def service.tagged() { object: { } taggedAs: [tag] }",
    );
    third.complete(
        "export: (object: { def inspect(far) {
           def tag := (tagsOf: far)[1];
           say(tag.twice(), \" \", is: far taggedAs: Service);
           tag.service<-hear(\"the third\")
         } }) as: Scanner",
    );
    relay.enter(
        "when: peer<-tagged()@FutureMessage becomes: { |far|
           say((tagsOf: far)[1].serial);
           when: Scanner discovered: { |scanner| scanner<-inspect(far) } }",
    );
    relay.expect(&["42"]);
    third.expect(&["84 true"]);
    owner.expect(&["heard the third"]);
}
