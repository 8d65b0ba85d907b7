//! Compiled code on disk. A file that is missing, damaged or from another wasmtime is made again.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use lgi_protocol::Digest;
use wasmtime::{Engine, Module};

pub(crate) struct Cache {
    folder: Option<PathBuf>,
    misses: AtomicU64,
}

impl Cache {
    pub(crate) fn new(folder: Option<PathBuf>) -> Self {
        Self { folder, misses: AtomicU64::new(0) }
    }

    pub(crate) fn misses(&self) -> u64 {
        self.misses.load(Ordering::Relaxed)
    }

    pub(crate) fn compile(&self, engine: &Engine, wasm: &[u8]) -> wasmtime::Result<Module> {
        let key = Digest::of([wasm]);
        let folder = self.folder.as_deref();
        if let Some(module) = folder.and_then(|folder| load(engine, folder, key)) {
            return Ok(module);
        }
        self.misses.fetch_add(1, Ordering::Relaxed);
        let module = Module::from_binary(engine, wasm)?;
        // A cache that cannot be written costs only the next start's time.
        folder.and_then(|folder| save(&module, folder, key));
        Ok(module)
    }
}

/// A file is this checksum and then the code. It covers the key, so a renamed file fails too.
fn checksum(key: Digest, code: &[u8]) -> [u8; 32] {
    Digest::of([key.0.as_slice(), code]).0
}

#[expect(unsafe_code, reason = "wasmtime cannot check machine code")]
fn load(engine: &Engine, folder: &Path, key: Digest) -> Option<Module> {
    let file = fs::read(folder.join(key.to_string())).ok()?;
    let (_, code) = file.split_first_chunk().filter(|(sum, code)| **sum == checksum(key, code))?;
    // SAFETY: only `save` writes to this folder, and the checksum shows that these are the bytes
    // `Module::serialize` gave it. Wasmtime itself refuses those of another version or setting.
    unsafe { Module::deserialize(engine, code) }.ok()
}

fn save(module: &Module, folder: &Path, key: Digest) -> Option<()> {
    let code = module.serialize().ok()?;
    fs::create_dir_all(folder).ok()?;
    let mut file = tempfile::NamedTempFile::new_in(folder).ok()?;
    file.write_all(&checksum(key, &code)).and_then(|()| file.write_all(&code)).ok()?;
    file.persist(folder.join(key.to_string())).ok().map(drop)
}
