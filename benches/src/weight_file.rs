//! Writes the engine's weights on this machine as Rust.
//!
//! It measures each path of `engine` with the simulator's `weigh` module, and fits a line to the
//! costs of `clear_historic`. The command `weights` prints the result.

use crate::engine::{HISTORIC_COUNTS, Path, clear_historic, paths};
use mbm_primitives::Weight;
use mbm_simulator::weigh::{Fit, fit, measure, measure_step};
use std::convert::Infallible;

const ACCOUNT_COUNTS: [u64; 4] = [1, 100, 1_000, 3_000];

fn weigh(path: &Path) -> Weight {
    let Ok(measurement) = measure(&path.state, |storage| {
        path.run(storage);
        Ok::<_, Infallible>(())
    });
    measurement.weight()
}

fn literal(weight: Weight) -> String {
    format!("Weight::new({}, {})", weight.ref_time, weight.proof_size)
}

/// Measures every path, and returns a module with an implementation of `WeightInfo`.
pub fn generate() -> String {
    let method = |path: &Path| {
        format!(
            "    fn {}(&self) -> Weight {{\n        {}\n    }}\n\n",
            path.name,
            literal(weigh(path))
        )
    };
    let methods: String = paths().iter().map(method).collect();
    let samples = HISTORIC_COUNTS.map(|ids| (ids.into(), weigh(&clear_historic(ids))));
    let Fit { base, per_item, .. } = fit(&samples).expect("the counts differ");
    let (base, per_item) = (literal(base), literal(per_item));
    format!(
        "//! The engine's weights, as `mbm-benches` measured them, with the database's share.

use mbm_migrations::WeightInfo;
use mbm_primitives::Weight;

/// Give it to the engine as `Config::weights`.
pub struct MeasuredWeights;

impl WeightInfo for MeasuredWeights {{
{methods}    fn clear_historic(&self, ids: u32) -> Weight {{
        let per_id = {per_item};
        {base}.plus(per_id.times(ids.into()))
    }}
}}
"
    )
}

/// What a step of the demo's accounts migration costs, by its number of accounts.
pub fn accounts_step() -> Fit {
    let weigh = |count| {
        measure_step(&mbm_demo::MergeFrozen, &crate::accounts(count)).expect("they decode").weight()
    };
    fit(&ACCOUNT_COUNTS.map(|count| (count, weigh(count)))).expect("the counts differ")
}
