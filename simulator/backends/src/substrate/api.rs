//! The calls through which a `Driver` runs a runtime.
//!
//! The required ones are those of the runtime APIs `Core` and `BlockBuilder`, which every runtime
//! has. The others have defaults. Most are insight that only a linked runtime can give.

use super::Host;
use mbm_chain::{Admission, BlockInput, EncodedBlock, Fault};
use mbm_migrations::Report;
use mbm_primitives::Weight;
use mbm_state::State;

/// Which extrinsics a block may hold, as `initialize_block` answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inclusion {
    /// Any.
    AllExtrinsics,
    /// No transactions, because a multi-block migration is ongoing or stuck.
    OnlyInherents,
}

/// What the runtime's migrations pallet charges for its own work.
#[derive(Clone, Copy, Debug, Default)]
pub struct EngineOverhead {
    /// For a block in which no migration steps.
    pub idle: Weight,
    /// For each migration that it looks at.
    pub attempt: Weight,
}

/// A runtime, for the length of one block.
pub trait RuntimeApi {
    /// An encoded digest for the block at the time `now_ms`, in place of the driver's own.
    fn own_digest(&mut self, _parent: &State, _now_ms: u64) -> Option<Vec<u8>> {
        None
    }

    /// `BlockBuilder_inherent_extrinsics`, with encoded inherent data. The driver undoes its writes.
    fn inherent_extrinsics(
        &mut self,
        host: &mut Host,
        data: &[u8],
        now_ms: u64,
    ) -> Result<Vec<Vec<u8>>, Fault>;

    /// `NimbusApi_can_author`, on a chain whose consensus is Nimbus.
    fn can_author(&mut self, _parent: &State, _arguments: &[u8]) -> bool {
        false
    }

    /// `RelayParentOffsetApi_relay_parent_offset`. With `None`, the one in `Authoring` holds.
    fn relay_parent_offset(&mut self, _parent: &State) -> Option<u32> {
        None
    }

    /// `Core_initialize_block`, with an encoded header.
    fn initialize_block(&mut self, host: &mut Host, header: &[u8]) -> Result<Inclusion, Fault>;

    /// `BlockBuilder_apply_extrinsic`. The driver undoes an extrinsic that is not included.
    fn apply_extrinsic(&mut self, host: &mut Host, extrinsic: &[u8]) -> Result<Admission, Fault>;

    /// `BlockBuilder_finalize_block`. Returns the encoded header.
    fn finalize_block(&mut self, host: &mut Host) -> Result<Vec<u8>, Fault>;

    /// `Core_execute_block`.
    fn execute_block(&mut self, host: &mut Host, block: &EncodedBlock) -> Result<(), Fault>;

    /// Runs what follows the inherents: the migrations' step, or else the `on_poll` hooks.
    ///
    /// By default the executive does that itself, in the next extrinsic or in `finalize_block`. A
    /// runtime that steps with mbm's engine, to obey the input, returns that engine's report.
    fn close_inherents(
        &mut self,
        _host: &mut Host,
        _inclusion: Inclusion,
        _input: &BlockInput,
    ) -> Result<Option<Report>, Fault> {
        Ok(None)
    }

    /// With `None`, the pallet's own weight is counted as the migrations'.
    fn engine_overhead(&mut self) -> Option<EngineOverhead> {
        None
    }

    /// The `max_steps` of the migration at `index`, if it has one and that is known.
    fn max_steps(&mut self, _index: u32) -> Option<u32> {
        None
    }
}
