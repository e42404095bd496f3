//! The rules that the simulator relies on in every [`Runtime`], as one test.
//!
//! It builds an upgrade's blocks with nothing but the trait, a state and a pool. Each rule is an
//! assertion whose message states it. An ability that the runtime says it lacks is not tested.

use super::{Ability, Built, Description, EncodedBlock, Pool, Queue, Request, Runtime};
use crate::schema::Schema;
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::storage::{Actor, Item};
use mbm_primitives::{Error, decode_strict};
use mbm_state::{Access, Observer, Session, State};
use std::collections::BTreeSet;

/// An upgrade that is used to test a runtime should be far shorter.
const MAX_BLOCKS: u32 = 10_000;

/// Asserts that `runtime` keeps the rules of the [`Runtime`] trait.
///
/// `state` is one from before the upgrade, on which that completes. Its first stepped migration
/// must need several blocks.
///
/// # Panics
/// With the rule that is broken.
#[track_caller]
pub fn assert_conforms(runtime: &dyn Runtime, state: State) {
    let mut state = runtime.prepare(state).expect("the state can be prepared");
    let description = runtime.describe();
    state.set_version(description.state_version.unwrap_or(state.version()));
    let mut chain = Subject { runtime, description: &description, state, height: 0 };
    chain.describes_itself();
    let plan = {
        let session = &mut chain.state.session();
        assert!(
            !runtime.has_started(session).unwrap(),
            "an upgrade has not started before it is enacted"
        );
        runtime.enact(session).expect("the upgrade can be enacted");
        runtime.plan(session).expect("an enacted upgrade has a plan, even if an empty one")
    };
    chain.holds_a_migration();

    let mut observed = Vec::new();
    loop {
        let built = chain.advance();
        observed.extend(built.observed.into_iter().map(|it| (it.index, it.id)));
        if chain.height == 1 {
            let has_started = runtime.has_started(&mut chain.state.session()).unwrap();
            assert!(has_started, "an upgrade has started after its first block");
            chain.obeys_a_budget();
        }
        if chain.cursor().is_none() {
            break;
        }
        assert!(chain.height < MAX_BLOCKS, "the upgrade ends");
    }
    observed.dedup();
    if description.has(Ability::PlanAhead) {
        let planned: Vec<_> = (0..).zip(plan.stepped.into_iter().map(|it| it.id)).collect();
        assert_eq!(observed, planned, "blocks observe the planned migrations, in order");
    } else {
        let is_in_order = (0..).zip(&observed).all(|(position, (index, _))| position == *index);
        assert!(is_in_order, "blocks observe each migration, in order");
    }
    let later = chain.advance();
    assert!(!later.paused && later.steps.is_empty(), "a block after the upgrade is not paused");
}

struct Subject<'a> {
    runtime: &'a dyn Runtime,
    description: &'a Description,
    state: State,
    height: u32,
}

/// The positions of the migrations that have accessed storage.
#[derive(Default)]
struct Migrations(BTreeSet<u32>);

impl Observer for Migrations {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        if let Actor::Migration(index) = access.actor {
            self.0.insert(index);
        }
        Ok(())
    }
}

impl Subject<'_> {
    fn describes_itself(&self) {
        let Description { block_limit, service_weight, block_interval, .. } = self.description;
        assert!(service_weight.fits_in(*block_limit), "the service weight fits in a block");
        assert!(!block_interval.is_zero(), "time passes between blocks");
        let has_reasons = self.description.lacks.values().all(|reason| !reason.is_empty());
        assert!(has_reasons, "each missing ability has a reason");
        let schema =
            Schema::from_bytes(&self.runtime.metadata()).expect("the metadata is readable");
        let is_known = |pallet| schema.pallets.values().any(|name| *name == pallet);
        assert!(self.runtime.versions().into_keys().all(is_known), "versions are of known pallets");
        self.runtime.integrity_check().expect("a sound upgrade passes the integrity check");
    }

    fn cursor(&self) -> Option<ActiveCursor> {
        let bytes = self.state.get(&Item::prefix_of(&self.description.engine_pallet, "Cursor"))?;
        match decode_strict(bytes) {
            Ok(Cursor::Active(cursor)) => Some(cursor),
            _ => panic!("a sound upgrade leaves an active cursor under the engine's name, or none"),
        }
    }

    fn request(&self) -> Request {
        let interval_ms = self.description.block_interval.as_millis() as u64;
        Request { elapsed_ms: interval_ms * (u64::from(self.height) + 1), ..Request::default() }
    }

    /// Runs `work` as the next block, and returns the state after it and its proof size.
    fn execute<T>(&self, work: impl FnOnce(&mut Session) -> T) -> (T, State, u64, Migrations) {
        let (mut migrations, mut after) = (Migrations::default(), self.state.clone());
        let mut session = self.state.session();
        session.observe(&mut migrations);
        if self.height == 0 {
            self.runtime.enact(&mut session).expect("the upgrade can be enacted");
        }
        let value = work(&mut session);
        let proof_size = after.commit(session.finish()).proof_size;
        (value, after, proof_size, migrations)
    }

    /// Builds the next block, with one user's transaction on offer. The chain stays as it is.
    fn build(&self, request: Request) -> (Built, EncodedBlock, State, u64) {
        let mut pool = Pool::default();
        let sample = self.runtime.sample_transaction(&mut self.state.session(), [7; 32]);
        let transaction = sample.expect("making up a transaction does not fail");
        transaction.iter().for_each(|bytes| pool.receive(Queue::Users, 0, bytes.clone()));
        let (block, after, proof_size, Migrations(active)) =
            self.execute(|session| self.runtime.build_block(session, request, &mut pool));
        let (mut built, encoded) = block.expect("a sound upgrade's block can be built");
        built.execution = None;
        let included = pool.take_change();
        let included = pool.apply(&included, 0).included > 0;
        let (empty, ..) = self
            .execute(|session| self.runtime.build_block(session, request, &mut Pool::default()));
        let inherents = empty.expect("an empty block can be built").1.transactions.len();
        let held = encoded.transactions.len().checked_sub(inherents);
        assert_eq!(held, Some(included.into()), "a block holds the transactions that it admitted");
        assert!(!(built.paused && included), "a paused block admits no user");
        let stepped: BTreeSet<_> = built.steps.iter().map(|step| step.index).collect();
        assert!(active.is_subset(&stepped), "a migration that accesses storage has a step");
        let is_observed = |index: &u32| built.observed.iter().any(|it| it.index == *index);
        assert!(stepped.iter().all(is_observed), "a migration that has a step is observed");
        (built, encoded, after, proof_size)
    }

    fn advance(&mut self) -> Built {
        let request = self.request();
        let (built, encoded, after, proof_size) = self.build(request);
        let (again, _, twin, twin_proof_size) = self.build(request);
        assert!(
            (&built, after.root(), proof_size) == (&again, twin.root(), twin_proof_size),
            "a runtime keeps nothing between blocks"
        );
        let (result, imported, ..) =
            self.execute(|session| self.runtime.import_block(session, request, &encoded));
        result.expect("a block that was built can be imported");
        assert!(imported.root() == after.root(), "importing a block gives the root of building it");

        let number = |state: &State| {
            let bytes = state.get(&Item::prefix_of("System", "Number"));
            bytes.map_or(0, |bytes| decode_strict::<u32>(bytes).expect("`System.Number` is a u32"))
        };
        let expected = number(&self.state) + 1;
        assert_eq!([built.number, number(&after)], [expected; 2], "block numbers count up");
        assert_eq!(built.failure, None, "a sound upgrade reports no failure");
        assert!(built.steps_weight().fits_in(built.declared), "a block declares its steps' weight");
        (self.state, self.height) = (after, self.height + 1);
        self.state.set_header(&encoded.header);
        built
    }

    fn holds_a_migration(&self) {
        if self.description.has(Ability::HoldMigration) {
            let (built, ..) = self.build(Request { hold_migration: Some(0), ..self.request() });
            assert!(built.steps.is_empty(), "a migration that is held makes no step");
        }
    }

    fn obeys_a_budget(&self) {
        assert!(self.cursor().is_some(), "the upgrade under test takes several blocks");
        if self.description.has(Ability::ChangeBudget) {
            let half = self.build(self.request()).0.steps_weight().percent(50);
            let step_budget = Some(self.description.engine_overhead.plus(half));
            let used = self.build(Request { step_budget, ..self.request() }).0.steps_weight();
            assert!(used.fits_in(half), "steps stay within a lowered budget");
        }
    }
}
