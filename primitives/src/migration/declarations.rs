use crate::Weight;
use alloc::vec::Vec;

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

/// Facts about a stepped migration that planners and checks use. The engine's steps do not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Declarations {
    /// The least weight with which a step gets anything done.
    pub min_step_weight: Weight,
    /// The storage versions that it moves, in order.
    pub version_changes: Vec<VersionChange>,
    /// The ids of the context migrations that it is or contains.
    pub context_ids: Vec<Vec<u8>>,
    /// Whether its result rightly depends on which block reaches an entry.
    pub depends_on_block: bool,
}

impl Declarations {
    /// For a migration that needs at least `weight` to get anything done.
    pub fn needing(weight: Weight) -> Self {
        Self { min_step_weight: weight, ..Self::default() }
    }

    /// Declares that the result depends on which block reaches an entry.
    pub fn depending_on_block(self) -> Self {
        Self { depends_on_block: true, ..self }
    }

    /// The declarations of this migration followed by `next`.
    pub fn then(mut self, next: Self) -> Self {
        self.min_step_weight = self.min_step_weight.max(next.min_step_weight);
        self.version_changes.extend(next.version_changes);
        self.context_ids.extend(next.context_ids);
        self.depends_on_block |= next.depends_on_block;
        self
    }
}
