//! Runs mbm's migrations under FRAME's `SteppedMigration` trait.
//!
//! `AsFrame` converts the cursor, the meter and the errors, and gives each step the storage that
//! mbm's engine lends it, or else the runtime's own. `Packed` wraps a FRAME migration with `from_frame`, packs it, and
//! hands it back to FRAME in the same way.

use crate::from_frame::{Nth, Raw};
use crate::{Ambient, LOG_TARGET, from_frame, loan, to_frame};
use alloc::vec::Vec;
use core::marker::PhantomData;
use frame_support::migrations::{SteppedMigration, SteppedMigrationError};
use frame_support::traits::Get;
use mbm_migrations::{records::FINISHED, shapes::KEY_WEIGHT};
use mbm_primitives::migration::{ErasedMigration, MigrationEvent};
use mbm_primitives::storage::Item;
use mbm_primitives::{
    BlockNumber, Error, ErrorKind, Hex, Label, Step, StepContext, Storage, WeightMeter,
};

const BLOCK_NUMBER: [u8; 32] = Item::prefix_of("System", "Number");

pub const NEEDS_ONLINE_MAP: &str = "`online::translate` cannot keep a FRAME map open: declare the map with \
    `mbm_frame::online`, or use `shapes::translate`, for which users wait";
pub const NEEDS_LANE: &str =
    "an online map needs mbm's pallet and its lane, which record the sweep's progress";

/// The block's number, whatever its type. One that does not fit is given as the greatest.
fn block_number(storage: &mut dyn Storage) -> Result<BlockNumber, Error> {
    let bytes = storage.get(&BLOCK_NUMBER)?.unwrap_or_default();
    Ok(bytes.iter().rev().fold(0, |number: BlockNumber, byte| {
        number.saturating_mul(256).saturating_add((*byte).into())
    }))
}

/// Makes a `step` of the migration `id`, unless this is its first and it has completed before. Governance can
/// clear the historic set, and pallet-migrations tells nobody of that, so it leaves its id elsewhere too.
fn step_once<C>(
    id: &Vec<u8>,
    is_first: bool,
    cx: &mut StepContext,
    step: impl FnOnce(&mut StepContext) -> Result<Step<C>, Error>,
) -> Result<Step<C>, Error> {
    let has_run = is_first && FINISHED.contains(cx.storage, id)?;
    let step = if has_run { Step::Done } else { step(cx)? };
    if matches!(step, Step::Done) {
        FINISHED.put(cx.storage, id, &())?;
        cx.meter.consume(KEY_WEIGHT.min(cx.meter.remaining()));
    }
    Ok(step)
}

/// How the lane reaches an entry of an online map, by its raw key.
#[derive(Clone, Copy)]
pub struct MapAccess {
    pub has: fn(&[u8]) -> bool,
    /// Gives the value in the new layout.
    pub read: fn(&[u8]) -> Option<Vec<u8>>,
    pub mend: Mend,
}

type Mend = fn(&[u8], Option<Vec<u8>>, mbm_migrations::policy::Layout) -> Result<(), Error>;

/// Names an mbm migration by a type, since FRAME lists migrations as types.
pub trait Migration {
    /// Set by `online::Sweep`, whose map converts its entries on access.
    #[doc(hidden)]
    const ONLINE_MAP: Option<MapAccess> = None;

    /// Makes the migration. It is called for every step, and must always give the same one.
    fn build() -> impl mbm_primitives::SteppedMigration;

    /// Gets each event of a step that succeeded. Deposit it as your own, or leave it in the log.
    fn emit(event: MigrationEvent) {
        log::info!(target: LOG_TARGET, "{}: {}", event.topic, Hex(&event.data));
    }
}

/// The mbm migration `M`, as a FRAME `SteppedMigration` with the same id and the same cursor.
///
/// FRAME's errors have no room for a cause or a key. Under pallet-migrations those go only to the log.
/// mbm's own pallet gets them, and the migration's progress too.
pub struct AsFrame<M>(PhantomData<M>);

/// The unchanged FRAME migration `M`, in blocks that are filled by measured proof.
///
/// The migration keeps its id and its cursor. A FRAME migration writes straight to the host, whose count
/// has no proof for writes until the root is computed. So the wrapper computes that between steps.
/// `MARGIN_PERCENT` of the declared proof is held back besides. The migration must not call a bounded
/// `clear_prefix`, which makes no progress when repeated within a block.
pub type Packed<M, const MARGIN_PERCENT: u8 = 0> = AsFrame<Packing<M, MARGIN_PERCENT>>;

pub struct Packing<M, const MARGIN_PERCENT: u8>(PhantomData<M>);

impl<M: SteppedMigration, const MARGIN_PERCENT: u8> Migration for Packing<M, MARGIN_PERCENT> {
    fn build() -> impl mbm_primitives::SteppedMigration {
        // The same nodes are read under either state version, and the block's later writes void this root.
        let compute_root = || drop(sp_io::storage::root(sp_runtime::StateVersion::V1));
        mbm_migrations::Packed::new(Nth::<M>::new(0))
            .margin(MARGIN_PERCENT)
            .proving_writes_by(compute_root)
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
        let migration = M::build();
        loan::show(&migration, M::ONLINE_MAP);
        migration.max_steps()
    }

    fn migrating_prefixes() -> Option<impl IntoIterator<Item = Vec<u8>>> {
        M::build().prefixes()
    }

    fn step(
        cursor: Option<Self::Cursor>,
        outer: &mut frame_support::weights::WeightMeter,
    ) -> Result<Option<Self::Cursor>, SteppedMigrationError> {
        let (migration, before) = (M::build(), from_frame(outer.consumed()));
        // That is how pallet-migrations' integrity test calls each migration.
        if cfg!(feature = "std")
            && cursor.as_ref().is_some_and(|raw| raw.0.is_empty())
            && outer.limit() == frame_support::weights::Weight::MAX
        {
            let reason = if M::ONLINE_MAP.is_some() { NEEDS_LANE } else { NEEDS_ONLINE_MAP };
            assert!(migration.declarations().on_access.is_none(), "{reason}");
        }
        let mut meter = WeightMeter::new(from_frame(outer.limit()));
        meter.consume(before);
        let mut work = |storage: &mut dyn Storage| {
            // With no record of its progress, the map would convert again what the sweep has converted.
            if M::ONLINE_MAP.is_some()
                && mbm_migrations::policy::Unfinished::load(storage)?.get(&migration.id()).is_none()
            {
                return Err(Error::rejected(NEEDS_LANE));
            }
            let block = block_number(storage)?;
            let mut cx = StepContext::new(storage, &mut meter, block);
            let step = |cx: &mut StepContext| {
                migration.transactional_step(cursor.as_ref().map(|raw| &raw.0[..]), cx)
            };
            // The lane tells an online map that has been swept from one whose version is wrong by that record.
            let step = match M::ONLINE_MAP.is_some() || migration.declarations().needs_guard {
                true => step_once(&migration.id(), cursor.is_none(), &mut cx, step),
                false => step(&mut cx),
            }?;
            let output = cx.into_output();
            output.events.into_iter().for_each(M::emit);
            Ok((step, output.items))
        };
        let lent = loan::borrow(|lender| {
            let result = work(lender.storage());
            lender.report(result.as_ref().map(|(_, items)| *items).map_err(Error::clone));
            result
        });
        let result = lent.unwrap_or_else(|| work(&mut Ambient::default())).map(|(step, _)| step);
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
