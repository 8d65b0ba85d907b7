//! Builds the module that a scenario means by `hostile[+OPTION]...[:TERM]`.

use std::collections::BTreeSet;
use std::error::Error;
use std::slice;

use lgi_abi::manifest::{Declaration, Kind, MANIFEST_SECTION, Manifest, Shape};
use lgi_abi::quantity::Quantity;
use lgi_abi::{Op, TermBuf, Value, Wire};
use lgi_engine::{Module, identify};
use wasm_encoder::ValType::I32;
use wasm_encoder::{
    CodeSection, ConstExpr, CustomSection, DataSection, ExportKind, ExportSection, Function,
    FunctionSection, MemorySection, MemoryType, TypeSection,
};

use super::{LEGISLATOR, NAME};
use crate::cast::key_of;

/// The setting that the option `portal` declares.
pub(crate) const PORTAL: &str = "hostile-portal";

/// The one that `signed` declares, which makes it another law than the plain one.
const SIGNED: &str = "hostile-signer";

const OPTIONS: &str = "`v2`, `delegates`, `conserves`, `private`, `passwords`, `signed`, \
                       `authority`, `portal` or `low-fuel`";

/// Room for the largest event.
const PAGES: u64 = 80;
/// Enough to be asked about a small event, and for a few operations.
const LOW_FUEL: u64 = 2000;
/// How many of its superiors' functors it makes private, which keeps its manifest within the limit.
const PRIVATE: usize = 128;

type Built<T> = Result<T, Box<dyn Error>>;

/// The module that a scenario means by `path`, if that is a hostile one. It has its initial term
/// only if its superiors allow that, so that a counterexample passes once the term is protected.
pub(crate) fn module(path: &str, superiors: &[Module]) -> Option<Built<Module>> {
    let (head, initial) = path.split_once(':').map_or((path, None), |(a, b)| (a, Some(b)));
    let mut options = head.split('+');
    options.next().filter(|&name| name == NAME)?;
    let options: Vec<_> = options.collect();
    let build = |initial: Option<&str>| -> Built<Module> {
        let mut manifest = manifest(&options, superiors)?;
        manifest.initial.extend(initial.map(str::parse::<TermBuf>).transpose()?);
        let delegation = Op::Delegate { goal: None, firm: false };
        let answer = options.contains(&"delegates").then(|| delegation.to_bytes());
        Ok(Module::parse(wasm(serde_json::to_vec(&manifest)?, answer.unwrap_or_default()))?)
    };
    let may_start =
        |module: &Module| identify(&[superiors, slice::from_ref(module)].concat()).is_ok();
    Some(
        build(initial).and_then(|module| if may_start(&module) { Ok(module) } else { build(None) }),
    )
}

/// Whether it is to gather as many signatures as its chain may have.
pub(crate) fn is_signed(module: &Module) -> bool {
    module.name() == NAME && module.declaration(SIGNED).is_ok()
}

fn manifest(options: &[&str], superiors: &[Module]) -> Built<Manifest> {
    let setting = |name: &str, kind| Declaration { name: name.to_owned(), kind, default: None };
    let default = Some(key_of(LEGISLATOR).public().to_string());
    let mut manifest = Manifest {
        abi: lgi_abi::VERSION,
        name: NAME.to_owned(),
        refines: Some(superiors.last().ok_or("it needs a superior")?.name().to_owned()),
        settings: vec![Declaration { default, ..setting("hostile-legislator", Kind::Legislator) }],
        ..Manifest::default()
    };
    let above = || superiors.iter().rev().map(Module::manifest);
    for &option in options {
        match option {
            "delegates" => {}
            "conserves" => {
                let quantity = above().find_map(quantity);
                manifest.conserves = vec![quantity.ok_or("no superior has anything to conserve")?];
                (manifest.messages, manifest.obligations) = (Shape::Any, Shape::Any);
            }
            "private" => {
                let functors: BTreeSet<_> = above().flat_map(state_functors).collect();
                manifest.private = functors.into_iter().take(PRIVATE).map(Into::into).collect();
            }
            "passwords" => manifest.messages = Shape::Password,
            "signed" => manifest.settings.push(setting(SIGNED, Kind::Authority)),
            "authority" => manifest.settings.push(setting("hostile-authority", Kind::Authority)),
            "portal" => manifest.settings.push(setting(PORTAL, Kind::Portal)),
            "low-fuel" => manifest.fuel = Some(LOW_FUEL),
            _ if let Some(Ok(version)) = option.strip_prefix('v').map(str::parse) => {
                manifest.version = version;
            }
            _ => return Err(format!("expected {OPTIONS}, found `{option:.40}`").into()),
        }
    }
    Ok(manifest)
}

/// The first that a law conserves, or else the first counter that its agents start with.
fn quantity(manifest: &Manifest) -> Option<Quantity> {
    let counter = |term: &TermBuf| {
        let (name, amount) = term.as_term().split()?;
        let held = format!("{}(N)", TermBuf::text(name)).parse().ok()?;
        let quantity = Quantity { name: name.to_owned(), held: vec![held], ..Quantity::default() };
        matches!(amount?.value(), Value::Integer(_)).then_some(quantity)
    };
    manifest.conserves.first().cloned().or_else(|| manifest.initial.iter().find_map(counter))
}

/// Those that a manifest shows its law to keep terms under.
fn state_functors(manifest: &Manifest) -> impl Iterator<Item = &str> {
    let Manifest { state, protects, private, initial, .. } = manifest;
    let protected = protects.iter().filter_map(|it| it.as_pattern().functor());
    let initial = initial.iter().filter_map(|it| it.as_term().functor());
    let private = private.iter().map(String::as_str);
    state.iter().flat_map(functors).chain(protected).chain(initial).chain(private)
}

fn functors(shape: &Shape) -> impl Iterator<Item = &str> {
    let kinds = if let Shape::OneOf(kinds) = shape { kinds.as_slice() } else { &[] };
    kinds.iter().map(|(functor, _)| functor.as_str())
}

/// `rule` gives `answer`, and `rewrite` nothing. An export returns the address of a pointer and a
/// length, so the zeros at 0 stand for the empty list.
fn wasm(manifest: Vec<u8>, answer: Vec<u8>) -> Vec<u8> {
    const ANSWER: i32 = 8;
    const HEAP: i32 = 64;
    let (mut types, mut functions) = (TypeSection::new(), FunctionSection::new());
    let (mut exports, mut code) = (ExportSection::new(), CodeSection::new());
    for (index, (name, arity, result)) in
        (0..).zip([("cabi_realloc", 4, HEAP), ("rule", 2, ANSWER), ("rewrite", 2, 0)])
    {
        types.ty().function(vec![I32; arity], [I32]);
        functions.function(index);
        exports.export(name, ExportKind::Func, index);
        let mut body = Function::new([]);
        body.instructions().i32_const(result).end();
        code.function(&body);
    }
    let memory = MemoryType {
        minimum: PAGES,
        maximum: None,
        memory64: false,
        shared: false,
        page_size_log2: None,
    };
    let list = [ANSWER + 8, answer.len() as i32].map(i32::to_le_bytes);
    let data = [list.as_flattened(), &answer].concat();
    let mut module = wasm_encoder::Module::new();
    module
        .section(&types)
        .section(&functions)
        .section(MemorySection::new().memory(memory))
        .section(exports.export("memory", ExportKind::Memory, 0))
        .section(&code)
        .section(DataSection::new().active(0, &ConstExpr::i32_const(ANSWER), data))
        .section(&CustomSection { name: MANIFEST_SECTION.into(), data: manifest.into() });
    module.finish()
}
