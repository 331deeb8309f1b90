//! Replacing the released nodes of a router by today's, one at a time, while the others carry messages.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::router_nodes::{Client, Node};
use crate::vm::Network;

const NAMES: [&str; 3] = ["Alice", "Bob", "Carol"];

/// Writes the released example to `folder`. The binary's own folder is named after its commit.
fn check_out_example(released: &Path, folder: &Path) -> String {
    let commit = released.parent().unwrap().file_name().unwrap().to_str().unwrap();
    for file in ["main.at", "router.at", "cluster.at"] {
        let mut git = Command::new("git");
        git.current_dir(env!("CARGO_MANIFEST_DIR"));
        let shown =
            git.args(["show", &format!("{commit}:examples/router/{file}")]).output().unwrap();
        assert!(shown.status.success());
        fs::write(folder.join(file), shown.stdout).unwrap();
    }
    folder.join("main.at").to_str().unwrap().into()
}

/// Waits until each client can reach each other.
fn introduce_all(clients: &mut [Client; 3]) {
    for (from, to) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
        clients[from].reach(NAMES[to], "hello");
        assert_eq!(clients[to].hear(), format!("from:{}:hello", NAMES[from]));
    }
}

/// Sends numbered messages both ways until `is_over`. Each must be confirmed, and arrive once.
fn converse(mut ends: [(&mut Client, &str); 2], is_over: &AtomicBool) -> usize {
    let mut number = 0;
    while !is_over.load(Ordering::Relaxed) {
        number += 1;
        let [(sender, from), (receiver, to)] = &mut ends;
        assert_eq!(sender.ask(&format!("send:{to}:{number}")), format!("sent:{to}"));
        assert_eq!(receiver.hear(), format!("from:{from}:{number}"));
        ends.reverse();
    }
    number
}

/// Ends a conversation even if the upgrade fails.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

pub fn node_by_node(released: &Path) {
    let network = Network::new();
    let main = check_out_example(released, network.folder.path());
    let mut nodes = [(); 3].map(|()| Node::start_as(&network, released, &main));
    let mut clients = [0, 1, 2].map(|index| nodes[index].client(NAMES[index]));
    introduce_all(&mut clients);

    for (index, node) in nodes.iter_mut().enumerate() {
        let (left, right) = ((index + 1) % 3, (index + 2) % 3);
        let [own, first, second] = clients.get_disjoint_mut([index, left, right]).unwrap();
        let (ends, is_over) =
            ([(first, NAMES[left]), (second, NAMES[right])], AtomicBool::new(false));
        let carried = thread::scope(|scope| {
            let conversation = scope.spawn(|| converse(ends, &is_over));
            let ending = Ending(&is_over);
            node.vm.signal("TERM").await_exit();
            assert_eq!(node.vm.errors(), "");
            *node = Node::start(&network);
            node.await_size(3);
            *own = node.client(NAMES[index]);
            drop(ending);
            conversation.join().unwrap()
        });
        assert!(carried > 0);
        introduce_all(&mut clients);
    }
    assert!(nodes.iter().all(|node| node.vm.errors().is_empty()));
}
