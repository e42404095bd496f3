//! The migration that converts all entries of an online map, and what the lane needs to reach single ones.

use super::conversions::Form;
use super::map::OnlineMap;
use super::raw::Raw;
use super::stock::Stock;
use crate::as_frame::MapAccess;
use crate::{AsFrame, Migration, from_frame};
use alloc::vec::Vec;
use codec::{Decode, Encode, Input};
use core::marker::PhantomData;
use frame_support::storage::unhashed;
use frame_support::traits::StorageInstance;
use mbm_migrations::Versioned;
use mbm_migrations::online::{Hosted, hosted};
use mbm_migrations::policy::Layout;
use mbm_primitives::storage::{Identity, Map};
use mbm_primitives::{Error, ErrorKind};

const NO_NEW_KEY: &str = "its key does not decode, or `old_key` does not undo `new_key` for it";

/// The migration that converts all entries of the online map `M`, and then raises its pallet's version.
///
/// Its id is the map's name and the new version, such as `Game.Scores v1`. A move's also has the old name, and letters for the hashers.
pub type Sweep<M> = AsFrame<Sweeping<M>>;

pub struct Sweeping<M>(PhantomData<M>);

/// A value as FRAME reads it: bytes that are left over are ignored.
#[derive(Encode)]
struct Lenient<T>(T);

impl<T: Decode> Decode for Lenient<T> {
    fn decode<I: Input>(input: &mut I) -> Result<Self, codec::Error> {
        let value = T::decode(input)?;
        while input.read_byte().is_ok() {}
        Ok(Self(value))
    }
}

impl<F: Form<S>, S: Stock> Raw<F, S> {
    /// The new key of the `old` value under `source`, and its new value.
    fn converted(source: &[u8], old: &[u8]) -> Result<(Vec<u8>, Option<Vec<u8>>), Error> {
        // This goes by raw keys, so their type does not matter.
        let map = Map::<Identity, (), Lenient<F::Old>>::new(S::Prefix::pallet_prefix(), F::FROM);
        let Lenient(old) = map.decode_value(source, old)?;
        let converted = F::destination(source).and_then(|key| Some((F::convert(&key, old)?, key)));
        let (new, key) = converted.ok_or_else(|| Error::rejected(NO_NEW_KEY))?;
        Ok((key, new.map(|it| it.encode())))
    }

    fn visit(source: &[u8], old: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        // A map that keeps its name has entries that have moved here. Writing one again moves the watermark on.
        if F::MOVES && !F::is_old_key(source) {
            return Ok(Some(old.into()));
        }
        match Self::converted(source, old)? {
            (_, None) => Self::add_to_count(-1),
            (_, new) if !F::MOVES => return Ok(new),
            (destination, _) if unhashed::exists(&destination) => {
                return Err(ErrorKind::Occupied { destination }.into());
            }
            (destination, Some(new)) => unhashed::put_raw(&destination, &new),
        }
        Ok(None)
    }

    /// Hands the old map's count over.
    fn finish() {
        let old = Self::counters()[1];
        if F::MOVES && unhashed::exists(&old) {
            if S::IS_COUNTED { Self::set_count(Self::count()) } else { unhashed::kill(&old) }
        }
    }

    fn mend(key: &[u8], value: Option<Vec<u8>>, layout: Layout) -> Result<(), Error> {
        let (key, value) = match (value, layout) {
            (Some(old), Layout::Old) if F::is_old_key(key) == F::MOVES => {
                Self::converted(key, &old)?
            }
            // Remove the entry under its old key without converting the key. An old key that does not
            // decode has no new key.
            (None, _) if F::is_old_key(key) => {
                Self::store(key, None);
                return Ok(());
            }
            (value @ None, _) | (value, Layout::New) if !F::is_old_key(key) => (key.into(), value),
            _ => return Err(Error::rejected("the key is of the other layout")),
        };
        Self::store(&Self::settle(key), value);
        Ok(())
    }
}

impl<F: Form<S>, S: Stock, Shape> Migration for Sweeping<OnlineMap<F, S, Shape>> {
    const ONLINE_MAP: Option<MapAccess> = Some(MapAccess {
        has: |key| key.starts_with(&S::prefix()) || key.starts_with(&F::old_prefix()),
        read: |key| Some(Raw::<F, S>::read(key).filter(|_| !F::is_old_key(key))?.encode()),
        mend: Raw::<F, S>::mend,
    });

    fn build() -> impl mbm_primitives::SteppedMigration {
        let counters =
            Raw::<F, S>::counters().into_iter().filter(|_| F::MOVES || F::DROPS && S::IS_COUNTED);
        let mut writes_under = Vec::from_iter(counters.chain([S::prefix()]).map(Vec::from));
        writes_under.retain(|prefix| *prefix != F::old_prefix());
        writes_under.dedup();
        let own = Hosted { visit: Raw::<F, S>::visit, finish: Raw::<F, S>::finish, writes_under };
        let sweep =
            hosted(Raw::<F, S>::id(), F::old_prefix().into(), own).weight(from_frame(F::WEIGHT));
        let from =
            const { F::VERSION.checked_sub(1).expect("a conversion leads to version 1 or later") };
        Versioned::new(S::Prefix::pallet_prefix(), from, F::VERSION, sweep)
    }
}
