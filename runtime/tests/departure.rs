//! The moment between the end of a session and the runtime's hearing of it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use runtime::remote::Transport;
use runtime::remote::wire::{Graph, Message, VmId, Word};
use runtime::{Options, Runtime, Source};

const PEER: VmId = 2;
/// A VM that has been gone all along.
const LATE: VmId = 3;

static PEER_IS_GONE: AtomicBool = AtomicBool::new(false);
static SENT: Mutex<Vec<Message>> = Mutex::new(Vec::new());

struct Mock;

impl Transport for Mock {
    fn id(&self) -> VmId {
        1
    }

    fn online(&self) -> Result<(), String> {
        Ok(())
    }

    fn offline(&self) {}

    fn send(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.expect(peer).then_some(()).ok_or("the peer is gone")?;
        SENT.lock().unwrap().push(Message::from_bytes(&bytes)?);
        Ok(())
    }

    fn send_always(&self, peer: VmId, bytes: Vec<u8>) -> Result<(), String> {
        self.send(peer, bytes)
    }

    fn expect(&self, peer: VmId) -> bool {
        peer == PEER && !PEER_IS_GONE.load(Ordering::SeqCst)
    }

    fn reject(&self, _: VmId, reason: &str) {
        panic!("{reason}")
    }

    fn flush(&self, _: Duration) -> usize {
        0
    }

    fn buffered(&self) -> usize {
        0
    }
}

#[test]
fn a_departed_vm_raises_nothing_at_a_send_and_holds_no_export() {
    let options = Options { connector: Some(Box::new(|_| Box::new(Mock))), ..Options::default() };
    let runtime = Runtime::start(options).unwrap();
    let evaluate = |text: &str| runtime.evaluate(Source::new("test", text), true).unwrap();
    evaluate("deftype S; def peer; when: S discovered: { |s| peer := s }; network.online()");

    let network = runtime.network().unwrap();
    let receive = |message: Message| network.received(PEER, &message.to_bytes(), Box::new(()));
    let graph = Graph {
        roots: vec![Word::Reference(0)],
        tags: vec![("S".into(), Vec::new())],
        references: vec![(PEER, [7; 16], Vec::new())],
        ..Graph::default()
    };
    network.connected(PEER);
    receive(Message::Publish { number: 1, graph });
    evaluate("peer<-keep(object: { })");
    let Some(Message::Letter { graph, .. }) = SENT.lock().unwrap().pop() else { panic!() };
    receive(Message::Grant { id: graph.references[0].1, to: LATE });
    assert_eq!(network.exported(), 1);

    PEER_IS_GONE.store(true, Ordering::SeqCst);
    evaluate("peer<-late(1)");
    network.disconnected(PEER);
    network.gone(PEER);
    assert_eq!(evaluate("(retract: peer).map: { |letter| letter.selector }"), "[late]");
    assert_eq!((network.exported(), network.census().peers), (0, 0));
}
