//! Runs cargo with the settings that make a small, checked and reproducible module.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde::Deserialize;

use crate::{Error, TARGET, Toolchain};

/// These hold whatever the crate's own profile says. A wrapped sum in a law is money made or lost.
const PROFILE: [(&str, &str); 5] = [
    ("OVERFLOW_CHECKS", "true"),
    ("PANIC", "abort"),
    ("LTO", "true"),
    ("CODEGEN_UNITS", "1"),
    ("STRIP", "true"),
];

/// The host keeps a copy of a module's first memory, and rustc's own choice is 1 MiB.
const STACK_BYTES: usize = 256 * 1024;

/// A module that cargo made.
#[derive(Clone, Debug)]
pub struct Built {
    /// The name of its library target.
    pub name: String,
    /// The file, in cargo's target folder.
    pub path: PathBuf,
}

/// Compiles the crate or workspace in `folder`, passing `arguments` on to `cargo build`.
/// Cargo reports to standard error.
pub fn compile(rust: &Toolchain, folder: &Path, arguments: &[&str]) -> Result<Vec<Built>, Error> {
    if !folder.join("Cargo.toml").is_file() {
        return Err(Error::NoCrate(folder.to_owned()));
    }
    let cargo = |subcommand| {
        let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        command.current_dir(folder).env("RUSTC", &rust.rustc).stderr(Stdio::inherit());
        command.args([subcommand, "--target", TARGET]);
        command
    };
    let run = |command: &mut Command| match command.output() {
        Ok(output) if output.status.success() => Ok(output.stdout),
        Ok(_) => Err(Error::DoesNotCompile),
        Err(error) => Err(Error::Spawn("cargo".to_owned(), error)),
    };
    // The flags name the folders that this creates.
    run(&mut cargo("fetch"))?;
    let messages = run(cargo("build")
        .args(["--release", "--message-format", "json-render-diagnostics"])
        .args(arguments)
        .envs(PROFILE.map(|(key, value)| (format!("CARGO_PROFILE_RELEASE_{key}"), value)))
        .env("CARGO_ENCODED_RUSTFLAGS", flags().join("\x1f")))?;

    let built: Vec<_> = messages.split(|&byte| byte == b'\n').filter_map(module).collect();
    if built.is_empty() { Err(Error::NoModule) } else { Ok(built) }
}

/// Keeps this machine's paths out of the module, where they would change the law's id.
fn flags() -> Vec<String> {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo"))).unwrap_or_default();
    let registries = home.join("registry/src").read_dir().into_iter().flatten().flatten();
    let mut flags: Vec<_> = registries
        .map(|registry| format!("--remap-path-prefix={}=/crates", registry.path().display()))
        .collect();
    flags.sort();
    flags.push(format!("-Clink-arg=-zstack-size={STACK_BYTES}"));
    // At LLVM's own threshold the code that decodes an event is 4 KiB larger.
    flags.push("-Cllvm-args=--inline-threshold=150".to_owned());
    flags.push("-Clink-arg=--compress-relocations".to_owned());
    flags
}

fn module(message: &[u8]) -> Option<Built> {
    #[derive(Deserialize)]
    struct Artifact {
        target: Target,
        filenames: Vec<PathBuf>,
    }
    #[derive(Deserialize)]
    struct Target {
        name: String,
    }

    let Artifact { target, filenames } = serde_json::from_slice(message).ok()?;
    let path = filenames.into_iter().find(|path| path.extension() == Some("wasm".as_ref()))?;
    Some(Built { name: target.name, path })
}
