//! The production sandbox: a core instance, called directly by the canonical ABI and reset after
//! every call.

use std::collections::hash_map::Entry;
use std::mem;

use lgi_protocol::Digest;
use lgi_protocol::limits::{MEMORY_BYTES, STACK_VALUES};
use rustc_hash::FxHashMap;
use wasmtime::{
    AsContextMut, Caller, Global, InstancePre, Linker, Memory, Module, ResourceLimiter, Result,
    Store, StoreContextMut, Trap, TypedFunc, UnknownImportError, Val,
};

use crate::fuel::{self, CHUNK_COST, START_UP};
use crate::host::{BASE_COST, Call, Export, Host, Sandbox, Stop};
use crate::instrument::{CHUNK, DEPTH, DIRTY, GLOBAL, OVERHANG};
use crate::screen::{HOST, import_name};
use crate::stack::Stack;
use crate::{HostError, ModuleError};

/// A compiled module that is known to start, and its memory once it has.
pub(crate) struct Code {
    digest: Digest,
    linked: InstancePre<Slot>,
    memory: Box<[u8]>,
    /// The fuel that it uses to start.
    start_up: u64,
    /// What a new instance sets up one by one.
    items: u64,
}

impl Code {
    pub(crate) fn new(
        digest: Digest,
        module: &Module,
        items: u64,
    ) -> Result<Result<Self, ModuleError>, HostError> {
        let linker = imports(module.engine()).map_err(HostError::new)?;
        let linked = match linker.instantiate_pre(module) {
            Ok(linked) => linked,
            Err(error) => return Ok(Err(unlinkable(error))),
        };
        Ok(match Stack::default().run(|| start(&linked))? {
            Ok((store, instance)) => Instance::new(store, instance).map_err(unlinkable).map(
                |Instance { store, exports, .. }| Self {
                    digest,
                    linked,
                    memory: sparse_copy(exports.memory.data(&store)),
                    start_up: START_UP - store.get_fuel().unwrap_or_default(),
                    items,
                },
            ),
            Err(stop) => Err(ModuleError::Start(stop.into_reason(START_UP, None)?)),
        })
    }
}

fn unlinkable(error: wasmtime::Error) -> ModuleError {
    match error.downcast_ref::<UnknownImportError>() {
        Some(import) => ModuleError::NewerImport(import_name(import.module(), import.name())),
        None => ModuleError::Unlinkable(format!("{error:#}")),
    }
}

/// Most of a module's memory is zero, and pages that are never written take no room.
fn sparse_copy(memory: &[u8]) -> Box<[u8]> {
    let mut copy = vec![0; memory.len()];
    for (to, from) in
        copy.chunks_mut(CHUNK).zip(memory.chunks(CHUNK)).filter(|(_, it)| **it != [0; CHUNK])
    {
        to.copy_from_slice(from);
    }
    copy.into()
}

/// One instance of each module that has been called.
#[derive(Default)]
pub(crate) struct Instances {
    by_code: FxHashMap<Digest, Instance>,
    stack: Stack,
    /// During a reset, the chunks that were written.
    written: Vec<usize>,
}

impl Sandbox for Instances {
    fn call(&mut self, call: Call<'_>, host: &mut Box<Host>) -> Result<Vec<u8>, Stop> {
        let Self { by_code, stack, written } = self;
        let code = &call.link.code;
        let mut entry = match by_code.entry(code.digest) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => {
                let (store, instance) = stack.run(|| start(&code.linked))??;
                entry.insert_entry(Instance::new(store, instance).map_err(HostError::new)?)
            }
        };
        let instance = entry.get_mut();
        host.assumed = 0;
        let output = stack.run(|| {
            mem::swap(host, &mut instance.store.data_mut().host);
            let output = instance.call(call.export, call.input, *call.fuel);
            mem::swap(host, &mut instance.store.data_mut().host);
            output
        })?;
        // Compiled code keeps its count in a register, and stores it only at calls, returns and
        // `unreachable`. Where else it stops, nobody can tell how much it had burnt.
        let is_counted = output
            .as_ref()
            .err()
            .is_none_or(|error| error.downcast_ref() == Some(&Trap::UnreachableCodeReached));
        let left = if is_counted { instance.store.get_fuel().unwrap_or_default() } else { 0 };
        let output = output.map_err(|error| instance.blame(error));
        let cost = match output.is_ok().then(|| instance.reset(&code.memory, written)).flatten() {
            Some(chunks) => CHUNK_COST * chunks as u64,
            None => {
                let Instance { store, exports, .. } = entry.remove();
                code.start_up + fuel::renewal(exports.memory.data_size(store), code.items)
            }
        };
        *call.fuel = left.saturating_sub(cost);
        output
    }
}

struct Instance {
    store: Store<Slot>,
    exports: Exports,
    /// The copy that goes into the store during a call.
    lent: Option<Box<Exports>>,
    globals: Vec<(Global, Val)>,
}

#[derive(Clone)]
struct Exports {
    memory: Memory,
    dirty: Memory,
    realloc: TypedFunc<(u32, u32, u32, u32), u32>,
    rule: TypedFunc<(u32, u32), u32>,
    rewrite: TypedFunc<(u32, u32), u32>,
    audit: Option<TypedFunc<(u32, u32), u32>>,
}

#[derive(Default)]
struct Slot {
    host: Box<Host>,
    /// Present only while the module may use its imports: not at start-up, whose effects every
    /// agent would see, and not in its allocator, which the imports call.
    exports: Option<Box<Exports>>,
    /// Between imports, an empty buffer for the next one's answer.
    answer: Vec<u8>,
}

/// How many bytes of room for its answer one import leaves to the next.
const ANSWER_KEPT: usize = 1024;

fn start(linked: &InstancePre<Slot>) -> Result<(Store<Slot>, wasmtime::Instance), Stop> {
    let mut store = Store::new(linked.module().engine(), Slot::default());
    store.limiter(|slot| slot);
    store.set_fuel(START_UP).map_err(blame)?;
    let instance = linked.instantiate(&mut store).map_err(blame)?;
    Ok((store, instance))
}

impl Instance {
    fn new(mut store: Store<Slot>, instance: wasmtime::Instance) -> Result<Self> {
        let mut memory = |name| {
            let memory = instance.get_memory(&mut store, name);
            memory.ok_or_else(|| wasmtime::format_err!("the export `{name}` is no memory"))
        };
        let exports = Exports {
            memory: memory("memory")?,
            dirty: memory(DIRTY)?,
            realloc: instance.get_typed_func(&mut store, "cabi_realloc")?,
            rule: instance.get_typed_func(&mut store, "rule")?,
            rewrite: instance.get_typed_func(&mut store, "rewrite")?,
            audit: instance.get_func(&mut store, "audit").map(|it| it.typed(&store)).transpose()?,
        };
        let globals = instance.exports(&mut store).filter(|e| e.name().starts_with(GLOBAL));
        let globals: Vec<_> = globals.filter_map(|export| export.into_global()).collect();
        let globals = globals.into_iter().map(|global| (global, global.get(&mut store))).collect();
        // The first call must not pay for what start-up wrote, since later ones would not.
        let chunks = exports.memory.data_size(&store) / CHUNK;
        exports.dirty.data_mut(&mut store).iter_mut().take(chunks).for_each(|mark| *mark = 0);
        Ok(Self { store, lent: Some(Box::new(exports.clone())), exports, globals })
    }

    fn call(&mut self, export: Export, input: &[u8], fuel: u64) -> Result<Vec<u8>> {
        let Self { store, exports, lent, .. } = self;
        store.set_fuel(fuel)?;
        let input = exports.lower(store.as_context_mut(), input, None)?;
        let function = match export {
            Export::Rule => &exports.rule,
            Export::Rewrite => &exports.rewrite,
            Export::Audit => exports
                .audit
                .as_ref()
                .ok_or_else(|| Stop::fault("its export `audit` is no function"))?,
        };
        store.data_mut().exports = lent.take();
        let result = function.call(&mut *store, input)?;
        *lent = store.data_mut().exports.take();

        let (memory, slot) = exports.memory.data_and_store_mut(&mut *store);
        let (&[start, length], _) = bytes(memory, result, 8)?.as_chunks() else {
            return Err(out_of_bounds());
        };
        let mut output = mem::take(&mut slot.host.output);
        bytes(memory, u32::from_le_bytes(start), u32::from_le_bytes(length))?
            .clone_into(&mut output);
        Ok(output)
    }

    /// The rewriter's trap at the limit of the stack looks like any other, but for the depth.
    fn blame(&self, error: wasmtime::Error) -> Stop {
        let depth = self.exports.dirty.data(&self.store).get(DEPTH..).and_then(<[u8]>::first_chunk);
        match depth {
            Some(&depth) if u32::from_le_bytes(depth) > STACK_VALUES => Stop::out_of_stack(),
            _ => blame(error),
        }
    }

    /// Puts back the chunks that were written, and the globals, and returns the number of chunks.
    /// Fails if the memory has grown, which the module could tell and which cannot be undone.
    fn reset(&mut self, first: &[u8], written: &mut Vec<usize>) -> Option<usize> {
        let Self { store, exports, globals, .. } = self;
        if exports.memory.data_size(&*store) != first.len() {
            return None;
        }
        let marks = exports.dirty.data_mut(&mut *store).get_mut(..first.len() / CHUNK)?;
        written.clear();
        // A page is 64 chunks, which are looked at together.
        for (page, marks) in marks
            .as_chunks_mut::<64>()
            .0
            .iter_mut()
            .enumerate()
            .filter(|(_, it)| it.iter().fold(0, |any, mark| any | mark) != 0)
        {
            for (word, marks) in mem::replace(marks, [0; 64]).as_chunks().0.iter().enumerate() {
                let mut bits = u64::from_le_bytes(*marks);
                while bits != 0 {
                    written.push(page * 64 + word * 8 + bits.trailing_zeros() as usize / 8);
                    bits &= bits - 1;
                }
            }
        }
        let memory = exports.memory.data_mut(&mut *store);
        for run in written.chunk_by(|chunk, next| chunk + 1 == *next) {
            let range = run.first()? * CHUNK..first.len().min((run.last()? + 1) * CHUNK + OVERHANG);
            memory.get_mut(range.clone())?.copy_from_slice(first.get(range)?);
        }
        for &(global, first) in &*globals {
            // The usual one is the stack pointer, which is back where it was. Reading is far cheaper.
            if !matches!((global.get(&mut *store), first), (Val::I32(is), Val::I32(was)) if is == was)
            {
                global.set(&mut *store, first).ok()?;
            }
        }
        Some(written.len())
    }
}

impl Exports {
    /// Copies a list into memory that the module allocates, and returns its address and length. An
    /// import returns those through a `place` that the module gave.
    fn lower(
        &self,
        mut store: StoreContextMut<'_, Slot>,
        list: &[u8],
        place: Option<u32>,
    ) -> Result<(u32, u32)> {
        let length = u32::try_from(list.len()).map_err(|_| Stop::out_of_memory())?;
        let start =
            if length == 0 { 1 } else { self.realloc.call(&mut store, (0, 0, 1, length))? };
        let pair = (u64::from(length) << 32 | u64::from(start)).to_le_bytes();
        let memory = self.memory.data_mut(&mut store);
        write(memory, start, list)?;
        place.map(|place| write(memory, place, &pair)).transpose()?;
        // The module chooses where the host writes, so these writes are marked like its own.
        let dirty = self.dirty.data_mut(&mut store);
        let mut mark =
            |address: usize| dirty.get_mut(address / CHUNK).into_iter().for_each(|it| *it = 1);
        (0..list.len().div_ceil(OVERHANG)).for_each(|step| mark(start as usize + step * OVERHANG));
        place.into_iter().for_each(|place| mark(place as usize));
        Ok((start, length))
    }
}

#[inline]
fn write(memory: &mut [u8], start: u32, data: &[u8]) -> Result<()> {
    let place = memory.get_mut(start as usize..).and_then(|rest| rest.get_mut(..data.len()));
    place.map(|place| place.copy_from_slice(data)).ok_or_else(out_of_bounds)
}

fn imports(engine: &wasmtime::Engine) -> Result<Linker<Slot>> {
    type Guest<'a> = Caller<'a, Slot>;
    let mut linker = Linker::new(engine);
    linker.func_wrap(HOST, "find", |guest: Guest<'_>, at, length, limit: u32, place: u32| {
        serve(guest, (at, length), Some(place), |host, pattern, _, found| {
            host.find(pattern, limit, found)
        })
    })?;
    linker.func_wrap(HOST, "assume", |guest: Guest<'_>, at, length| {
        serve(guest, (at, length), None, |host, operations, fuel, _| host.assume(operations, fuel))
    })?;
    linker.func_wrap(HOST, "setting", |guest: Guest<'_>, at, length, place: u32| {
        serve(guest, (at, length), Some(place), |host, name, _, value| {
            text(name).map(|name| host.setting(name, value))
        })
    })?;
    linker.func_wrap(HOST, "log", |guest: Guest<'_>, at, length| {
        serve(guest, (at, length), None, |host, line, _, _| text(line).map(|line| host.log(line)))
    })?;
    linker.func_wrap(HOST, "panicked", |guest: Guest<'_>, at, length| {
        serve(guest, (at, length), None, |host, why, _, _| text(why).map(|why| host.panicked(why)))
    })?;
    Ok(linker)
}

/// Runs an import on the list that it was passed, charges for it, and writes its answer to the
/// place that it was given for one.
fn serve(
    mut guest: Caller<'_, Slot>,
    (at, length): (u32, u32),
    place: Option<u32>,
    import: impl FnOnce(&mut Host, &[u8], u64, &mut Vec<u8>) -> Result<(), Stop>,
) -> Result<()> {
    let exports = guest.data_mut().exports.take();
    let exports = exports.ok_or_else(|| Stop::fault("it called the host outside a rule"))?;
    let fuel = guest.get_fuel()?;
    let (memory, slot) = exports.memory.data_and_store_mut(&mut guest);
    let mut answer = mem::take(&mut slot.answer);
    import(&mut slot.host, bytes(memory, at, length)?, fuel, &mut answer)?;
    let cost = BASE_COST + u64::from(length) + answer.len() as u64 + slot.host.take_cost();
    guest.set_fuel(fuel.checked_sub(cost).ok_or(Stop::OutOfFuel)?)?;
    if place.is_some() {
        exports.lower(guest.as_context_mut(), &answer, place)?;
    }
    answer.clear();
    answer.shrink_to(ANSWER_KEPT);
    let slot = guest.data_mut();
    (slot.exports, slot.answer) = (Some(exports), answer);
    Ok(())
}

fn bytes(memory: &[u8], start: u32, length: u32) -> Result<&[u8]> {
    let rest = memory.get(start as usize..);
    rest.and_then(|rest| rest.get(..length as usize)).ok_or_else(out_of_bounds)
}

fn text(bytes: &[u8]) -> Result<&str, Stop> {
    str::from_utf8(bytes).map_err(|_| Stop::fault("it gave the host text that is not UTF-8"))
}

fn out_of_bounds() -> wasmtime::Error {
    Stop::fault("it gave the host an address outside its memory").into()
}

/// Whatever is neither a trap nor one of this crate's faults is the host's failure.
fn blame(error: wasmtime::Error) -> Stop {
    match error.downcast_ref::<Trap>() {
        Some(Trap::OutOfFuel) => Stop::OutOfFuel,
        Some(trap) => Stop::fault(trap),
        None => error.downcast().unwrap_or_else(|error| HostError::new(error).into()),
    }
}

impl ResourceLimiter for Slot {
    fn memory_growing(
        &mut self,
        _: usize,
        wanted: usize,
        own_limit: Option<usize>,
    ) -> Result<bool> {
        if wanted > MEMORY_BYTES {
            return Err(Stop::out_of_memory().into());
        }
        Ok(own_limit.is_none_or(|limit| wanted <= limit))
    }

    /// Admission refuses `table.grow`, so this is only the table's first size.
    fn table_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> Result<bool> {
        Ok(true)
    }

    /// A request for more than 4 GiB comes here without passing `memory_growing`. It must be the
    /// module's fault: a firm ruling survives a subordinate's fault, but not a failure of the host.
    fn memory_grow_failed(&mut self, _: wasmtime::Error) -> Result<()> {
        Err(Stop::out_of_memory().into())
    }
}
