//! `lgi cert`.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use clap::Subcommand;
use lgi_abi::manifest::check_name;
use lgi_protocol::{Certificate, Claims, Digest, text};

use crate::files;
use crate::output::{Output, Status, join, table};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Sign attributes about an actor's key
    #[command(after_help = "\
Example:
  lgi cert issue --authority admin.key --subject ann.key 'name(ann)' 'dept(lab)' -o ann.cert")]
    Issue {
        /// What the certificate says: terms such as 'role(manager)'
        #[arg(required = true, value_name = "ATTRIBUTE")]
        attributes: Vec<String>,
        /// The authority's key file
        #[arg(long, value_name = "FILE")]
        authority: PathBuf,
        /// The actor's public key, or a file with it
        #[arg(long, value_name = "KEY")]
        subject: String,
        /// For how long it can be presented
        #[arg(long, value_name = "TIME", default_value = "90d", value_parser = humantime::parse_duration)]
        valid_for: Duration,
        /// Make it good once, at this agent only; one that carries value needs this
        #[arg(long, value_name = "AGENT")]
        once_for: Option<String>,
        /// Where to write it
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Print what a certificate says, without checking it
    Show {
        /// A file from `lgi cert issue`
        file: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let certificate = match self {
            Self::Show { file } => read(&file)?,
            Self::Issue { attributes, authority, subject, valid_for, once_for, output } => {
                once_for.as_deref().map(check_name).transpose()?;
                let attribute =
                    |text: &String| files::term(text, &format!("the attribute {text:?}"));
                let claims = Claims {
                    subject: files::public_key(&subject)?,
                    attributes: attributes.iter().map(attribute).collect::<Result<_>>()?,
                    expires: from_now(valid_for)?,
                    once_for,
                    serial: Digest::random()?,
                };
                let certificate = Certificate::issue(&files::secret_key(&authority)?, claims);
                files::write_json(&output, &certificate)?;
                certificate
            }
        };
        let Claims { subject, attributes, expires, once_for, .. } = &certificate.claims;
        let rows = [
            ("says", vec![join(attributes, ", ")]),
            ("about", vec![subject.to_string()]),
            ("issuer", vec![certificate.issuer.to_string()]),
            ("expires", vec![text::time(*expires).to_string()]),
            ("once for", once_for.iter().cloned().collect()),
        ];
        out.show(&certificate, table(&rows))
    }
}

pub(crate) fn read(path: &Path) -> Result<Certificate> {
    files::json(path, "a certificate from `lgi cert issue`")
}

pub(crate) fn from_now(time: Duration) -> Result<u64> {
    let then = SystemTime::UNIX_EPOCH.elapsed()?.saturating_add(time);
    Ok(then.as_millis().try_into().unwrap_or(u64::MAX))
}
