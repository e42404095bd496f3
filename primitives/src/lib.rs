//! The vocabulary of mbm: weights, storage, and what a migration is.
//!
//! A blockchain's state is a map from byte keys to byte values. When a release changes how values
//! are laid out, a *migration* rewrites them. A block may spend only so much [`Weight`], so a large
//! migration is a [`SteppedMigration`]: it does what fits, and returns a cursor to go on from.
//!
//! There is no global state. Storage, the meter and the block number are passed to each step.
//!
//! ```
//! use mbm_primitives::prelude::*;
//!
//! const OLD: Map<Twox64Concat, u32, u16> = Map::new("Game", "Scores");
//! const NEW: Map<Twox64Concat, u32, u64> = Map::new("Game", "Scores");
//!
//! struct WidenScores;
//!
//! impl SteppedMigration for WidenScores {
//!     type Cursor = Bookmark;
//!
//!     fn id(&self) -> Vec<u8> {
//!         b"widen-scores".to_vec()
//!     }
//!
//!     fn step(&self, at: Option<Bookmark>, cx: &mut StepContext) -> Result<Step<Bookmark>, Error> {
//!         cx.charge(Weight::from_micros(135, 2_500))?;
//!         let Some(entry) = OLD.next_entry(cx.storage, at.as_deref())? else {
//!             return Ok(Step::Done);
//!         };
//!         NEW.put(cx.storage, &entry.key, &u64::from(entry.value))?;
//!         Ok(Step::Continue(Bookmark::new(entry.raw_key)?))
//!     }
//! }
//!
//! let mut storage = MemoryStorage::default();
//! OLD.put(&mut storage, &7, &300)?;
//! let mut meter = WeightMeter::new(Weight::MAX);
//! WidenScores.transactional_step(None, &mut StepContext::new(&mut storage, &mut meter, 1))?;
//! assert_eq!(NEW.get(&mut storage, &7)?, Some(300));
//! # Ok::<(), Error>(())
//! ```
#![no_std]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

extern crate alloc;

mod decode;
mod error;
pub mod hashing;
pub mod migration;
pub mod storage;
mod text;
mod weight;

pub use decode::{DecodeFault, decode_strict};
pub use error::{Error, ErrorKind};
pub use mbm_derive::Migrate;
pub use migration::{
    Migrate, OnRuntimeUpgrade, Progress, Step, StepContext, SteppedMigration, SteppedMigrations,
};
pub use storage::Storage;
pub use text::{Hex, Label};
pub use weight::{Weight, WeightMeter};

/// What a migration is written with. The preludes of the crates built on this one include it.
pub mod prelude {
    // The code that `#[derive(Migrate)]` generates names `mbm_primitives`. This re-export lets it
    // compile in a crate that does not depend on `mbm-primitives` directly.
    #[doc(hidden)]
    pub use crate as mbm_primitives;
    #[doc(no_inline)]
    pub use crate::migration::MigrationEvent;
    #[doc(no_inline)]
    pub use crate::storage::{
        Blake2_128Concat, Bookmark, DoubleMap, Identity, Map, MemoryStorage, Twox64Concat, Value,
        next_key_under,
    };
    #[doc(no_inline)]
    pub use crate::{
        Error, Migrate, OnRuntimeUpgrade, Step, StepContext, SteppedMigration, Storage, Weight,
        WeightMeter,
    };
}

/// The height of a block.
pub type BlockNumber = u32;

/// Who signs a transaction.
pub type AccountId = [u8; 32];

/// On whose authority a call is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, codec::Encode, codec::Decode, scale_info::TypeInfo)]
#[non_exhaustive]
pub enum Origin {
    /// Governance.
    Root,
    /// A user.
    Signed(AccountId),
    /// The block's author, for data such as the time.
    Inherent,
}
