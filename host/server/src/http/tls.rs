//! HTTPS. Browsers refuse Ed25519 certificates, so this takes ordinary PEM files and not the
//! controller's key.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lgi_protocol::text;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::Error;

/// The files for HTTPS.
#[derive(Clone, Debug)]
pub struct Pem {
    /// The server's certificate, and then any that it needs above it.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
}

impl Pem {
    pub(crate) fn acceptor(&self) -> Result<TlsAcceptor, Error> {
        let bad = |path: &Path, why: &str| Error::Pem(path.to_owned(), why.to_owned());
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(read(&self.certificate)?.as_bytes()).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or_else(|| bad(&self.certificate, "expected certificates in PEM"))?;
        let key = PrivateKeyDer::from_pem_slice(read(&self.key)?.as_bytes());
        let key =
            key.map_err(|_| bad(&self.key, "expected a private key in PEM, with no passphrase"))?;
        let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key);
        let unfit =
            |error| format!("it cannot be used with {}: {error}", self.certificate.display());
        Ok(Arc::new(config.map_err(|error| bad(&self.key, &unfit(error)))?).into())
    }
}

fn read(path: &Path) -> Result<String, Error> {
    let bytes = fs::read(path).map_err(|error| Error::File(path.to_owned(), error))?;
    text::decode(&bytes)
        .map_err(|_| Error::Pem(path.to_owned(), "expected PEM, which is text".to_owned()))
}
