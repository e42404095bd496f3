//! Runs mbm's migrations under FRAME's `SteppedMigration` trait.
//!
//! `AsFrame` converts the cursor, the meter and the errors, and gives each step the runtime's
//! storage through `Ambient`. `Packed` wraps a FRAME migration with `from_frame`, packs it, and
//! hands it back to FRAME in the same way.

use crate::from_frame::{Nth, Raw};
use crate::{Ambient, LOG_TARGET, from_frame, to_frame};
use alloc::vec::Vec;
use core::marker::PhantomData;
use frame_support::migrations::{SteppedMigration, SteppedMigrationError};
use frame_support::traits::Get;
use mbm_primitives::migration::{ErasedMigration, MigrationEvent};
use mbm_primitives::storage::Value;
use mbm_primitives::{BlockNumber, ErrorKind, Hex, Label, Step, StepContext, WeightMeter};

const BLOCK_NUMBER: Value<BlockNumber> = Value::new("System", "Number");

/// Names an mbm migration by a type, since FRAME lists migrations as types.
pub trait Migration {
    /// Makes the migration. It is called for every step, and must always give the same one.
    fn build() -> impl mbm_primitives::SteppedMigration;

    /// Gets each event of a step that succeeded. Deposit it as your own, or leave it in the log.
    fn emit(event: MigrationEvent) {
        log::info!(target: LOG_TARGET, "{}: {}", event.topic, Hex(&event.data));
    }
}

/// The mbm migration `M`, as a FRAME `SteppedMigration` with the same id and the same cursor.
///
/// FRAME's errors have no room for a cause or a key, so those go to the log.
pub struct AsFrame<M>(PhantomData<M>);

/// The unchanged FRAME migration `M`, in blocks that are filled by measured proof.
///
/// The migration keeps its id and its cursor. A FRAME migration writes straight to the host, so the
/// wrapper cannot count its writes, for which computing the root may need proof. `MARGIN_PERCENT`
/// of the declared proof is therefore held back. Raise that for a migration that writes or removes
/// many keys which it has not read. The migration must not call a bounded `clear_prefix`, which
/// makes no progress when repeated within a block.
pub type Packed<M, const MARGIN_PERCENT: u8 = 10> = AsFrame<Packing<M, MARGIN_PERCENT>>;

pub struct Packing<M, const MARGIN_PERCENT: u8>(PhantomData<M>);

impl<M: SteppedMigration, const MARGIN_PERCENT: u8> Migration for Packing<M, MARGIN_PERCENT> {
    fn build() -> impl mbm_primitives::SteppedMigration {
        mbm_migrations::Packed::new(Nth::<M>::new(0)).margin(MARGIN_PERCENT)
    }
}

pub struct CursorLen<M>(PhantomData<M>);

impl<M: Migration> Get<usize> for CursorLen<M> {
    fn get() -> usize {
        M::build().max_cursor_len()
    }
}

pub struct IdLen<M>(PhantomData<M>);

impl<M: Migration> Get<usize> for IdLen<M> {
    fn get() -> usize {
        M::build().id().len()
    }
}

impl<M: Migration> SteppedMigration for AsFrame<M> {
    type Cursor = Raw<CursorLen<M>>;
    type Identifier = Raw<IdLen<M>>;

    fn id() -> Self::Identifier {
        M::build().id().into()
    }

    fn max_steps() -> Option<u32> {
        M::build().max_steps()
    }

    fn migrating_prefixes() -> Option<impl IntoIterator<Item = Vec<u8>>> {
        M::build().prefixes()
    }

    fn step(
        cursor: Option<Self::Cursor>,
        outer: &mut frame_support::weights::WeightMeter,
    ) -> Result<Option<Self::Cursor>, SteppedMigrationError> {
        let (migration, mut storage, before) =
            (M::build(), Ambient::default(), from_frame(outer.consumed()));
        let mut meter = WeightMeter::new(from_frame(outer.limit()));
        meter.consume(before);
        let result = BLOCK_NUMBER.get(&mut storage).and_then(|block| {
            let mut cx = StepContext::new(&mut storage, &mut meter, block.unwrap_or(0));
            let step =
                migration.transactional_step(cursor.as_ref().map(|raw| &raw.0[..]), &mut cx)?;
            cx.into_output().events.into_iter().for_each(M::emit);
            Ok(step)
        });
        outer.consume(to_frame(meter.consumed().minus(before)));
        match result {
            Ok(Step::Done) => Ok(None),
            Ok(Step::Continue(next)) => Ok(Some(next.into())),
            Err(error) => {
                log::warn!(target: LOG_TARGET, "a step of `{}` was undone: {error}", Label(&migration.id()));
                Err(match *error.kind() {
                    ErrorKind::InsufficientWeight { required } => {
                        SteppedMigrationError::InsufficientWeight { required: to_frame(required) }
                    }
                    ErrorKind::InvalidCursor => SteppedMigrationError::InvalidCursor,
                    _ => SteppedMigrationError::Failed,
                })
            }
        }
    }

    #[cfg(feature = "try-runtime")]
    fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
        M::build().check_before(&mut Ambient::default()).map_err(log_check)
    }

    #[cfg(feature = "try-runtime")]
    fn post_upgrade(witness: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
        M::build().check_after(&witness, &mut Ambient::default()).map_err(log_check)
    }
}

#[cfg(feature = "try-runtime")]
fn log_check(error: mbm_primitives::Error) -> sp_runtime::TryRuntimeError {
    log::error!(target: LOG_TARGET, "a check failed: {error}");
    "a check failed, for the reason in the log of `mbm::frame`".into()
}
