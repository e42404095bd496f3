//! The smallest Substrate host under which a runtime can report its version and its metadata.
//!
//! `RuntimeCode` calls into it. It offers an allocator, hashing, silent logging and an empty
//! storage, under limits on fuel and memory. Any other host function fails when it is called.

use super::WasmError;
use mbm_primitives::hashing::{blake2_128, blake2_256, twox_64, twox_128, twox_256};
use std::collections::HashMap;
use wasmi::{
    Caller, Error, ExternType, Linker, Memory, Module, Store, StoreLimits, StoreLimitsBuilder,
    TrapCode, Val,
};

/// The most fuel that one call may burn. An instruction costs about one unit.
const MAX_FUEL: u64 = 1_000_000_000;
/// What a call to the host costs, beside a unit for each byte that it reads.
const HOST_CALL_FUEL: u64 = 100;
const MAX_MEMORY_BYTES: usize = 256 << 20;
const MAX_TABLE_ELEMENTS: usize = 1 << 20;
const PAGE_BYTES: u64 = 64 << 10;
const MIN_BLOCK_BYTES: u32 = 32;

struct Host {
    limits: StoreLimits,
    memory: Option<Memory>,
    /// Where the next new block starts.
    heap_end: u32,
    /// Block sizes, all powers of two, by address.
    in_use: HashMap<u32, u32>,
    /// Addresses, by block size.
    free: HashMap<u32, Vec<u32>>,
}

/// Calls `function` with no arguments, in a fresh instance.
pub fn call(module: &Module, function: &'static str) -> Result<Vec<u8>, WasmError> {
    try_call(module, function).map_err(|error| match error.as_trap_code() {
        Some(TrapCode::OutOfFuel) => WasmError::OutOfFuel(function),
        _ => WasmError::Failed(function, error.into()),
    })
}

fn try_call(module: &Module, function: &str) -> Result<Vec<u8>, Error> {
    let limits = StoreLimitsBuilder::new().memory_size(MAX_MEMORY_BYTES).memories(1);
    let limits = limits.table_elements(MAX_TABLE_ELEMENTS).tables(1).build();
    let host =
        Host { limits, memory: None, heap_end: 0, in_use: HashMap::new(), free: HashMap::new() };
    let mut store = Store::new(module.engine(), host);
    store.limiter(|host| &mut host.limits);
    store.set_fuel(MAX_FUEL)?;

    let mut linker = Linker::new(module.engine());
    linker.allow_shadowing(true);
    for import in module.imports() {
        let name = import.name().to_owned();
        match import.ty() {
            ExternType::Memory(ty) => {
                let memory = Memory::new(&mut store, *ty)?;
                store.data_mut().memory = Some(memory);
                linker.define(import.module(), import.name(), memory)?;
            }
            ExternType::Func(ty) => {
                linker.func_new(
                    import.module(),
                    import.name(),
                    ty.clone(),
                    move |caller, args, results| serve(caller, &name, args, results),
                )?;
            }
            _ => {}
        }
    }
    let instance = linker.instantiate_and_start(&mut store, module)?;
    let memory = instance.get_memory(&store, "memory").or(store.data().memory);
    let heap_base =
        instance.get_global(&store, "__heap_base").and_then(|base| base.get(&store).i32());
    let (memory, heap_base) = memory.zip(heap_base).ok_or_else(|| Error::new("it has no heap"))?;
    store.data_mut().memory = Some(memory);
    store.data_mut().heap_end = heap_base.cast_unsigned().max(1);

    let entry = instance.get_typed_func::<(i32, i32), i64>(&store, function)?;
    let answer = entry.call(&mut store, (heap_base, 0))?;
    slice(memory.data(&store), answer).map(Vec::from)
}

/// The bytes that a 64-bit pair of length and address stands for.
fn slice(memory: &[u8], pair: i64) -> Result<&[u8], Error> {
    let (address, len) = (pair as u32 as usize, (pair >> 32) as u32 as usize);
    let bytes = memory.get(address..).and_then(|rest| rest.get(..len));
    bytes.ok_or_else(|| TrapCode::MemoryOutOfBounds.into())
}

fn burn(caller: &mut Caller<Host>, fuel: u64) -> Result<(), Error> {
    let left = caller.get_fuel()?.checked_sub(fuel).ok_or(TrapCode::OutOfFuel)?;
    caller.set_fuel(left)
}

fn serve(
    mut caller: Caller<Host>,
    name: &str,
    args: &[Val],
    results: &mut [Val],
) -> Result<(), Error> {
    let caller = &mut caller;
    burn(caller, HOST_CALL_FUEL)?;
    let memory = caller.data().memory.ok_or_else(|| Error::new("it has no heap"))?;
    let store = |caller: &mut Caller<Host>, bytes: &[u8]| {
        let address = allocate(caller, memory, bytes.len() as u32)?;
        memory.write(caller, address as usize, bytes)?;
        Ok::<_, Error>(address.cast_signed())
    };
    let function = name.rsplit_once("_version_").map_or(name, |(function, _)| function);
    match (function, args, results) {
        ("ext_allocator_malloc" | "ext_malloc", [Val::I32(len)], [Val::I32(address)]) => {
            *address = allocate(caller, memory, len.cast_unsigned())?.cast_signed();
        }
        ("ext_allocator_free" | "ext_free", [Val::I32(address)], []) => {
            let (host, address) = (caller.data_mut(), address.cast_unsigned());
            if let Some(size) = host.in_use.remove(&address) {
                host.free.entry(size).or_default().push(address);
            }
        }
        (
            "ext_logging_log" | "ext_misc_print_utf8" | "ext_misc_print_hex" | "ext_misc_print_num",
            _,
            [],
        ) => {}
        ("ext_logging_max_level" | "ext_storage_exists", _, [Val::I32(zero)]) => *zero = 0,
        (
            "ext_storage_get" | "ext_storage_read" | "ext_storage_next_key",
            _,
            [Val::I64(absent)],
        ) => {
            *absent = 1 << 32 | i64::from(store(caller, &[0])?);
        }
        (_, [Val::I64(data)], [Val::I32(address)]) if let Some(hash) = hash_function(function) => {
            let data = slice(memory.data(&*caller), *data)?;
            let (digest, len) = (hash(data), data.len());
            burn(caller, len as u64)?;
            *address = store(caller, &digest)?;
        }
        _ => return Err(Error::new(format!("it needs the host function {name:?}"))),
    }
    Ok(())
}

type HashFunction = fn(&[u8]) -> Vec<u8>;

fn hash_function(function: &str) -> Option<HashFunction> {
    Some(match function.strip_prefix("ext_hashing_")? {
        "blake2_128" => |data| blake2_128(data).into(),
        "blake2_256" => |data| blake2_256(data).into(),
        "twox_64" => |data| twox_64(data).into(),
        "twox_128" => |data| twox_128(data).into(),
        "twox_256" => |data| twox_256(data).into(),
        _ => return None,
    })
}

fn allocate(caller: &mut Caller<Host>, memory: Memory, len: u32) -> Result<u32, Error> {
    let too_much = || Error::new(format!("it needs more than {MAX_MEMORY_BYTES} bytes of memory"));
    let size = len.max(MIN_BLOCK_BYTES).checked_next_power_of_two().ok_or_else(too_much)?;
    let host = caller.data_mut();
    let address = match host.free.get_mut(&size).and_then(Vec::pop) {
        Some(address) => address,
        None => {
            let address =
                host.heap_end.checked_next_multiple_of(MIN_BLOCK_BYTES).ok_or_else(too_much)?;
            host.heap_end = address.checked_add(size).ok_or_else(too_much)?;
            let pages = u64::from(host.heap_end).div_ceil(PAGE_BYTES);
            let lacking = pages.saturating_sub(memory.size(&*caller));
            memory.grow(&mut *caller, lacking).map_err(|_| too_much())?;
            address
        }
    };
    caller.data_mut().in_use.insert(address, size);
    Ok(address)
}
