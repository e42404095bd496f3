//! A map whose entries only their owner may rewrite, so that no migration can convert them.
//!
//! A migration only [carries them over](OwnedMap::carry_over). Both layouts can then be read, and
//! each entry is converted by its owner's next write, or by [`OwnedMap::convert_own`].
//!
//! ```
//! use mbm_migrations::owned::{OwnedEntry, OwnedMap};
//! use mbm_primitives::{Origin, Weight, storage::MemoryStorage};
//!
//! const V1: OwnedMap<u32, (), u16> = OwnedMap::new("Notes", "Ratings");
//! const V2: OwnedMap<u32, u16, u64> = OwnedMap::new("Notes", "Ratings");
//!
//! let (state, alice) = (&mut MemoryStorage::default(), [1; 32]);
//! V1.put(state, Origin::Signed(alice), 7, 5)?;
//! mbm_migrations::testing::run(&V2.carry_over("carry-ratings"), state, Weight::BLOCK).unwrap();
//! assert_eq!(V2.get(state, alice, 7)?, Some(OwnedEntry::Old(5)));
//!
//! let done = V2.convert_own(state, Origin::Signed(alice), 10, |old| Ok(old.into()))?;
//! assert_eq!((done.converted, done.remaining, V2.owners_remaining(state)?), (1, 0, 0));
//! # Ok::<(), mbm_primitives::Error>(())
//! ```

use crate::records::{OWNERS_REMAINING, UNCONVERTED, UNCONVERTED_COUNTS};
use crate::rounds::KEY_WEIGHT;
use crate::shapes::{self, Sweep};
use alloc::vec::Vec;
use codec::{Codec, Decode, Encode};
use mbm_primitives::storage::{Blake2_128Concat, DoubleMap, Item, ItemInfo, next_key_under};
use mbm_primitives::{AccountId, Error, Origin, Storage, Weight};
use scale_info::TypeInfo;

/// The name of `OwnedEntry` in metadata. An item with values of that type is an owned map.
#[doc(hidden)]
pub const OWNED_TYPE_NAME: &str = "OwnedEntry";

/// The cost of one write, which touches four keys: the entry, its mark in `UNCONVERTED`, the
/// owner's count and the count of owners.
const WRITE_WEIGHT: Weight = KEY_WEIGHT.times(4);

/// An entry, in the layout that its owner last wrote it in.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum OwnedEntry<Old, New> {
    /// The layout before the last migration.
    Old(Old),
    /// The current layout.
    New(New),
}

/// What [`OwnedMap::convert_own`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Conversions {
    /// How many of the caller's entries it converted.
    pub converted: u32,
    /// How many are left.
    pub remaining: u32,
}

type Entries<K, V> = DoubleMap<Blake2_128Concat, AccountId, Blake2_128Concat, K, V>;

/// A handle to entries by owner and key. With no earlier layout, `Old` is `()`.
pub struct OwnedMap<K, Old, New>(Entries<K, OwnedEntry<Old, New>>);

/// Whether an item is an [`OwnedMap`].
#[doc(hidden)]
pub fn is_owned(info: &ItemInfo) -> bool {
    info.value.type_info().path.ident() == Some(OWNED_TYPE_NAME)
}

fn signer(origin: Origin) -> Result<AccountId, Error> {
    let Origin::Signed(owner) = origin else {
        return Err(Error::rejected("only an entry's owner may write it"));
    };
    Ok(owner)
}

/// Marks or unmarks one entry as unconverted, and keeps the counts in step.
fn set_unconverted(
    storage: &mut dyn Storage,
    item: Item,
    owner: AccountId,
    key: Vec<u8>,
    is_unconverted: bool,
) -> Result<(), Error> {
    let (whose, mark) = ((*item.prefix(), owner), ((*item.prefix(), owner), key));
    match (UNCONVERTED.contains(storage, &mark)?, is_unconverted) {
        (false, true) => UNCONVERTED.put(storage, &mark, &())?,
        (true, false) => UNCONVERTED.remove(storage, &mark)?,
        _ => return Ok(()),
    }
    let moved = |count: Option<u32>| {
        count.unwrap_or(0).saturating_add_signed(if is_unconverted { 1 } else { -1 })
    };
    let entries = moved(UNCONVERTED_COUNTS.get(storage, &whose)?);
    if entries == 0 {
        UNCONVERTED_COUNTS.remove(storage, &whose)
    } else {
        UNCONVERTED_COUNTS.put(storage, &whose, &entries)
    }?;
    if entries != u32::from(is_unconverted) {
        return Ok(());
    }
    match moved(OWNERS_REMAINING.get(storage, item.prefix())?) {
        0 => OWNERS_REMAINING.remove(storage, item.prefix()),
        owners => OWNERS_REMAINING.put(storage, item.prefix(), &owners),
    }
}

impl<K: Codec + 'static, Old: Codec + 'static, New: Codec + 'static> OwnedMap<K, Old, New> {
    /// The map `name` of `pallet`.
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self(Entries::new(pallet, name))
    }

    /// The most that writing, removing or converting this many entries costs, their bytes aside.
    pub const fn weight(entries: u32) -> Weight {
        WRITE_WEIGHT.times(entries as u64).plus(KEY_WEIGHT)
    }

    /// Its entry in metadata.
    pub fn info(&self) -> ItemInfo
    where
        K: TypeInfo,
        Old: TypeInfo,
        New: TypeInfo,
    {
        self.0.info()
    }

    /// Reads anyone's entry.
    pub fn get(
        &self,
        storage: &mut dyn Storage,
        owner: AccountId,
        key: K,
    ) -> Result<Option<OwnedEntry<Old, New>>, Error> {
        self.0.get(storage, &(owner, key))
    }

    /// Writes the signer's entry, which is then in the new layout.
    pub fn put(
        &self,
        storage: &mut dyn Storage,
        origin: Origin,
        key: K,
        value: New,
    ) -> Result<(), Error> {
        let owner = signer(origin)?;
        set_unconverted(storage, self.0.item(), owner, key.encode(), false)?;
        self.0.put(storage, &(owner, key), &OwnedEntry::New(value))
    }

    /// Removes the signer's entry.
    pub fn remove(&self, storage: &mut dyn Storage, origin: Origin, key: K) -> Result<(), Error> {
        let owner = signer(origin)?;
        set_unconverted(storage, self.0.item(), owner, key.encode(), false)?;
        self.0.remove(storage, &(owner, key))
    }

    /// Converts up to `limit` of the signer's entries. Once none is left, it does nothing.
    pub fn convert_own(
        &self,
        storage: &mut dyn Storage,
        origin: Origin,
        limit: u32,
        convert: impl Fn(Old) -> Result<New, Error>,
    ) -> Result<Conversions, Error> {
        let whose @ (_, owner) = (*self.0.item().prefix(), signer(origin)?);
        let (marks, mut last, mut converted) = (UNCONVERTED.prefix_under(&whose), None, 0);
        while converted < limit
            && let Some(mark) = next_key_under(storage, &marks, last.as_deref())?
        {
            let (_, encoded) = UNCONVERTED.decode_key(&mark)?;
            let key = mbm_primitives::decode_strict(&encoded)
                .map_err(|_| Error::rejected("it marks no key of this map").at(&mark))?;
            let place = (owner, key);
            if let Some(OwnedEntry::Old(old)) = self.0.get(storage, &place)? {
                self.0.put(storage, &place, &OwnedEntry::New(convert(old)?))?;
            }
            set_unconverted(storage, self.0.item(), owner, encoded, false)?;
            (last, converted) = (Some(mark), converted + 1);
        }
        Ok(Conversions {
            converted,
            remaining: UNCONVERTED_COUNTS.get(storage, &whose)?.unwrap_or(0),
        })
    }

    /// How many owners still have an entry in the old layout.
    pub fn owners_remaining(&self, storage: &mut dyn Storage) -> Result<u32, Error> {
        Ok(OWNERS_REMAINING.get(storage, self.0.item().prefix())?.unwrap_or(0))
    }

    /// The migration from the previous release's map, whose `New` type is this map's `Old` type.
    ///
    /// It relabels each entry as `Old`, and leaves the value as it is. It fails on an entry that
    /// its owner has not converted since the previous migration.
    pub fn carry_over(&self, id: impl Into<Vec<u8>>) -> Sweep {
        let item = self.0.item();
        let last = Entries::<K, OwnedEntry<Unread, Old>>::new(item.pallet(), item.name());
        let carry = shapes::translate_keyed(id, last, self.0, move |(owner, key), entry, cx| {
            let OwnedEntry::New(value) = entry else {
                return Err(Error::rejected(
                    "its owner has not converted it since the migration before",
                ));
            };
            set_unconverted(cx.storage, item, owner, key.encode(), true)
                .map(|()| Some(OwnedEntry::Old(value)))
        });
        carry.weight(WRITE_WEIGHT.plus(Weight::from_micros(10, 256)))
    }
}

/// A value of a layout that the code no longer has.
#[derive(Encode)]
struct Unread;

impl Decode for Unread {
    fn decode<I: codec::Input>(input: &mut I) -> Result<Self, codec::Error> {
        while input.read_byte().is_ok() {}
        Ok(Self)
    }
}
