//! What the benchmarks measure. `docs/performance.md` has the commands and the figures.
//!
//! The Criterion benchmarks and the commands `weights` and `workload` share this library. It takes
//! its states and migrations from the demo chain.

pub mod engine;
pub mod process;
pub mod weight_file;

use blake2b_simd::Params;
use blake2b_simd::many::{HashManyJob, hash_many};
use mbm_simulator::state::State;
use mbm_simulator::{Upgrades, sample_state};
use std::hint::black_box;
use std::time::{Duration, Instant};

/// The demo's state with this many accounts, before its upgrade.
pub fn accounts(count: u64) -> State {
    let chain = Upgrades::from(mbm_demo::chain());
    sample_state(chain.get("accounts").expect("the demo has it"), count).expect("it is made up")
}

/// The time that one core needs for the BLAKE2b work of one sweep over this many accounts.
///
/// Each account has a value and a leaf of about 80 bytes, and about a third of a 140-byte branch.
pub fn hashing_floor(accounts: u64) -> Duration {
    const BATCH: u64 = 96;
    let (mut params, start) = (Params::new(), Instant::now());
    params.hash_length(32);
    for (count, bytes) in [(2 * accounts, &[7; 80][..]), (accounts / 3, &[7; 140])] {
        for _ in 0..count.div_ceil(BATCH) {
            let mut jobs: Vec<_> =
                (0..BATCH).map(|_| HashManyJob::new(&params, black_box(bytes))).collect();
            hash_many(&mut jobs);
            black_box(jobs);
        }
    }
    start.elapsed()
}
