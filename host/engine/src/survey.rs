//! Works out what must be added to a screened module's code, so that its fuel bounds its time and
//! its stack has the same limit on every machine. [`instrument`](crate::instrument) adds it.

use std::collections::HashMap;

use wasmparser::{
    ElementItems, FuncValidator, FunctionBody, Operator, Parser, Payload, Result, TypeRef, ValType,
    ValidPayload, Validator, ValidatorResources,
};

use crate::deferred::Deferred;
use crate::fuel::{tolls_for_entering, tolls_for_moving};
use crate::instrument::stored;
use crate::marks::Marks;
use crate::recursion::{CallGraph, Callee};
use crate::screen::FEATURES;
use crate::stack::UNCOUNTED_VALUES;

/// What the rewriter needs to know of a whole module before it starts.
pub(crate) struct Survey {
    /// Those that the module defines, in order.
    pub(crate) functions: Vec<Function>,
    /// What a new instance sets up one by one.
    pub(crate) items: u64,
}

pub(crate) struct Function {
    index: u32,
    /// With its parameters.
    pub(crate) locals: u32,
    /// How many values its frame may hold.
    pub(crate) frame: u32,
    /// To pay on entry.
    pub(crate) tolls: u32,
    /// For the instructions that need one, with their offsets, in order.
    pub(crate) notes: Vec<(usize, Note)>,
}

/// What goes around one instruction.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Note {
    /// To pay before it.
    pub(crate) tolls: u32,
    /// Present if it is a call during which the caller's frame is counted.
    pub(crate) counted_call: Option<Callee>,
    /// The type of its result, if that must be [computed here](crate::deferred).
    pub(crate) pinned: Option<ValType>,
    /// Whether it is a store that [needs no mark](crate::marks).
    pub(crate) is_marked: bool,
}

/// What any frame has: a return address, saved registers, and the values that the host adds.
const LEAST_FRAME: u32 = 16;

impl Survey {
    pub(crate) fn of(wasm: &[u8]) -> Result<Self> {
        let mut validator = Validator::new_with_features(FEATURES);
        let mut calls = Calls::default();
        let (mut functions, mut items) = (Vec::new(), 0);
        for payload in Parser::new(0).parse_all(wasm) {
            let payload = payload?;
            if let ValidPayload::Func(it, body) = validator.payload(&payload)? {
                let validator = it.into_validator(Default::default());
                functions.push(Function::of(validator, &body, &mut calls)?);
            }
            calls.declare(&payload)?;
            items += items_in(payload)?;
        }
        let frames: u64 = functions.iter().map(|function| u64::from(function.frame)).sum();
        if frames <= UNCOUNTED_VALUES.into() {
            // A frame that is not counted cannot then be on the stack twice.
            let cycles = calls.graph.cycles();
            for Function { index, notes, .. } in &mut functions {
                for (_, note) in notes {
                    note.counted_call
                        .take_if(|&mut to| !cycles.include(Callee::Function(*index), to));
                }
            }
        }
        Ok(Self { functions, items })
    }
}

impl Function {
    fn of(
        mut validator: FuncValidator<ValidatorResources>,
        body: &FunctionBody<'_>,
        calls: &mut Calls,
    ) -> Result<Self> {
        validator.read_locals(&mut body.get_binary_reader())?;
        let (index, locals) = (validator.index(), validator.len_locals());
        let (mut notes, mut deferred, mut marks) =
            (Vec::new(), Deferred::default(), Marks::default());
        let (mut computed, mut tallest) = (0, 0);
        for operator in body.get_operators_reader()?.into_iter_with_offsets() {
            let (operator, offset) = operator?;
            let arity @ (takes, gives) =
                operator.operator_arity(&validator.visitor(offset)).unwrap_or_default();
            let live = locals + validator.operand_stack_height();
            validator.op(offset, &operator)?;
            let height = validator.operand_stack_height();
            (computed, tallest) = (computed + values(&operator, gives), height.max(tallest));

            let mut note = Note::default();
            if let Some(callee) = calls.callee(&operator) {
                calls.graph.add(Callee::Function(index), callee);
                note.tolls = tolls_for_moving(takes + gives);
                // A tail call gives up the caller's frame.
                let returns =
                    matches!(operator, Operator::Call { .. } | Operator::CallIndirect { .. });
                note.counted_call = returns.then_some(callee);
            } else if is_edge(&operator) {
                note.tolls = tolls_for_moving(live);
            }
            if deferred.follow(&operator, offset, arity, height) {
                note.pinned = validator.get_operand_type(0).flatten();
            }
            note.is_marked = marks.follow(&operator, offset, gives, height);
            notes.extend((note != Note::default()).then_some((offset, note)));
        }
        let frame = LEAST_FRAME + locals + tallest + computed;
        let tolls = tolls_for_moving(locals) + tolls_for_entering(frame);
        Ok(Self { index, locals, frame, tolls, notes })
    }
}

/// The call graph, as the sections bring it.
#[derive(Default)]
struct Calls {
    graph: CallGraph,
    /// For each type, the first that is equal to it.
    types: Vec<u32>,
    /// The type of each function.
    functions: Vec<u32>,
}

impl Calls {
    fn declare(&mut self, payload: &Payload<'_>) -> Result<()> {
        match payload {
            Payload::TypeSection(types) => {
                let mut firsts = HashMap::new();
                for (index, ty) in (0..).zip(types.clone().into_iter_err_on_gc_types()) {
                    self.types.push(*firsts.entry(ty?).or_insert(index));
                }
            }
            Payload::ImportSection(imports) => {
                for import in imports.clone().into_imports() {
                    if let TypeRef::Func(ty) = import?.ty {
                        self.functions.push(ty);
                    }
                }
            }
            Payload::FunctionSection(functions) => {
                for ty in functions.clone() {
                    self.functions.push(ty?);
                }
            }
            // No instruction that is admitted changes the table.
            Payload::ElementSection(segments) => {
                for segment in segments.clone() {
                    for function in functions_in(segment?.items)? {
                        let ty = self.functions.get(function as usize).copied().unwrap_or_default();
                        self.graph.add(self.indirect(ty), Callee::Function(function));
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn callee(&self, operator: &Operator<'_>) -> Option<Callee> {
        match *operator {
            Operator::Call { function_index } | Operator::ReturnCall { function_index } => {
                Some(Callee::Function(function_index))
            }
            Operator::CallIndirect { type_index, .. }
            | Operator::ReturnCallIndirect { type_index, .. } => Some(self.indirect(type_index)),
            _ => None,
        }
    }

    fn indirect(&self, ty: u32) -> Callee {
        Callee::Indirect(self.types.get(ty as usize).copied().unwrap_or(ty))
    }
}

fn functions_in(items: ElementItems<'_>) -> Result<Vec<u32>> {
    match items {
        ElementItems::Functions(functions) => functions.into_iter().collect(),
        ElementItems::Expressions(_, expressions) => {
            let mut functions = Vec::new();
            for expression in expressions {
                let operator = expression?.get_operators_reader().read()?;
                if let Operator::RefFunc { function_index } = operator {
                    functions.push(function_index);
                }
            }
            Ok(functions)
        }
    }
}

fn items_in(payload: Payload<'_>) -> Result<u64> {
    Ok(match payload {
        Payload::ImportSection(it) => it.count().into(),
        Payload::GlobalSection(it) => it.count().into(),
        Payload::ExportSection(it) => it.count().into(),
        Payload::DataSection(it) => it.count().into(),
        // An entry takes a byte or more.
        Payload::ElementSection(it) => it.range().len() as u64,
        Payload::TableSection(it) => {
            it.into_iter().map(|table| Ok(table?.ty.initial)).sum::<Result<_>>()?
        }
        _ => 0,
    })
}

/// What an instruction adds to the frame. Locals and operands alone would not bound it: where the
/// same thing is computed twice, Cranelift keeps the first result, addresses included.
fn values(operator: &Operator<'_>, gives: u32) -> u32 {
    match operator {
        Operator::LocalGet { .. } | Operator::LocalTee { .. } => 0,
        Operator::MemoryFill { .. } | Operator::MemoryCopy { .. } | Operator::MemoryInit { .. } => {
            8
        }
        _ if is_load(operator) || stored(operator).is_some() => 2,
        _ => gives,
    }
}

/// Whether control can pass from one block to another here.
fn is_edge(operator: &Operator<'_>) -> bool {
    matches!(
        operator,
        Operator::Loop { .. }
            | Operator::If { .. }
            | Operator::Else
            | Operator::End
            | Operator::Br { .. }
            | Operator::BrIf { .. }
            | Operator::BrTable { .. }
            | Operator::Return
    )
}

pub(crate) fn is_load(operator: &Operator<'_>) -> bool {
    matches!(
        operator,
        Operator::I32Load { .. }
            | Operator::I32Load8S { .. }
            | Operator::I32Load8U { .. }
            | Operator::I32Load16S { .. }
            | Operator::I32Load16U { .. }
            | Operator::I64Load { .. }
            | Operator::I64Load8S { .. }
            | Operator::I64Load8U { .. }
            | Operator::I64Load16S { .. }
            | Operator::I64Load16U { .. }
            | Operator::I64Load32S { .. }
            | Operator::I64Load32U { .. }
            | Operator::F32Load { .. }
            | Operator::F64Load { .. }
    )
}
