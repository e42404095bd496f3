//! The benchmarks take the paths that they name, and the file that they write works.
//!
//! `generated/weights.rs` is a stored output of `weight_file::generate`. It is compiled here, and
//! must equal a fresh output in all but its digits.

#[path = "generated/weights.rs"]
mod generated;

use mbm_benches::{engine, weight_file};
use mbm_migrations::{Config, Engine};

#[test]
fn each_path_ends_as_its_name_says() {
    let first_events = engine::paths().into_iter().chain([engine::clear_historic(3)]).map(|path| {
        let report = path.run(&mut path.state.session());
        let event =
            report.engine_events().next().map(|event| format!("{event:?}")).unwrap_or_default();
        format!("{}:{}", path.name, event.split(' ').next().unwrap())
    });
    let expected = "onboard:UpgradeFailed idle_block: complete_upgrade:UpgradeCompleted skip:MigrationSkipped \
        advance:MigrationAdvanced complete:MigrationCompleted fail:MigrationFailed force_set_cursor: \
        force_set_active_cursor: force_onboard_mbms:UpgradeStarted clear_historic:HistoricCleared";
    assert_eq!(first_events.collect::<Vec<_>>().join(" "), expected);
}

#[test]
fn a_generated_file_compiles_and_serves_an_engine() {
    let without_figures = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "");
    assert_eq!(
        without_figures(&weight_file::generate()),
        without_figures(include_str!("generated/weights.rs"))
    );
    let mut config = Config::default();
    config.weights = Box::new(generated::MeasuredWeights);
    assert_eq!(Engine::new(&config, &mbm_demo::MergeFrozen).integrity_check(), Ok(()));
    assert!(config.overhead().proof_size > config.max_cursor_len as u64);
}

#[test]
fn the_demo_declares_the_proof_that_is_fitted() {
    assert_eq!(
        weight_file::accounts_step().per_item.proof_size,
        mbm_demo::accounts::CONVERSION_WEIGHT.proof_size
    );
}
