//! Translation in place while the chain keeps running.
//!
//! An entry is in the new layout if the sweep has passed it, which a stored *watermark* tells, or
//! if it has been written since the upgrade began, which a *marker* tells. So nothing is converted
//! twice, also when both layouts have the same width. The sweep removes markers as it passes them.
//!
//! It runs online under mbm-runtime's `UpgradePolicy::online`. Anywhere else it is a plain sweep.
//!
//! ```
//! use mbm_migrations::{online, prelude::*};
//!
//! const OLD: Map<Twox64Concat, u32, u16> = Map::new("Game", "Scores");
//! const NEW: Map<Twox64Concat, u32, u64> = Map::new("Game", "Scores");
//! let migration = online::translate("widen-scores", OLD, NEW, |old| Ok(old.into()));
//!
//! let storage = &mut MemoryStorage::default();
//! OLD.put(storage, &7, &300).unwrap();
//! testing::run(&migration, storage, Weight::BLOCK).unwrap();
//! assert_eq!(NEW.get(storage, &7), Ok(Some(300)));
//! ```

use crate::records::{CONVERTED, WATERMARKS};
use crate::rounds::{self, DEFAULT_MAX_STEPS, KEY_WEIGHT, charge_excess};
use crate::shapes::ENTRY_WEIGHT;
use alloc::{sync::Arc, vec, vec::Vec};
use codec::{Codec, Decode, Encode};
use mbm_primitives::migration::{Declarations, OnAccess};
use mbm_primitives::storage::{Bookmark, KeyLayout, Table, next_key_under};
use mbm_primitives::{Error, Progress, Step, StepContext, SteppedMigration, Storage, Weight};
use scale_info::TypeInfo;

/// How far a sweep has come. It outlives the engine's cursor, which a failure forgets.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub(crate) enum Watermark {
    After(Vec<u8>),
    Done,
}

/// A translation in place that can run online. [`translate`] makes one.
pub struct Online {
    id: Vec<u8>,
    on_access: OnAccess,
}

/// Converts each value of a map, in the sweep or when it is read first.
///
/// Either may happen in any block, so `convert` gets the old value and nothing else.
pub fn translate<L: KeyLayout + 'static, V: Codec + 'static, W: Codec + 'static>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<L, W>,
    convert: impl Fn(V) -> Result<W, Error> + Send + Sync + 'static,
) -> Online {
    let convert = move |key: &[u8], value: &[u8]| {
        if from.item() != to.item() {
            return Err(Error::rejected("an online migration cannot move its map"));
        }
        Ok(convert(from.decode_value(key, value)?).map_err(|error| error.at(key))?.encode())
    };
    Online {
        id: id.into(),
        on_access: OnAccess {
            prefix: from.prefix().into(),
            convert: Arc::new(convert),
            weight: ENTRY_WEIGHT,
        },
    }
}

/// Markers sort as their entries do.
fn marker(id: &Vec<u8>, key: &[u8]) -> Vec<u8> {
    [&CONVERTED.prefix_under(id), key].concat()
}

/// The last key that was swept, and the next marker.
type Position = (Vec<u8>, Option<Vec<u8>>);

impl Online {
    /// Sets what converting one entry costs.
    pub fn weight(mut self, weight: Weight) -> Self {
        self.on_access.weight = weight;
        self
    }

    fn round(
        &self,
        (last, marked): &Position,
        markers: &[u8],
        cx: &mut StepContext,
    ) -> Result<Step<Position>, Error> {
        let OnAccess { prefix, convert, weight } = &self.on_access;
        cx.charge(*weight)?;
        let next = next_key_under(cx.storage, prefix, Some(last))?;
        let is_due = |marker: &&Vec<u8>| {
            next.as_deref().is_none_or(|next| marker.get(markers.len()..) <= Some(next))
        };
        if let Some(marker) = marked.as_ref().filter(is_due) {
            cx.charge(KEY_WEIGHT)?;
            cx.storage.remove(marker)?;
            // A marker has no entry only if governance removed that as a raw key.
            let passed = next.filter(|next| marker.get(markers.len()..) == Some(next));
            cx.count_items(u64::from(passed.is_some()));
            return Ok(Step::Continue((
                passed.unwrap_or_else(|| last.clone()),
                next_key_under(cx.storage, markers, Some(marker))?,
            )));
        }
        let Some(key) = next else { return Ok(Step::Done) };
        let value = cx.storage.get(&key)?.unwrap_or_default();
        charge_excess(cx, &key, &value, *weight).map_err(|error| error.at(&key))?;
        cx.storage.put(&key, &convert(&key, &value)?)?;
        cx.count_items(1);
        Ok(Step::Continue((key, marked.clone())))
    }
}

impl SteppedMigration for Online {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        cx.charge(KEY_WEIGHT.plus(Weight::KEY_READ))?;
        let stored = WATERMARKS.get(cx.storage, &self.id)?;
        let last = match &stored {
            Some(Watermark::Done) => return Ok(Step::Done),
            Some(Watermark::After(key)) => key.clone(),
            None => cursor.map(|key| key.to_vec()).unwrap_or_default(),
        };
        let markers = CONVERTED.prefix_under(&self.id);
        let start = (last, next_key_under(cx.storage, &markers, None)?);
        let step =
            rounds::run(start, u32::MAX, cx, |position, cx| self.round(position, &markers, cx))?;
        let (watermark, step) = match step {
            Step::Continue((last, _)) => {
                (Watermark::After(last.clone()), Step::Continue(Bookmark::new(last)?))
            }
            Step::Done => (Watermark::Done, Step::Done),
        };
        stored.map(|_| WATERMARKS.put(cx.storage, &self.id, &watermark)).transpose().map(|_| step)
    }

    fn max_steps(&self) -> Option<u32> {
        Some(DEFAULT_MAX_STEPS)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        Some(vec![self.on_access.prefix.clone()])
    }

    fn progress(&self, cursor: &Bookmark) -> Option<Progress> {
        Some(Progress::of_key(&self.on_access.prefix, cursor))
    }

    fn declarations(&self) -> Declarations {
        let mut declarations = Declarations::needing(
            self.on_access.weight.plus(KEY_WEIGHT.times(2)).plus(Weight::KEY_READ),
        );
        declarations.on_access = Some(self.on_access.clone());
        declarations
    }
}

/// Gives the migration `id` a watermark, unless an earlier attempt has left one.
///
/// The host then gives users' accesses to a [`Converter`], and calls [`finish`] once `id` is historic.
#[doc(hidden)]
pub fn start(storage: &mut dyn Storage, id: &Vec<u8>) -> Result<(), Error> {
    match WATERMARKS.contains(storage, id)? {
        true => Ok(()),
        false => WATERMARKS.put(storage, id, &Watermark::After(Vec::new())),
    }
}

/// Removes the watermark of the migration `id`, which has completed.
#[doc(hidden)]
pub fn finish(storage: &mut dyn Storage, id: &Vec<u8>) -> Result<(), Error> {
    WATERMARKS.remove(storage, id)
}

/// Makes a map look migrated while its sweep is under way. It is valid until the sweep next steps.
///
/// Each method adds what it costs to `extra`.
#[doc(hidden)]
pub struct Converter {
    id: Vec<u8>,
    on_access: OnAccess,
    watermark: Watermark,
}

impl Converter {
    /// `None` if the migration `id` was not [started](start) online.
    pub fn load(
        storage: &mut dyn Storage,
        id: Vec<u8>,
        on_access: OnAccess,
    ) -> Result<Option<Self>, Error> {
        Ok(WATERMARKS.get(storage, &id)?.map(|watermark| Self { id, on_access, watermark }))
    }

    /// The key's marker, if the sweep has yet to come to it.
    fn marker_ahead(&self, key: &[u8]) -> Option<Vec<u8>> {
        let prefix = &self.on_access.prefix;
        let is_ahead =
            matches!(&self.watermark, Watermark::After(last) if key > last.max(prefix).as_slice());
        (is_ahead && key.starts_with(prefix)).then(|| marker(&self.id, key))
    }

    /// The `value` that is stored under `key`, in the new layout.
    pub fn read(
        &self,
        storage: &mut dyn Storage,
        key: &[u8],
        value: Vec<u8>,
        extra: &mut Weight,
    ) -> Result<Vec<u8>, Error> {
        let Some(marker) = self.marker_ahead(key) else { return Ok(value) };
        *extra = extra.plus(Weight::KEY_READ);
        if storage.contains(&marker)? {
            return Ok(value);
        }
        // The reader pays for its own read, and nothing is written.
        *extra = extra.plus(self.on_access.weight.minus(KEY_WEIGHT));
        (self.on_access.convert)(key, &value)
    }

    /// Remembers that `key` now has a value in the new layout, or none.
    pub fn note_write(
        &self,
        storage: &mut dyn Storage,
        key: &[u8],
        has_value: bool,
        extra: &mut Weight,
    ) -> Result<(), Error> {
        let Some(marker) = self.marker_ahead(key) else { return Ok(()) };
        *extra = extra.plus(KEY_WEIGHT);
        if has_value { storage.put(&marker, &[]) } else { storage.remove(&marker) }
    }
}
