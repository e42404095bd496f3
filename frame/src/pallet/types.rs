//! What the pallet stores, takes and answers. Each type is encoded as in pallet-migrations.

use super::Config;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::pallet_prelude::BlockNumberFor;
use mbm_migrations as engine;
use mbm_primitives::BlockNumber;

/// Where an upgrade stands.
#[derive(
    Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo, MaxEncodedLen,
)]
pub enum MigrationCursor<Cursor, Number = BlockNumber> {
    /// Migrations are running.
    Active(ActiveCursor<Cursor, Number>),
    /// The upgrade failed.
    Stuck,
}

/// The position of a running upgrade.
#[derive(
    Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo, MaxEncodedLen,
)]
pub struct ActiveCursor<Cursor, Number = BlockNumber> {
    /// The current migration's position in the tuple.
    pub index: u32,
    /// That migration's own cursor. `None` before its first step.
    pub inner_cursor: Option<Cursor>,
    /// The block from which its deadline counts.
    pub started_at: Number,
}

/// Which ids `clear_historic` removes.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum HistoricCleanupSelector<Id> {
    /// The listed ids.
    Specific(Vec<Id>),
    /// The first ids in the key order of `Historic`.
    Wildcard {
        /// How many at most.
        limit: Option<u32>,
        /// Ignored, as in pallet-migrations.
        previous_cursor: Option<Vec<u8>>,
    },
}

/// A migration's encoded cursor.
pub type RawCursorOf<T> = BoundedVec<u8, <T as Config>::CursorMaxLen>;
/// What `Cursor` holds.
pub type CursorOf<T> = MigrationCursor<RawCursorOf<T>, BlockNumberFor<T>>;
/// A migration's id.
pub type IdentifierOf<T> = BoundedVec<u8, <T as Config>::IdentifierMaxLen>;

impl<Bound> From<MigrationCursor<BoundedVec<u8, Bound>>> for engine::Cursor {
    fn from(cursor: MigrationCursor<BoundedVec<u8, Bound>>) -> Self {
        let MigrationCursor::Active(ActiveCursor { index, inner_cursor, started_at }) = cursor
        else {
            return Self::Stuck;
        };
        Self::Active(engine::ActiveCursor {
            index,
            inner_cursor: inner_cursor.map(BoundedVec::into_inner),
            started_at,
        })
    }
}

pub(super) fn clear_call<T: Config>(
    selector: HistoricCleanupSelector<IdentifierOf<T>>,
) -> engine::Call {
    let selector = match selector {
        HistoricCleanupSelector::Specific(ids) => engine::HistoricSelector::Specific(
            ids.into_iter().map(BoundedVec::into_inner).collect(),
        ),
        HistoricCleanupSelector::Wildcard { limit, previous_cursor } => {
            engine::HistoricSelector::Wildcard { limit, previous_cursor }
        }
    };
    engine::Call::clear_historic { selector }
}

/// Whether an upgrade is under way.
#[derive(Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum MbmIsOngoing {
    /// Migrations are running.
    Yes,
    /// There is no cursor.
    No,
    /// The upgrade has failed.
    Stuck,
}

/// Where a running upgrade is in its list.
#[derive(Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct MbmProgress {
    /// The running migration's position.
    pub current_migration: u32,
    /// The length of the list.
    pub total_migrations: u32,
    /// The blocks since that migration started.
    pub current_migration_steps: u32,
    /// Its deadline.
    pub current_migration_max_steps: Option<u32>,
}

/// The answers of three view functions together.
#[derive(Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct MbmStatus {
    /// That of `ongoing_status`.
    pub ongoing: MbmIsOngoing,
    /// That of `progress`.
    pub progress: Option<MbmProgress>,
    /// That of `affected_prefixes`.
    pub prefixes: Vec<Vec<u8>>,
}
