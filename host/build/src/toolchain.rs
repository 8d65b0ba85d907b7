//! Finds or installs a compiler for wasm32.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::{Error, TARGET};

/// A `rustc` that has the standard library for wasm32.
#[derive(Clone, Debug)]
pub struct Toolchain {
    pub(crate) rustc: OsString,
}

impl Toolchain {
    /// Takes the first that works: the usual compiler, one unpacked here before, the usual
    /// compiler after `rustup target add`, and Debian's compiler unpacked into the user's cache.
    pub fn find() -> Result<Self, Error> {
        let usual = Self { rustc: env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()) };
        let cache = cache_folder();
        if usual.has_target()? {
            return Ok(usual);
        }
        let unpacked = cache.as_ref().is_some_and(|cache| cache.join("ready").exists());
        if !unpacked && rustup_adds_target() && usual.has_target()? {
            return Ok(usual);
        }
        cache.and_then(|cache| from_debian(&cache)).ok_or(Error::NoCompiler)
    }

    /// The compiler's version and the platform it runs on. The same sources give the same bytes
    /// when this is the same.
    pub fn name(&self) -> Result<String, Error> {
        let version = self.ask(&["--version"])?;
        Ok(format!("{version} on {}", self.ask(&["--print", "host-tuple"])?))
    }

    fn has_target(&self) -> Result<bool, Error> {
        let library = self.ask(&["--print", "target-libdir", "--target", TARGET])?;
        Ok(Path::new(&library).read_dir().is_ok_and(|mut files| files.next().is_some()))
    }

    fn ask(&self, arguments: &[&str]) -> Result<String, Error> {
        let output = Command::new(&self.rustc).args(arguments).output();
        let output = output.map_err(|e| Error::Spawn(self.rustc.display().to_string(), e))?;
        Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
    }
}

fn cache_folder() -> Option<PathBuf> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    Some(chosen.or_else(|| Some(env::home_dir()?.join(".cache")))?.join("lgi/wasm32"))
}

fn rustup_adds_target() -> bool {
    eprintln!("Rust has no {TARGET} target here; trying `rustup target add`");
    let output = Command::new("rustup").args(["target", "add", TARGET]).output();
    output.is_ok_and(|output| output.status.success())
}

fn from_debian(cache: &Path) -> Option<Toolchain> {
    if !Path::new("/etc/debian_version").exists() {
        return None;
    }
    let output = Command::new("bash")
        .args(["-c", include_str!("wasm32-from-debian.sh"), "wasm32-from-debian"])
        .arg(cache)
        .stderr(Stdio::inherit())
        .output();
    output.ok()?.status.success().then(|| Toolchain { rustc: cache.join("rustc").into() })
}
