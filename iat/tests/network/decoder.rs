//! Messages keep their released encoding, and no bytes make their decoder panic.

use fastrand::Rng;
use runtime::remote::wire::{
    Cell, Event, Graph, Message, Method, Object, Reply, Slot, TagObjects, VERSION, Word,
};

/// A graph that has every kind of part.
fn graph() -> Graph {
    let object = |scope, parent| {
        let slots = vec![
            ("field".into(), Slot::Field, Word::Fraction(0.5)),
            ("method".into(), Slot::Method(0), Word::Nil),
            ("imported".into(), Slot::Delegate("other".into()), Word::Reference(0)),
        ];
        Cell::Object(Object { scope, parent, extends: true, tags: vec![1], mirror: None, slots })
    };
    let form = frontend::Form::Block;
    Graph {
        roots: vec![Word::Cell(3)],
        cells: vec![
            Cell::Text("text".into()),
            Cell::Symbol("symbol".into()),
            Cell::Integer(vec![7; 9]),
            Cell::Table((0..9).map(Word::Cell).collect()),
            Cell::Syntax(form as u8, vec![Word::Integer(-1); form.parts().len()]),
            Cell::Exception {
                tag: 0,
                message: "m".into(),
                trace: "t".into(),
                subject: Word::Tag(1),
            },
            Cell::Future { ruined: false, value: Word::Cell(8) },
            object(None, Word::Nil),
            object(Some(7), Word::Cell(7)),
        ],
        tags: vec![("Super".into(), vec![]), ("Sub".into(), vec![0])],
        references: vec![(1, [2; 16], vec![0])],
        methods: vec![Method {
            name: "method".into(),
            file: "file.at".into(),
            text: "{ __embedded0 }".into(),
            embedded: vec![(4, Word::Method(0))],
        }],
    }
}

fn messages() -> [Message; 8] {
    let (id, selector) = ([1; 16], Some("selector".into()));
    [
        Message::Letter { target: id, selector, reply: Reply::Wanted(id), graph: graph() },
        Message::Publish { number: 1, graph: graph() },
        Message::Release { id, copies: 3 },
        Message::Grant { id, to: 9 },
        Message::Link { id, event: Event::TakenOffline },
        Message::Withdraw { number: 1 },
        Message::Subscribe { topic: "Printer".into() },
        Message::Unsubscribe { topic: "Printer".into() },
    ]
}

/// Whether `bytes` are a message. If so, it must also survive another encoding.
fn decodes(bytes: &[u8]) -> bool {
    let Ok(message) = Message::from_bytes(bytes) else { return false };
    let canonical = message.to_bytes();
    assert_eq!(Message::from_bytes(&canonical).map(|again| again.to_bytes()), Ok(canonical));
    true
}

#[test]
fn a_message_decodes_whole_and_in_no_part() {
    for message in messages() {
        let bytes = message.to_bytes();
        assert_eq!(Message::from_bytes(&bytes), Ok(message));
        assert!(!(0..bytes.len()).any(|length| decodes(&bytes[..length])));
        assert!(!decodes(&[&bytes[..], &[0]].concat()));
        assert!(!decodes(&[&[VERSION + 1], &bytes[1..]].concat()));
    }
}

/// Each file has the messages that one version has added, one a line. It is never written again.
#[test]
fn the_messages_of_each_version_are_read_and_written_as_they_were() {
    let files = [include_str!("formats/messages-1.hex"), include_str!("formats/messages-3.hex")];
    let lines = Vec::from_iter(files.into_iter().flat_map(str::lines));
    assert_eq!(lines.len(), messages().len());
    for (line, message) in lines.into_iter().zip(messages()) {
        let byte = |at| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
        let bytes = Vec::from_iter((0..line.len()).step_by(2).map(byte));
        assert_eq!(message.to_bytes(), bytes);
        assert_eq!(Message::from_bytes(&bytes), Ok(message));
    }
}

#[test]
fn a_position_out_of_range_or_a_cyclic_chain_is_refused() {
    let faults: [fn(&mut Graph); 5] = [
        |graph| graph.roots[0] = Word::Cell(9),
        |graph| graph.methods.clear(),
        |graph| graph.references.clear(),
        |graph| graph.tags[0].1.push(1),
        |graph| graph.cells[6] = Cell::Future { ruined: false, value: Word::Cell(6) },
    ];
    for fault in faults {
        let mut graph = graph();
        fault(&mut graph);
        assert!(!decodes(&Message::Publish { number: 1, graph }.to_bytes()));
    }
}

#[test]
fn tag_objects_are_checked_like_the_graph_that_carries_them() {
    let is_accepted = |reference, root, held| {
        let mut carrier = graph();
        let graph = Graph { roots: vec![root], ..Graph::default() };
        carrier.add_tag_objects(&[TagObjects { reference, graph, held }]);
        decodes(&Message::Publish { number: 1, graph: carrier }.to_bytes())
    };
    assert!(is_accepted(0, Word::Reference(0), vec![0]));
    assert!(!is_accepted(9, Word::Nil, vec![]));
    assert!(!is_accepted(0, Word::Nil, vec![9]));
    assert!(!is_accepted(0, Word::Reference(0), vec![]));
    assert!(!is_accepted(0, Word::Cell(0), vec![]));
}

#[test]
fn arbitrary_bytes_never_panic() {
    let mut random = Rng::with_seed(1);
    let accepted = (0..100_000).filter(|_| {
        // Small bytes are valid kinds and lengths, so they lead further.
        let most = random.choice([1, 7, u8::MAX]).unwrap();
        let body = (0..random.usize(..60)).map(|_| random.u8(..=most));
        decodes(&Vec::from_iter([VERSION].into_iter().chain(body)))
    });
    assert!((1..50_000).contains(&accepted.count()));
}

#[test]
fn mutated_messages_never_panic() {
    let (mut random, samples) = (Rng::with_seed(2), messages().map(|message| message.to_bytes()));
    let accepted = (0..50_000).filter(|_| {
        let mut bytes = samples[random.usize(..2)].clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            match random.u8(..5) {
                0 => bytes[at] = random.u8(..),
                1 => bytes[at] = random.u8(..10),
                2 => _ = bytes.remove(at),
                3 => bytes.insert(at, random.u8(..)),
                _ => _ = bytes.splice(at..at, [0xff, 0xff, 0xff, 0xff, 0x0f]),
            }
        }
        decodes(&bytes)
    });
    assert!((1_000..49_000).contains(&accepted.count()));
}
