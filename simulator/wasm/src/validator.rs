//! What differs when a relay chain's validator runs a blob: its stack, its memory, its host and its speed.
//!
//! The figures are the defaults of polkadot-node-core-pvf-common 29.

use crate::{Blob, CallError, Limits, Returned};
use cpu_time::ThreadTime;
use mbm_primitives::hashing::blake2_256;
use std::hint::black_box;
use std::sync::LazyLock;
use std::time::Duration;
use wasm_instrument::parity_wasm::elements::{ExportEntry, ImportCountType, Internal, Module};

/// All the pages of memory that a validator gives the code.
pub const VALIDATOR_PAGES: u64 = 2_080;
/// How many values the calls that are in progress may hold.
pub(crate) const STACK_ITEMS: u32 = 65_536;
/// The count at which the code traps. A validator starts just that many below it, and a node, which has no limit, at zero.
pub(crate) const STACK_END: u32 = 1 << 30;
/// The name under which their count is exported. No runtime uses it.
pub(crate) const STACK_EXPORT: &str = "mbm:stack";

/// `wasm`, with the counting of its stack that validators add. `None` if they could not read it, or it is no parachain's.
pub(crate) fn with_stack_limit(wasm: &[u8]) -> Option<Vec<u8>> {
    let module = Module::from_bytes(wasm).ok()?;
    module.export_section()?.entries().iter().find(|it| it.field() == "validate_block")?;
    let mut module = wasm_instrument::inject_stack_limiter(module, STACK_END).ok()?;
    let globals =
        module.import_count(ImportCountType::Global) + module.global_section()?.entries().len();
    let count = ExportEntry::new(STACK_EXPORT.into(), Internal::Global(globals as u32 - 1));
    module.export_section_mut()?.entries_mut().push(count);
    module.into_bytes().ok()
}

/// Whether a validator may have the host function `import`. Some relay chains turn the curves on.
pub(crate) fn has(import: &str) -> bool {
    // A panic ends the call either way, and mbm's handler keeps the message.
    let groups =
        ["allocator", "crypto", "hashing", "logging", "misc", "trie", "host_calls", "panic"];
    import.strip_prefix("ext_").is_some_and(|name| groups.iter().any(|it| name.starts_with(it)))
}

/// How fast this machine is, as a multiple of Polkadot's reference hardware.
///
/// It is the test with which a node judges its own processor: hashing 32 KiB at a time with BLAKE2b.
pub fn machine_speed() -> f64 {
    const REFERENCE_MIB_PER_SECOND: f64 = 1_000.0;
    const MIB_PER_ROUND: u32 = 4;
    static SPEED: LazyLock<f64> = LazyLock::new(|| {
        let data = vec![1; 32 << 10];
        let round = |_| {
            let start = ThreadTime::now();
            (0..32 * MIB_PER_ROUND).for_each(|_| _ = black_box(blake2_256(black_box(&data))));
            start.elapsed()
        };
        let best = (0..8).map(round).min().unwrap_or_default();
        // Some systems count CPU time too coarsely for so short a test.
        (f64::from(MIB_PER_ROUND) / best.as_secs_f64() / REFERENCE_MIB_PER_SECOND).clamp(0.05, 3.0)
    });
    *SPEED
}

impl Blob {
    /// Calls `validate_block` in a validator's memory. The blob should have a validator's [`Role`](crate::Role).
    pub fn validate(&self, parameters: &[u8], time: Duration) -> Result<Returned, CallError> {
        let heap_pages = VALIDATOR_PAGES.saturating_sub(self.initial_pages);
        self.call(
            "validate_block",
            parameters,
            &mut crate::scratch::Scratch::default(),
            Limits { heap_pages, time },
        )
    }

    /// Whether its stack is counted as a validator's is.
    pub fn has_stack_limit(&self) -> bool {
        self.has(STACK_EXPORT)
    }
}
