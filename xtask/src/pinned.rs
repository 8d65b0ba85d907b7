//! Stands between cargo and rustc, so that a module's bytes do not depend on the workspace's version.
//!
//! Cargo gives rustc a hash of each crate's version and of all its dependencies, the macros' included.
//! That goes into the names of symbols, and the order of a module's functions follows those.

use std::env;
use std::process::{self, Command};

use anyhow::{Context, Result};

/// Set when this program runs as that wrapper.
pub(crate) const WRAPPING: &str = "LGI_PIN_METADATA";

/// The arguments that have `cargo build` compile the workspace's own crates through [`wrap`].
pub(crate) fn arguments() -> Result<[String; 2]> {
    let xtask = env::current_exe()?;
    let xtask = toml_edit::Value::from(xtask.to_str().context("xtask's path is not UTF-8")?);
    Ok([
        format!("--config=build.rustc-workspace-wrapper={xtask}"),
        format!(r#"--config=env.{WRAPPING}="1""#),
    ])
}

/// Runs rustc with a constant in the place of that hash. The crates' names keep their symbols apart.
pub(crate) fn wrap() -> Result<()> {
    let mut arguments = env::args_os().skip(1).map(|argument| {
        let is_hash = argument.as_encoded_bytes().starts_with(b"metadata=");
        if is_hash { "metadata=lgi".into() } else { argument }
    });
    let status = Command::new(arguments.next().context("no rustc")?).args(arguments).status()?;
    process::exit(status.code().unwrap_or(1))
}
