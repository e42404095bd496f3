//! The runtime API of a linked runtime, through which the simulator's driver builds its blocks.
//!
//! Each call goes to the executive. Being linked adds two things that a node cannot do: mbm's engine
//! can step the migrations in the pallet's place, and the pallet's own weight can be measured.

use super::executive::Calls;
use super::host::Environment;
use super::{Inherents, Upgrade, own_engine};
use codec::Encode;
use frame_support::storage::unhashed;
use mbm_backends::substrate::{EngineOverhead, Host, Inclusion, RuntimeApi, held};
use mbm_chain::{Admission, BlockInput, EncodedBlock, Fault, Refusal};
use mbm_migrations::policy::HELD_CODE;
use mbm_migrations::{ActiveCursor, Cursor, Report};
use mbm_simulator::state::State;
use sp_externalities::TransactionType;
use sp_runtime::transaction_validity::{TransactionValidityError, UnknownTransaction};
use sp_runtime::{DispatchError, ExtrinsicInclusionMode, ModuleError};

pub struct Linked<'u> {
    upgrade: &'u Upgrade,
    calls: Calls,
    environment: Environment,
}

impl<'u> Linked<'u> {
    pub fn new(upgrade: &'u Upgrade, calls: Calls) -> Self {
        Self { upgrade, calls, environment: upgrade.environment() }
    }

    /// Measures the weight that the migrations pallet charges for its own work. It steps the pallet
    /// on an empty state twice: a stuck cursor gives `idle`, and a cursor past the last migration
    /// gives `idle` plus one `attempt`.
    fn measure_overhead(&self) -> EngineOverhead {
        let index = self.upgrade.migrations.len() as u32;
        let past_the_end = ActiveCursor { index, inner_cursor: None, started_at: 0 };
        let [idle, completing] = [Cursor::Stuck, Cursor::Active(past_the_end)].map(|cursor| {
            self.upgrade.on_empty_state(|| {
                unhashed::put(self.upgrade.config.cursor().raw_key(), &cursor);
                (self.calls.step)()
            })
        });
        EngineOverhead { idle, attempt: completing.minus(idle) }
    }
}

impl RuntimeApi for Linked<'_> {
    fn own_digest(&mut self, parent: &State, now_ms: u64) -> Option<Vec<u8>> {
        let make = self.upgrade.digest.as_ref()?;
        Some(self.upgrade.run(&mut parent.session(), || make(now_ms)).encode())
    }

    fn inherent_extrinsics(
        &mut self,
        host: &mut Host,
        data: &[u8],
        now_ms: u64,
    ) -> Result<Vec<Vec<u8>>, Fault> {
        Ok(match &self.upgrade.inherents {
            Inherents::Timestamp => Vec::from_iter(self.upgrade.facts.timestamp_inherent(now_ms)),
            Inherents::ByTime(make) => {
                self.upgrade.run(&mut host.parent_state().session(), || make(now_ms))
            }
            Inherents::ByRuntime(make) => self.environment.run(host, || make(data.into()))?,
        })
    }

    fn initialize_block(&mut self, host: &mut Host, header: &[u8]) -> Result<Inclusion, Fault> {
        Ok(match self.environment.run(host, || (self.calls.initialize)(header))? {
            ExtrinsicInclusionMode::AllExtrinsics => Inclusion::AllExtrinsics,
            ExtrinsicInclusionMode::OnlyInherents => Inclusion::OnlyInherents,
        })
    }

    fn apply_extrinsic(&mut self, host: &mut Host, extrinsic: &[u8]) -> Result<Admission, Fault> {
        self.environment.extensions.start_transaction(TransactionType::Host);
        let outcome = self.environment.run(host, || (self.calls.apply)(extrinsic));
        match outcome {
            Ok(_) => self.environment.extensions.commit_transaction(TransactionType::Host),
            Err(_) => self.environment.extensions.rollback_transaction(TransactionType::Host),
        }
        Ok(match outcome {
            Ok(Ok(())) => Admission::Succeeded,
            Ok(Err(DispatchError::Module(ModuleError { index, error: [error, ..], .. }))) => {
                Admission::Failed(Refusal::Pallet { index, error })
            }
            Ok(Err(error)) => Admission::Failed(Refusal::Other(format!("{error:?}"))),
            Err(TransactionValidityError::Unknown(UnknownTransaction::Custom(HELD_CODE)))
                if self.upgrade.facts.has_lane =>
            {
                held()
            }
            Err(invalid) if invalid.exhausted_resources() => {
                Admission::Closed(Refusal::Other(invalid.to_string()))
            }
            Err(invalid) => Admission::Dropped(Refusal::Other(invalid.to_string())),
        })
    }

    fn finalize_block(&mut self, host: &mut Host) -> Result<Vec<u8>, Fault> {
        Ok(self.environment.run(host, self.calls.finalize))
    }

    fn execute_block(&mut self, host: &mut Host, block: &EncodedBlock) -> Result<(), Fault> {
        let encoded = block.encode();
        Ok(self.environment.run(host, || (self.calls.execute_block)(&encoded))?)
    }

    fn close_inherents(
        &mut self,
        host: &mut Host,
        inclusion: Inclusion,
        input: &BlockInput,
    ) -> Result<Option<Report>, Fault> {
        if inclusion == Inclusion::OnlyInherents && own_engine::is_needed(input) {
            self.environment.run(host, self.calls.skip_step);
            return self.environment.run(host, || self.upgrade.step_own_engine(input)).map(Some);
        }
        // Run the `on_poll` hooks now. Otherwise the executive runs them inside the first
        // transaction, and their accesses would be attributed to that transaction.
        if inclusion == Inclusion::AllExtrinsics {
            self.environment.run(host, self.calls.inherents_applied);
        }
        Ok(None)
    }

    fn engine_overhead(&mut self) -> Option<EngineOverhead> {
        // The lane registers its weight by itself, so that cannot be measured apart from the steps'.
        let is_measurable = !self.upgrade.facts.has_lane;
        is_measurable.then(|| *self.upgrade.overhead.get_or_init(|| self.measure_overhead()))
    }

    fn max_steps(&mut self, index: u32) -> Option<u32> {
        let migration = self.upgrade.migrations.get(index as usize)?;
        self.upgrade.on_empty_state(|| migration.max_steps())
    }
}
