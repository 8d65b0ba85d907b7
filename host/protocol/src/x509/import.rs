//! From the PEM files that a CA hands out.

use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::{Bytes, Chain, PROOFS, Parsed, X509, X509Error, message};
use crate::{Certificate, PublicKey, Seal};

impl X509 {
    /// What a chain says, as a certificate about `subject`. `key` is the leaf's private key. The
    /// result is not yet checked.
    pub fn import(chain: &str, key: &str, subject: PublicKey) -> Result<Certificate, X509Error> {
        let chain = certificates(chain)?;
        let parsed = Chain::parse(&chain)?;
        let (issuer, claims) = (parsed.ca.as_issuer(), parsed.claims(subject)?);
        let proof = sign(key, &message(subject)).ok_or(X509Error::UnusableKey)?;
        Ok(Certificate { issuer, claims, signature: Seal::X509(Self { chain, proof }) })
    }

    /// What stands for a CA wherever an authority's key does: its certificate's SHA-256.
    pub fn authority(pem: &str) -> Result<PublicKey, X509Error> {
        match certificates(pem)?.as_slice() {
            [der] => {
                let ca = Parsed::new(1, &der.0)?;
                ca.check_is_ca().map(|()| ca.as_issuer())
            }
            all => Err(X509Error::NotOne(all.len())),
        }
    }
}

fn certificates(pem: &str) -> Result<Vec<Bytes>, X509Error> {
    let all = CertificateDer::pem_slice_iter(pem.as_bytes());
    all.map(|der| der.map(|der| Bytes(der.to_vec())).map_err(|_| X509Error::Pem)).collect()
}

fn sign(key: &str, message: &[u8]) -> Option<Bytes> {
    let key = any_supported_type(&PrivateKeyDer::from_pem_slice(key.as_bytes()).ok()?).ok()?;
    key.choose_scheme(&PROOFS.map(|(scheme, _)| scheme))?.sign(message).ok().map(Bytes)
}
