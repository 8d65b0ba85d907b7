//! How hard a module is to compile, worked out from its code alone, so that every controller admits
//! the same modules. The weights come from `cargo xtask bench compilation`.
//!
//! Cranelift's time grows with the square of a function's size, with its branches times the values
//! that may be live across them, and steeply with loops within loops.

use wasmparser::{
    FuncValidator, FunctionBody, Operator, Parser, Payload, Result, ValidPayload, Validator,
    ValidatorResources,
};

/// For each function, type, global, export and segment, however small.
const ITEM: u64 = 150;
/// A function of this size counts twice its bytes.
const LARGE: u64 = 32 * 1024;
/// So many locals across one branch count as a byte. Few are live, but all on the stack are.
const LIVE: u64 = 2;

/// It also validates the module.
pub(crate) fn effort(mut validator: Validator, wasm: &[u8]) -> Result<u64> {
    let items = |count: u32, bytes: usize| ITEM * u64::from(count) + bytes as u64;
    let mut effort = 0_u64;
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        effort = effort.saturating_add(match (validator.payload(&payload)?, payload) {
            (ValidPayload::Func(it, body), _) => {
                function(it.into_validator(Default::default()), &body)?
            }
            // Each gets a trampoline that moves all its values.
            (_, Payload::TypeSection(it)) => items(it.count(), 20 * it.range().len()),
            (_, Payload::ImportSection(it)) => items(it.count(), it.range().len()),
            (_, Payload::GlobalSection(it)) => items(it.count(), it.range().len()),
            (_, Payload::ExportSection(it)) => items(it.count(), it.range().len()),
            (_, Payload::ElementSection(it)) => items(it.count(), it.range().len()),
            (_, Payload::DataSection(it)) => items(it.count(), 0),
            _ => 0,
        });
    }
    Ok(effort)
}

fn function(
    mut validator: FuncValidator<ValidatorResources>,
    body: &FunctionBody<'_>,
) -> Result<u64> {
    let parameters = u64::from(validator.len_locals());
    validator.read_locals(&mut body.get_binary_reader())?;
    let (locals, mut operators) = (u64::from(validator.len_locals()), body.get_operators_reader()?);
    let (mut size, mut live) = (body.range().len() as u64 + wide(parameters), locals);
    // The height of the control stack at each loop that is open.
    let mut loops = Vec::new();
    while !operators.eof() {
        let (operator, offset) = operators.read_with_offset()?;
        let (takes, gives) =
            operator.operator_arity(&validator.visitor(offset)).unwrap_or_default();
        validator.op(offset, &operator)?;
        let height = validator.control_stack_height();
        loops.pop_if(|opened| *opened > height);
        let (branches, weight) = match &operator {
            Operator::Loop { .. } => {
                loops.push(height);
                (2, 30 + (loops.len() * loops.len()) as u64)
            }
            Operator::BrTable { targets } => (1 + u64::from(targets.len()), 0),
            Operator::CallIndirect { .. } | Operator::ReturnCallIndirect { .. } => (2, 30),
            Operator::MemoryCopy { .. }
            | Operator::MemoryFill { .. }
            | Operator::MemoryInit { .. } => (2, 30),
            Operator::Call { .. } => (1, 4),
            Operator::Block { .. }
            | Operator::If { .. }
            | Operator::Br { .. }
            | Operator::BrIf { .. } => (1, 0),
            _ => (0, 0),
        };
        size = size.saturating_add(weight + wide(u64::from(takes + gives)) * branches.max(1));
        live += branches * (locals + LIVE * 2 * u64::from(validator.operand_stack_height()));
    }
    operators.finish()?;
    Ok((size / LARGE + 1).saturating_mul(size).saturating_add(ITEM + live / LIVE))
}

/// For so many values that move together.
fn wide(values: u64) -> u64 {
    8 * values.saturating_sub(8)
}
