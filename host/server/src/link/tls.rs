//! Mutual TLS 1.3 on raw Ed25519 keys (RFC 7250).
//!
//! The handshake proves only that each side holds its key. Whether that key is a listed peer's is
//! the controller's to say, before anything is sent, and what certifies it comes in the greeting.
//! So one kind of certificate serves actors, controllers and those who receive a release.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use lgi_protocol::{PublicKey, SecretKey};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

/// What stands before an Ed25519 key in a SubjectPublicKeyInfo.
const SPKI: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// A connection, and the key that its other end has proved.
pub(crate) type Secured = (TlsStream<TcpStream>, PublicKey);

/// A controller's key, ready for both ends of a connection.
pub(crate) struct Tls {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Tls {
    pub(crate) fn new(secret: &SecretKey) -> Result<Self, Error> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let signer = aws_lc_rs::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(secret.to_pkcs8()))?;
        let ours =
            Arc::new(CertifiedKey::new(vec![[SPKI, &secret.public().0].concat().into()], signer));
        let theirs = Arc::new(AnyKey(provider.clone()));

        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(theirs.clone())
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(
                ours.clone(),
            )));
        client.resumption = Resumption::disabled();
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(theirs)
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(ours)));
        server.send_tls13_tickets = 0;
        Ok(Self { connector: Arc::new(client).into(), acceptor: Arc::new(server).into() })
    }

    pub(crate) async fn dial(&self, address: &str) -> io::Result<Secured> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        // A peer is known by its key, and with an IP address for a name none is sent.
        let nameless = ServerName::from(Ipv4Addr::UNSPECIFIED);
        secured(self.connector.connect(nameless, socket).await?.into())
    }

    pub(crate) async fn accept(&self, socket: TcpStream) -> io::Result<Secured> {
        socket.set_nodelay(true)?;
        secured(self.acceptor.accept(socket).await?.into())
    }
}

fn secured(stream: TlsStream<TcpStream>) -> io::Result<Secured> {
    let proved = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let key = proved.map_or(Err(Error::NoCertificatesPresented), key).map_err(io::Error::other)?;
    Ok((stream, key))
}

fn key(raw: &CertificateDer<'_>) -> Result<PublicKey, Error> {
    let bytes = raw.strip_prefix(SPKI).and_then(|bytes| bytes.try_into().ok());
    bytes.map(PublicKey).ok_or(CertificateError::BadEncoding.into())
}

/// Takes any Ed25519 key whose holder signs the handshake.
#[derive(Debug)]
struct AnyKey(Arc<CryptoProvider>);

/// What rustls asks of both verifiers.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("a link is TLS 1.3".to_owned()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            raw: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let algorithms = &self.0.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(
                message,
                &raw.as_ref().into(),
                signature,
                algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for AnyKey {
    fn verify_server_cert(
        &self,
        raw: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        key(raw).map(|_| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for AnyKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        raw: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        key(raw).map(|_| ClientCertVerified::assertion())
    }

    verify_signatures!();
}
