//! The host functions that a runtime imports.
//!
//! Each file has one group, as a table from an import's name to its implementation. This file links
//! them to a module, and moves their arguments and results through its memory. An import that is in
//! no table is linked too, and stops the call only if it is used.

mod crypto;
mod misc;
mod storage;
mod trie;

pub use crypto::stand_in;

use crate::blob::{Instance, Role, allocate, memory_of, put, slice};
use crate::{Stop, Unsupported};
use codec::{DecodeAll, Encode};
use wasmtime::{Caller, InstancePre, Linker, Module, Val};

/// No host function has more arguments.
const MAX_ARGUMENTS: usize = 5;

/// One call of a host function.
struct Call<'a> {
    arguments: [u64; MAX_ARGUMENTS],
    memory: &'a mut [u8],
    instance: &'a mut Instance,
}

enum Reply {
    Nothing,
    Number(u64),
    /// They go to the heap. The import's type says whether it returns their length with the address.
    Bytes(Vec<u8>),
}

type Function = fn(&mut Call) -> Result<Reply, Stop>;

impl Call<'_> {
    /// The argument at `position`, which is an address and a length.
    fn bytes(&self, position: usize) -> Result<&[u8], Stop> {
        slice(self.memory, self.arguments[position])
    }

    /// The argument at `position`, which is the address of `N` bytes.
    fn array<const N: usize>(&self, position: usize) -> Result<[u8; N], Stop> {
        let span = (N as u64) << 32 | self.arguments[position];
        slice(self.memory, span)?
            .try_into()
            .map_err(|_| Stop::Misuse("an argument has the wrong type"))
    }

    fn decoded<T: DecodeAll>(&self, position: usize) -> Result<T, Stop> {
        T::decode_all(&mut self.bytes(position)?)
            .map_err(|_| Stop::Misuse("an argument does not decode"))
    }
}

fn encoded(value: impl Encode) -> Result<Reply, Stop> {
    Ok(Reply::Bytes(value.encode()))
}

fn flag(value: bool) -> Result<Reply, Stop> {
    Ok(Reply::Number(value.into()))
}

pub(crate) fn link(module: &Module, role: Role) -> wasmtime::Result<InstancePre<Instance>> {
    let mut linker = Linker::new(module.engine());
    linker.allow_shadowing(true);
    for import in module.imports() {
        let (Some(ty), name) = (import.ty().func().cloned(), import.name().to_owned()) else {
            continue;
        };
        let short = name.strip_prefix("ext_").unwrap_or_default();
        let function = [storage::find, crypto::find, trie::find, misc::find]
            .iter()
            .find_map(|find| find(short));
        let is_offered = role != Role::Validator || crate::validator::has(&name);
        let (from, signature) = (import.module(), crate::surface::signature(&ty));
        if let Some(function) = function.filter(|_| is_offered) {
            // A function of a known type is far cheaper to call. These are the types of storage and of hashing.
            macro_rules! typed {
                (($($argument:ident: $ty:ty),*) -> $result:ty = $convert:expr) => {{
                    let call = move |mut caller: Caller<Instance>, $($argument: $ty),*| -> wasmtime::Result<$result> {
                        Ok(serve(&mut caller, function, [$(u64::from($argument)),*]).map($convert)?)
                    };
                    linker.func_wrap(from, &name, call)?;
                    continue;
                }};
            }
            match &*signature {
                "()" => typed!(() -> () = drop),
                "(i64)" => typed!((a: u64) -> () = drop),
                "(i64,i64)" => typed!((a: u64, b: u64) -> () = drop),
                "(i64)->i32" => typed!((a: u64) -> u32 = |it| it as u32),
                "(i64)->i64" => typed!((a: u64) -> u64 = |it| it),
                "(i64,i64,i32)->i64" => typed!((a: u64, b: u64, c: u32) -> u64 = |it| it),
                _ => {}
            }
        }
        let is_wide = signature.ends_with("->i64");
        linker.func_new(from, import.name(), ty, move |mut caller, values, results| {
            is_offered.then_some(()).ok_or_else(|| Stop::NotOnValidators(name.clone()))?;
            let function = function.ok_or_else(|| missing(&name))?;
            let unsigned = |value: &Val| {
                value
                    .i32()
                    .map(|it| it.cast_unsigned().into())
                    .or(value.i64().map(i64::cast_unsigned))
            };
            let number =
                serve(&mut caller, function, values.iter().map(|it| unsigned(it).unwrap_or(0)))?;
            results.fill(if is_wide { Val::I64(number as i64) } else { Val::I32(number as i32) });
            Ok(())
        })?;
    }
    // These two make up most calls.
    let malloc = |mut caller: Caller<Instance>, len: u32| Ok(allocate(&mut caller, len)?);
    let free = |mut caller: Caller<Instance>, address: u32| {
        let (memory, instance) = memory_of(&mut caller)?.data_and_store_mut(&mut caller);
        Ok(instance.allocator.release(memory, address)?)
    };
    for import in module.imports() {
        let (from, name) = (import.module(), import.name());
        match (name, import.ty().func().map(crate::surface::signature).as_deref()) {
            ("ext_allocator_malloc_version_1" | "ext_malloc", Some("(i32)->i32")) => {
                linker.func_wrap::<_, wasmtime::Result<u32>>(from, name, malloc)?;
            }
            ("ext_allocator_free_version_1" | "ext_free", Some("(i32)")) => {
                linker.func_wrap::<_, wasmtime::Result<()>>(from, name, free)?;
            }
            _ => {}
        }
    }
    linker.instantiate_pre(module)
}

/// Why a call of an import that is in no table stops. A node's offchain functions panic within a block,
/// and only a benchmarking node has the others. Any other may be the chain's own.
fn missing(name: &str) -> Stop {
    match ["ext_offchain_", "ext_benchmarking_"].iter().any(|group| name.starts_with(group)) {
        true => Stop::ForbiddenImport(name.into()),
        false => Unsupported::Import(name.into()).into(),
    }
}

fn serve(
    caller: &mut Caller<Instance>,
    function: Function,
    values: impl IntoIterator<Item = u64>,
) -> Result<u64, Stop> {
    let mut arguments = [0; MAX_ARGUMENTS];
    arguments.iter_mut().zip(values).for_each(|(argument, value)| *argument = value);
    let (memory, instance) = memory_of(caller)?.data_and_store_mut(&mut *caller);
    Ok(match function(&mut Call { arguments, memory, instance })? {
        Reply::Nothing => 0,
        Reply::Number(number) => number,
        Reply::Bytes(bytes) => (bytes.len() as u64) << 32 | u64::from(put(caller, &bytes)?),
    })
}
