//! One law file.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lgi_abi::manifest::{Declaration, Kind, MANIFEST_SECTION, Manifest, SETTINGS_SECTION};
use lgi_abi::name::check_name;
use lgi_abi::{PublicKey, TermBuf};
use lgi_protocol::Digest;
use lgi_protocol::limits::{
    COMPILE_EFFORT, DECLARATIONS, FUEL, GLOBALS, MEMORY_BYTES, MODULE_BYTES, STATED_FUEL,
    TABLE_ENTRIES,
};
use serde::Deserialize;
use wasm_encoder::{CustomSection, RawSection};
use wasmparser::{BinaryReaderError, Parser, Payload};

use crate::screen;
use crate::settings::{self, Bound, SettingError};

/// A file that has passed every check that needs no compiler and no other module.
#[derive(Clone, Debug)]
pub struct Module(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    bytes: Vec<u8>,
    digest: Digest,
    code_digest: Digest,
    effort: u64,
    manifest: Manifest,
    settings: BTreeMap<String, Bound>,
    /// Whether it has a section of settings.
    is_bound: bool,
}

/// Why a file is no usable law.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ModuleError {
    #[error("the file is empty; expected a Wasm module, which `lgi law build` makes")]
    Empty,
    #[error("the file has {0} bytes, and a module may have {MODULE_BYTES}; `lgi law build` strips")]
    TooLarge(usize),
    #[error(
        "the file does not start with `\\0asm`; expected a Wasm module, which `lgi law build` makes"
    )]
    NotWasm,
    #[error("this is a Wasm component; expected a core module, which `lgi law build` makes")]
    Component,
    #[error("the module is cut off or damaged ({0}); copy or build it again")]
    Damaged(String),
    #[error("the module is not valid as a law ({0}); build it with `lgi law build`")]
    Invalid(String),
    #[error(
        "the module imports `{0}`, but a law has no WASI, clock or randomness and imports only \
         from `{host}`; build it for wasm32-unknown-unknown, without crates that need a system",
        host = screen::HOST
    )]
    Import(String),
    #[error(
        "the module does not fit law.wit as this lgi has it, since it imports `{0}`; upgrade lgi, or \
         build the law with this version's SDK"
    )]
    NewerImport(String),
    #[error("the module does not export `{0}`; a law is an `impl Law` under `#[law]`")]
    Export(&'static str),
    #[error(
        "the module has no `{MANIFEST_SECTION}` section; a law is an `impl Law` under `#[law]`"
    )]
    NoManifest,
    #[error("the module's manifest or settings cannot be used: {0}")]
    Manifest(String),
    #[error(
        "the module is for ABI {0}, and this lgi runs ABI 1 to {ours}; upgrade lgi, or build the law \
         with this version's SDK",
        ours = lgi_abi::VERSION
    )]
    Abi(u32),
    #[error(
        "the module uses {0}, which cannot be reset between events; build it with `lgi law build`"
    )]
    Unresettable(&'static str),
    #[error(
        "the module asks for more than {MEMORY_BYTES} bytes of memory, {GLOBALS} mutable globals \
         or one table of {TABLE_ENTRIES} entries"
    )]
    TooDemanding,
    #[error(
        "the module would take an effort of {0} to compile, and the limit is {COMPILE_EFFORT}; \
         build it with `lgi law build`, and split its largest functions"
    )]
    TooHard(u64),
    #[error("the module does not fit law.wit: {0}")]
    Unlinkable(String),
    #[error("the module fails at start-up: {0}")]
    Start(String),
}

impl From<BinaryReaderError> for ModuleError {
    fn from(error: BinaryReaderError) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl Module {
    /// Screens a file.
    pub fn parse(bytes: impl Into<Vec<u8>>) -> Result<Self, ModuleError> {
        let bytes = bytes.into();
        screen::header(&bytes)?;
        let sections = Sections::split(&bytes)?;
        // A newer ABI explains whatever else is strange, and a foreign import a missing manifest.
        let manifest = sections.custom(MANIFEST_SECTION)?.map(read_manifest).transpose()?;
        let effort = screen::code(&bytes)?;
        let manifest = manifest.ok_or(ModuleError::NoManifest)?;
        screen::exports(&bytes, !manifest.invariants.is_empty())?;
        let section = sections.custom(SETTINGS_SECTION)?;
        let (settings, is_bound) = (settings::read(&manifest, section), section.is_some());
        let settings = settings.map_err(|error| ModuleError::Manifest(error.to_string()))?;
        let code_digest = Digest::of([sections.without(|_| true).as_slice()]);
        let digest = Digest::of([bytes.as_slice()]);
        Ok(Self(Arc::new(Inner {
            bytes,
            digest,
            code_digest,
            effort,
            manifest,
            settings,
            is_bound,
        })))
    }

    /// A copy with settings bound, each given as it is typed. The copy's bytes depend only on the
    /// module and on the values, not on their order or spelling, nor on what was bound before.
    pub fn bind(&self, values: &[(&str, &str)]) -> Result<Self, SettingError> {
        let mut settings = self.0.settings.clone();
        for &(name, text) in values {
            settings.insert(name.to_owned(), Bound::parse(self.declaration(name)?, text)?);
        }
        self.with_settings(&settings)
    }

    /// A copy in which the settings of this kind are not bound.
    pub fn unbind(&self, kind: &Kind) -> Result<Self, SettingError> {
        let mut settings = self.0.settings.clone();
        settings.retain(|name, _| self.declaration(name).is_ok_and(|it| it.kind != *kind));
        if settings == self.0.settings { Ok(self.clone()) } else { self.with_settings(&settings) }
    }

    /// A copy with the values that were chosen for `other`, where both declare a setting alike.
    /// A default is no choice. If this module has been bound, what it has stays, defaults included.
    pub fn inherit(&self, other: &Self) -> Result<Self, SettingError> {
        let mut settings = self.0.settings.clone();
        for (theirs, value) in other.settings() {
            let default = theirs.default.as_ref().and_then(|it| Bound::parse(theirs, it).ok());
            let is_open = !self.0.is_bound || !settings.contains_key(&theirs.name);
            let is_alike =
                self.declaration(&theirs.name).is_ok_and(|ours| ours.kind == theirs.kind);
            if let Some(value) = value.filter(|_| value != default.as_ref() && is_open && is_alike)
            {
                settings.insert(theirs.name.clone(), value.clone());
            }
        }
        if settings == self.0.settings { Ok(self.clone()) } else { self.with_settings(&settings) }
    }

    fn with_settings(&self, settings: &BTreeMap<String, Bound>) -> Result<Self, SettingError> {
        let unusable = |error: &dyn ToString| SettingError::Section(error.to_string());
        let terms: BTreeMap<_, TermBuf> = settings.iter().map(|(k, v)| (k, v.to_term())).collect();
        let json = serde_json::to_vec(&terms).map_err(|error| unusable(&error))?;
        let sections = Sections::split(self.bytes()).map_err(|error| unusable(&error))?;
        let mut copy = sections.without(|name| name == SETTINGS_SECTION);
        copy.section(&CustomSection { name: SETTINGS_SECTION.into(), data: json.into() });
        Self::parse(copy.finish()).map_err(|error| unusable(&error))
    }

    /// The file.
    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// The file's hash.
    pub fn digest(&self) -> Digest {
        self.0.digest
    }

    /// How hard it is to compile, as [`COMPILE_EFFORT`] counts that.
    pub fn effort(&self) -> u64 {
        self.0.effort
    }

    /// What it declares.
    pub fn manifest(&self) -> &Manifest {
        &self.0.manifest
    }

    /// The fuel that it asks for in one ruling.
    pub fn fuel(&self) -> u64 {
        self.manifest().fuel.unwrap_or(FUEL)
    }

    /// The law's name.
    pub fn name(&self) -> &str {
        &self.0.manifest.name
    }

    /// The name of the law it refines, by its settings or else by its manifest.
    pub fn refines(&self) -> Option<&str> {
        let bound = self.0.settings.values().find_map(|value| match value {
            Bound::Superior(name) => Some(name.as_str()),
            _ => None,
        });
        bound.or(self.0.manifest.refines.as_deref())
    }

    /// The setting of this name.
    pub fn declaration(&self, name: &str) -> Result<&Declaration, SettingError> {
        settings::declaration(self.manifest(), name)
    }

    /// Each setting that it declares, with its bound value or else its default.
    pub fn settings(&self) -> impl Iterator<Item = (&Declaration, Option<&Bound>)> {
        self.manifest().settings.iter().map(|setting| (setting, self.0.settings.get(&setting.name)))
    }

    /// One of those.
    pub(crate) fn setting(&self, name: &str) -> Option<(&Declaration, Option<&Bound>)> {
        let declared = self.manifest().settings.iter().find(|setting| setting.name == name)?;
        Some((declared, self.0.settings.get(name)))
    }

    /// The key that may replace it, and must sign its refinements.
    pub fn legislator(&self) -> Option<PublicKey> {
        self.key(&Kind::Legislator)
    }

    /// The key bound to its one setting of this kind.
    pub(crate) fn key(&self, kind: &Kind) -> Option<PublicKey> {
        let setting = self.manifest().settings.iter().find(|setting| setting.kind == *kind)?;
        match self.0.settings.get(&setting.name)? {
            Bound::Key(key) => Some(*key),
            _ => None,
        }
    }

    /// Two modules with the same one differ only in custom sections, and share their compiled code.
    pub(crate) fn code_digest(&self) -> Digest {
        self.0.code_digest
    }
}

fn read_manifest(json: &[u8]) -> Result<Manifest, ModuleError> {
    #[derive(Deserialize)]
    struct Versioned {
        abi: u32,
    }

    let bad = |error: &dyn ToString| ModuleError::Manifest(error.to_string());
    let Versioned { abi } = serde_json::from_slice(json).map_err(|error| bad(&error))?;
    if !(1..=lgi_abi::VERSION).contains(&abi) {
        return Err(ModuleError::Abi(abi));
    }
    let manifest: Manifest = serde_json::from_slice(json).map_err(|error| bad(&error))?;
    // The host goes through these lists during a ruling, which no fuel pays for.
    let Manifest { protects, private, initial, grants, settings, invariants, .. } = &manifest;
    let rest = initial.len() + grants.len() + settings.len() + invariants.len();
    if protects.len() + private.len() + rest > DECLARATIONS {
        return Err(bad(&format!("it makes more than {DECLARATIONS} declarations")));
    }
    if manifest.fuel > Some(STATED_FUEL) {
        return Err(bad(&format!("it asks for more fuel than the limit of {STATED_FUEL}")));
    }
    manifest.check_quantities().map_err(|why| bad(&why))?;
    let settings = || manifest.settings.iter().map(|setting| &setting.name);
    for name in settings().chain([&manifest.name]).chain(&manifest.refines) {
        check_name(name).map_err(|error| bad(&error))?;
    }
    let mut seen = BTreeSet::new();
    if let Some(name) = settings().find(|&name| !seen.insert(name)) {
        return Err(bad(&format!("the setting `{name}` is declared twice")));
    }
    for kind in [Kind::Legislator, Kind::Predecessor, Kind::Controllers, Kind::Superior] {
        if manifest.settings.iter().filter(|setting| setting.kind == kind).count() > 1 {
            return Err(bad(&format!("more than one setting names the {kind}")));
        }
    }
    Ok(manifest)
}

/// Each section, and for a custom one its name and content.
struct Sections<'a>(Vec<(RawSection<'a>, Option<Custom<'a>>)>);

type Custom<'a> = (&'a str, &'a [u8]);

impl<'a> Sections<'a> {
    fn split(bytes: &'a [u8]) -> Result<Self, ModuleError> {
        let mut sections = Vec::new();
        for payload in Parser::new(0).parse_all(bytes) {
            let payload = payload?;
            let custom = match &payload {
                Payload::CustomSection(section) => Some((section.name(), section.data())),
                _ => None,
            };
            if let Some((id, range)) = payload.as_section() {
                sections
                    .push((RawSection { id, data: bytes.get(range).unwrap_or_default() }, custom));
            }
        }
        Ok(Self(sections))
    }

    fn custom(&self, wanted: &str) -> Result<Option<&'a [u8]>, ModuleError> {
        let mut found = self.0.iter().filter_map(|(_, custom)| custom.filter(|c| c.0 == wanted));
        match (found.next(), found.next()) {
            (first, None) => Ok(first.map(|(_, content)| content)),
            _ => Err(ModuleError::Manifest(format!("there are two `{wanted}` sections"))),
        }
    }

    /// The module without the custom sections whose names `unwanted` picks.
    fn without(&self, unwanted: impl Fn(&str) -> bool) -> wasm_encoder::Module {
        let mut module = wasm_encoder::Module::new();
        for (section, custom) in &self.0 {
            if !custom.is_some_and(|(name, _)| unwanted(name)) {
                module.section(section);
            }
        }
        module
    }
}
