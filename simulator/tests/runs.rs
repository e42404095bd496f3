//! Runs that must end although their migration would not.

use mbm_migrations::{FailureHandling, OneStep};
use mbm_primitives::{
    Error, OnRuntimeUpgrade, Step, StepContext, SteppedMigration, Storage, Weight,
};
use mbm_runtime::Release;
use mbm_simulator::{Outcome, Run, Settings, Upgrades, generate_state};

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
    let mut run = Run::new(runtime, generate_state(runtime, 0).unwrap(), Settings::default());
    let Outcome::Failed(failure) = run.finish() else { panic!("it completed") };
    assert_eq!(run.state().get(b"doomed"), None);
    (failure.message, run.blocks().len())
}

fn new() -> Release {
    Release::new("new", 2)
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
