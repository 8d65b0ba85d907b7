//! The laws that ship with lgi, compiled. `cargo xtask laws` writes the modules.
//!
//! This crate is published only so that `lgi` can be. Its API may change in any release.

use std::borrow::Cow;
use std::path::Path;
use std::{fs, io};

macro_rules! bundle {
    ($($name:literal),+) => {
        [$(($name, include_bytes!(concat!("../modules/", $name, ".wasm")))),+]
    };
}

const MODULES: [(&str, &[u8]); 22] = bundle!(
    "budget",
    "leaky-budget",
    "purchasing",
    "backward-recovery",
    "forward-recovery",
    "enterprise",
    "principal",
    "principal-server",
    "law-server",
    "ca",
    "initiator",
    "gl",
    "po",
    "bt",
    "probation",
    "is",
    "purchase-server",
    "rogue",
    "secpal",
    "rei",
    "trust-chain",
    "gateway"
);

/// The name of every bundled module.
pub fn names() -> impl Iterator<Item = &'static str> {
    MODULES.iter().map(|&(name, _)| name)
}

/// The bundled module of this name.
pub fn get(name: &str) -> Option<&'static [u8]> {
    MODULES.iter().find(|&&(bundled, _)| bundled == name).map(|&(_, module)| module)
}

/// The module that a user means: a bundled one by its name, or else a path from `folder`.
pub fn find(name: &str, folder: &Path) -> io::Result<Cow<'static, [u8]>> {
    if let Some(module) = get(name) {
        return Ok(module.into());
    }
    fs::read(folder.join(name)).map(Cow::from).map_err(|error| {
        if error.kind() != io::ErrorKind::NotFound {
            return error;
        }
        let hint = if name.ends_with(".wasm") {
            "; `lgi law build` makes a module".to_owned()
        } else {
            format!(", nor is it a bundled law ({})", names().collect::<Vec<_>>().join(", "))
        };
        io::Error::new(error.kind(), format!("there is no such file{hint}"))
    })
}
