//! The seeds that every change must pass.

use mbm_soak::Coverage;
use rayon::prelude::*;

const SEEDS: u64 = 600;

#[test]
fn every_history_keeps_every_property() {
    let run = |seed| mbm_soak::run(seed).unwrap_or_else(|it| panic!("{it}\n{}", it.scenario));
    let total = (0..SEEDS).into_par_iter().map(run).reduce(Coverage::default, |a, b| a + b);
    // Histories that did nothing, or that were mostly excused, would pass too.
    let Coverage { failures, rollbacks, corrected_releases, refusals, calls_during_sweeps, .. } =
        total;
    let counts = [failures, rollbacks, corrected_releases, refusals, calls_during_sweeps];
    assert!(
        counts.iter().all(|count| *count > SEEDS / 5) && total.overridden < SEEDS / 8,
        "{total:?}"
    );
}

/// Longer runs have found these. In each, governance clears the historic set at a bad moment.
#[test]
fn the_seeds_that_once_failed_keep_every_property() {
    for seed in [4_054, 39_358] {
        mbm_soak::run(seed).unwrap_or_else(|it| panic!("{it}\n{}", it.scenario));
    }
}

#[test]
fn a_history_and_its_scenario_reach_the_same_root() {
    (0..60).into_par_iter().for_each(|seed| {
        let (scenario, file) = (mbm_soak::scenario(seed), tempfile::NamedTempFile::new().unwrap());
        assert!(scenario.contains("expect.state_root"));
        std::fs::write(&file, &scenario).unwrap();
        let chain = mbm_soak::chain_of(&scenario).unwrap();
        if let Err(error) = mbm_simulator::scenario::play(&chain.into(), file.path()) {
            panic!("{error}\n{scenario}");
        }
    });
}
