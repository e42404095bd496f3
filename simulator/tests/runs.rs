//! Runs that must end although their migration would not.

use mbm_migrations::{FailureHandling, OneStep};
use mbm_primitives::storage::{Identity, Map};
use mbm_primitives::{
    Error, OnRuntimeUpgrade, Origin, Step, StepContext, SteppedMigration, Storage, Weight,
};
use mbm_runtime::Release;
use mbm_simulator::state::StateVersion;
use mbm_simulator::{Outcome, Run, Settings, Upgrades, sample_state};
use std::sync::atomic::{AtomicU32, Ordering};

struct Scripted(fn(u32, &mut StepContext) -> Result<Step<u32>, Error>);

impl SteppedMigration for Scripted {
    type Cursor = u32;

    fn id(&self) -> Vec<u8> {
        b"scripted".into()
    }

    fn step(&self, cursor: Option<u32>, cx: &mut StepContext) -> Result<Step<u32>, Error> {
        self.0(cursor.unwrap_or(0), cx)
    }
}

struct Panics;

impl OnRuntimeUpgrade for Panics {
    fn on_runtime_upgrade(&self, _: &mut dyn Storage) -> Result<Weight, Error> {
        panic!("at once")
    }
}

/// The failure's message, and how many blocks were kept.
fn failure(release: Release) -> (String, usize) {
    let chain = Upgrades::from(mbm_runtime::Chain::new(Release::new("old", 1)).upgrade(release));
    let runtime = chain.get("new").unwrap();
    let mut run = Run::new(runtime, sample_state(runtime, 0).unwrap(), Settings::default());
    let Outcome::Failed(failure) = run.finish() else { panic!("it completed") };
    assert_eq!(run.state().get(b"doomed"), None);
    (failure.message, run.blocks().len())
}

fn new() -> Release {
    Release::new("new", 2)
}

#[test]
fn a_block_is_imported_although_the_state_version_changed_among_the_edits_before_it() {
    let upgrades = Upgrades::from(mbm_runtime::Chain::new(Release::new("old", 1)).upgrade(new()));
    let upgrade = upgrades.get("new").unwrap();
    let mut run = Run::new(upgrade, sample_state(upgrade, 0).unwrap(), Settings::default());
    run.finish();
    let unedited = run.producer.chain.clone();
    for version in [StateVersion::V0, StateVersion::V1] {
        let chain = &mut run.producer.chain;
        let mut state = chain.state().clone();
        state.set_version(version);
        chain.reload(state);
        // The versions differ only in how they store a long value.
        chain.edit(vec![(format!("{version:?}").into(), Some(vec![7; 100]))]).unwrap();
    }
    let edited = run.producer.chain.clone();
    let block = run.producer.produce(None).map_err(|it| it.cause).unwrap().outcome;
    for importer in [unedited, edited] {
        assert_eq!(importer.execute(&block, None).unwrap().root(), block.state_root);
    }
}

#[test]
fn a_panic_discards_its_block_and_is_reported_as_a_halt() {
    let (message, blocks) = failure(new().stepped(Scripted(|count, cx| match count {
        2 => cx.storage.put(b"doomed", b"").map(|()| panic!("on the third step")),
        _ => Ok(Step::Continue(count + 1)),
    })));
    assert!(
        message.starts_with("migration `scripted` panicked at ") && message.contains("runs.rs"),
        "{message}"
    );
    assert!(message.contains("on the third step") && message.ends_with("a real chain would halt"));
    assert_eq!(blocks, 2);
    assert!(failure(new().single_block(Panics)).0.starts_with("single-block migration 0 panicked"));
    assert!(
        failure(new().stepped(OneStep::new("late", Panics)))
            .0
            .starts_with("migration `late` panicked")
    );
}

#[test]
fn a_migration_that_stands_still_is_given_up() {
    let (message, blocks) = failure(new().stepped(Scripted(|_, _| Ok(Step::Continue(0)))));
    assert!(message.contains("makes no progress"), "{message}");
    assert_eq!(blocks, 1_001);
}

#[test]
fn a_failure_ends_the_run_under_every_handler() {
    for handling in
        [FailureHandling::KeepStuck, FailureHandling::ForceUnstuck, FailureHandling::Ignore]
    {
        let release = new().stepped(Scripted(|_, _| Err(Error::rejected("no"))));
        let release = release.configure(|config| config.failure_handler = Box::new(handling));
        assert_eq!(failure(release), ("migration `scripted` failed: no".into(), 1));
    }
}

fn assert_converges(step: fn(u32, &mut StepContext) -> Result<Step<u32>, Error>) {
    let upgrades = Upgrades::from(
        mbm_runtime::Chain::new(Release::new("old", 1)).upgrade(new().stepped(Scripted(step))),
    );
    let upgrade = upgrades.get("new").unwrap();
    mbm_simulator::assert_converges(upgrade, sample_state(upgrade, 0).unwrap());
}

#[test]
fn replicas_converge_on_a_deterministic_migration() {
    assert_converges(|count, cx| {
        cx.storage
            .put(b":count", &[count as u8])
            .map(|()| if count < 3 { Step::Continue(count + 1) } else { Step::Done })
    });
}

#[test]
#[should_panic(
    expected = "block 3 gave it another state root: :memory differs, as written by migration `scripted`"
)]
fn a_migration_with_a_memory_of_its_own_diverges_in_the_block_that_uses_it() {
    static MEMORY: std::sync::atomic::AtomicU8 = std::sync::atomic::AtomicU8::new(0);
    assert_converges(|count, cx| match count {
        2 => cx
            .storage
            .put(b":memory", &[MEMORY.fetch_add(1, std::sync::atomic::Ordering::Relaxed)])
            .map(|()| Step::Done),
        _ => Ok(Step::Continue(count + 1)),
    });
}

#[test]
#[should_panic(expected = "the upgrade did not complete: migration `scripted` failed: no")]
fn agreeing_on_a_failure_is_not_convergence() {
    assert_converges(|_, _| Err(Error::rejected("no")));
}

/// Its call gets the default weight, and every other one cannot be made up.
struct Careless;

impl mbm_runtime::Pallet for Careless {
    const NAME: &str = "Careless";
    const INDEX: u8 = 2;
    type Call = ();
    type Event = mbm_runtime::Never;
    type Error = mbm_runtime::Never;

    fn storage(&self) -> Vec<mbm_primitives::storage::ItemInfo> {
        Vec::new()
    }

    fn sample_call(
        &self,
        _: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, ())>, Error> {
        (entropy[0] < 64)
            .then_some(Some((Origin::Signed(entropy), ())))
            .ok_or(Error::rejected("no luck"))
    }
}

#[test]
fn traffic_that_never_gets_in_is_reported_with_its_reason() {
    let upgrades = Upgrades::from(
        mbm_runtime::Chain::new(Release::new("old", 1)).upgrade(new().pallet(Careless)),
    );
    let (upgrade, mut options) =
        (upgrades.get("new").unwrap(), mbm_simulator::check::Options::default());
    options.aftermath_blocks = 3;
    let verdict = mbm_simulator::check(upgrade, sample_state(upgrade, 0).unwrap(), &options);
    let found =
        verdict.findings.iter().find(|finding| finding.name == "transactions-fail").unwrap();
    assert!(found.first.message.ends_with("it could not be made up: no luck"), "{verdict}");
}

/// Its call reads the key that a slow migration locks, and counts how often it is tried.
struct Waiter;

static ATTEMPTS: AtomicU32 = AtomicU32::new(0);
const LOCKED: Map<Identity, u32, u32> = Map::new("Waiter", "Locked");

impl mbm_runtime::Pallet for Waiter {
    const NAME: &str = "Waiter";
    const INDEX: u8 = 2;
    type Call = ();
    type Event = mbm_runtime::Never;
    type Error = mbm_runtime::Never;

    fn storage(&self) -> Vec<mbm_primitives::storage::ItemInfo> {
        vec![LOCKED.info()]
    }

    fn weigh(&self, (): &()) -> Weight {
        Weight::ZERO
    }

    fn dispatch(
        &self,
        _: Origin,
        (): (),
        cx: &mut mbm_runtime::PalletContext<Self>,
    ) -> Result<(), mbm_runtime::CallError<mbm_runtime::Never>> {
        ATTEMPTS.fetch_add(1, Ordering::Relaxed);
        Ok(LOCKED.get(cx.storage, &0).map(drop)?)
    }

    fn sample_state(&self, entries: u64, sample: &mut mbm_runtime::Sample) {
        (0..entries as u32).for_each(|key| sample.put(LOCKED, &key, &0));
    }

    fn sample_call(
        &self,
        _: &mut dyn Storage,
        who: [u8; 32],
    ) -> Result<Option<(Origin, ())>, Error> {
        Ok(Some((Origin::Signed(who), ())))
    }
}

#[test]
fn a_held_transaction_is_tried_again_only_when_its_lock_is_lifted() {
    let one_a_block = mbm_migrations::shapes::translate("slow", LOCKED, LOCKED, |old, _| Ok(old))
        .weight(Weight::BLOCK.percent(50));
    let scoped =
        new().pallet(Waiter).stepped(one_a_block).policy(mbm_runtime::UpgradePolicy::scoped());
    let chain = mbm_runtime::Chain::new(Release::new("old", 1).pallet(Waiter)).upgrade(scoped);
    let upgrades = Upgrades::from(chain);
    let upgrade = upgrades.get("new").unwrap();
    let mut run = Run::new(upgrade, sample_state(upgrade, 20).unwrap(), Settings::default());
    assert_eq!(run.finish(), Outcome::Completed);
    let figures: Vec<_> = run.blocks().iter().map(|block| block.transactions).collect();
    assert_eq!((figures[20].held, figures[21].included), (2_100, 2_200));
    assert_eq!(ATTEMPTS.load(Ordering::Relaxed), 2_100 + 2_200);
}
