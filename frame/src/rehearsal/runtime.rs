//! The new code of an `Upgrade`, as the simulator sees a runtime.
//!
//! What is the same for every Polkadot SDK chain goes to the simulator's `Driver`. The rest uses
//! the linked types: the tuple of migrations, the pallets' versions, and the user's own functions.

use super::api::Linked;
use super::{Entry, RehearsalError, Upgrade, own_engine};
use mbm_chain::*;
use mbm_primitives::Origin;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM};
use mbm_schema::{Schema, Versions};
use mbm_simulator::state::Session;
use std::sync::Arc;

const NO_EXECUTIVE: &str = "only the migrations run, with no executive";

impl Upgrade {
    fn new_description(&self) -> Description {
        let mut description = self.facts.describe(&self.name, &self.about).linked();
        description.lacks.insert(Ability::EarlierCode, "only the new code is linked");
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

    fn author(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
    ) -> Result<Authored, Fault> {
        match self.entry {
            Entry::Executive(calls) => {
                self.driver().build_block(&mut Linked::new(self, calls), session, input, pool)
            }
            Entry::MigrationsOnly { run, .. } => {
                pool.offer(|_| Admission::Dropped(Refusal::Other(NO_EXECUTIVE.into())));
                Ok(Authored {
                    built: self.build_without_executive(run, session, input)?,
                    ..Authored::default()
                })
            }
        }
    }
}

impl Runtime for Upgrade {
    fn describe(&self) -> &Description {
        self.description.get_or_init(|| self.new_description())
    }

    fn schema(&self) -> &Arc<Schema> {
        &self.facts.schema
    }
}

impl Blocks for Upgrade {
    fn build_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
        log: &mut Log,
    ) -> Result<Authored, Fault> {
        log.capture(|| self.author(session, input, pool))
    }

    fn import_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        let parent = &mut session.state().session();
        let is_paused = (self.driver().is_due(parent)? && !self.migrations.is_empty())
            || self.config.cursor().exists(parent)?;
        match self.entry {
            Entry::Executive(calls) if !(is_paused && own_engine::is_needed(input)) => {
                self.driver().import_block(&mut Linked::new(self, calls), session, block)
            }
            // `execute_block` would step with the runtime's pallet, and not with mbm's engine. Such a
            // block holds only inherents, so building it again is the same as importing it.
            _ => match self.author(session, input, &mut Pool::default())? {
                own if own.encoded.extrinsics == block.extrinsics => Ok(()),
                _ => Err(RehearsalError::OnlyInherents.into()),
            },
        }
    }

    fn outbound(&self, state: &mbm_simulator::state::State) -> Outbound {
        self.facts.outbound(state)
    }
}

impl Calls for Upgrade {
    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        Ok(self.run(session, || (self.traffic)(entropy)))
    }

    fn transaction(&self, session: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        self.run(session, || (self.sign)((origin, call.into())))
    }

    fn call_of(&self, transaction: &[u8]) -> Option<[u8; 2]> {
        self.facts.call_of(transaction)
    }
}

impl Insight for Upgrade {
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

    fn integrity_check(&self) -> Result<(), Fault> {
        Ok(self.on_empty_state(|| self.with_engine(|engine| engine.integrity_check()))?)
    }

    fn lineup(&self, session: &mut Session) -> Result<Lineup, Fault> {
        let planned = |migration: &dyn ErasedMigration| {
            let mut planned = Planned::from(migration);
            // Under FRAME only the map's own type converts, so any other access can meet old data.
            planned.declarations.on_access = None;
            planned
        };
        let stepped =
            self.run(session, || self.migrations.iter().map(|it| planned(&**it)).collect());
        Ok(Lineup { stepped, ..Lineup::default() })
    }

    fn run_checks(
        &self,
        session: &mut Session,
        checks: Checks,
        log: &mut Log,
    ) -> Result<Vec<u8>, Fault> {
        log.capture(|| self.run_authors_checks(session, checks))
    }
}
