//! Rewrites a screened module so that the host can undo whatever a call did.
//!
//! The copy exports its mutable globals, and has a second memory with one byte for each chunk of
//! the first. Every write sets the byte of its chunk. The module's own code was validated with one
//! memory and without the added function, so it can reach neither.

use wasm_encoder::{
    BlockType, CodeSection, Encode, ExportKind, Function, InstructionSink, MemArg, MemoryType,
    Module, RawSection, SectionId, ValType,
};
use wasmparser::{BinaryReader, FunctionBody, Operator, Parser, Payload, Result};

const CHUNK_SHIFT: i32 = 10;
/// Bytes of memory for each byte of the map.
pub(crate) const CHUNK: usize = 1 << CHUNK_SHIFT;
/// How far a write can reach beyond the chunk that it marks.
pub(crate) const OVERHANG: usize = 256;
/// The export of the map.
pub(crate) const DIRTY: &str = "lgi:dirty";
/// The start of the name under which each mutable global is exported.
pub(crate) const GLOBAL: &str = "lgi:global:";

const _: () =
    assert!(lgi_protocol::limits::MEMORY_BYTES / CHUNK < 64 * 1024, "the map is one page");

const MAP: MemArg = MemArg { offset: 0, align: 0, memory_index: 1 };

pub(crate) fn instrument(wasm: &[u8]) -> Result<Vec<u8>> {
    let mut module = Module::new();
    let mut code = CodeSection::new();
    let mut parameters_by_type = Vec::new();
    // Of each function that is still to come, last first.
    let mut parameters = Vec::new();
    let mut mutable_globals = Vec::new();
    // The index of the added function: one past all that are imported or defined.
    let mut mark_range = 0;

    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        let mut added: Vec<Vec<u8>> = Vec::new();
        let section = payload.as_section();
        match payload {
            Payload::TypeSection(types) => {
                for function in types.into_iter_err_on_gc_types() {
                    parameters_by_type.push(function?.params().len() as u32);
                }
                // (func (param i32 i32))
                added.push(vec![0x60, 2, 0x7f, 0x7f, 0]);
            }
            Payload::ImportSection(imports) => mark_range += imports.into_imports().count() as u32,
            Payload::FunctionSection(functions) => {
                mark_range += functions.count();
                for index in functions {
                    parameters.extend(parameters_by_type.get(index? as usize).copied());
                }
                parameters.reverse();
                added.push(encoded(&parameters_by_type.len()));
            }
            Payload::MemorySection(_) => added.push(encoded(&MemoryType {
                minimum: 1,
                maximum: Some(1),
                memory64: false,
                shared: false,
                page_size_log2: None,
            })),
            Payload::GlobalSection(globals) => {
                for (index, global) in (0..).zip(globals) {
                    mutable_globals.extend(global?.ty.mutable.then_some(index));
                }
            }
            Payload::ExportSection(_) => {
                added.push(export(DIRTY, ExportKind::Memory, MAP.memory_index));
                let global = |&n| export(&format!("{GLOBAL}{n}"), ExportKind::Global, n);
                added.extend(mutable_globals.iter().map(global));
            }
            Payload::CodeSectionEntry(body) => {
                code.raw(&function(&body, parameters.pop().unwrap_or_default(), mark_range)?);
                if parameters.is_empty() {
                    module.section(code.function(&mark_range_function()));
                }
            }
            _ => {}
        }
        if let Some((id, range)) = section
            && id != SectionId::Custom as u8
            && id != SectionId::Code as u8
        {
            let data = appended(wasm.get(range).unwrap_or_default(), &added)?;
            module.section(&RawSection { id, data: &data });
        }
    }
    Ok(module.finish())
}

fn function(body: &FunctionBody<'_>, parameters: u32, mark_range: u32) -> Result<Vec<u8>> {
    let mut declared = body.get_locals_reader()?.into_iter();
    let first_free = declared.try_fold(parameters, |n, local| local.map(|(count, _)| n + count))?;
    let [address, int, length, long, float, double] = [0, 1, 2, 3, 4, 5].map(|n| first_free + n);
    let scratch = [(3_u32, ValType::I32), (1, ValType::I64), (1, ValType::F32), (1, ValType::F64)];
    let scratch = scratch.map(|(count, ty)| [encoded(&count), encoded(&ty)].concat());

    let mut operators = body.get_operators_reader()?;
    let mut rest = body.as_bytes();
    let mut take =
        |end: usize| rest.split_off(..rest.len() - (body.range().end - end)).unwrap_or_default();
    let mut out = appended(take(operators.original_position()), &scratch)?;
    while !operators.eof() {
        let operator = operators.read()?;
        let original = take(operators.original_position());
        let (value, offset) = match operator {
            Operator::I32Store { memarg }
            | Operator::I32Store8 { memarg }
            | Operator::I32Store16 { memarg } => (int, memarg.offset),
            Operator::I64Store { memarg }
            | Operator::I64Store8 { memarg }
            | Operator::I64Store16 { memarg }
            | Operator::I64Store32 { memarg } => (long, memarg.offset),
            Operator::F32Store { memarg } => (float, memarg.offset),
            Operator::F64Store { memarg } => (double, memarg.offset),
            Operator::MemoryFill { .. }
            | Operator::MemoryCopy { .. }
            | Operator::MemoryInit { .. } => {
                let mut sink = InstructionSink::new(&mut out);
                sink.local_set(length).local_set(int);
                sink.local_tee(address).local_get(int).local_get(length);
                out.extend(original);
                let mut sink = InstructionSink::new(&mut out);
                mark(sink.local_get(address));
                sink.local_get(length).i32_const(OVERHANG as i32).i32_gt_u().if_(BlockType::Empty);
                sink.local_get(address).local_get(length).call(mark_range).end();
                continue;
            }
            _ => {
                out.extend(original);
                continue;
            }
        };
        InstructionSink::new(&mut out).local_set(value).local_tee(address).local_get(value);
        out.extend(original);
        let mut sink = InstructionSink::new(&mut out);
        sink.local_get(address);
        // Without their offsets, the stores into one frame or struct share the sum for their mark.
        if offset > (OVERHANG - size_of::<u64>()) as u64 {
            // The store did not trap, so this is within the memory.
            sink.i32_const(offset as i32).i32_add();
        }
        mark(&mut sink);
    }
    Ok(out)
}

/// Marks the chunk of the address that is on the stack.
fn mark(sink: &mut InstructionSink<'_>) {
    sink.i32_const(CHUNK_SHIFT).i32_shr_u().i32_const(1).i32_store8(MAP);
}

/// Takes an address and a length, and marks every chunk from the one to the other.
fn mark_range_function() -> Function {
    let (chunk, last) = (0, 1);
    let mut function = Function::new([]);
    let mut sink = function.instructions();
    sink.local_get(chunk).local_get(last).i32_add().i32_const(CHUNK_SHIFT).i32_shr_u();
    sink.local_set(last).local_get(chunk).i32_const(CHUNK_SHIFT).i32_shr_u().local_set(chunk);
    sink.loop_(BlockType::Empty).local_get(chunk).i32_const(1).i32_store8(MAP);
    sink.local_get(chunk).i32_const(1).i32_add().local_tee(chunk).local_get(last).i32_le_u();
    sink.br_if(0).end().end();
    function
}

/// A Wasm vector, which is a count and then the items, with more items at its end.
fn appended(vector: &[u8], items: &[Vec<u8>]) -> Result<Vec<u8>> {
    if items.is_empty() {
        return Ok(vector.to_vec());
    }
    let mut reader = BinaryReader::new(vector, 0);
    let count = encoded(&(reader.read_var_u32()? as usize + items.len()));
    Ok([&count, reader.read_bytes(reader.bytes_remaining())?, &items.concat()].concat())
}

fn export(name: &str, kind: ExportKind, index: u32) -> Vec<u8> {
    [encoded(name), encoded(&kind), encoded(&index)].concat()
}

fn encoded(item: &(impl Encode + ?Sized)) -> Vec<u8> {
    let mut bytes = Vec::new();
    item.encode(&mut bytes);
    bytes
}
