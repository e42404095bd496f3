//! Each path through the engine, with the longest cursor and id that it allows.
//!
//! A `Path` is a state and an action that make the engine do what one method of `WeightInfo` pays
//! for. The Criterion benchmarks time the paths, and `weight_file` turns them into weights.

use mbm_migrations::{
    ActiveCursor, Call, Config, Cursor, Engine, HistoricSelector, MultiStepMigrator, Report,
};
use mbm_primitives::{Error, Origin, Step, StepContext, SteppedMigration, Storage, Weight};
use mbm_simulator::state::State;

/// The numbers of ids that `clear_historic` is measured at.
pub const HISTORIC_COUNTS: [u32; 4] = [1, 32, 128, 256];

/// A migration that costs nothing, so that only the engine is measured.
struct Free(Result<Step<()>, Error>);

impl SteppedMigration for Free {
    type Cursor = ();

    fn id(&self) -> Vec<u8> {
        id(0)
    }

    fn step(&self, _: Option<()>, _: &mut StepContext) -> Result<Step<()>, Error> {
        self.0.clone()
    }
}

fn id(number: u32) -> Vec<u8> {
    number.to_le_bytes().repeat(Config::default().max_id_len / 4)
}

enum Action {
    Onboard,
    Step,
    Call(Call),
}

/// One path, and a state that leads down it.
pub struct Path {
    /// The method of `WeightInfo` that pays for it.
    pub name: &'static str,
    /// The state to run it on.
    pub state: State,
    config: Config,
    migration: Free,
    action: Action,
}

impl Path {
    fn new(name: &'static str, cursor: Option<Cursor>, historic: u32, action: Action) -> Self {
        let (config, mut state) = (Config::default(), crate::accounts(100));
        let mut session = state.session();
        let cursor = cursor.iter().try_for_each(|cursor| config.cursor().put(&mut session, cursor));
        let ids = (0..historic)
            .try_for_each(|number| config.historic().put(&mut session, &id(number), &()));
        cursor.and(ids).expect("a session takes any write");
        state.commit(session.finish());
        Self { name, state, config, migration: Free(Ok(Step::Continue(()))), action }
    }

    /// Takes the path once.
    pub fn run(&self, storage: &mut dyn Storage) -> Report {
        let engine = Engine::new(&self.config, &self.migration);
        let report = match &self.action {
            Action::Onboard => engine.onboard(storage, 1).ok(),
            Action::Step => engine.step(storage, 1, Weight::MAX).ok(),
            Action::Call(call) => engine.dispatch(storage, 1, Origin::Root, call.clone()).ok(),
        };
        report.expect("the state is made for the path")
    }
}

/// Every path but `clear_historic`.
pub fn paths() -> Vec<Path> {
    let longest = || Some(vec![0; Config::default().max_cursor_len]);
    let at = |index, inner_cursor| {
        Some(Cursor::Active(ActiveCursor { index, inner_cursor, started_at: 0 }))
    };
    let step = |name, result| Path {
        migration: Free(result),
        ..Path::new(name, at(0, None), 0, Action::Step)
    };
    let call = |name, call| Path::new(name, None, 0, Action::Call(call));
    // Every block pays `idle_block`, so it must cover reading and rewriting the longest cursor.
    let mut idle = Path::new("idle_block", at(0, longest()), 0, Action::Step);
    idle.config.max_service_weight = Weight::ZERO;
    vec![
        Path::new("onboard", at(0, longest()), 0, Action::Onboard),
        idle,
        Path::new("complete_upgrade", at(1, None), 0, Action::Step),
        Path::new("skip", at(0, None), 1, Action::Step),
        step("advance", Ok(Step::Continue(()))),
        step("complete", Ok(Step::Done)),
        step("fail", Err(Error::rejected("on purpose"))),
        call("force_set_cursor", Call::force_set_cursor { cursor: at(0, longest()) }),
        call(
            "force_set_active_cursor",
            Call::force_set_active_cursor { index: 0, inner_cursor: longest(), started_at: None },
        ),
        call("force_onboard_mbms", Call::force_onboard_mbms),
    ]
}

/// `clear_historic`, removing this many ids.
pub fn clear_historic(ids: u32) -> Path {
    let selector = HistoricSelector::Wildcard { limit: Some(ids), previous_cursor: None };
    Path::new("clear_historic", None, ids + 1, Action::Call(Call::clear_historic { selector }))
}
