//! TLS 1.2 and 1.3: what a server proves itself with, and what a client trusts.

use std::io;
use std::sync::Arc;

use runtime::builtins::{Native, leaf};
use runtime::exception::{Outcome, Throw};
use runtime::tag::Builtin;
use runtime::value::Value;
use runtime::vm::Vm;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::OnceCell;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::request::bytes_of;

pub static FUNCTIONS: &[Native] = &[
    leaf("__tlsCheckIdentity", 1, |vm, a| acceptor_in(vm, a[0]).map(|_| Value::NIL)),
    leaf("__tlsSelfSigned", 1, self_signed),
];

fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
    Arc::new(ring::default_provider())
}

/// The server's side, from `[certificates, key]` in PEM. `nil` stands for no TLS.
pub fn acceptor_in(vm: &mut Vm, identity: Value) -> Result<Option<TlsAcceptor>, Throw> {
    if identity == Value::NIL {
        return Ok(None);
    }
    let &[certificates, key] = vm.table(&identity)? else {
        return Err(vm.mismatch("certificates and a key", identity));
    };
    let (certificates, key) = (certificates_in(vm, certificates)?, bytes_of(vm, key)?);
    let Ok(key) = PrivateKeyDer::from_pem_slice(&key) else {
        return Err(
            vm.raise(Builtin::IllegalArgument, "expected an unencrypted private key in PEM")
        );
    };
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(certificates, key));
    match config {
        Ok(config) => Ok(Some(Arc::new(config).into())),
        Err(error) => {
            let problem = format!("cannot use this key with this certificate: {error}");
            Err(vm.raise(Builtin::IllegalArgument, problem))
        }
    }
}

fn certificates_in(vm: &mut Vm, pem: Value) -> Result<Vec<CertificateDer<'static>>, Throw> {
    let pem = bytes_of(vm, pem)?;
    match CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(vm.raise(Builtin::IllegalArgument, "expected certificates in PEM")),
    }
}

/// The authorities that a client believes.
pub enum Trust {
    System,
    Only(RootCertStore),
}

impl Trust {
    /// From certificates in PEM, or `nil` for those of the system.
    pub fn of(vm: &mut Vm, pem: Value) -> Result<Trust, Throw> {
        if pem == Value::NIL {
            return Ok(Trust::System);
        }
        let mut roots = RootCertStore::empty();
        for certificate in certificates_in(vm, pem)? {
            if let Err(error) = roots.add(certificate) {
                let problem = format!("cannot trust this certificate: {error}");
                return Err(vm.raise(Builtin::IllegalArgument, problem));
            }
        }
        Ok(Trust::Only(roots))
    }

    /// Shakes hands, and fails unless the server proves that it is `host`.
    pub async fn secure<S>(self, host: &str, stream: S) -> io::Result<TlsStream<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        static SYSTEM: OnceCell<TlsConnector> = OnceCell::const_new();
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let connector = match self {
            Trust::System => SYSTEM.get_or_try_init(system_connector).await?.clone(),
            Trust::Only(roots) => connector(roots)?,
        };
        connector.connect(name, stream).await
    }
}

async fn system_connector() -> io::Result<TlsConnector> {
    let found = tokio::task::spawn_blocking(rustls_native_certs::load_native_certs).await?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    if roots.is_empty() {
        return Err(io::Error::other("this system has no trusted certificates"));
    }
    connector(roots)
}

fn connector(roots: RootCertStore) -> io::Result<TlsConnector> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()).into())
}

/// `__tlsSelfSigned(names)`: answers `[certificate, key]` in DER.
fn self_signed(vm: &mut Vm, a: &[Value]) -> Outcome {
    let mut names = Vec::new();
    for name in vm.table(&a[0])? {
        names.push(vm.text(name)?.to_owned());
    }
    let made = rcgen::generate_simple_self_signed(names).map_err(|error| {
        vm.raise(Builtin::IllegalArgument, format!("cannot make a certificate: {error}"))
    })?;
    let parts = [vm.heap.bytes(made.cert.der()), vm.heap.bytes(&made.signing_key.serialize_der())];
    Ok(vm.heap.table(&parts))
}
