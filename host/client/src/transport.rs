//! HTTP and TLS as lgi speaks them.

use std::sync::Arc;
use std::time::Duration;

use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};

/// Whom to believe about an `https` address. By default, those whom the system does.
#[derive(Clone, Debug)]
pub struct Roots(RootCerts);

impl Default for Roots {
    fn default() -> Self {
        Self(RootCerts::PlatformVerifier)
    }
}

impl Roots {
    /// Only the certificates in a PEM file. It is `None` if there is none, or one is damaged.
    pub fn from_pem(pem: &str) -> Option<Self> {
        let mut certificates = Vec::new();
        for item in parse_pem(pem.as_bytes()) {
            if let PemItem::Certificate(certificate) = item.ok()? {
                certificates.push(certificate);
            }
        }
        (!certificates.is_empty()).then(|| Self(certificates.into()))
    }
}

/// What is sent is for its address and nobody on the way, so there is no proxy and no redirect.
#[doc(hidden)]
pub fn transport(roots: &Roots, timeout: Duration) -> ureq::Agent {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .root_certs(roots.0.clone());
    let config = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .max_redirects(0)
        .tls_config(tls.build())
        .timeout_connect(Some(Duration::from_secs(10)))
        .timeout_global(Some(timeout));
    config.build().into()
}
