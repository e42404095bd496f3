//! FRAME's five kinds of map, each of which becomes an online one if its first hasher is wrapped.
//!
//! `#[pallet::storage]` insists on these names. Importing one leaves a pallet's other maps as they are.

use super::conversions::{Keyed, Moved, Online};
use super::map::OnlineMap;
use super::shapes::{Many, One, Two};
use frame_support::StorageHasher;
use frame_support::storage::types::{self as stock, Key, OptionQuery};
use frame_support::traits::GetDefault;

/// Chooses between FRAME's map `S` and its online form, by the hasher.
pub trait Choice {
    type Hasher;
    type Map<S, Shape>;
}

impl<H: StorageHasher> Choice for H {
    type Hasher = H;
    type Map<S, Shape> = S;
}

macro_rules! choose_online {
    ($($wrapper:ident),*) => {$(
        impl<H, C> Choice for $wrapper<H, C> {
            type Hasher = H;
            type Map<S, Shape> = OnlineMap<Self, S, Shape>;
        }
    )*};
}

choose_online!(Online, Keyed, Moved);

/// The keys of a `StorageNMap`, whose first hasher may be wrapped.
pub trait DeclaredKeys {
    type First: Choice;
    /// The same without the wrapper.
    type Bare;
}

impl<H: Choice, K> DeclaredKeys for Key<H, K> {
    type First = H;
    type Bare = Key<H::Hasher, K>;
}

macro_rules! declared_keys {
    ($($rest:ident)*) => {
        impl<First: DeclaredKeys, $($rest),*> DeclaredKeys for (First, $($rest,)*) {
            type First = First::First;
            type Bare = (First::Bare, $($rest,)*);
        }
    };
}

super::stock::for_each_number_of_keys!(declared_keys);

type Bare<H> = <H as Choice>::Hasher;
type Chosen<H, S, Shape> = <H as Choice>::Map<S, Shape>;

/// FRAME's `StorageMap`, or its online form.
pub type StorageMap<P, H, K, V, Query = OptionQuery, OnEmpty = GetDefault, Max = GetDefault> =
    Chosen<H, stock::StorageMap<P, Bare<H>, K, V, Query, OnEmpty, Max>, One<Bare<H>, K>>;

/// FRAME's `CountedStorageMap`, or its online form.
pub type CountedStorageMap<
    P,
    H,
    K,
    V,
    Query = OptionQuery,
    OnEmpty = GetDefault,
    Max = GetDefault,
> = Chosen<H, stock::CountedStorageMap<P, Bare<H>, K, V, Query, OnEmpty, Max>, One<Bare<H>, K>>;

/// FRAME's `StorageDoubleMap`, or its online form.
pub type StorageDoubleMap<
    P,
    H1,
    K1,
    H2,
    K2,
    V,
    Query = OptionQuery,
    OnEmpty = GetDefault,
    Max = GetDefault,
> = Chosen<
    H1,
    stock::StorageDoubleMap<P, Bare<H1>, K1, H2, K2, V, Query, OnEmpty, Max>,
    Two<Bare<H1>, K1, H2, K2>,
>;

/// FRAME's `StorageNMap`, or its online form.
pub type StorageNMap<P, Keys, V, Query = OptionQuery, OnEmpty = GetDefault, Max = GetDefault> =
    Chosen<
        <Keys as DeclaredKeys>::First,
        stock::StorageNMap<P, <Keys as DeclaredKeys>::Bare, V, Query, OnEmpty, Max>,
        Many,
    >;

/// FRAME's `CountedStorageNMap`, or its online form.
pub type CountedStorageNMap<
    P,
    Keys,
    V,
    Query = OptionQuery,
    OnEmpty = GetDefault,
    Max = GetDefault,
> = Chosen<
    <Keys as DeclaredKeys>::First,
    stock::CountedStorageNMap<P, <Keys as DeclaredKeys>::Bare, V, Query, OnEmpty, Max>,
    Many,
>;
