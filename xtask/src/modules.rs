//! The compiled modules that are committed, and the proof that they match their sources.
//!
//! A law's identity is its bytes, and `lgi` must work with no Wasm compiler, so they are committed.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use lgi_build::Toolchain;
use sha2::{Digest, Sha256};

use crate::{pinned, root};

/// The toolchain on its first line, then the digest of each module's sources.
const RECORD: &str = "laws/bundle/modules/SOURCES";
const BUNDLE: &str = "laws/bundle/modules";

/// Each module's name, its crate, and the folder it is committed in.
const MODULES: [(&str, &str, &str); 24] = [
    ("budget", "laws/budget", BUNDLE),
    ("leaky-budget", "laws/budget/leaky", BUNDLE),
    ("purchasing", "laws/purchasing", BUNDLE),
    ("backward-recovery", "laws/recovery/backward", BUNDLE),
    ("forward-recovery", "laws/recovery/forward", BUNDLE),
    ("enterprise", "laws/enterprise/root", BUNDLE),
    ("principal", "laws/enterprise/principal", BUNDLE),
    ("principal-server", "laws/enterprise/principal-server", BUNDLE),
    ("law-server", "laws/enterprise/law-server", BUNDLE),
    ("ca", "laws/enterprise/ca", BUNDLE),
    ("initiator", "laws/enterprise/initiator", BUNDLE),
    ("gl", "laws/hospital/gl", BUNDLE),
    ("po", "laws/hospital/po", BUNDLE),
    ("bt", "laws/hospital/bt", BUNDLE),
    ("probation", "laws/hospital/probation", BUNDLE),
    ("is", "laws/hospital/is", BUNDLE),
    ("purchase-server", "laws/hospital/purchase-server", BUNDLE),
    ("rogue", "laws/hospital/rogue", BUNDLE),
    ("secpal", "laws/secpal", BUNDLE),
    ("rei", "laws/rei", BUNDLE),
    ("trust-chain", "laws/trust-chain", BUNDLE),
    ("gateway", "laws/gateway", BUNDLE),
    ("in-cents", "tests/in-cents", "tests/support"),
    ("puppet", "tests/puppet", "tests/support"),
];

/// What goes into every module.
const COMMON: [&str; 6] = [
    "wit/law.wit",
    "wit/src",
    "guest-sdk/src",
    "guest-sdk/macros/src",
    "host/build/src/compile.rs",
    "xtask/src/pinned.rs",
];

/// What is among those, and is not compiled for wasm32. `#[law]` runs some of it, to check a manifest
/// and to spell its terms, but those formats are fixed. [`compare`] would see a change in them.
const HOST_ONLY: [&str; 7] = [
    "wit/src/manifest.rs",
    "wit/src/name.rs",
    "wit/src/quantity",
    "wit/src/state",
    "wit/src/term/owned.rs",
    "wit/src/term/parse.rs",
    "guest-sdk/src/testing.rs",
];

/// Compiles the modules and commits them to the tree.
pub(crate) fn update(rust: &Toolchain) -> Result<()> {
    let rebuilt = rebuild(rust)?;
    for (name, _, folder) in MODULES {
        fs::create_dir_all(folder)?;
        let size = fs::copy(file(&rebuilt, name), file(folder, name))?;
        println!("{name:<16} {size:>6} bytes");
    }
    Ok(fs::write(RECORD, format!("{}\n{}", rust.name()?, digests()?))?)
}

/// Compiles the modules again. With the recorded toolchain they must come out the same. With any
/// other they will not, so this returns their folder for a test of their behaviour.
pub(crate) fn compare(rust: &Toolchain) -> Result<Option<PathBuf>> {
    let rebuilt = rebuild(rust)?;
    if fs::read_to_string(RECORD)?.lines().next() != Some(&rust.name()?) {
        eprintln!("This is not the toolchain in {RECORD}, so only behaviour is compared.");
        return Ok(Some(rebuilt));
    }
    for (name, _, folder) in MODULES {
        let same = fs::read(file(&rebuilt, name))? == fs::read(file(folder, name))?;
        ensure!(same, "{name}.wasm is not what its sources compile to; run `cargo xtask laws`");
    }
    eprintln!("All {} committed modules compile again to the same bytes.", MODULES.len());
    Ok(None)
}

/// The folder of a module's crate, and the digest of its sources.
pub(crate) fn source(name: &str) -> Result<(&'static str, String)> {
    let found = MODULES.iter().find(|(module, ..)| *module == name);
    let (_, folder, _) = found.with_context(|| format!("there is no law {name}"))?;
    Ok((folder, digest(root(), folder)?))
}

fn rebuild(rust: &Toolchain) -> Result<PathBuf> {
    let [wrapper, variable] = pinned::arguments()?;
    let mut arguments = vec!["--locked", "--target-dir", "target/laws", &wrapper, &variable];
    arguments.extend(MODULES.iter().flat_map(|(name, ..)| ["--package", name]));
    let folder = PathBuf::from("target/laws/modules");
    fs::create_dir_all(&folder)?;
    for built in lgi_build::compile(rust, ".".as_ref(), &arguments)? {
        fs::copy(built.path, file(&folder, &built.name.replace('_', "-")))?;
    }
    Ok(folder)
}

fn file(folder: impl AsRef<Path>, name: &str) -> PathBuf {
    folder.as_ref().join(format!("{name}.wasm"))
}

fn digests() -> Result<String> {
    let line = |&(name, folder, _)| Ok(format!("{}  {name}\n", digest(root(), folder)?));
    MODULES.iter().map(line).collect()
}

fn digest(tree: &Path, folder: &str) -> Result<String> {
    let own = [format!("{folder}/Cargo.toml"), format!("{folder}/src")];
    let shared: &[_] = match folder.split('/').nth(1) {
        Some("hospital") => &["laws/hospital/vocabulary/src", "laws/enterprise/vocabulary/src"],
        Some("enterprise") => &["laws/enterprise/vocabulary/src"],
        Some("secpal" | "rei" | "trust-chain") => {
            &[&format!("{folder}/reasoner/src"), "laws/guard/src", "laws/logic/src"]
        }
        _ => &[],
    };
    let mut digest = Sha256::new();
    for path in own.iter().map(String::as_str).chain(shared.iter().copied()).chain(COMMON) {
        absorb(&tree.join(path), &mut digest)?;
    }
    Ok(hex::encode(digest.finalize()))
}

fn absorb(path: &Path, digest: &mut Sha256) -> Result<()> {
    if path.is_file() {
        digest.update(Sha256::digest(fs::read(path)?));
        return Ok(());
    }
    let entries = path.read_dir().with_context(|| path.display().to_string())?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.is_dir() || path.extension() == Some("rs".as_ref()));
    paths.retain(|path| !HOST_ONLY.iter().any(|it| path.ends_with(it)));
    paths.sort();
    paths.iter().try_for_each(|path| absorb(path, digest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_committed_module_is_older_than_its_sources() {
        let record = fs::read_to_string(root().join(RECORD)).unwrap();
        let (_toolchain, recorded) = record.split_once('\n').unwrap();
        assert_eq!(recorded, digests().unwrap(), "a module is stale; run `cargo xtask laws`");
    }

    #[test]
    fn only_an_edit_to_what_a_module_is_compiled_from_makes_it_stale() {
        let tree = tempfile::tempdir().unwrap();
        for part in ["wit", "guest-sdk", "host/build/src", "xtask/src", "laws/budget"] {
            crate::scratch::copy(&root().join(part), &tree.path().join(part)).unwrap();
        }
        let is_stale_after_an_edit = |file: &str| {
            let before = digest(tree.path(), "laws/budget").unwrap();
            let source = fs::read_to_string(tree.path().join(file)).unwrap();
            fs::write(tree.path().join(file), format!("\n{source}")).unwrap();
            digest(tree.path(), "laws/budget").unwrap() != before
        };
        for file in ["wit/src/state/mod.rs", "wit/src/term/parse.rs", "guest-sdk/src/testing.rs"] {
            assert!(!is_stale_after_an_edit(file), "{file}");
        }
        for file in ["wit/src/term/cbor.rs", "guest-sdk/src/state.rs", "laws/budget/src/lib.rs"] {
            assert!(is_stale_after_an_edit(file), "{file}");
        }
    }

    #[test]
    fn no_file_that_is_left_out_of_the_digests_is_compiled_for_wasm32() {
        for path in HOST_ONLY.map(|path| root().join(path)) {
            let parents = ["lib.rs", "mod.rs"].map(|parent| path.with_file_name(parent));
            let parent = parents.iter().find_map(|parent| fs::read_to_string(parent).ok()).unwrap();
            let module = format!("mod {};", path.file_stem().unwrap().display());
            let lines: Vec<_> = parent.lines().collect();
            let [gate, _] = lines.array_windows().find(|[_, it]| it.ends_with(&module)).unwrap();
            let gates = [r#"#[cfg(feature = "host")]"#, r#"#[cfg(not(target_family = "wasm"))]"#];
            assert!(gates.contains(gate), "{}", path.display());
        }
    }
}
