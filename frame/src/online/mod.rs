//! Maps that stay open while their values are converted.
//!
//! For one release, a pallet declares the map with this module's [`StorageMap`] or [`StorageDoubleMap`], and
//! wraps its first hasher in [`Online`]. The runtime lists a [`Sweep`] of that map among its migrations, and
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

mod double_map;
mod entries;
mod map;
mod traits;

pub use double_map::OnlineDoubleMap;
pub use entries::Entries;
pub use map::OnlineMap;

use crate::{AsFrame, Migration, from_frame};
use codec::{Codec, FullCodec};
use core::marker::PhantomData;
use frame_support::storage::types::{self as stock, OptionQuery};
use frame_support::traits::{GetDefault, StorageInstance};
use frame_support::{StorageHasher, weights::Weight};
use mbm_migrations::{Versioned, shapes::ENTRY_WEIGHT};
use mbm_primitives::storage::{Identity, Map};

/// How a map's values get from their old layout to the new one.
pub trait Conversion: 'static {
    /// The pallet's storage version once the map is converted. The sweep starts from the one before, and
    /// writes this one. Give each of a pallet's online maps a version of its own.
    const VERSION: u16;
    /// What the sweep pays for reading, converting and writing one entry.
    const WEIGHT: Weight = Weight::from_parts(ENTRY_WEIGHT.ref_time, ENTRY_WEIGHT.proof_size);
    /// The old layout.
    type Old: Codec + 'static;
    /// The new layout, which is the map's value type.
    type New: FullCodec + 'static;

    /// An entry may be converted in any block, so this must depend on nothing but `old`.
    fn convert(old: Self::Old) -> Self::New;
}

/// Takes the place of a map's first `Hasher`, and makes the map convert its values by `C`.
pub struct Online<Hasher, C>(PhantomData<(Hasher, C)>);

/// Chooses between FRAME's map and the online one, by the hasher.
#[doc(hidden)]
pub trait Choice {
    type Map<P, K, V, Q, E, M>;
    type DoubleMap<P, K1, H2, K2, V, Q, E, M>;
}

impl<H: StorageHasher> Choice for H {
    type Map<P, K, V, Q, E, M> = stock::StorageMap<P, H, K, V, Q, E, M>;
    type DoubleMap<P, K1, H2, K2, V, Q, E, M> =
        stock::StorageDoubleMap<P, H, K1, H2, K2, V, Q, E, M>;
}

impl<H, C> Choice for Online<H, C> {
    type Map<P, K, V, Q, E, M> = OnlineMap<C, P, H, K, V, Q, E, M>;
    type DoubleMap<P, K1, H2, K2, V, Q, E, M> = OnlineDoubleMap<C, P, H, K1, H2, K2, V, Q, E, M>;
}

/// FRAME's `StorageMap`, or an [`OnlineMap`] if the hasher is wrapped in [`Online`].
///
/// `#[pallet::storage]` insists on this name. Importing it leaves a pallet's other maps as they are.
pub type StorageMap<
    Prefix,
    Hasher,
    Key,
    Value,
    Query = OptionQuery,
    OnEmpty = GetDefault,
    MaxValues = GetDefault,
> = <Hasher as Choice>::Map<Prefix, Key, Value, Query, OnEmpty, MaxValues>;

/// FRAME's `StorageDoubleMap`, or an [`OnlineDoubleMap`] if the first hasher is wrapped in [`Online`].
pub type StorageDoubleMap<
    Prefix,
    Hasher1,
    Key1,
    Hasher2,
    Key2,
    Value,
    Query = OptionQuery,
    OnEmpty = GetDefault,
    MaxValues = GetDefault,
> = <Hasher1 as Choice>::DoubleMap<Prefix, Key1, Hasher2, Key2, Value, Query, OnEmpty, MaxValues>;

/// An online map of either kind.
#[doc(hidden)]
pub trait Converted {
    type Prefix: StorageInstance;
    type Conversion: Conversion;
}

/// The migration that converts all entries of the online map `M`, and then raises its pallet's version.
///
/// Its id is the map's name and the new version, such as `Game.Scores v1`.
pub type Sweep<M> = AsFrame<Sweeping<M>>;

#[doc(hidden)]
pub struct Sweeping<M>(PhantomData<M>);

impl<M: Converted> Migration for Sweeping<M> {
    const HAS_ONLINE_MAP: bool = true;

    fn build() -> impl mbm_primitives::SteppedMigration {
        sweep::<M::Prefix, M::Conversion>()
    }
}

fn sweep<P: StorageInstance, C: Conversion>() -> Versioned<mbm_migrations::online::Online> {
    let (pallet, item) = (P::pallet_prefix(), P::STORAGE_PREFIX);
    // The sweep goes by raw keys, so their type does not matter.
    let (old, new) =
        (Map::<Identity, (), entries::Lenient<C::Old>>::new(pallet, item), Map::new(pallet, item));
    let sweep = mbm_migrations::online::translate(entries::id::<P, C>(), old, new, |old| {
        Ok(C::convert(old.0))
    });
    let from =
        const { C::VERSION.checked_sub(1).expect("a conversion leads to version 1 or later") };
    Versioned::new(pallet, from, C::VERSION, sweep.weight(from_frame(C::WEIGHT)))
}
