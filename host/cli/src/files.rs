//! Reads what users name on the command line. Every error names the file.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use lgi_engine::Module;
use lgi_protocol::{LawSignature, PublicKey, SecretKey, TermBuf, X509, text};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) fn text(path: &Path) -> Result<String> {
    let read = || anyhow::Ok(text::decode(&fs::read(path)?)?);
    read().with_context(|| path.display().to_string())
}

/// `what` is the kind of file that is expected.
pub(crate) fn json<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    serde_json::from_str(&text(path)?).with_context(|| format!("{} is not {what}", path.display()))
}

pub(crate) fn module(name: &str) -> Result<Module> {
    let read = || anyhow::Ok(Module::parse(lgi_laws::find(name, Path::new(""))?)?);
    read().with_context(|| name.to_owned())
}

/// The same with settings bound, if any are given.
pub(crate) fn bound(name: &str, settings: &[(&str, String)]) -> Result<Module> {
    let settings: Vec<_> = settings.iter().map(|(name, value)| (*name, value.as_str())).collect();
    let module = module(name)?;
    Ok(if settings.is_empty() { module } else { module.bind(&settings)? })
}

pub(crate) fn modules(names: &[String]) -> Result<Vec<Module>> {
    names.iter().map(|name| module(name)).collect()
}

pub(crate) fn secret_key(path: &Path) -> Result<SecretKey> {
    json(path, "a key from `lgi key new`")
}

/// A public key in hex, or a file that holds that, a private key or a CA's X.509 certificate.
pub(crate) fn public_key(key: &str) -> Result<PublicKey> {
    if let Ok(key) = key.parse() {
        return Ok(key);
    }
    let path = Path::new(key);
    ensure!(path.exists(), "{key:?} is neither a key file nor a public key of 64 hex digits");
    let text = text(path)?;
    if is_pem(&text) {
        return X509::authority(&text).with_context(|| path.display().to_string());
    }
    text.trim().parse().or_else(|_| Ok(secret_key(path)?.public()))
}

/// Tools put notes before the first block, and no line of JSON can start so.
pub(crate) fn is_pem(text: &str) -> bool {
    text.lines().any(|line| line.starts_with("-----BEGIN "))
}

pub(crate) fn signatures(paths: &[PathBuf]) -> Result<Vec<LawSignature>> {
    paths.iter().map(|path| json(path, "a signature from `lgi law sign`")).collect()
}

/// `what` says which argument it is.
pub(crate) fn term(text: &str, what: &str) -> Result<TermBuf> {
    text.parse().map_err(|error: lgi_abi::SyntaxError| {
        let at = text.get(..error.offset).unwrap_or_default().chars().count() + 1;
        anyhow!("{what}, at character {at}: {error}")
    })
}

pub(crate) fn write_module(path: &Path, module: &Module) -> Result<()> {
    write(path, module.bytes(), |old| old.starts_with(b"\0asm"))
}

pub(crate) fn write_json<T: Serialize + DeserializeOwned>(path: &Path, value: &T) -> Result<()> {
    let text = format!("{}\n", serde_json::to_string_pretty(value)?);
    write(path, text.as_bytes(), |_| json::<T>(path, "").is_ok())
}

/// Replaces only a file of the same kind. Nothing brings back a key, a token or a store.
pub(crate) fn write(path: &Path, bytes: &[u8], is_same_kind: impl Fn(&[u8]) -> bool) -> Result<()> {
    let write = || {
        let mut start = Vec::new();
        if path.is_file() {
            File::open(path)?.take(8).read_to_end(&mut start)?;
        }
        ensure!(
            start.is_empty() || is_same_kind(&start),
            "it holds something else; choose another file"
        );
        Ok(fs::write(path, bytes)?)
    };
    write().with_context(|| path.display().to_string())
}
