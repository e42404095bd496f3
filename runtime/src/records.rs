//! What an [`UpgradePolicy`](crate::UpgradePolicy) stores, for wallets and tools to read.
//!
//! These records outlive the engine's cursor and the release that made them.

#[doc(inline)]
pub use mbm_migrations::policy::{Lock, Reversal};
#[doc(inline)]
pub use mbm_migrations::records::{CHECKPOINTS, LOCKS, REVERSAL, THROTTLE};

use alloc::{vec, vec::Vec};
use mbm_migrations::records::PALLET;
use mbm_primitives::storage::{ItemInfo, Value};

/// What the keys of all of these records start with.
pub(crate) const PREFIX: [u8; 16] = mbm_primitives::storage::pallet_prefix(PALLET);
/// What `System.LastRuntimeUpgrade` held before a reversible upgrade. It is restored last.
pub(crate) const PREVIOUS_RELEASE: Value<Vec<u8>> = Value::new(PALLET, "PreviousRelease");
/// The prefixes of the items that only their owners may rewrite.
pub(crate) const OWNED_ITEMS: Value<Vec<[u8; 32]>> = Value::new(PALLET, "OwnedItems");

/// The items that only this executive stores, for metadata.
pub(crate) fn storage() -> Vec<ItemInfo> {
    vec![PREVIOUS_RELEASE.info(), OWNED_ITEMS.info()]
}
