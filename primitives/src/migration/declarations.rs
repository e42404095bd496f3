//! What a migration states about itself, beyond its id, its deadline and its prefixes.
//!
//! `SteppedMigration::declarations` returns these facts. The engine's integrity check, a release's
//! planner, the upgrade policies and the simulator read them without running the migration.

use crate::{Error, Weight};
use alloc::{sync::Arc, vec::Vec};

/// The change of storage version that a migration guards and writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VersionChange {
    /// The pallet whose version it is.
    pub pallet: &'static str,
    /// The version that the migration starts from.
    pub from: u16,
    /// The version that the migration writes when it completes.
    pub to: u16,
}

/// Converts one entry: takes its raw key and its old value, and returns its new value, encoded.
#[doc(hidden)]
pub type Conversion = dyn Fn(&[u8], &[u8]) -> Result<Vec<u8>, Error> + Send + Sync;

/// How to convert an entry that a migration has not come to yet.
#[derive(Clone)]
#[doc(hidden)]
pub struct OnAccess {
    /// The map's prefix.
    pub prefix: Vec<u8>,
    /// The conversion.
    pub convert: Arc<Conversion>,
    /// What reading, converting and writing one entry costs.
    pub weight: Weight,
}

impl core::fmt::Debug for OnAccess {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("OnAccess").field("prefix", &self.prefix).finish_non_exhaustive()
    }
}

/// Facts about a stepped migration that planners and checks use. The engine's steps do not.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Declarations {
    /// The least weight with which a step gets anything done.
    pub min_step_weight: Weight,
    /// The storage versions that the migration changes, in order.
    pub version_changes: Vec<VersionChange>,
    /// The ids of the context migrations that the migration is or contains.
    #[doc(hidden)]
    pub context_ids: Vec<Vec<u8>>,
    /// Whether the result is meant to depend on the number of the block that converts an entry.
    pub depends_on_block: bool,
    /// Whether the migration is an on-chain check, such as an audit, and so changes no pallet's
    /// data.
    pub only_reads: bool,
    /// Set if the migration only translates one map in place, and can run online.
    #[doc(hidden)]
    pub on_access: Option<OnAccess>,
    /// The prefix of the map, if the migration only converts that map's values, in key order.
    #[doc(hidden)]
    pub in_place: Option<Vec<u8>>,
    /// An encoded description of what a built-in migration's cursor refers to, such as its passes
    /// or its stages. A corrected migration can resume from the cursor of an earlier release if its
    /// outline starts with the earlier outline.
    ///
    /// The outline of a hand-written migration is empty.
    #[doc(hidden)]
    pub outline: Vec<u8>,
    /// Whether the migration bypasses the storage that it is given, as a FRAME migration does. Its
    /// writes then say nothing of its progress.
    #[doc(hidden)]
    pub is_opaque: bool,
    /// Whether it is or has a built-in shape that no storage version guards.
    #[doc(hidden)]
    pub needs_guard: bool,
}

impl Declarations {
    /// For a migration that needs at least `weight` to get anything done.
    pub fn needing(weight: Weight) -> Self {
        Self { min_step_weight: weight, ..Self::default() }
    }

    /// The declarations of this migration followed by `next`.
    #[doc(hidden)]
    pub fn then(mut self, next: Self) -> Self {
        self.min_step_weight = self.min_step_weight.max(next.min_step_weight);
        self.version_changes.extend(next.version_changes);
        self.context_ids.extend(next.context_ids);
        self.depends_on_block |= next.depends_on_block;
        self.only_reads &= next.only_reads;
        self.is_opaque |= next.is_opaque;
        self.needs_guard |= next.needs_guard;
        (self.on_access, self.in_place) = (None, None);
        self
    }
}
