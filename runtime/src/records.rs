//! What an [`UpgradePolicy`](crate::UpgradePolicy) stores, for wallets and tools to read.
//!
//! These records outlive the engine's cursor and the release that made them.

use alloc::{vec, vec::Vec};
use codec::{Decode, Encode};
use mbm_migrations::records::PALLET;
use mbm_primitives::storage::{Identity, ItemInfo, Map, Twox64Concat, Value};
use scale_info::TypeInfo;

/// The migrations that have not completed, and what they keep users and hooks away from.
pub const LOCKS: Value<Vec<Lock>> = Value::new(PALLET, "Locks");
/// How much of the service weight governance allows, in percent. 0 suspends the upgrade.
pub const THROTTLE: Value<u8> = Value::new(PALLET, "Throttle");
/// Where a reversible upgrade stands.
pub const REVERSAL: Value<Reversal> = Value::new(PALLET, "Reversal");
/// The last cursor of each locked migration, by id.
pub const CHECKPOINTS: Map<Twox64Concat, Vec<u8>, Vec<u8>> = Map::new(PALLET, "Checkpoints");
/// What each key that a reversible upgrade has changed held before.
pub(crate) const JOURNAL: Map<Identity, Vec<u8>, Option<Vec<u8>>> = Map::new(PALLET, "Journal");
/// What `System.LastRuntimeUpgrade` held before a reversible upgrade. It is restored last.
pub(crate) const PREVIOUS_RELEASE: Value<Vec<u8>> = Value::new(PALLET, "PreviousRelease");
/// The prefixes of the items that only their owners may rewrite.
pub(crate) const OWNED_ITEMS: Value<Vec<[u8; 32]>> = Value::new(PALLET, "OwnedItems");

/// One unfinished migration's claim.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Lock {
    /// Its id.
    pub migration: Vec<u8>,
    /// Its prefixes. `None` pauses all users.
    pub prefixes: Option<Vec<Vec<u8>>>,
}

/// The stages of a reversible upgrade. No other release starts during any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Reversal {
    /// Its migrations are running.
    Journalling,
    /// Governance has aborted it, and the next block starts to undo it.
    Aborted,
    /// It is being undone.
    RollingBack,
    /// It has completed, and its journal is being removed with the weight that users leave.
    Tidying,
}

pub(crate) fn storage() -> Vec<ItemInfo> {
    vec![
        LOCKS.info(),
        THROTTLE.info(),
        REVERSAL.info(),
        CHECKPOINTS.info(),
        JOURNAL.info(),
        PREVIOUS_RELEASE.info(),
        OWNED_ITEMS.info(),
    ]
}
