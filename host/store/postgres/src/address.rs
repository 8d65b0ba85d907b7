//! Where the database is. Nothing here shows the password, nor any text that may be a part of it.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::{env, fmt};

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

const FORM: &str = "the database's URL cannot be read; it is postgres://USER:PASSWORD@HOST:PORT/DATABASE?OPTION=VALUE, \
    with any @ : / ? or % in the password percent-encoded";

/// A `postgres://` URL.
#[derive(Clone)]
pub struct Address {
    pub(crate) config: Box<Config>,
    /// The authorities to believe, in the place of the system's.
    roots: Option<PathBuf>,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(url: &str) -> Result<Self, &'static str> {
        let rest =
            url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://")).ok_or(FORM)?;
        if rest.rsplit_once('@').is_some_and(|(user, _)| user.contains(['@', '/', '?'])) {
            return Err(FORM);
        }
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut mode, mut roots, mut others) = (None, None, Vec::new());
        for option in query.split('&').filter(|it| !it.is_empty()) {
            match serde_urlencoded::from_str::<Vec<(String, String)>>(option)
                .ok()
                .and_then(|mut it| it.pop())
            {
                Some((name, value)) if name == "sslmode" => mode = Some(value),
                Some((name, value)) if name == "sslrootcert" => {
                    roots = (value != "system").then(|| value.into())
                }
                _ => others.push(option),
            }
        }
        let mut config: Config =
            format!("{base}?{}", others.join("&")).parse().map_err(|_| FORM)?;
        if config.get_hosts().is_empty() {
            return Err(FORM);
        }
        let is_local = config.get_hosts().iter().all(is_local)
            && config.get_hostaddrs().iter().all(|it| it.is_loopback());
        config.ssl_mode(match mode.as_deref() {
            None if is_local && roots.is_none() => SslMode::Disable,
            Some("disable") => SslMode::Disable,
            None | Some("require" | "verify-ca" | "verify-full") => SslMode::Require,
            Some(_) => return Err("`sslmode` is `verify-full` or `disable`; lgi does not fall back from one to the other"),
        });
        if let (None, Ok(password)) = (config.get_password(), env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("lgi");
        }
        // Of several hosts this takes the primary, and the next after a failover.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        Ok(Self { config: config.into(), roots })
    }
}

impl Address {
    /// It always verifies the server's certificate and name.
    pub(crate) fn tls(&self) -> Result<MakeRustlsConnect, String> {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let (builder, mut roots) =
            (builder.map_err(|error| error.to_string())?, RootCertStore::empty());
        if let Some(path) = &self.roots {
            let unusable =
                |error: &dyn fmt::Display| format!("sslrootcert {}: {error}", path.display());
            let file = CertificateDer::pem_file_iter(path).map_err(|error| unusable(&error))?;
            if roots.add_parsable_certificates(file.flatten()).0 == 0 {
                return Err(unusable(&"expected certificates in PEM"));
            }
        }
        let builder = match self.config.get_ssl_mode() {
            SslMode::Require if roots.is_empty() => {
                builder.with_platform_verifier().map_err(|error| error.to_string())?
            }
            _ => builder.with_root_certificates(roots),
        };
        Ok(MakeRustlsConnect::new(builder.with_no_client_auth()))
    }
}

fn is_local(host: &Host) -> bool {
    let Host::Tcp(name) = host else { return true };
    name == "localhost" || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
}

/// The hosts and the database.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ports = self.config.get_ports().iter().cycle().chain([&5432].into_iter().cycle());
        let host = |(host, port): (&Host, _)| match host {
            Host::Tcp(name) => format!("{name}:{port}"),
            #[cfg(unix)]
            Host::Unix(folder) => folder.display().to_string(),
        };
        let hosts: Vec<_> = self.config.get_hosts().iter().zip(ports).map(host).collect();
        write!(
            f,
            "postgres://{}/{}",
            hosts.join(","),
            self.config.get_dbname().or(self.config.get_user()).unwrap_or_default()
        )
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
