//! The tests start a PostgreSQL of their own, and need its programs.

use std::env;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

const MISSING: &str = "PostgreSQL's server is not installed, and could not be; put `initdb` on the path, or install Debian's package `postgresql`";

/// Installs them if it can. Without them it fails in CI, and elsewhere gives the arguments that leave
/// those tests out.
pub(crate) fn provide() -> Result<&'static str> {
    if !is_installed() {
        let install =
            "apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install --yes postgresql";
        eprintln!("$ {install}");
        let as_root =
            format!(r#"if [ "$(id -u)" = 0 ]; then {install}; else sudo -n sh -c '{install}'; fi"#);
        drop(Command::new("sh").args(["-c", &as_root]).status());
    }
    if is_installed() {
        return Ok("");
    }
    ensure!(env::var_os("CI").is_none(), MISSING);
    warn();
    Ok(" -- --skip postgres")
}

pub(crate) fn warn() {
    let rule = "!".repeat(100);
    eprintln!("\n{rule}\nTHE TESTS ON POSTGRESQL ARE SKIPPED.\n{MISSING}.\n{rule}\n");
}

fn is_installed() -> bool {
    let mut versions = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten().flatten();
    versions.any(|it| it.path().join("bin/initdb").exists())
        || Command::new("initdb").arg("--version").output().is_ok()
}
