//! Which VMs use multicast.
//!
//! Every VM that listens to a group hears every VM that speaks to it. So in a large network only a few
//! *doorkeepers* on each link do either. A newcomer finds one of them, and learns the rest from it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use if_addrs::{IfAddr, Interface};

use crate::PeerId;
use crate::hub::State;
use crate::membership::Card;

/// A VM is relieved where this many members have lower identities. More would survive more failures
/// at once, and each costs every other doorkeeper an announcement.
const DOORKEEPERS: usize = 4;

/// A member hears something each second. After this long, it has lost its network or left it behind.
const ISOLATION: Duration = Duration::from_secs(3);

/// It waits this much longer for each member with a lower identity, up to [`MAX_RANK`] of them. So when
/// a whole network falls silent for a moment, few of its VMs start to multicast.
const DEFERENCE: Duration = Duration::from_millis(500);
const MAX_RANK: usize = 120;

/// Where a kind of discovery looks.
#[derive(Clone, Copy)]
pub(crate) enum Door {
    Loopback,
    /// The interfaces that have this address, or all if it is unspecified.
    Links(IpAddr),
}

/// Whether others keep `door`, so that the VM with the identity `own` need not.
pub(super) fn is_relieved(
    state: &State,
    own: PeerId,
    door: Door,
    interfaces: &[Interface],
) -> bool {
    let seniors = || state.membership.members().map(|known| &known.card).take_while(|c| c.id < own);
    let silence = state.now() - state.membership.last_heard();
    let deference = || DEFERENCE * seniors().take(MAX_RANK).count() as u32;
    let is_isolated = silence >= ISOLATION && silence >= ISOLATION + deference();
    !is_isolated && is_kept(door, interfaces, seniors)
}

/// Whether enough of `seniors` are at every part of `door`.
pub(crate) fn is_kept<'a, Seniors: Iterator<Item = &'a Card>>(
    door: Door,
    interfaces: &[Interface],
    seniors: impl Fn() -> Seniors,
) -> bool {
    let is_everywhere_here = |card: &Card, ip: IpAddr| {
        card.is_everywhere && (ip.is_loopback() || interfaces.iter().any(|own| own.ip() == ip))
    };
    let has_enough = |is_there: &dyn Fn(SocketAddr) -> bool| {
        let mut keepers = seniors().filter(|card| {
            card.address.is_some_and(|at| is_there(at) || is_everywhere_here(card, at.ip()))
        });
        keepers.nth(DOORKEEPERS - 1).is_some()
    };
    let Door::Links(ip) = door else { return has_enough(&|address| address.ip().is_loopback()) };
    let mut links = BTreeMap::<_, Vec<&Interface>>::new();
    for interface in interfaces.iter().filter(|interface| !interface.is_loopback()) {
        if ip.is_unspecified() || interface.ip() == ip {
            links.entry(interface.index).or_default().push(interface);
        }
    }
    links.values().all(|link| has_enough(&|address| link.iter().any(|own| is_beside(own, address))))
}

/// Whether `address` is in the subnet of an interface's address.
fn is_beside(interface: &Interface, address: SocketAddr) -> bool {
    match (&interface.addr, address) {
        (IfAddr::V4(own), SocketAddr::V4(other)) => {
            own.ip & own.netmask == *other.ip() & own.netmask
        }
        (IfAddr::V6(own), SocketAddr::V6(other)) => {
            let is_same_zone = other.scope_id() == 0 || Some(other.scope_id()) == interface.index;
            is_same_zone && own.ip & own.netmask == *other.ip() & own.netmask
        }
        _ => false,
    }
}
