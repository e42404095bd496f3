//! The simulator's questions, answered for an [`Upgrade`].

use super::attribution::LAST_UPGRADE_KEY;
use super::{Entry, RehearsalError, Upgrade, blocks};
use crate::Ambient;
use codec::{Compact, Encode};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM};
use mbm_primitives::{Origin, Storage};
use mbm_simulator::runtime::*;
use mbm_simulator::state::{Session, State, StateVersion};

const NO_EXECUTIVE: &str = "only the migrations run, with no executive";

impl Runtime for Upgrade {
    fn describe(&self) -> Description {
        let mut description = Description::new(&self.name, &self.about);
        description.engine_pallet = self.config.pallet.into();
        description.block_limit = self.facts.block_limit;
        description.service_weight = self.config.max_service_weight;
        description.state_version =
            StateVersion::from_number(self.facts.version.state_version() as u8);
        description.lacks.extend([match cfg!(feature = "try-runtime") {
            true => {
                (Ability::FailureHandler, "in a `try-runtime` build the pallet panics on a failure")
            }
            false => (Ability::Checks, "FRAME's checks exist only in a `try-runtime` build"),
        }]);
        description
            .lacks
            .insert(Ability::FallibleStorage, "FRAME's storage cannot refuse an access");
        description.lacks.insert(Ability::FailureCauses, "FRAME's errors have no room for one");
        if let Entry::MigrationsOnly { .. } = self.entry {
            description.lacks.extend(
                [Ability::Hooks, Ability::FailureHandler, Ability::Versions]
                    .map(|it| (it, NO_EXECUTIVE)),
            );
        }
        description
    }

    fn metadata(&self) -> Vec<u8> {
        self.facts.encoded.clone()
    }

    fn versions(&self) -> Versions {
        let Entry::Executive(calls) = self.entry else { return Versions::new() };
        self.on_empty_state(|| {
            (calls.write_new_versions)();
            let version = |name: &str| {
                frame_support::storage::unhashed::get(&Item::prefix_of(name, STORAGE_VERSION_ITEM))
            };
            self.facts
                .pallets
                .iter()
                .filter_map(|name| Some((name.clone(), version(name)?)))
                .collect()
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
        self.host(&mut session).run(|| write(accounts));
        state.commit(session.finish());
        state.top().iter().for_each(|entry| put(entry.key, entry.value));
        Ok(())
    }

    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        Ok(self.host(session).run(|| (self.traffic)(entropy)))
    }

    fn transaction(&self, session: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        self.host(session).run(|| (self.sign)((origin, call.into())))
    }

    // A state that has run this version but none of its migrations is more likely a mistake.
    fn has_started(&self, session: &mut Session) -> Result<bool, Fault> {
        let state = session.state();
        let is_done = |id: Vec<u8>| state.get(&self.config.historic().raw_key(&id)).is_some();
        let are_done = !self.migrations.is_empty()
            && self.migrations.iter().all(|migration| is_done(migration.id()));
        Ok(!self.host(session).run(|| self.is_due())
            && (are_done || self.config.cursor().exists(session)?))
    }

    fn enact(&self, session: &mut Session) -> Result<(), Fault> {
        let last = self
            .host(session)
            .run(blocks::last_upgrade)
            .filter(|last| !last.was_upgraded(&self.facts.version));
        let own = self.facts.version.spec_version;
        last.map_or(Ok(()), |last| {
            Err(RehearsalError::NoUpgrade {
                name: last.spec_name.into(),
                stored: last.spec_version.0,
                own,
            }
            .into())
        })
    }

    fn enact_again(&self, session: &mut Session) -> Result<(), Fault> {
        Ok(session.remove(&LAST_UPGRADE_KEY)?)
    }

    fn plan(&self, session: &mut Session) -> Result<Plan, Fault> {
        let mut plan = Plan::default();
        let planned = |migration: &dyn ErasedMigration| Planned::from(migration);
        plan.stepped = self
            .host(session)
            .run(|| self.migrations.iter().map(|migration| planned(&**migration)).collect());
        Ok(plan)
    }

    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        match self.entry {
            Entry::Executive(calls) => self.build_with_executive(calls, session, request, pool),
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
        let is_paused = |session: &mut Session| {
            self.host(session).run(|| self.is_due() && !self.migrations.is_empty())
                || self.config.cursor().exists(session) == Ok(true)
        };
        match self.entry {
            Entry::Executive(calls)
                if !(self.drives_tuple(request) && is_paused(&mut session.state().session())) =>
            {
                let count = Compact(block.transactions.len() as u32).encode();
                let encoded = [&block.header[..], &count, &block.transactions.concat()].concat();
                Ok(self.host(session).run(|| (calls.execute_block)(&encoded))?)
            }
            // The executive would step with the runtime's own pallet. These blocks hold only inherents.
            _ => match self.build_block(session, request, &mut Pool::default())? {
                (_, own) if own.transactions == block.transactions => Ok(()),
                _ => Err(RehearsalError::OnlyInherents.into()),
            },
        }
    }

    fn run_checks(&self, session: &mut Session, checks: Checks) -> Result<Vec<u8>, Fault> {
        let migration =
            |index| self.migrations.get(index as usize).ok_or("the tuple has no such migration");
        self.host(session).run(|| {
            match (checks, self.entry) {
                (Checks::Before(index), _) => {
                    return Ok(migration(index)?.check_before(&mut Ambient::default())?);
                }
                (Checks::After(index, witness), _) => {
                    migration(index)?.check_after(witness, &mut Ambient::default())?
                }
                (Checks::SingleBlock, Entry::Executive(calls)) => (calls.check_single_block)()?,
                (Checks::SingleBlock, Entry::MigrationsOnly { check, .. }) => check()?,
                (Checks::State, Entry::Executive(calls)) => (calls.check_state)()?,
                _ => {}
            }
            Ok(Vec::new())
        })
    }
}
