//! A module's code, which the screen and the rewriter must make safe whatever it is.
//!
//! wasm-smith makes the functions. `rule` calls the one whose number is the event's time, and
//! delivers a checksum of its results, the globals and the memory.

use arbitrary::Unstructured;
use lgi_abi::state::State;
use lgi_abi::{Event, Op, Term};
use lgi_engine::{AdmissionError, Engine, HostFacts, Module, ModuleError, Occasion, Worker};
use lgi_test_support::{encode, from_wat};
use wasm_smith::Config;
use wasmparser::{ValType, Validator};

const FUEL: u64 = 2_000_000;
/// The bytes of `deliver` with an integer of eight bytes.
const RULING: usize = 11;

pub(crate) fn code(input: &[u8]) {
    check(input);
}

/// Returns how many rulings stood and were also given by the untouched module.
fn check(input: &[u8]) -> usize {
    let Ok(wasm) = generate(&mut Unstructured::new(input)) else { return 0 };
    let (wat, functions) = as_law(&wasm);
    let mut law = from_wat("law", &wat);
    law.manifest.fuel = Some(FUEL);
    let Ok(module) = Module::parse(law.file()) else { return 0 };
    let chain = match Engine::new(None).unwrap().admit(vec![module.clone()], &[]) {
        Err(AdmissionError::Module(_, ModuleError::Start(_))) => return 0,
        admitted => admitted.unwrap(),
    };

    let mut worker = Worker::default();
    let mut rule = |now| {
        let event = Event::Sent { to: "bob", message: Term::NULL };
        let (room, earlier) = ([u64::MAX; _], [None; _]);
        let occasion =
            Occasion { now, home: "ann", key: None, event, room, earlier, facts: HostFacts::NONE };
        // With a trace, so that the fuel is compared too.
        worker.rehearse(&chain, &mut State::default(), occasion, None).unwrap()
    };
    let untouched = Untouched::new(module.bytes());
    let mut compared = 0;
    for function in 0..functions {
        let (first, second) = (rule(function.into()), rule(function.into()));
        assert_eq!(first, second, "function {function} of {wat}");
        match (first.ruling, untouched.rule(function)) {
            (Ok(ruling), Ok(expected)) => {
                let operations: Vec<Op<'_>> = ruling.operations().map(|(_, op)| op).collect();
                assert_eq!(encode(&operations), expected, "function {function} of {wat}");
                compared += 1;
            }
            (Err(failure), expected) => {
                let is_trap = failure.reason.contains("wasm trap");
                assert!(!is_trap || expected.is_err(), "{} in {wat}", failure.reason);
                assert!(!failure.reason.contains("call stack exhausted"), "{wat}");
            }
            // It has less stack, and no imports.
            (Ok(_), Err(_)) => {}
        }
    }
    compared
}

fn generate(input: &mut Unstructured<'_>) -> arbitrary::Result<Vec<u8>> {
    let imports = r#"(module
        (import "lgi:law/host@1.0.0" "find" (func (param i32 i32 i32 i32)))
        (import "lgi:law/host@1.0.0" "assume" (func (param i32 i32)))
        (import "lgi:law/host@1.0.0" "setting" (func (param i32 i32 i32)))
        (import "lgi:law/host@1.0.0" "log" (func (param i32 i32))))"#;
    let exports = r#"(module (memory (export "memory") 2 4))"#;
    // Most modules keep to what is admitted, and the rest are for the screen.
    let mut rarely = || input.ratio(1, 16);
    let config = Config {
        simd_enabled: rarely()?,
        threads_enabled: rarely()?,
        exceptions_enabled: rarely()?,
        gc_enabled: rarely()?,
        max_memories: rarely()?.into(),
        reference_types_enabled: input.ratio(1, 4)?,
        bulk_memory_enabled: input.arbitrary()?,
        disallow_traps: input.ratio(3, 4)?,
        available_imports: Some(from_wat("imports", imports).file_with(&[])),
        exports: Some(from_wat("exports", exports).file_with(&[])),
        relaxed_simd_enabled: false,
        memory64_enabled: false,
        min_types: 1,
        min_funcs: 6,
        max_funcs: 12,
        max_types: 10,
        max_globals: 10,
        max_data_segments: 4,
        max_element_segments: 4,
        max_table_elements: 100,
        max_instructions: 400,
        ..Config::default()
    };
    Ok(wasm_smith::Module::new(config, input)?.to_bytes())
}

/// The module as text with the exports of a law, and the number of its functions.
fn as_law(wasm: &[u8]) -> (String, u8) {
    let types = Validator::new().validate_all(wasm).unwrap();
    let types = types.as_ref();
    let call = |index| {
        let ty = types[types.core_function_at(index)].unwrap_func();
        let arguments: String = ty.params().iter().map(argument).collect();
        let results: String = ty.results().iter().rev().map(fold).collect();
        let is_chosen = format!("(i32.eq (local.get $chosen) (i32.const {index}))");
        format!("(if {is_chosen} (then {arguments} call {index} {results}))")
    };
    let global =
        |index| format!("global.get {index} {}", fold(&types.global_at(index).content_type));
    let calls: String = (0..types.function_count()).map(call).collect();
    let globals: String = (0..types.global_count()).map(global).collect();
    let text = wasmprinter::print_bytes(wasm).unwrap();
    let wat = format!(
        r#"{}
        (global $sum (mut i64) (i64.const 0))
        (func $fold (param i64)
            (global.set $sum (i64.add (i64.mul (global.get $sum) (i64.const 1099511628211)) (local.get 0))))
        (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) i32.const 0)
        (func (export "rule") (export "rewrite") (param i32 i32) (result i32)
            (local $chosen i32) (local $at i32)
            (local.set $chosen (i32.load8_u (i32.const 0)))
            (memory.fill (i32.const 0) (i32.const 0) (i32.const 256))
            {calls} {globals}
            (loop
                (call $fold (i64.load (local.get $at)))
                (local.tee $at (i32.add (local.get $at) (i32.const 8)))
                (br_if 0 (i32.lt_u (i32.shl (memory.size) (i32.const 16)))))
            (i32.store (i32.const 8) (i32.const 0x1b0906))
            (i64.store (i32.const 11) (i64.or (global.get $sum) (i64.const 1)))
            (i32.store (i32.const 0) (i32.const 8))
            (i32.store (i32.const 4) (i32.const {RULING}))
            i32.const 0))"#,
        text.trim_end().strip_suffix(')').unwrap()
    );
    (wat, types.function_count() as u8)
}

/// Instructions that give a value of this type.
fn argument(ty: &ValType) -> String {
    match ty {
        ValType::I32 | ValType::I64 | ValType::F32 | ValType::F64 => format!("{ty}.const 1021 "),
        &ValType::FUNCREF => "ref.null func ".into(),
        _ => "unreachable ".into(),
    }
}

/// Instructions that take one, and add it to the checksum.
fn fold(ty: &ValType) -> &'static str {
    match ty {
        ValType::I32 => "i64.extend_i32_u call $fold ",
        ValType::I64 => "call $fold ",
        ValType::F32 => "i32.reinterpret_f32 i64.extend_i32_u call $fold ",
        ValType::F64 => "i64.reinterpret_f64 call $fold ",
        ValType::V128 | ValType::Ref(_) => "drop ",
    }
}

/// A module that has not been rewritten, and gets a new instance for each call.
struct Untouched(wasmtime::Module);

impl Untouched {
    fn new(wasm: &[u8]) -> Self {
        let mut config = wasmtime::Config::new();
        config.consume_fuel(true).cranelift_nan_canonicalization(true);
        Self(wasmtime::Module::from_binary(&wasmtime::Engine::new(&config).unwrap(), wasm).unwrap())
    }

    fn rule(&self, function: u8) -> wasmtime::Result<Vec<u8>> {
        let mut store = wasmtime::Store::new(self.0.engine(), ());
        let mut linker = wasmtime::Linker::new(self.0.engine());
        linker.define_unknown_imports_as_traps(&self.0)?;
        store.set_fuel(FUEL)?;
        let instance = linker.instantiate(&mut store, &self.0)?;
        let memory = instance.get_memory(&mut store, "memory").unwrap();
        memory.write(&mut store, 0, &[function])?;
        instance.get_typed_func::<_, u32>(&mut store, "rule")?.call(&mut store, (0, 1))?;
        Ok(memory.data(&store)[8..][..RULING].to_vec())
    }
}

pub(crate) fn codes() -> Vec<Vec<u8>> {
    (0..16).map(noise).collect()
}

fn noise(seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; 4096];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

#[cfg(test)]
mod tests {
    use super::{check, noise};

    #[test]
    fn random_code_rules_the_same_twice_and_as_it_would_untouched() {
        let compared: usize = (100..300).map(|seed| check(&noise(seed))).sum();
        assert!(compared > 300, "only {compared} rulings stood");
    }
}
