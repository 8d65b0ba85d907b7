//! Makes modules for tests: copies of the law in `tests/puppet`, and modules written in WAT for
//! what no Rust compiler would emit.
//!
//! This crate serves lgi's own tests. Its API may change in any release.

#![expect(clippy::unwrap_used, reason = "only tests use this crate")]

#[cfg(unix)]
pub mod postgres;
pub mod strain;

/// For the types that a [`Draft`] is described in.
pub use lgi_abi as abi;
use lgi_abi::manifest::{Declaration, Kind, MANIFEST_SECTION, Manifest, Shape};
use lgi_abi::{Op, Power, TermBuf, Wire};
use wasm_encoder::{CustomSection, RawSection};
use wasmparser::{Parser, Payload};

/// A second version of `forward-recovery`, whose source is in `tests/in-cents`.
pub const IN_CENTS: &[u8] = include_bytes!("../in-cents.wasm");

/// `budget` as the first release bundled it: neither closed nor conserving, and never delegating.
pub const RELEASED_BUDGET: &[u8] = include_bytes!("../released-budget.wasm");

/// A module in the making.
#[derive(Clone, Debug)]
pub struct Draft {
    /// What it will declare.
    pub manifest: Manifest,
    wasm: Vec<u8>,
}

/// A root that follows a script, such as `sent: [add(x), delegate], rewrite: [refuse]`.
pub fn puppet(name: &str, script: &str) -> Draft {
    let script = format!("{{{script}}}");
    let wasm = include_bytes!("../puppet.wasm").to_vec();
    Draft::new(name, wasm).setting("script", Kind::Value(Shape::Any), Some(&script))
}

/// A root in WAT. `items` are in the module, beside the imports of `law.wit` and two pages of
/// memory. `rule` is the body of both exports: it may leave a ruling at 1024, and its length in
/// the local `$length`. Input goes to 4096.
pub fn handmade(name: &str, items: &str, rule: &str) -> Draft {
    let wat = format!(
        r#"(module
            (import "lgi:law/host@1.0.0" "find" (func $find (param i32 i32 i32 i32)))
            (import "lgi:law/host@1.0.0" "assume" (func $assume (param i32 i32)))
            (import "lgi:law/host@1.0.0" "log" (func $log (param i32 i32)))
            {items}
            (memory (export "memory") 2)
            (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) i32.const 4096)
            (func (export "rule") (export "rewrite") (param i32 i32) (result i32)
                (local $length i32)
                {rule}
                (i32.store (i32.const 0) (i32.const 1024))
                (i32.store (i32.const 4) (local.get $length))
                i32.const 0))"#
    );
    from_wat(name, &wat)
}

/// A root that answers every call with these bytes.
pub fn returning(name: &str, ruling: &[u8]) -> Draft {
    let rule = format!("(local.set $length (i32.const {}))", ruling.len());
    handmade(name, &data(1024, ruling), &rule)
}

/// A WAT segment that puts these bytes at an address.
pub fn data(address: usize, bytes: &[u8]) -> String {
    let escaped: String = bytes.iter().map(|byte| format!("\\{byte:02x}")).collect();
    format!(r#"(data (i32.const {address}) "{escaped}")"#)
}

/// A root that is any module at all.
pub fn from_wat(name: &str, wat: &str) -> Draft {
    Draft::new(name, wat::parse_str(wat).unwrap())
}

/// A ruling's bytes.
pub fn encode(operations: &[Op<'_>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    operations.iter().for_each(|op| op.put(&mut bytes));
    bytes
}

/// A term from the notation.
pub fn term(notation: &str) -> TermBuf {
    notation.parse().unwrap()
}

impl Draft {
    fn new(name: &str, wasm: Vec<u8>) -> Self {
        let manifest = Manifest {
            abi: lgi_abi::VERSION,
            name: name.into(),
            version: 1,
            ..Manifest::default()
        };
        Self { manifest, wasm }
    }

    /// A compiled law, to be given another manifest.
    pub fn of(wasm: &[u8], manifest: &Manifest) -> Self {
        Self { manifest: manifest.clone(), wasm: wasm.to_vec() }
    }

    /// Makes it a subordinate.
    pub fn refines(mut self, superior: &str) -> Self {
        self.manifest.refines = Some(superior.into());
        self
    }

    /// Gives it a version.
    pub fn version(mut self, version: u32) -> Self {
        self.manifest.version = version;
        self
    }

    /// Protects a pattern.
    pub fn protects(mut self, pattern: &str) -> Self {
        self.manifest.protects.push(pattern.parse().unwrap());
        self
    }

    /// Keeps a functor private.
    pub fn private(mut self, functor: &str) -> Self {
        self.manifest.private.push(functor.into());
        self
    }

    /// Adds a term to the initial state.
    pub fn initial(mut self, notation: &str) -> Self {
        self.manifest.initial.push(term(notation));
        self
    }

    /// Lets no law refine it.
    pub fn closed(mut self) -> Self {
        self.manifest.closed = true;
        self
    }

    /// Conserves a quantity, given as the manifest's JSON has it. Any message or obligation can then
    /// match its patterns.
    pub fn conserves(mut self, quantity: &str) -> Self {
        self.manifest.conserves.push(serde_json::from_str(quantity).unwrap());
        (self.manifest.messages, self.manifest.obligations) = (Shape::Any, Shape::Any);
        self
    }

    /// Grants a power.
    pub fn grants(mut self, power: Power) -> Self {
        self.manifest.grants.push(power);
        self
    }

    /// Declares a setting, with a value as `lgi law bind` would take it.
    pub fn setting(mut self, name: &str, kind: Kind, value: Option<&str>) -> Self {
        let default = value.map(Into::into);
        self.manifest.settings.push(Declaration { name: name.into(), kind, default });
        self
    }

    /// The file.
    pub fn file(&self) -> Vec<u8> {
        self.file_with(&[&serde_json::to_vec(&self.manifest).unwrap()])
    }

    /// The file with these manifest sections in place of its own.
    pub fn file_with(&self, manifests: &[&[u8]]) -> Vec<u8> {
        let mut module = wasm_encoder::Module::new();
        for payload in Parser::new(0).parse_all(&self.wasm).map(Result::unwrap) {
            let is_manifest =
                matches!(&payload, Payload::CustomSection(s) if s.name() == MANIFEST_SECTION);
            if let Some((id, range)) = payload.as_section().filter(|_| !is_manifest) {
                module.section(&RawSection { id, data: self.wasm.get(range).unwrap() });
            }
        }
        for &manifest in manifests {
            module.section(&CustomSection { name: MANIFEST_SECTION.into(), data: manifest.into() });
        }
        module.finish()
    }
}
