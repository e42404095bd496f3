//! What a migration is: stepped over many blocks, or done in one.
//!
//! Authors implement `SteppedMigration` or `OnRuntimeUpgrade`. The engine in `mbm-migrations` calls
//! a stepped migration through `ErasedMigration`, and gives it a `StepContext`. The executive in
//! `mbm-runtime` runs single-block migrations in a release's first block.

mod context;
mod convert;
mod declarations;
mod erased;
mod list;
mod progress;
mod single_block;
mod stepped;

pub use context::{MigrationEvent, StepContext, StepOutput};
pub use convert::Migrate;
pub use declarations::{Conversion, Declarations, OnAccess, VersionChange};
pub use erased::ErasedMigration;
pub use list::{MigrationList, SteppedMigrations};
pub use progress::Progress;
pub use single_block::OnRuntimeUpgrade;
pub use stepped::{Step, SteppedMigration, decode_witness};
