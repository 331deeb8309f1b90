//! Who finds whom, and who is let in.

use std::net::{Ipv6Addr, UdpSocket};

use super::vm::Change::Connected;
use super::vm::{Vm, eventually, network, new_key};
use crate::{Config, Error, Security};

#[test]
fn twenty_vms_all_discover_each_other() {
    let config = network();
    let vms: Vec<_> = (0..20).map(|_| Vm::start(&config)).collect();
    for from in &vms {
        eventually(|| from.statistics().connected_peers == 19);
        for to in vms.iter().filter(|to| to.id() != from.id()) {
            from.send(to.id(), vec![]).unwrap();
        }
    }
    for vm in &vms {
        assert_eq!(vm.messages(19).len(), 19);
        assert_eq!(vm.statistics().peers, 19);
    }
}

#[test]
fn peers_introduce_the_peers_that_they_know() {
    let config = network();
    let first = Vm::start_with_peers(&config, &[]);
    let by_name = Vm::start_with_peers(&config, &[format!("localhost:{}", first.port())]);
    let by_address = Vm::start_with_peers(&config, &[first.host_and_port()]);
    by_name.send(by_address.id(), vec![1]).unwrap();
    assert_eq!(by_address.messages(1), [[1]]);
}

#[test]
fn a_listed_peer_may_start_later_or_be_the_vm_itself() {
    let config = network();
    let late = Vm::start_with_peers(&config, &[]);
    late.offline();
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let peers = [format!("127.0.0.1:{port}"), late.host_and_port()];
    let early = Vm::start_with_peers(&Config { port: Some(port), ..config }, &peers);
    late.online().unwrap();
    early.expect_changes(late.id(), &[Connected]);
    assert_eq!(early.statistics().peers, 1);
}

#[test]
fn vms_meet_over_ipv6() {
    if UdpSocket::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this machine has no IPv6");
    }
    let (a, b) = Vm::pair(&Config { address: Some(Ipv6Addr::LOCALHOST.into()), ..network() });
    a.send(b.id(), vec![6]).unwrap();
    assert_eq!(b.messages(1), [[6]]);
}

#[test]
fn the_wrong_key_gets_nothing_but_one_line() {
    let config = network();
    let member = Vm::start(&config);
    let outsider = Vm::start(&Config { security: new_key(), ..config.clone() });
    outsider.send(member.id(), vec![1]).unwrap();
    member.send(outsider.id(), vec![1]).unwrap();
    assert!(member.warnings(1)[0].contains("--key-file"));
    assert!(outsider.warnings(1)[0].contains(&member.host_and_port()));

    // Going online dials again. A second outsider gets a line of its own.
    outsider.offline();
    outsider.online().unwrap();
    let open = Vm::start(&Config { security: Security::Open, ..config });
    assert!(open.warnings(3)[1].contains("--open"));
    for vm in [&member, &outsider] {
        assert_eq!(vm.warnings(2).len(), 2);
        assert!(vm.log(|log| log.changes.is_empty() && log.messages.is_empty()));
    }
}

#[test]
fn an_open_network_needs_no_key_and_warns() {
    let (a, _b) = Vm::pair(&Config { security: Security::Open, ..network() });
    assert!(a.warnings(1)[0].contains("anyone"));
}

#[test]
fn a_listed_peer_of_another_network_is_refused() {
    let config = network();
    let other = Vm::start(&Config { name: network().name, ..config.clone() });
    let vm = Vm::start_with_peers(&config, &[other.host_and_port()]);
    assert!(vm.warnings(1)[0].contains("the same -n"));
    assert_eq!(vm.statistics().peers, 0);
}

#[test]
fn bad_settings_are_errors_from_online() {
    let holder = Vm::start(&network());
    let vm = Vm::new(&Config { port: Some(holder.port()), ..network() });
    assert!(matches!(vm.online(), Err(Error::Bind { .. })));
    assert!(!vm.is_online());
    let bad_ports = ["localhost", "localhost:0", "localhost:65536"];
    let bad_hosts = ["::1", ":4000", "[localhost]:1", "[::1:1", "[fe80::1%]:1", "fe80::1%eth0:1"];
    for peer in bad_ports.into_iter().chain(bad_hosts) {
        let vm = Vm::new(&Config { peers: vec![peer.into()], ..network() });
        assert!(matches!(vm.online(), Err(Error::PeerSyntax(_))), "{peer}");
    }
}
