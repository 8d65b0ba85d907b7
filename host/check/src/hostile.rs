//! A subordinate that proposes anything.
//!
//! Its module proposes nothing. A scenario says what it is to answer in the module's place, and the
//! engine checks and rewrites that as it would any module's answer.

use std::error::Error;
use std::slice;

use lgi_abi::manifest::{MANIFEST_SECTION, Manifest};
use lgi_abi::{LawId, LawRef, Op, Pattern, PatternBuf, Recipient, Term, TermBuf, Value, Wire};
use lgi_engine::{Module, identify};
use wasm_encoder::ValType::I32;
use wasm_encoder::{
    CodeSection, CustomSection, ExportKind, ExportSection, Function, FunctionSection,
    MemorySection, MemoryType, TypeSection,
};

use crate::cast::key_of;

/// Its name, as a law and among a scenario's modules. `hostile:TERM` has an initial term.
pub(crate) const NAME: &str = "hostile";

/// Room for the largest event.
const PAGES: u64 = 80;

/// The module that a scenario means by `path`, if that is a hostile one. It has its initial term
/// only if its superiors allow that, so that a counterexample passes once the term is protected.
pub(crate) fn module(path: &str, superiors: &[Module]) -> Option<Result<Module, Box<dyn Error>>> {
    let initial = match path.strip_prefix(NAME)? {
        "" => None,
        rest => Some(rest.strip_prefix(':')?),
    };
    let build = |initial: Option<&str>| -> Result<Module, Box<dyn Error>> {
        let manifest = Manifest {
            abi: lgi_abi::VERSION,
            name: NAME.to_owned(),
            refines: Some(superiors.last().ok_or("it needs a superior")?.name().to_owned()),
            initial: initial.map(str::parse::<TermBuf>).into_iter().collect::<Result<_, _>>()?,
            ..Manifest::default()
        };
        Ok(Module::parse(wasm(serde_json::to_vec(&manifest)?))?)
    };
    let may_start =
        |module: &Module| identify(&[superiors, slice::from_ref(module)].concat()).is_ok();
    Some(
        build(initial).and_then(|module| if may_start(&module) { Ok(module) } else { build(None) }),
    )
}

/// It allocates at 8, and answers with the empty list that the zeros at 0 stand for.
fn wasm(manifest: Vec<u8>) -> Vec<u8> {
    let (mut types, mut functions) = (TypeSection::new(), FunctionSection::new());
    let (mut exports, mut code) = (ExportSection::new(), CodeSection::new());
    for (index, (name, arity, result)) in
        (0..).zip([("cabi_realloc", 4, 8), ("rule", 2, 0), ("rewrite", 2, 0)])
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
    let mut module = wasm_encoder::Module::new();
    module
        .section(&types)
        .section(&functions)
        .section(MemorySection::new().memory(memory))
        .section(exports.export("memory", ExportKind::Memory, 0))
        .section(&code)
        .section(&CustomSection { name: MANIFEST_SECTION.into(), data: manifest.into() });
    module.finish()
}

/// The bytes of an operation that is written in the notation, if it is one. `law` gives the id of a
/// scenario's law.
pub(crate) fn encode(
    operation: &PatternBuf,
    law: impl Fn(&str) -> Option<LawId>,
) -> Option<Vec<u8>> {
    let (name, argument) = Term::from_bytes(operation.as_pattern().as_bytes()).split()?;
    let parts: Vec<_> = match argument.map(Term::value) {
        Some(Value::List(items)) => items.collect(),
        _ => Vec::new(),
    };
    let number = |term: Term<'_>| match term.value() {
        Value::Integer(n) => u64::try_from(n).ok(),
        _ => None,
    };
    let op = match (name, argument, parts.as_slice()) {
        ("trap", None, _) => return Some(vec![u8::MAX]),
        ("refuse", None, _) => Op::Refuse("it is hostile"),
        ("quit", None, _) => Op::Quit,
        ("save-state", None, _) => Op::SaveState,
        ("get-state", None, _) => Op::GetState,
        ("add", Some(term), _) => Op::Add(term),
        ("remove", Some(old), _) => Op::Remove(old.into()),
        ("deliver", Some(message), _) => Op::Deliver(message),
        ("label", Some(term), _) => Op::Label(term),
        ("repeal-obligation", Some(pattern), _) => Op::RepealObligation(pattern.into()),
        ("set-password", Some(text), _) => Op::SetPassword(text.as_text()),
        ("replace", _, &[old, new]) => Op::Replace(old.into(), new),
        ("incr", _, &[counter, by]) => Op::Incr(Pattern::from(counter), number(by)?),
        ("decr", _, &[counter, by]) => Op::Decr(Pattern::from(counter), number(by)?),
        ("impose-obligation", _, &[term, delay]) => Op::ImposeObligation(term, number(delay)?),
        ("release", _, &[to, message]) => Op::Release { endpoint: to.as_text()?, message },
        ("send", _, &[to, message]) => Op::Send { to: to.as_text()?, message },
        ("create", _, &[at, args]) => {
            Op::Create { address: at.as_text()?, law: None, password: None, args }
        }
        ("add-authority", _, &[name, holder]) => Op::AddAuthority {
            name: name.as_text()?,
            key: key_of(holder.as_text()?).public(),
            until: u64::MAX,
        },
        ("forward" | "forward-abroad", _, &[to, message, under]) => {
            let (address, law) = (to.as_text()?, LawRef::Id(law(under.as_text()?)?));
            Op::Forward(Recipient { address, key: None, law, abroad: name != "forward" }, message)
        }
        _ => return None,
    };
    let mut bytes = Vec::new();
    op.check().ok().map(|()| op.put(&mut bytes)).map(|()| bytes)
}
