//! What a migration is: stepped over many blocks, or done in one.

mod context;
mod erased;
mod list;
mod progress;
mod single_block;
mod stepped;

pub use context::{MigrationEvent, StepContext, StepOutput};
pub use erased::ErasedMigration;
pub use list::{MigrationList, SteppedMigrations};
pub use progress::Progress;
pub use single_block::OnRuntimeUpgrade;
pub use stepped::{Step, SteppedMigration};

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
