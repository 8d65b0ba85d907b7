//! Rewrites a screened module so that the host can undo whatever a call did, and adds what its
//! [`Survey`] calls for.
//!
//! The copy exports its mutable globals, and has a second memory with one byte for each chunk of
//! the first. Every write sets the byte of its chunk, unless it is sure to be set. The end of that memory holds the depth of the
//! stack. The module's own code was validated with one memory and without the added functions, so
//! it can reach neither.

use lgi_protocol::limits::{MEMORY_BYTES, STACK_VALUES};
use wasm_encoder::{
    BlockType, CodeSection, Encode, ExportKind, Function, InstructionSink, MemArg, MemoryType,
    Module, RawSection, SectionId, ValType,
};
use wasmparser::{BinaryReader, FunctionBody, Operator, Parser, Payload, Result};

use crate::survey::{self, Note, Survey};

const CHUNK_SHIFT: i32 = 10;
/// Bytes of memory for each byte of the map.
pub(crate) const CHUNK: usize = 1 << CHUNK_SHIFT;
/// How far a write can reach beyond the chunk that it marks.
pub(crate) const OVERHANG: usize = 256;
/// The largest offset at which a store is covered by the mark of its bare address.
pub(crate) const NEAR: u64 = (OVERHANG - size_of::<u64>()) as u64;
/// The export of the map.
pub(crate) const DIRTY: &str = "lgi:dirty";
/// The start of the name under which each mutable global is exported.
pub(crate) const GLOBAL: &str = "lgi:global:";
/// Where the map has the values in the frames that are being counted, as a `u32`.
pub(crate) const DEPTH: usize = 64 * 1024 - size_of::<u32>();

const _: () = assert!(MEMORY_BYTES / CHUNK < DEPTH, "the map is one page");

const MAP: MemArg = MemArg { offset: 0, align: 0, memory_index: 1 };

pub(crate) fn instrument(wasm: &[u8], survey: &Survey) -> Result<Vec<u8>> {
    let mut module = Module::new();
    let mut code = CodeSection::new();
    let mut surveyed = survey.functions.iter();
    let mut mutable_globals = Vec::new();
    // The added types and functions come after all the module's own.
    let (mut own_types, mut own_functions) = (0, 0);

    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        let mut added: Vec<Vec<u8>> = Vec::new();
        let section = payload.as_section();
        match payload {
            Payload::TypeSection(types) => {
                own_types = types.count();
                added.extend(Helper::ALL.map(Helper::ty));
            }
            Payload::ImportSection(it) => own_functions += it.into_imports().count() as u32,
            Payload::FunctionSection(functions) => {
                own_functions += functions.count();
                added.extend(Helper::ALL.map(|helper| encoded(&(own_types + helper as u32))));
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
                if let Some(surveyed) = surveyed.next() {
                    code.raw(&function(&body, surveyed, own_functions)?);
                }
                if surveyed.len() == 0 {
                    for helper in Helper::ALL {
                        code.function(&helper.code());
                    }
                    module.section(&code);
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

fn function(body: &FunctionBody<'_>, surveyed: &survey::Function, helpers: u32) -> Result<Vec<u8>> {
    let mut operators = body.get_operators_reader()?;
    let mut rest = body.as_bytes();
    let mut take =
        |end: usize| rest.split_off(..rest.len() - (body.range().end - end)).unwrap_or_default();
    let scratch = SCRATCH.map(|ty| [encoded(&1_u32), encoded(&ty)].concat());
    let out = appended(take(operators.original_position()), &scratch)?;
    let mut copy = Rewriter { out, scratch: surveyed.locals, frame: surveyed.frame, helpers };
    copy.pay(surveyed.tolls);
    let mut notes = surveyed.notes.iter().peekable();
    while !operators.eof() {
        let (operator, offset) = operators.read_with_offset()?;
        let note = notes.next_if(|(at, _)| *at == offset).map(|&(_, note)| note);
        copy.instruction(&operator, take(operators.original_position()), note.unwrap_or_default());
    }
    Ok(copy.out)
}

/// If it is a store, the type of its value and its offset.
pub(crate) fn stored(operator: &Operator<'_>) -> Option<(ValType, u64)> {
    match operator {
        Operator::I32Store { memarg }
        | Operator::I32Store8 { memarg }
        | Operator::I32Store16 { memarg } => Some((ValType::I32, memarg.offset)),
        Operator::I64Store { memarg }
        | Operator::I64Store8 { memarg }
        | Operator::I64Store16 { memarg }
        | Operator::I64Store32 { memarg } => Some((ValType::I64, memarg.offset)),
        Operator::F32Store { memarg } => Some((ValType::F32, memarg.offset)),
        Operator::F64Store { memarg } => Some((ValType::F64, memarg.offset)),
        _ => None,
    }
}

/// The locals that each function gains: an address, a length, and a value of each type.
const SCRATCH: [ValType; 6] =
    [ValType::I32, ValType::I32, ValType::I32, ValType::I64, ValType::F32, ValType::F64];

/// The copy of one function, as far as it has got.
struct Rewriter {
    out: Vec<u8>,
    /// The index of the first of [`SCRATCH`].
    scratch: u32,
    frame: u32,
    /// The index of the first [`Helper`].
    helpers: u32,
}

impl Rewriter {
    fn instruction(&mut self, operator: &Operator<'_>, original: &[u8], note: Note) {
        self.pay(note.tolls);
        match operator {
            _ if let Some((ty, offset)) = stored(operator).filter(|_| !note.is_marked) => {
                self.store(original, ty, offset);
            }
            Operator::MemoryFill { .. }
            | Operator::MemoryCopy { .. }
            | Operator::MemoryInit { .. } => self.bulk_write(original),
            Operator::Nop => {}
            _ if note.counted_call.is_some() => self.counted_call(original),
            _ => self.out.extend(original),
        }
        if let Some(ty) = note.pinned {
            self.call(Helper::pin(ty));
        }
    }

    /// A `nop` has a [price](crate::fuel::INSTRUCTIONS), and compiles to nothing.
    fn pay(&mut self, tolls: u32) {
        for _ in 0..tolls {
            self.sink().nop();
        }
    }

    fn store(&mut self, original: &[u8], ty: ValType, offset: u64) {
        let (address, value) = (self.scratch, self.local_for(ty));
        self.sink().local_set(value).local_tee(address).local_get(value);
        self.out.extend(original);
        self.sink().local_get(address);
        // Without their offsets, the stores into one frame or struct share the sum for their mark.
        if offset > NEAR {
            // The store did not trap, so this is within the memory.
            self.sink().i32_const(offset as i32).i32_add();
        }
        mark(&mut self.sink());
    }

    fn bulk_write(&mut self, original: &[u8]) {
        let (address, length, source) =
            (self.scratch, self.scratch + 1, self.local_for(ValType::I32));
        self.sink().local_set(length).local_set(source);
        self.sink().local_tee(address).local_get(source).local_get(length);
        self.out.extend(original);
        mark(self.sink().local_get(address));
        self.sink().local_get(length).i32_const(OVERHANG as i32).i32_gt_u().if_(BlockType::Empty);
        self.sink().local_get(address).local_get(length);
        self.call(Helper::MarkRange);
        self.sink().end();
    }

    fn counted_call(&mut self, original: &[u8]) {
        let frame = self.frame as i32;
        self.sink().i32_const(frame);
        self.call(Helper::Descend);
        self.out.extend(original);
        depth(&mut self.sink()).i32_const(frame).i32_sub().i32_store(MAP);
    }

    /// The local for a value of this type.
    fn local_for(&self, ty: ValType) -> u32 {
        self.scratch + SCRATCH.iter().rposition(|&it| it == ty).unwrap_or_default() as u32
    }

    fn call(&mut self, helper: Helper) {
        let index = self.helpers + helper as u32;
        self.sink().call(index);
    }

    fn sink(&mut self) -> InstructionSink<'_> {
        InstructionSink::new(&mut self.out)
    }
}

/// A function that every module gains.
#[derive(Clone, Copy)]
enum Helper {
    /// Takes an address and a length, and marks every chunk from the one to the other.
    MarkRange,
    /// Adds a frame to the depth, and traps if that passes the limit.
    Descend,
    // Each of these returns what it is given.
    PinI32,
    PinI64,
    PinF32,
    PinF64,
    PinReference,
}

impl Helper {
    const ALL: [Self; 7] = [
        Self::MarkRange,
        Self::Descend,
        Self::PinI32,
        Self::PinI64,
        Self::PinF32,
        Self::PinF64,
        Self::PinReference,
    ];

    fn pin(ty: wasmparser::ValType) -> Self {
        match ty {
            wasmparser::ValType::I32 => Self::PinI32,
            wasmparser::ValType::I64 => Self::PinI64,
            wasmparser::ValType::F32 => Self::PinF32,
            wasmparser::ValType::F64 => Self::PinF64,
            // No other type is admitted.
            _ => Self::PinReference,
        }
    }

    /// Its entry in the section of types.
    fn ty(self) -> Vec<u8> {
        let ty = |takes: &[ValType], gives: &[ValType]| {
            [vec![0x60], encoded(takes), encoded(gives)].concat()
        };
        let identity = |it| ty(&[it], &[it]);
        match self {
            Self::MarkRange => ty(&[ValType::I32; 2], &[]),
            Self::Descend => ty(&[ValType::I32], &[]),
            Self::PinI32 => identity(ValType::I32),
            Self::PinI64 => identity(ValType::I64),
            Self::PinF32 => identity(ValType::F32),
            Self::PinF64 => identity(ValType::F64),
            Self::PinReference => identity(ValType::FUNCREF),
        }
    }

    fn code(self) -> Function {
        let mut function = Function::new([]);
        let mut sink = function.instructions();
        match self {
            Self::MarkRange => mark_range(&mut sink),
            Self::Descend => descend(&mut sink),
            _ => _ = sink.local_get(0),
        }
        sink.end();
        function
    }
}

/// Marks the chunk of the address that is on the stack.
fn mark(sink: &mut InstructionSink<'_>) {
    sink.i32_const(CHUNK_SHIFT).i32_shr_u().i32_const(1).i32_store8(MAP);
}

fn mark_range(sink: &mut InstructionSink<'_>) {
    let (chunk, last) = (0, 1);
    sink.local_get(chunk).local_get(last).i32_add().i32_const(CHUNK_SHIFT).i32_shr_u();
    sink.local_set(last).local_get(chunk).i32_const(CHUNK_SHIFT).i32_shr_u().local_set(chunk);
    sink.loop_(BlockType::Empty).local_get(chunk).i32_const(1).i32_store8(MAP);
    sink.local_get(chunk).i32_const(1).i32_add().local_tee(chunk).local_get(last).i32_le_u();
    sink.br_if(0).end();
}

fn descend(sink: &mut InstructionSink<'_>) {
    depth(sink).local_get(0).i32_add().local_tee(0).i32_store(MAP);
    sink.local_get(0).i32_const(STACK_VALUES as i32).i32_gt_u();
    sink.if_(BlockType::Empty).unreachable().end();
}

/// Puts the address of the depth on the stack, for a store, and then the depth.
fn depth<'s, 'a>(sink: &'s mut InstructionSink<'a>) -> &'s mut InstructionSink<'a> {
    sink.i32_const(DEPTH as i32).i32_const(DEPTH as i32).i32_load(MAP)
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
