//! The simulator's `Runtime` trait, implemented for an `Upgrade`.
//!
//! What is the same for every Polkadot SDK chain goes to the simulator's `Driver`. The rest uses
//! the linked types: the tuple of migrations, the pallets' versions, and the user's own functions.

use super::api::Linked;
use super::{Entry, RehearsalError, Upgrade, own_engine};
use mbm_primitives::Origin;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM};
use mbm_simulator::runtime::*;
use mbm_simulator::state::{Session, State, StateVersion};

const NO_EXECUTIVE: &str = "only the migrations run, with no executive";

impl Runtime for Upgrade {
    fn describe(&self) -> Description {
        let mut description = self.facts.describe(&self.name, &self.about);
        description.service_weight = self.config.max_service_weight;
        description.lacks.extend([match cfg!(feature = "try-runtime") {
            true => {
                (Ability::FailureHandler, "in a `try-runtime` build the pallet panics on a failure")
            }
            false => (Ability::Checks, "FRAME's checks exist only in a `try-runtime` build"),
        }]);
        if self.facts.has_lane && matches!(self.entry, Entry::Executive(_)) {
            let reason = "the lane steps its migrations by itself, with its own budget";
            description
                .lacks
                .extend([Ability::ChangeBudget, Ability::HoldMigration].map(|it| (it, reason)));
        }
        if let Entry::MigrationsOnly { .. } = self.entry {
            description.lacks.extend(
                [Ability::Hooks, Ability::FailureHandler, Ability::Versions, Ability::PalletChecks]
                    .map(|it| (it, NO_EXECUTIVE)),
            );
        }
        description
    }

    fn metadata(&self) -> Vec<u8> {
        self.facts.metadata.clone()
    }

    fn versions(&self) -> Versions {
        let Entry::Executive(calls) = self.entry else { return Versions::new() };
        self.on_empty_state(|| {
            (calls.write_new_versions)();
            let version = |name: &str| {
                frame_support::storage::unhashed::get(&Item::prefix_of(name, STORAGE_VERSION_ITEM))
            };
            self.facts.pallets().filter_map(|name| Some((name.into(), version(name)?))).collect()
        })
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        Some(ReleaseInfo::new(&format!("before-{}", self.name), self.old_metadata.clone()?))
    }

    fn integrity_check(&self) -> Result<(), Fault> {
        Ok(self.on_empty_state(|| self.with_engine(|engine| engine.integrity_check()))?)
    }

    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        let (write, mut state) = (
            self.sample_state.as_ref().ok_or(RehearsalError::NoSample)?,
            State::empty(StateVersion::V1),
        );
        let mut session = state.session();
        self.run(&mut session, || write(accounts));
        state.commit(session.finish());
        state.top().iter().for_each(|entry| put(entry.key, entry.value));
        Ok(())
    }

    fn call_of(&self, transaction: &[u8]) -> Option<[u8; 2]> {
        self.facts.call_of(transaction)
    }

    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        Ok(match self.sends_transfers {
            true => self.facts.sample_intent(&Default::default(), session.state(), entropy),
            false => self.run(session, || (self.traffic)(entropy)),
        })
    }

    fn transaction(&self, session: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        self.run(session, || (self.sign)((origin, call.into())))
    }

    // A state that has run this `spec_version` but none of its migrations does not count as started.
    // More likely the version was not raised, which `enact` then reports.
    fn has_started(&self, session: &mut Session) -> Result<bool, Fault> {
        let state = session.state();
        let is_done = |id: Vec<u8>| state.get(&self.config.historic().raw_key(&id)).is_some();
        let are_done = !self.migrations.is_empty()
            && self.migrations.iter().all(|migration| is_done(migration.id()));
        Ok(!self.driver().is_due(session)? && (are_done || self.config.cursor().exists(session)?))
    }

    fn enact(&self, session: &mut Session) -> Result<(), Fault> {
        self.driver().enact(session)
    }

    fn enact_again(&self, session: &mut Session) -> Result<(), Fault> {
        self.driver().enact_again(session)
    }

    fn plan(&self, session: &mut Session) -> Result<Plan, Fault> {
        let mut plan = Plan::default();
        let planned = |migration: &dyn ErasedMigration| {
            let mut planned = Planned::from(migration);
            // Under FRAME only the map's own type converts, so any other access can meet old data.
            planned.declarations.on_access = None;
            planned
        };
        plan.stepped = self.run(session, || {
            self.migrations.iter().map(|migration| planned(&**migration)).collect()
        });
        Ok(plan)
    }

    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        match self.entry {
            Entry::Executive(calls) => {
                self.driver().build_block(&mut Linked::new(self, calls), session, request, pool)
            }
            Entry::MigrationsOnly { run, .. } => {
                pool.offer(|_| Admission::Dropped(Refusal::Other(NO_EXECUTIVE.into())));
                Ok((self.build_without_executive(run, session, request)?, EncodedBlock::default()))
            }
        }
    }

    fn import_block(
        &self,
        session: &mut Session,
        request: Request,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        let parent = &mut session.state().session();
        let is_paused = (self.driver().is_due(parent)? && !self.migrations.is_empty())
            || self.config.cursor().exists(parent)?;
        match self.entry {
            Entry::Executive(calls) if !(is_paused && own_engine::is_needed(request)) => {
                self.driver().import_block(&mut Linked::new(self, calls), session, block)
            }
            // `execute_block` would step with the runtime's pallet, and not with mbm's engine. Such a
            // block holds only inherents, so building it again is the same as importing it.
            _ => match self.build_block(session, request, &mut Pool::default())? {
                (_, own) if own.transactions == block.transactions => Ok(()),
                _ => Err(RehearsalError::OnlyInherents.into()),
            },
        }
    }

    fn run_checks(&self, session: &mut Session, checks: Checks) -> Result<Vec<u8>, Fault> {
        self.run_authors_checks(session, checks)
    }
}
