use crate::{Error, Weight};
use alloc::{sync::Arc, vec::Vec};

/// The change of storage version that a migration guards and writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VersionChange {
    /// The pallet whose version it is.
    pub pallet: &'static str,
    /// The version that it starts from.
    pub from: u16,
    /// The version that it leaves.
    pub to: u16,
}

/// Converts the bytes under a raw key.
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
    /// The storage versions that it moves, in order.
    pub version_changes: Vec<VersionChange>,
    /// The ids of the context migrations that it is or contains.
    #[doc(hidden)]
    pub context_ids: Vec<Vec<u8>>,
    /// Whether its result rightly depends on which block reaches an entry.
    pub depends_on_block: bool,
    /// Whether it is a check, and so is meant to write nothing.
    pub only_reads: bool,
    /// Set if all that it does is a translation in place that can run online.
    #[doc(hidden)]
    pub on_access: Option<OnAccess>,
    /// The prefix of the map, if all that it does is convert that map's values in key order.
    #[doc(hidden)]
    pub in_place: Option<Vec<u8>>,
    /// What a built-in migration's cursor refers to, such as its passes or its stages. A migration
    /// can go on from the cursor of another if its outline starts with the other's.
    ///
    /// It is empty for a migration that is written by hand.
    #[doc(hidden)]
    pub outline: Vec<u8>,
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
        (self.on_access, self.in_place) = (None, None);
        self
    }
}
