//! Which VMs are left to use multicast.

use std::net::{IpAddr, Ipv4Addr};

use if_addrs::{IfAddr, Ifv4Addr, Interface};

use crate::PeerId;
use crate::discovery::duty::{Door, is_kept};
use crate::membership::Card;

/// One with the address 10.0.`subnet`.1/24.
fn interface(subnet: u8) -> Interface {
    let (ip, netmask) = (Ipv4Addr::new(10, 0, subnet, 1), Ipv4Addr::new(255, 255, 255, 0));
    let addr = IfAddr::V4(Ifv4Addr { ip, netmask, prefixlen: 24, broadcast: None });
    Interface { addr, index: Some(subnet.into()), ..if_addrs::get_if_addrs().unwrap().remove(0) }
}

fn seniors(count: usize, address: &str, is_everywhere: bool) -> Vec<Card> {
    vec![Card { address: address.parse().ok(), is_everywhere, ..Card::blank(PeerId(0)) }; count]
}

fn kept(door: Door, seniors: &[Card]) -> bool {
    is_kept(door, &[interface(1), interface(2)], || seniors.iter())
}

const EVERY_LINK: Door = Door::Links(IpAddr::V4(Ipv4Addr::UNSPECIFIED));

#[test]
fn each_link_needs_its_own_doorkeepers() {
    let first_link = Door::Links([10, 0, 1, 1].into());
    assert!(!kept(first_link, &seniors(3, "10.0.1.7:1", true)));
    assert!(!kept(first_link, &seniors(9, "10.0.2.7:1", true)));
    let neighbours = seniors(4, "10.0.1.7:1", true);
    assert!(kept(first_link, &neighbours));
    assert!(!kept(EVERY_LINK, &neighbours) && !kept(Door::Loopback, &neighbours));
    assert!(kept(EVERY_LINK, &[neighbours, seniors(4, "10.0.2.7:1", false)].concat()));
}

#[test]
fn a_vm_on_this_machine_keeps_the_doors_that_it_listens_at() {
    let confined = seniors(4, "127.0.0.1:1", false);
    assert!(kept(Door::Loopback, &confined) && !kept(EVERY_LINK, &confined));
    let open = seniors(4, "10.0.1.1:1", true);
    assert!(kept(Door::Loopback, &open) && kept(EVERY_LINK, &open));
}
