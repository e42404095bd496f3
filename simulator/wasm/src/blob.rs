//! Compiles a runtime, and runs one call of it in a fresh instance.
//!
//! `functions` has the imports that the instance gets, and `Instance` here is what they share for the
//! length of the call: the memory, the allocator, the log and the limits.

use crate::allocator::Allocator;
use crate::rewrite::{MEMORY_EXPORT, with_own_memory};
use crate::{Cache, CallError, LoadError, Stop, Storage, functions, storage, validator};
use cpu_time::ThreadTime;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Ending;
use mbm_state::Hash;
use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::Duration;
use wasmtime::{
    AsContextMut, Config, Enabled, Engine, InstancePre, Memory, Module, OptLevel,
    PoolConcurrencyLimitError, PoolingAllocationConfig, RegallocAlgorithm, Store, StoreLimits,
    StoreLimitsBuilder, Trap, UpdateDeadline,
};

/// The size of a page of Wasm memory.
pub const PAGE_BYTES: u64 = 64 << 10;
/// A node's limit on the native stack.
const STACK_BYTES: usize = 1 << 20;
const MAX_TABLE_ELEMENTS: usize = 1 << 20;
/// No module may start with more memory, however it asks. Real ones start with under 4 MiB.
const MAX_INITIAL_PAGES: u64 = 2_048;
/// How many calls can run at once. Any further one waits.
const SLOTS: u32 = 64;
/// How often running code is interrupted, to see whether its time is up.
const TICK: Duration = Duration::from_millis(100);

/// How much work the compiler puts into the code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// As a node does. Times are then worth measuring.
    Full,
    /// It compiles several times as fast, and the code runs slower. For a runtime that runs little.
    Least,
}

/// Who runs the code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A node.
    Node,
    /// A node too, with code that a validator can share. That saves compiling it twice, and costs about a tenth of its speed.
    NodeAndValidator,
    /// A relay chain's validator, which counts the stack.
    Validator,
}

fn engine(effort: Effort) -> &'static Engine {
    static FULL: LazyLock<Engine> = LazyLock::new(|| start_engine(Config::new()));
    static LEAST: LazyLock<Engine> = LazyLock::new(|| {
        let mut config = Config::new();
        config
            .cranelift_opt_level(OptLevel::None)
            .cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
        start_engine(config)
    });
    if effort == Effort::Full { &FULL } else { &LEAST }
}

/// A slot is reset to the module's image after each call, so the next one cannot tell it from fresh memory. That is
/// much quicker than mapping the memory anew, and faulting its pages in.
fn pool() -> PoolingAllocationConfig {
    const RESIDENT_BYTES: usize = 4 << 20;
    let mut pool = PoolingAllocationConfig::new();
    pool.total_core_instances(SLOTS).total_memories(SLOTS).total_tables(SLOTS);
    pool.table_elements(MAX_TABLE_ELEMENTS)
        .max_core_instance_size(64 << 20)
        .table_keep_resident(RESIDENT_BYTES);
    // Without that scan, all that is kept would have to be zeroed.
    if PoolingAllocationConfig::is_pagemap_scan_available() {
        pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(RESIDENT_BYTES);
    }
    pool
}

fn start_engine(mut config: Config) -> Engine {
    config.epoch_interruption(true).max_wasm_stack(STACK_BYTES).generate_address_map(false);
    config.native_unwind_info(cfg!(windows)).cranelift_nan_canonicalization(true);
    config.wasm_relaxed_simd(false).wasm_multi_memory(false).wasm_memory64(false);
    // A pool needs much address space, which a sandbox may refuse.
    let pooled = Engine::new(config.clone().allocation_strategy(pool()));
    let engine = pooled.or_else(|_| Engine::new(&config)).expect("these settings are valid");
    let ticking = engine.clone();
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(TICK);
            ticking.increment_epoch();
        }
    });
    engine
}

/// What one call may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Pages of memory, beyond those that the module starts with.
    pub heap_pages: u64,
    /// The CPU time after which it is stopped. A busy or suspended machine uses up none of it.
    pub time: Duration,
}

impl Default for Limits {
    /// A node's memory for building a block, and more time than a validator gives one.
    fn default() -> Self {
        Self { heap_pages: 2_048, time: Duration::from_secs(15) }
    }
}

/// What a call returned, and what it took.
#[derive(Clone, Debug)]
pub struct Returned {
    /// The encoded result.
    pub bytes: Vec<u8>,
    /// The CPU time that the function took, with its host functions.
    pub time: Duration,
    /// How far its memory was in use: the module's data, the stack, and the heap at its peak.
    pub memory_bytes: u64,
}

/// A compiled runtime.
pub struct Blob {
    code_hash: Hash,
    role: Role,
    ready: InstancePre<Instance>,
    pub(crate) initial_pages: u64,
}

/// The state of one call.
pub(crate) struct Instance {
    limits: StoreLimits,
    max_bytes: u64,
    pub memory: Option<Memory>,
    pub allocator: Allocator,
    pub open_transactions: u32,
    /// The bytes of keys and values that it has passed to storage.
    pub storage_bytes: u64,
    /// The hashes of the ids of the child tries that it has reached.
    pub child_tries: BTreeSet<u64>,
    pub logged_lines: u32,
    /// The errors that it has logged. A panic is a logged error and then a trap.
    pub errors: Vec<String>,
}

impl Blob {
    /// Compiles `code`, which is plain Wasm or in Substrate's compression, unless `cache` has it.
    pub fn new(code: &[u8], cache: &Cache, effort: Effort) -> Result<Self, LoadError> {
        Self::compile(code, cache, effort, Role::Node)
    }

    /// The same module as a validator's, if its stack is counted.
    pub fn shared_with_validator(&self) -> Option<Self> {
        let ready = self
            .has_stack_limit()
            .then(|| functions::link(self.module(), Role::Validator))?
            .ok()?;
        Some(Self { ready, role: Role::Validator, ..*self })
    }

    /// As `new`, for any `role`.
    pub fn compile(
        code: &[u8],
        cache: &Cache,
        effort: Effort,
        role: Role,
    ) -> Result<Self, LoadError> {
        let (code_hash, engine) = (blake2_256(code), engine(effort));
        let name = if role == Role::Node { code_hash } else { blake2_256(&code_hash) };
        // Better code serves as well, and needs no compiling.
        let cached =
            cache.load(engine, &name).or_else(|| cache.load(self::engine(Effort::Full), &name));
        let module = match cached {
            Some(module) => module,
            None => {
                let wasm = mbm_state::wasm::unpack(code)?;
                let limited =
                    (role != Role::Node).then(|| validator::with_stack_limit(&wasm)).flatten();
                let wasm = with_own_memory(limited.as_deref().unwrap_or(&wasm))?;
                let module = Module::from_binary(engine, &wasm).map_err(LoadError::Invalid)?;
                cache.store(&module, &name);
                module
            }
        };
        module.get_export("__heap_base").ok_or(LoadError::NoExport("__heap_base"))?;
        let memory = module.get_export(MEMORY_EXPORT).and_then(|it| it.memory().cloned());
        let initial_pages = memory.ok_or(LoadError::NoExport("memory"))?.minimum();
        let ready = functions::link(&module, role).map_err(LoadError::Invalid)?;
        Ok(Self { code_hash, role, ready, initial_pages: initial_pages.min(MAX_INITIAL_PAGES) })
    }

    pub(crate) fn module(&self) -> &Module {
        self.ready.module()
    }

    /// The BLAKE2b-256 hash of the code as it was given.
    pub fn code_hash(&self) -> Hash {
        self.code_hash
    }

    /// Whether the runtime exports `function`.
    pub fn has(&self, function: &str) -> bool {
        self.ready.module().get_export(function).is_some()
    }

    /// Calls `function` with encoded `arguments`. Storage transactions that it leaves open are undone.
    pub fn call(
        &self,
        function: &str,
        arguments: &[u8],
        storage: &mut dyn Storage,
        limits: Limits,
    ) -> Result<Returned, CallError> {
        let pages = self.initial_pages.saturating_add(limits.heap_pages).min(u16::MAX.into());
        let max_bytes = pages * PAGE_BYTES;
        let store_limits = StoreLimitsBuilder::new().memory_size(max_bytes as usize);
        let instance = Instance {
            limits: store_limits.table_elements(MAX_TABLE_ELEMENTS).tables(1).build(),
            max_bytes,
            memory: None,
            allocator: Allocator::default(),
            open_transactions: 0,
            storage_bytes: 0,
            logged_lines: 0,
            child_tries: BTreeSet::new(),
            errors: Vec::new(),
        };
        let mut store = Store::new(self.ready.module().engine(), instance);
        store.limiter(|instance| &mut instance.limits);
        store.set_epoch_deadline(1);
        // The callback runs on this thread, whose clock it reads.
        let start = ThreadTime::now().as_duration();
        let used = move || ThreadTime::now().as_duration().saturating_sub(start);
        store.epoch_deadline_callback(move |_| match used() < limits.time {
            true => Ok(UpdateDeadline::Continue(1)),
            false => Err(Stop::TooSlow(limits.time).into()),
        });
        let result = storage::lend(storage, || self.run(&mut store, function, arguments));
        let instance = store.data_mut();
        for _ in 0..instance.open_transactions {
            _ = storage.end_transaction(Ending::Rollback);
        }
        result.map_err(|error| {
            let mut logged = std::mem::take(&mut instance.errors);
            let stop = match error.downcast_ref() {
                Some(Trap::UnreachableCodeReached) if let Some(message) = logged.pop() => {
                    Stop::Panic(message)
                }
                Some(trap) => Stop::Trap(trap.to_string().replace("wasm trap: ", "")),
                None => error.downcast().unwrap_or_else(|it| Stop::Trap(format!("{it:#}"))),
            };
            CallError { function: function.into(), stop, logged }
        })
    }

    fn run(
        &self,
        store: &mut Store<Instance>,
        function: &str,
        arguments: &[u8],
    ) -> wasmtime::Result<Returned> {
        let instance = loop {
            match self.ready.instantiate(&mut *store) {
                Err(error) if error.is::<PoolConcurrencyLimitError>() => {
                    std::thread::sleep(TICK / 100)
                }
                instance => break instance?,
            }
        };
        let stack = instance
            .get_global(&mut *store, validator::STACK_EXPORT)
            .filter(|_| self.role == Role::Validator);
        if let Some(stack) = stack {
            stack.set(
                &mut *store,
                (validator::STACK_END - validator::STACK_ITEMS).cast_signed().into(),
            )?;
        }
        let entry = instance.get_typed_func::<(u32, u32), u64>(&mut *store, function);
        let entry = entry.map_err(|_| Stop::NoFunction)?;
        let base = instance.get_global(&mut *store, "__heap_base");
        let base = base.and_then(|base| base.get(&mut *store).i32());
        let (base, memory) = (base.zip(instance.get_memory(&mut *store, MEMORY_EXPORT)))
            .ok_or_else(|| Stop::misuse("it has no heap"))?;
        store.data_mut().allocator = Allocator::starting_at(base.cast_unsigned());
        store.data_mut().memory = Some(memory);
        let (address, start) = (put(store, arguments)?, ThreadTime::now());
        let span =
            entry.call(&mut *store, (address, arguments.len() as u32)).map_err(
                |error| match stack.and_then(|it| it.get(&mut *store).i32()) {
                    Some(items) if items.cast_unsigned() > validator::STACK_END => {
                        Stop::TooDeep(validator::STACK_ITEMS).into()
                    }
                    _ => error,
                },
            )?;
        let (time, memory_bytes) = (start.elapsed(), store.data().allocator.end);
        Ok(Returned { bytes: slice(memory.data(store), span)?.into(), time, memory_bytes })
    }
}

/// The bytes that a 64-bit pair of length and address stands for.
pub(crate) fn slice(memory: &[u8], span: u64) -> Result<&[u8], Stop> {
    let bytes =
        memory.get(span as u32 as usize..).and_then(|rest| rest.get(..(span >> 32) as usize));
    bytes.ok_or_else(|| Stop::misuse("it passed a pointer outside its memory"))
}

pub(crate) fn memory_of(store: &mut impl AsContextMut<Data = Instance>) -> Result<Memory, Stop> {
    store
        .as_context()
        .data()
        .memory
        .ok_or_else(|| Stop::misuse("it called the host while starting"))
}

/// Allocates `len` bytes, and grows the memory if that needs it.
#[inline]
pub(crate) fn allocate(
    store: &mut impl AsContextMut<Data = Instance>,
    len: u32,
) -> Result<u32, Stop> {
    let (memory, mut store) = (memory_of(store)?, store.as_context_mut());
    let (mut bytes, instance) = memory.data_and_store_mut(&mut store);
    let block = instance.allocator.reserve(len)?;
    let (needed, most, size) = (instance.allocator.end, instance.max_bytes, bytes.len() as u64);
    if needed > size {
        let pages = ((2 * size).min(most).max(needed) - size).div_ceil(PAGE_BYTES);
        memory.grow(&mut store, pages).map_err(|_| Stop::OutOfMemory(most))?;
        bytes = memory.data_mut(&mut store);
    }
    block.mark(bytes)?;
    Ok(block.address)
}

/// Copies `bytes` into a new block of the heap.
pub(crate) fn put(
    store: &mut impl AsContextMut<Data = Instance>,
    bytes: &[u8],
) -> Result<u32, Stop> {
    let address = allocate(store, bytes.len().try_into().unwrap_or(u32::MAX))?;
    let written = memory_of(store)?.write(store, address as usize, bytes);
    written.map(|()| address).map_err(|_| Stop::Misuse("its heap is out of bounds"))
}
