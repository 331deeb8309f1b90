//! A real node against hand-driven QUIC clients that break the rules.

use quinn::{Connection, ConnectionError};

use super::vm::Change::Connected;
use super::vm::{PATIENCE, Vm, network, new_key};
use crate::frame::Hello;
use crate::key::KeyRing;
use crate::limits::MAX_PENDING_HANDSHAKES;
use crate::session::Close;
use crate::version::Version;
use crate::{Config, PeerId, Security, link, tls};

fn run(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { tokio::time::timeout(PATIENCE, test).await.unwrap() });
}

/// A client that accepts the network's members, and itself proves `own`.
fn client(config: &Config, own: &Security) -> quinn::Endpoint {
    let (own, trusted) = (KeyRing::load(own).unwrap(), KeyRing::load(&config.security).unwrap());
    let mut endpoint = quinn::Endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
    endpoint.set_default_client_config(tls::build(config, own.own(), trusted.all()).unwrap().0);
    endpoint
}

async fn connect(client: &quinn::Endpoint, vm: &Vm) -> Result<Connection, ConnectionError> {
    client.connect(vm.local_address().unwrap(), "test").unwrap().await
}

fn hello() -> Hello {
    Hello { id: PeerId::random(), port: 0, age: 0 }
}

#[test]
fn ends_that_speak_several_versions_agree_on_the_newest() {
    let config = network();
    let vm = Vm::start_with_peers(&config, &[]);
    run(async {
        let connection = connect(&client(&config, &config.security), &vm).await.unwrap();
        let agreed = Version::of(&connection, &config.network_tag());
        assert_eq!(agreed, Version::ALL.into_iter().max());
    });
}

#[test]
fn a_dialler_without_the_key_is_never_greeted() {
    let config = network();
    let vm = Vm::start(&config);
    run(async {
        if let Ok(connection) = connect(&client(&config, &new_key()), &vm).await {
            assert!(connection.accept_bi().await.is_err());
        }
    });
    assert!(vm.warnings(1)[0].contains("another key"));
    assert_eq!(vm.statistics().peers, 0);
}

#[test]
fn a_malformed_frame_closes_only_its_connection() {
    let config = network();
    let (a, b) = Vm::pair(&config);
    for bytes in [&b"\xff\xff\xff\xff"[..], b"\x01\0\0\0\x63"] {
        run(async {
            let connection = connect(&client(&config, &config.security), &a).await.unwrap();
            let mut greeted = link::greet(connection.clone(), hello()).await.unwrap();
            greeted.writer.write_all(bytes).await.unwrap();
            let ConnectionError::ApplicationClosed(close) = connection.closed().await else {
                panic!("not closed by the node");
            };
            assert_eq!(close.error_code, (Close::Malformed as u32).into());
        });
    }
    b.send(a.id(), vec![1]).unwrap();
    assert_eq!(a.messages(1), [[1]]);
    a.expect_changes(b.id(), &[Connected]);
}

#[test]
fn pending_handshakes_are_limited_and_time_out() {
    let config = network();
    let vm = Vm::start_with_peers(&config, &[]);
    run(async {
        let (client, mut mute) = (client(&config, &config.security), Vec::new());
        while let Ok(connection) = connect(&client, &vm).await {
            mute.push(connection);
            // On a very slow machine the first ones time out before the last is made.
            if mute[0].close_reason().is_some() {
                break;
            }
            assert!(mute.len() <= MAX_PENDING_HANDSHAKES);
        }
        for connection in mute {
            connection.closed().await;
        }
    });
    let member = Vm::start_with_peers(&config, &[vm.host_and_port()]);
    member.expect_changes(vm.id(), &[Connected]);
}
