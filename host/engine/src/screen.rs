//! What a module's code may contain: all that a stock rustc emits, and nothing that the reset
//! after each call could miss.

use lgi_protocol::limits::{COMPILE_EFFORT, GLOBALS, MEMORY_BYTES, MODULE_BYTES, TABLE_ENTRIES};
use wasmparser::{
    FunctionBody, Operator, Parser, Payload, TypeRef, ValType, Validator, WasmFeatures,
};

use crate::ModuleError;
use crate::effort::effort;

/// The module name of the imports in `law.wit`.
pub(crate) const HOST: &str = "lgi:law/host@1.0.0";

/// With these, [`instrument`](crate::instrument) knows every instruction that writes memory.
/// SIMD, threads or a second memory would bring more.
pub(crate) const FEATURES: WasmFeatures = WasmFeatures::WASM2
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXTENDED_CONST)
    .difference(WasmFeatures::SIMD)
    .difference(WasmFeatures::GC_TYPES);

const PAGE_BYTES: usize = 64 * 1024;

pub(crate) fn header(bytes: &[u8]) -> Result<(), ModuleError> {
    match bytes {
        [] => Err(ModuleError::Empty),
        _ if !bytes.starts_with(b"\0asm") => Err(ModuleError::NotWasm),
        _ if Parser::is_component(bytes) => Err(ModuleError::Component),
        _ if bytes.len() > MODULE_BYTES => Err(ModuleError::TooLarge(bytes.len())),
        _ => Ok(()),
    }
}

/// Gives the effort to compile it.
pub(crate) fn code(bytes: &[u8]) -> Result<u64, ModuleError> {
    let effort = effort(Validator::new_with_features(FEATURES), bytes);
    let effort = effort.map_err(|error| ModuleError::Invalid(error.to_string()))?;
    for payload in Parser::new(0).parse_all(bytes) {
        let mut modest = true;
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    let import = import?;
                    let name = || import_name(import.module, import.name);
                    if version(import.module) > version(HOST) {
                        return Err(ModuleError::NewerImport(name()));
                    }
                    if import.module != HOST || !matches!(import.ty, TypeRef::Func(_)) {
                        return Err(ModuleError::Import(name()));
                    }
                }
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    modest &= memory?.initial <= (MEMORY_BYTES / PAGE_BYTES) as u64;
                }
            }
            Payload::TableSection(tables) => {
                for (index, table) in tables.into_iter().enumerate() {
                    modest &= index == 0 && table?.ty.initial <= TABLE_ENTRIES as u64;
                }
            }
            Payload::GlobalSection(globals) => {
                let mut mutable = 0;
                for global in globals {
                    let global = global?.ty;
                    if global.mutable && matches!(global.content_type, ValType::Ref(_)) {
                        return Err(ModuleError::Unresettable("a mutable reference in a global"));
                    }
                    mutable += usize::from(global.mutable);
                }
                modest = mutable <= GLOBALS;
            }
            Payload::CodeSectionEntry(body) => function(&body)?,
            _ => {}
        }
        if !modest {
            return Err(ModuleError::TooDemanding);
        }
    }
    match effort {
        ..=COMPILE_EFFORT => Ok(effort),
        effort => Err(ModuleError::TooHard(effort)),
    }
}

/// As an error shows it.
pub(crate) fn import_name(module: &str, name: &str) -> String {
    format!("{module}::{name}").escape_debug().to_string()
}

/// The numbers in the version of an interface, if it is one of lgi's.
fn version(interface: &str) -> Option<Vec<u64>> {
    let (_, version) = interface.strip_prefix("lgi:")?.split_once('@')?;
    version.split(['-', '+']).next()?.split('.').map(|number| number.parse().ok()).collect()
}

fn function(body: &FunctionBody<'_>) -> Result<(), ModuleError> {
    for operator in body.get_operators_reader()? {
        return Err(ModuleError::Unresettable(match operator? {
            Operator::TableSet { .. } => "`table.set`",
            Operator::TableGrow { .. } => "`table.grow`",
            Operator::TableFill { .. } => "`table.fill`",
            Operator::TableCopy { .. } => "`table.copy`",
            Operator::TableInit { .. } => "`table.init`",
            Operator::ElemDrop { .. } => "`elem.drop`",
            Operator::DataDrop { .. } => "`data.drop`",
            _ => continue,
        }));
    }
    Ok(())
}

/// Checks the names. The types are checked when the module is linked.
pub(crate) fn exports(bytes: &[u8], has_invariants: bool) -> Result<(), ModuleError> {
    let mut missing = vec!["rule", "rewrite", "memory", "cabi_realloc"];
    missing.extend(has_invariants.then_some("audit"));
    for payload in Parser::new(0).parse_all(bytes) {
        if let Payload::ExportSection(exports) = payload? {
            for export in exports {
                let name = export?.name;
                missing.retain(|&wanted| wanted != name);
            }
        }
    }
    missing.first().map_or(Ok(()), |name| Err(ModuleError::Export(name)))
}
