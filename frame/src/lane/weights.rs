//! The lane's weights, in the form that FRAME's benchmarks generate.

use crate::to_frame;
use frame_support::weights::Weight;
use mbm_migrations::policy::RECORD_WEIGHT;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::Weight as Own;

/// What the lane's own work costs. `frame-omni-bencher` generates an implementation, and `()` has generous
/// estimates.
pub trait WeightInfo {
    /// The call `mend_entry`, with a value of `n` bytes.
    fn mend_entry(n: u32) -> Weight;
    /// The call `unlock`, apart from its bookkeeping.
    fn unlock() -> Weight;
    /// Looking through the largest call that is looked through.
    fn inspect_call() -> Weight;
    /// Reading and writing the records of `n` migrations, and working out who waits.
    fn bookkeeping(n: u32) -> Weight;
}

impl WeightInfo for () {
    fn mend_entry(n: u32) -> Weight {
        const PICOSECONDS_PER_BYTE: u64 = 10_000;
        to_frame(KEY_WEIGHT.times(6).plus(Own::new(PICOSECONDS_PER_BYTE, 1).times(n.into())))
    }

    fn unlock() -> Weight {
        to_frame(KEY_WEIGHT.times(3))
    }

    fn inspect_call() -> Weight {
        to_frame(Own::from_micros(2_000, 0))
    }

    fn bookkeeping(n: u32) -> Weight {
        to_frame(RECORD_WEIGHT.times(2).plus(Own::KEY_READ.times(3 * u64::from(n))))
    }
}
