//! The views into running actors: causal traces, the timeline and `:actors`.

use crate::Folder;

const SHOP: &str = "import /.at.lang.futures;
def till := actor: { def ring(amount) { amount.nothing } };
def shop := actor: { def price() { 3 } };
when: shop<-price()@FutureMessage becomes: { |price|
  till<-ring(price) };
nil";

#[test]
fn debug_traces_an_error_through_sends_and_futures() {
    let folder = Folder::new().with("shop.at", SHOP);
    let chain = "  in a message sent at shop.at:5:9 by actor 0
  after a future was settled in actor 0
  in a reply from actor 2
  in a message sent at shop.at:4:13 by actor 0
";
    for jit in ["off", "eager"] {
        folder.run(&["-qd", "-l", "all=FATAL", "--jit", jit, "shop.at"]).ends(
            0,
            &["nil"],
            &[chain],
        );
    }
    assert!(!folder.run(&["-q", "shop.at"]).stderr.contains("reply"));
}

#[test]
fn debug_traces_a_ruin_that_nothing_handles() {
    let program =
        "import /.at.lang.futures;\n(actor: { def fail() { 1 / 0 } })<-fail()@FutureMessage; nil";
    let run = Folder::new().with("main.at", program).run(&["-qd", "-l", "all=FATAL", "main.at"]);
    run.ends(0, &["nil"], &["ruin", "in a message sent at main.at:2:36 by actor 0"]);
}

#[test]
fn the_timeline_has_turns_joined_by_arrows() {
    let folder = Folder::new().with("sh\"op.at", SHOP);
    folder.run(&["-q", "--trace", "trace.json", "sh\"op.at"]).ends(0, &["nil"], &[]);
    let text = std::fs::read(folder.path().join("trace.json")).unwrap();
    let events: Vec<serde_json::Value> = serde_json::from_slice(&text).unwrap();
    let phase = |phase: &'static str| events.iter().filter(move |event| event["ph"] == phase);

    let ring = phase("B").find(|event| event["name"] == "ring").unwrap();
    assert_eq!(ring["args"]["sent at"], "sh\"op.at:5:9");
    let arrival = phase("f").rfind(|event| event["tid"] == ring["tid"]).unwrap();
    let departure = phase("s").find(|event| event["id"] == arrival["id"]).unwrap();
    assert_ne!(departure["tid"], arrival["tid"]);
    assert!(departure["ts"].as_f64() <= arrival["ts"].as_f64());
    assert_eq!(phase("B").count(), phase("E").count());
    assert_eq!(phase("s").count(), phase("f").count());
}

#[test]
fn a_timeline_that_cannot_be_written_is_refused() {
    Folder::new()
        .run(&["--trace", "absent/trace.json"])
        .is_refused("cannot write absent/trace.json");
}

#[test]
fn actors_are_listed_with_their_mailboxes_and_heaps() {
    let input = "def big := actor: { def data[100000] { 0 } }; 1
def busy := actor: { def spin() { while: { true } do: { nil } } }; 5.doTimes: { |i| busy<-spin() }
:actors
:q
";
    let run = Folder::new().pipe(&["-q"], input);
    let row = |id: &str| {
        let mut rows = run.stdout.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        rows.find(|row| row.len() == 7 && row[0] == id).unwrap_or_else(|| panic!("{run:?}"))
    };
    assert!(row("1")[3].parse::<u32>().unwrap() >= 781, "{run:?}");
    assert_eq!(row("2")[1], "running");
    assert!(row("2")[2].parse::<u32>().unwrap() >= 4, "{run:?}");
}
