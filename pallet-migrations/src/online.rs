//! Translation in place while the chain keeps running.
//!
//! The migration itself is a plain sweep. It also hands its conversion to the executive, which
//! under `UpgradePolicy::online` applies it to the entries that users read ahead of the sweep. The
//! executive's record of progress says which entries are converted, so none is converted twice,
//! even when both layouts have the same width. Under any other policy or host, users wait for the
//! sweep.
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

use crate::rounds::{self, DEFAULT_MAX_STEPS, charge_excess};
use crate::shapes::ENTRY_WEIGHT;
use alloc::{sync::Arc, vec::Vec};
use codec::{Codec, Encode};
use mbm_primitives::migration::{Declarations, OnAccess};
use mbm_primitives::storage::{Bookmark, KeyLayout, Table, next_key_under};
use mbm_primitives::{Error, Progress, Step, StepContext, SteppedMigration, Weight};

/// A translation in place that can run online. [`translate`] makes one.
pub struct Online {
    id: Vec<u8>,
    on_access: OnAccess,
    hosted: Option<Hosted>,
}

/// The part of a map whose own type converts its entries on access, as under FRAME.
#[doc(hidden)]
pub struct Hosted {
    /// Converts the entry with this raw key and value. Returns what is to stay under that key.
    pub visit: Visit,
    /// Called after the last entry.
    pub finish: fn(),
    /// Where those two write, beside the swept map.
    pub writes_under: Vec<Vec<u8>>,
}

type Visit = fn(&[u8], &[u8]) -> Result<Option<Vec<u8>>, Error>;

/// The sweep of such a map's entries under `prefix`.
#[doc(hidden)]
pub fn hosted(id: Vec<u8>, prefix: Vec<u8>, hosted: Hosted) -> Online {
    let convert = Arc::new(|_: &[u8], _: &[u8]| Err(Error::rejected("only its map converts it")));
    Online {
        id,
        on_access: OnAccess { prefix, convert, weight: ENTRY_WEIGHT },
        hosted: Some(hosted),
    }
}

/// Converts each value of a map, in the sweep or when it is read first.
///
/// The sweep or a read may convert an entry in any block, and must get the same result. `convert`
/// therefore gets the old value and nothing else.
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
        hosted: None,
    }
}

impl Online {
    /// Sets what converting one entry costs.
    pub fn weight(mut self, weight: Weight) -> Self {
        self.on_access.weight = weight;
        self
    }

    fn convert_next(&self, last: &[u8], cx: &mut StepContext) -> Result<Step<Bookmark>, Error> {
        let OnAccess { prefix, convert, weight } = &self.on_access;
        cx.charge(*weight)?;
        let Some(key) = next_key_under(cx.storage, prefix, Some(last))? else {
            self.hosted.iter().for_each(|it| (it.finish)());
            return Ok(Step::Done);
        };
        let value = cx.storage.get(&key)?.unwrap_or_default();
        charge_excess(cx, &key, &value, *weight).map_err(|error| error.at(&key))?;
        let new = match &self.hosted {
            Some(hosted) => (hosted.visit)(&key, &value).map_err(|error| error.at(&key))?,
            None => Some(convert(&key, &value)?),
        };
        match new {
            Some(new) => cx.storage.put(&key, &new),
            None => cx.storage.remove(&key),
        }?;
        cx.count_items(1);
        Bookmark::new(key).map(Step::Continue)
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
        let last = cursor.map_or_else(|| Bookmark::new(Vec::new()), Ok)?;
        rounds::run(last, u32::MAX, cx, |last, cx| self.convert_next(last, cx))
    }

    fn max_steps(&self) -> Option<u32> {
        Some(DEFAULT_MAX_STEPS)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        let others = self.hosted.iter().flat_map(|it| &it.writes_under);
        Some([&self.on_access.prefix].into_iter().chain(others).cloned().collect())
    }

    fn progress(&self, cursor: &Bookmark) -> Option<Progress> {
        Some(Progress::of_key(&self.on_access.prefix, cursor))
    }

    fn declarations(&self) -> Declarations {
        let mut declarations = Declarations::needing(self.on_access.weight);
        declarations.on_access = Some(self.on_access.clone());
        declarations.in_place = Some(self.on_access.prefix.clone());
        declarations.needs_guard = true;
        declarations.outline = ("online", &self.on_access.prefix).encode();
        declarations
    }
}
