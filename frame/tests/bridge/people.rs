//! The `people` example, on the chain's genesis state.

#[path = "../../examples/people/runtime.rs"]
mod runtime;

use mbm_primitives::storage::pallet_prefix;
use mbm_simulator::state::{State, StateVersion, file};
use mbm_simulator::{Outcome, Run, Settings};
use std::path::PathBuf;

fn load(name: &str) -> State {
    let folder = PathBuf::from(std::env::var_os("MBM_DATA").expect("MBM_DATA is set"));
    file::load(folder.join("state").join(name), None).unwrap().state
}

fn identities(state: &State) -> Vec<(Vec<u8>, Vec<u8>)> {
    state
        .top()
        .under(&pallet_prefix("Identity"))
        .map(|entry| (entry.key.into(), entry.value.into()))
        .collect()
}

#[test]
#[ignore = "needs public state files in the folder MBM_DATA"]
fn every_entry_leaves_the_bytes_that_the_reference_does() {
    let (chain, start) = (runtime::chain(), load("people-kusama.raw.json"));
    let expected = on_the_reference(&start);
    assert_eq!(expected.len(), 2_107);
    let cases = [
        ("identity", load("people-kusama.v4.snap"), 11),
        ("identity", start.clone(), 11),
        ("light", start.clone(), 11),
        ("packed", start, 2),
    ];
    for (name, state, blocks) in cases {
        let mut run = Run::new(chain.get(name).unwrap(), state, Settings::default());
        assert_eq!(run.finish(), Outcome::Completed);
        assert_eq!(
            (run.paused_blocks(), identities(run.state())),
            (blocks, expected.clone()),
            "{name}"
        );
        let included: u32 = run.blocks().iter().map(|block| block.transactions.included).sum();
        assert_eq!(included, if name == "light" { 0 } else { 100 * blocks as u32 });
        assert!(
            run.blocks()
                .iter()
                .all(|block| !block.built.paused || block.transactions.included == 0)
        );
    }
}

/// Steps the stock pallet on sp-state-machine.
fn on_the_reference(start: &State) -> Vec<(Vec<u8>, Vec<u8>)> {
    use frame_support::migrations::MultiStepMigrator;
    use frame_support::traits::OnRuntimeUpgrade;
    use runtime::stock::MultiBlockMigrations;
    let mut reference = sp_io::TestExternalities::default();
    reference.batch_insert(start.top().iter().map(|entry| (entry.key.into(), entry.value.into())));
    reference.execute_with(|| {
        MultiBlockMigrations::on_runtime_upgrade();
        while MultiBlockMigrations::ongoing() {
            MultiBlockMigrations::step();
        }
        let prefix = pallet_prefix("Identity");
        let keys = std::iter::successors(sp_io::storage::next_key(&prefix), |key| {
            sp_io::storage::next_key(key)
        });
        keys.take_while(|key| key.starts_with(&prefix))
            .map(|key| (key.clone(), sp_io::storage::get(&key).unwrap().into()))
            .collect()
    })
}

#[test]
fn a_release_that_triggers_no_upgrade_is_an_error() {
    use mbm_primitives::Storage;
    let (chain, mut state) = (runtime::chain(), State::empty(StateVersion::V1));
    let (mut session, last) =
        (state.session(), frame_system::LastRuntimeUpgradeInfo::from(runtime::Version::get()));
    session
        .put(
            &frame_system::LastRuntimeUpgrade::<runtime::stock::Runtime>::hashed_key(),
            &codec::Encode::encode(&last),
        )
        .unwrap();
    state.commit(session.finish());
    for upgrade in chain.iter() {
        let outcome = Run::new(upgrade, state.clone(), Settings::default()).finish();
        assert!(
            matches!(outcome, Outcome::Failed(failure) if failure.message.contains("would trigger no upgrade"))
        );
    }
}

#[test]
#[ignore = "needs public state files in the folder MBM_DATA"]
fn the_check_shows_that_every_identity_is_deleted() {
    let mut options = mbm_simulator::check::Options::default();
    (options.settings.tx_per_block, options.aftermath_blocks) = (5, 3);
    for upgrade in runtime::chain().iter() {
        let verdict = mbm_simulator::check(upgrade, load("people-kusama.raw.json"), &options);
        let deleted =
            verdict.findings.iter().find(|finding| finding.name == "entries-deleted").unwrap();
        assert_eq!((deleted.item.as_deref(), deleted.count), (Some("Identity.IdentityOf"), 4_273));
    }
}
