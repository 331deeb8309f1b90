//! Mutual authentication by the network's key, and the QUIC settings.
//!
//! Every member derives the same Ed25519 key pair from the network's key and name. A peer is a
//! member if its TLS 1.3 handshake signature verifies under *our own* public key. The certificate
//! that TLS requires is therefore only an envelope, and a stranger's is never parsed.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use ring::hkdf;
use ring::signature::{ED25519, UnparsedPublicKey};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme};

use crate::Config;
use crate::key::{Key, KeyRing};
use crate::limits::MAX_PENDING_HANDSHAKES;
use crate::version::Version;

/// What precedes the 32 secret bytes of an Ed25519 key in PKCS #8 (RFC 8410).
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// Bytes in flight on one connection: a gigabit at 30 ms.
const WINDOW: u32 = 4 << 20;

/// The round trip assumed until one is measured. It sets how soon a lost first packet is repeated.
const INITIAL_ROUND_TRIP: Duration = Duration::from_millis(80);

/// What a first packet may have buffered behind it before its handshake is accepted.
const INCOMING_BUFFER: u64 = 16 << 10;

/// The settings for dialling and for accepting.
pub(crate) fn configure(
    config: &Config,
    keys: &KeyRing,
) -> io::Result<(quinn::ClientConfig, quinn::ServerConfig)> {
    build(config, keys.own(), keys.all()).map_err(io::Error::other)
}

/// Proves `own`, and demands one of `trusted`.
pub(crate) fn build(
    config: &Config,
    own: &Key,
    trusted: &[Key],
) -> Result<(quinn::ClientConfig, quinn::ServerConfig), Box<dyn Error + Send + Sync>> {
    let (private_key, pair) = derive(own, &config.name)?;
    let chain = vec![rcgen::CertificateParams::default().self_signed(&pair)?.der().clone()];
    let mut public_keys = Vec::new();
    for key in trusted {
        let public_key = derive(key, &config.name)?.1.public_key_raw().to_vec();
        public_keys.push(UnparsedPublicKey::new(&ED25519, public_key));
    }
    let holders = Arc::new(KeyHolders(public_keys));
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let protocols = Version::ALL.map(|version| version.alpn(&config.network_tag())).to_vec();

    let mut client = rustls::ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(holders.clone())
        .with_client_auth_cert(chain.clone(), private_key.clone_key().into())?;
    client.alpn_protocols = protocols.clone();
    client.resumption = rustls::client::Resumption::disabled();

    let mut server = rustls::ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(holders)
        .with_single_cert(chain, private_key.into())?;
    server.alpn_protocols = protocols;
    server.send_tls13_tickets = 0;

    let mut client = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?));
    client.transport_config(transport(1));
    let mut server =
        quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?));
    server
        .transport_config(transport(0))
        .max_incoming(MAX_PENDING_HANDSHAKES)
        .incoming_buffer_size(INCOMING_BUFFER);
    Ok((client, server))
}

/// The key pair that all the members of the network called `name` have.
pub(crate) fn derive(
    key: &Key,
    name: &str,
) -> Result<(PrivatePkcs8KeyDer<'static>, rcgen::KeyPair), rcgen::Error> {
    let mut secret = [0; 32];
    hkdf::Salt::new(hkdf::HKDF_SHA256, b"ambienttalk network identity")
        .extract(&key.0)
        .expand(&[name.as_bytes()], hkdf::HKDF_SHA256)
        .and_then(|output| output.fill(&mut secret))
        .expect("SHA-256 gives 32 bytes");
    let der = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, &secret].concat());
    let pair = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&der, &rcgen::PKCS_ED25519)?;
    Ok((der, pair))
}

/// The other end may open `streams` streams, and nothing else.
fn transport(streams: u32) -> Arc<quinn::TransportConfig> {
    let mut transport = quinn::TransportConfig::default();
    transport
        .max_concurrent_bidi_streams(streams.into())
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window(WINDOW.into())
        .receive_window(WINDOW.into())
        .send_window(WINDOW.into())
        .initial_rtt(INITIAL_ROUND_TRIP);
    Arc::new(transport)
}

/// Accepts exactly those who can sign with a key of the network.
#[derive(Debug)]
struct KeyHolders(Vec<UnparsedPublicKey<Vec<u8>>>);

type Verdict<T> = Result<T, rustls::Error>;

impl KeyHolders {
    fn verify(
        &self,
        message: &[u8],
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        if self.0.iter().any(|key| key.verify(message, signed.signature()).is_ok()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Verdict<HandshakeSignatureValid> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Verdict<HandshakeSignatureValid> {
            self.verify(message, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }
    };
}

impl ServerCertVerifier for KeyHolders {
    signature_methods!();

    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        Ok(ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for KeyHolders {
    signature_methods!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Verdict<ClientCertVerified> {
        Ok(ClientCertVerified::assertion())
    }
}
