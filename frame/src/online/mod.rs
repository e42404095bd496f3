//! Maps that stay open while their entries are converted, dropped or moved.
//!
//! For one release, a pallet declares the map with this module's name for its kind, such as [`StorageMap`], and
//! wraps its first hasher in [`Online`], [`Keyed`] or [`Moved`]. The runtime lists a [`Sweep`] of that map among its migrations, and
//! needs the [lane](crate::lane). Every access then gives the new layout, whether or not the sweep has come
//! to the entry. Both go by one record of progress, so an entry is converted once even if both layouts
//! have the same width.
//!
//! ```
//! #[frame_support::pallet]
//! pub mod game {
//!     use frame_support::pallet_prelude::*;
//!     use mbm_frame::online::{Conversion, Online, StorageMap};
//!
//!     const VERSION: StorageVersion = StorageVersion::new(1);
//!
//!     #[pallet::pallet]
//!     #[pallet::storage_version(VERSION)]
//!     pub struct Pallet<T>(_);
//!
//!     #[pallet::config]
//!     pub trait Config: frame_system::Config {}
//!
//!     #[pallet::storage]
//!     pub type Scores<T> = StorageMap<_, Online<Twox64Concat, Widen>, u32, u64>;
//!
//!     pub struct Widen;
//!
//!     impl Conversion for Widen {
//!         const VERSION: u16 = 1;
//!         type Old = u16;
//!         type New = u64;
//!
//!         fn convert(old: u16) -> u64 {
//!             old.into()
//!         }
//!     }
//! }
//!
//! // This goes into the list of migrations.
//! type WidenScores<T> = mbm_frame::online::Sweep<game::Scores<T>>;
//! # fn main() {}
//! ```

mod choice;
mod conversions;
mod entries;
mod map;
mod raw;
mod shapes;
mod stock;
mod sweep;
mod traits;

pub use choice::{
    CountedStorageMap, CountedStorageNMap, StorageDoubleMap, StorageMap, StorageNMap,
};
pub use conversions::{Conversion, Keyed, KeyedConversion, Move, Moved, OldKey, Online};
pub use entries::Entries;
pub use map::OnlineMap;
pub use sweep::Sweep;
