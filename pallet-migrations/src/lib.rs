//! Runs storage migrations that are too big for one block.
//!
//! When a release starts, the host calls [`Engine::onboard`], which stores a [`Cursor`]. In every
//! block it calls [`Engine::step`], which gives the migration under the cursor a weight budget.
//! While a cursor exists, the host keeps users away from the half-migrated state.
//!
//! Storage, events, calls and weights are those of Polkadot SDK's pallet-migrations 20, byte for
//! byte, so wallets and indexers read this engine unchanged.
//!
//! | To | See |
//! |---|---|
//! | Write and test a migration | [`shapes`], [`testing`] and [`invariants`], in the [`prelude`] |
//! | Shorten the pause, or guard by a version | [`Packed`], [`Versioned`] |
//! | Run migrations in a host of your own | [`Engine`], below |
//! | Migrate while users go on, or verify on the chain | [`online`], [`witness`] |
//! | Take input from an operator, or leave entries to their owners | [`contexts`], [`owned`] |
//!
//! # Guarantees
//! 1. **It runs by itself.** After onboarding, steps alone finish the upgrade, over any number of
//!    blocks.
//! 2. **It says whether it is running.** [`MultiStepMigrator::ongoing`] is true from onboarding to
//!    completion, and while stuck.
//! 3. **It respects weight.** A migration's meter holds only what the block's budget has left.
//! 4. **It keeps order.** A migration starts only after every earlier one has completed.
//! 5. **It never repeats a migration.** Completed ids go into the historic set, and are skipped.
//! 6. **Steps are transactional.** A step that fails leaves no write and no event.
//! 7. **It makes progress or times out.** A step that no block can hold fails the upgrade, and so
//!    does a migration that outlasts its `max_steps`.
//!
//! ```
//! use mbm_migrations::{Config, Engine, Event, MultiStepMigrator, prelude::*};
//!
//! struct CountToThree;
//!
//! impl SteppedMigration for CountToThree {
//!     type Cursor = u8;
//!
//!     fn id(&self) -> Vec<u8> {
//!         b"count-to-three".to_vec()
//!     }
//!
//!     fn step(&self, cursor: Option<u8>, _: &mut StepContext) -> Result<Step<u8>, Error> {
//!         let count = cursor.unwrap_or(0) + 1;
//!         Ok(if count < 3 { Step::Continue(count) } else { Step::Done })
//!     }
//! }
//!
//! let (config, mut storage) = (Config::default(), MemoryStorage::default());
//! let engine = Engine::new(&config, &CountToThree);
//! engine.onboard(&mut storage, 0)?;
//! for block in 1..=3 {
//!     assert!(engine.ongoing(&mut storage)?);
//!     let report = engine.step(&mut storage, block, Weight::MAX)?;
//!     assert_eq!(report.engine_events().any(|event| *event == Event::UpgradeCompleted), block == 3);
//! }
//! assert!(!engine.ongoing(&mut storage)?);
//! # Ok::<(), Error>(())
//! ```
#![no_std]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

extern crate alloc;

pub mod contexts;
mod engine;
pub mod invariants;
pub mod online;
pub mod owned;
#[doc(hidden)]
pub mod policy;
pub mod records;
mod rounds;
pub mod shapes;
pub mod testing;
pub mod witness;
mod wrappers;

pub use engine::{
    ActiveCursor, Call, CallError, Config, Cursor, DEFAULT_CLEAR_LIMIT, Emitted, Engine, Event,
    Failure, FailureCause, FailureHandler, FailureHandling, HistoricSelector, IntegrityError,
    MultiStepMigrator, ReferenceWeights, Report, Running, Status, StatusHandler, StepRecord,
    WeightInfo,
};
pub use wrappers::{MAX_PACKED_ROUNDS, OneStep, Packed, Versioned, VersionedCursor};

/// What a migration is written and tested with.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::invariants::Checked;
    #[doc(no_inline)]
    pub use crate::shapes::{self, Stages};
    #[doc(no_inline)]
    pub use crate::{Packed, Versioned, testing};
    #[doc(no_inline)]
    pub use mbm_primitives::prelude::*;
}

pub use mbm_primitives as primitives;

const LOG_TARGET: &str = "mbm::engine";
