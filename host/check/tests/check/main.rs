//! Scenarios and the search, on the real controller and real Wasm.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

mod hostile;
mod interleaving;
mod links;
mod scenarios;
mod search;
mod secpal;
mod trial;

use std::fs;
use std::sync::LazyLock;

use lgi_check::Runner;
use lgi_engine::Module;
use tempfile::TempDir;

static RUNNER: LazyLock<Runner> = LazyLock::new(|| Runner::new(None).unwrap());

/// A folder with each module as `NAME.wasm`.
fn folder(files: impl IntoIterator<Item = Vec<u8>>) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for file in files {
        let name = format!("{}.wasm", Module::parse(file.clone()).unwrap().name());
        fs::write(folder.path().join(name), file).unwrap();
    }
    folder
}

/// `po` with nothing but its own code between a subordinate and its money.
fn unguarded_po() -> Vec<u8> {
    amended("po", |manifest| (manifest.protects, manifest.conserves) = Default::default())
}

/// A bundled module with its manifest changed.
fn amended(name: &str, change: impl FnOnce(&mut lgi_abi::manifest::Manifest)) -> Vec<u8> {
    let module = Module::parse(lgi_laws::get(name).unwrap()).unwrap();
    let mut draft = lgi_test_support::Draft::of(module.bytes(), module.manifest());
    change(&mut draft.manifest);
    draft.file()
}
