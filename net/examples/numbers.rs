//! Streams numbered messages to the first VM that it meets, and checks those that come back.
//!
//! `numbers SECONDS COUNT ADDRESS|any [PORT [PEER...]]` sends COUNT messages evenly over SECONDS and
//! prints each event with the time. The key is in `AT_NETWORK_KEY`. `namespaces.sh` drives it.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use net::{Config, Credit, Events, KeySource, Node, PeerId, Security};

/// How long past its planned end a run may take before it counts as failed.
const GRACE: Duration = Duration::from_secs(20);

enum News {
    Connected(PeerId),
    Number(u64),
}

struct Printer(mpsc::Sender<News>);

fn print(event: &str) {
    println!("{} {event}", SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis());
}

impl Events for Printer {
    fn connected(&self, peer: PeerId) {
        print("connected");
        let _ = self.0.send(News::Connected(peer));
    }

    fn disconnected(&self, _: PeerId) {
        print("disconnected");
    }

    fn gone(&self, _: PeerId) {
        print("gone");
    }

    fn received(&self, _: PeerId, bytes: Vec<u8>, _: Credit) {
        let number = bytes.first_chunk().map_or(u64::MAX, |bytes| u64::from_le_bytes(*bytes));
        let _ = self.0.send(News::Number(number));
    }

    fn warning(&self, text: &str) {
        print(&format!("warning: {text}"));
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [seconds, count, address, rest @ ..] = &arguments[..] else {
        return Err("usage: numbers SECONDS COUNT ADDRESS|any [PORT [PEER...]]".into());
    };
    let (duration, count) = (Duration::from_secs(seconds.parse()?), count.parse::<u64>()?);
    let config = Config {
        name: "numbers".into(),
        address: (address != "any").then(|| address.parse()).transpose()?,
        port: rest.first().map(|port| port.parse()).transpose()?,
        peers: rest.iter().skip(1).cloned().collect(),
        security: Security::Key(KeySource::Text(std::env::var("AT_NETWORK_KEY")?)),
    };
    let (sender, news) = mpsc::channel();
    let node = Node::new(config, PeerId::random(), Arc::new(Printer(sender)));
    node.online()?;
    let News::Connected(peer) = news.recv_timeout(GRACE)? else { return Err("no peer".into()) };

    let (start, mut sent, mut received) = (Instant::now(), 0, 0);
    while sent < count || received < count {
        if start.elapsed() > duration + GRACE {
            return Err(format!("only {received} messages arrived").into());
        }
        let due = (start.elapsed().div_duration_f64(duration).min(1.0) * count as f64) as u64;
        while sent < due {
            node.send(peer, 0, sent.to_le_bytes().repeat(8))?;
            sent += 1;
        }
        std::thread::sleep(Duration::from_millis(5));
        for item in news.try_iter() {
            match item {
                News::Number(number) if number == received => received += 1,
                News::Number(number) => return Err(format!("{number} for {received}").into()),
                News::Connected(_) => {}
            }
        }
    }
    print(&format!("complete after {:.2?}", start.elapsed()));
    node.flush(GRACE);
    Ok(())
}
