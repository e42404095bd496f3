//! `Sweep`: the migration behind every shape but `Stages`.
//!
//! It walks the keys under a prefix, one entry to a round of `rounds::run`, and does the charging,
//! the cursor and the quarantine. The functions in `tables` and `prefixes` supply the `Handler`
//! that says what happens to each entry.

use crate::records::QUARANTINE;
use crate::rounds::{self, DEFAULT_MAX_STEPS, KEY_WEIGHT, charge_excess, charge_what_is_left};
use alloc::{boxed::Box, format, vec, vec::Vec};
use codec::{Decode, Encode, MaxEncodedLen};
use mbm_primitives::migration::{Declarations, MigrationEvent};
use mbm_primitives::storage::{Bookmark, Item, next_key_under};
use mbm_primitives::{
    Error, ErrorKind, Progress, Step, StepContext, SteppedMigration, Weight, decode_strict,
};

/// What a shape charges for each entry by default: a read, a write, 10 µs of other work, a trie
/// path and 128 bytes of key and value.
pub const ENTRY_WEIGHT: Weight = KEY_WEIGHT.plus(Weight::from_micros(10, 128));

/// Handles one entry, given its raw key and its bytes.
pub(super) type Handler =
    Box<dyn Fn(&[u8], &[u8], &mut StepContext) -> Result<Growth, Error> + Send + Sync>;

/// How many entries the swept map has gained. It is negative where it has lost some.
pub(super) type Growth = i64;
pub(super) const KEPT: Growth = 0;
pub(super) const REMOVED: Growth = -1;

/// One walk over the keys under a prefix.
pub(super) struct Pass {
    pub prefix: Vec<u8>,
    /// `None` removes each entry unread.
    pub handler: Option<Handler>,
}

/// Where a sweep puts the entries that it visits.
#[derive(PartialEq, Eq, Encode)]
enum Target {
    /// It removes them.
    Nowhere,
    /// Each keeps its key.
    InPlace,
    /// They go under this prefix.
    Prefix(Vec<u8>),
}

/// A migration that visits each entry under a prefix. Every shape returns one.
pub struct Sweep {
    id: Vec<u8>,
    passes: Vec<Pass>,
    writes_under: Vec<Vec<u8>>,
    target: Target,
    /// Where the swept map has its counter, if it is one of FRAME's counted maps.
    counter: Option<[u8; Item::PREFIX_LEN]>,
    /// Whether the handlers can change the number of its entries.
    changes_count: bool,
    /// The least that an entry costs beyond `entry_weight`, for writing to its destination.
    destination_weight: Weight,
    entry_weight: Weight,
    quarantines: bool,
    max_steps: u32,
    depends_on_block: bool,
}

/// Where a [`Sweep`] stands.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen)]
#[doc(hidden)]
pub struct SweepCursor {
    pass: u8,
    last: Option<Bookmark>,
}

impl Sweep {
    pub(super) fn new(id: impl Into<Vec<u8>>, pass: Pass) -> Self {
        Self {
            id: id.into(),
            writes_under: vec![pass.prefix.clone()],
            target: if pass.handler.is_some() { Target::InPlace } else { Target::Nowhere },
            passes: vec![pass],
            counter: None,
            changes_count: true,
            destination_weight: Weight::ZERO,
            entry_weight: ENTRY_WEIGHT,
            quarantines: false,
            max_steps: DEFAULT_MAX_STEPS,
            depends_on_block: false,
        }
    }

    pub(super) fn with_destination(mut self, prefix: &[u8]) -> Self {
        (self.target, self.destination_weight) = (Target::Prefix(prefix.into()), KEY_WEIGHT);
        self.writes_under(prefix)
    }

    pub(super) fn leaving_source(mut self) -> Self {
        self.writes_under.clear();
        self
    }

    /// Says that it sweeps `item`.
    pub(super) fn over(self, item: Item) -> Self {
        let name = format!("CounterFor{}", item.name());
        Self { counter: Some(Item::prefix_of(item.pallet(), &name)), ..self }
    }

    pub(super) fn keeping_count(self) -> Self {
        Self { changes_count: false, ..self }
    }

    pub(super) fn then(mut self, pass: Pass) -> Self {
        self.passes.push(pass);
        self
    }

    /// Sets what reading, converting and writing one entry costs, in place of [`ENTRY_WEIGHT`].
    ///
    /// An entry with more bytes than this covers pays for the rest once it is read, and each other
    /// key that it writes pays [`KEY_WEIGHT`]. Cover the largest entry, and no block can overrun.
    pub fn weight(self, entry_weight: Weight) -> Self {
        Self { entry_weight, ..self }
    }

    /// Moves an entry that does not decode to [`QUARANTINE`], instead of failing the upgrade.
    ///
    /// Each such entry emits the event `Quarantined`, with its raw key.
    pub fn quarantine(self) -> Self {
        Self { quarantines: true, ..self }
    }

    /// Sets the deadline in blocks, in place of [`DEFAULT_MAX_STEPS`].
    pub fn deadline(self, max_steps: u32) -> Self {
        Self { max_steps, ..self }
    }

    /// Declares a prefix that the conversion itself writes under.
    ///
    /// A shape keeps the counter of a counted map that it sweeps, unless that is under such a prefix.
    pub fn writes_under(mut self, prefix: &[u8]) -> Self {
        self.writes_under.push(prefix.into());
        self
    }

    /// Declares that the conversion's result is meant to depend on the block's number.
    pub fn depends_on_block(self) -> Self {
        Self { depends_on_block: true, ..self }
    }

    /// The key of the counter that it has to keep, if the map has one.
    fn counter(&self) -> Option<&[u8]> {
        let is_declared = |key: &&[u8]| self.writes_under.iter().any(|it| key.starts_with(it));
        let key = self.counter.as_ref().filter(|_| self.changes_count || self.quarantines);
        key.map(|key| &key[..]).filter(|key| !is_declared(key))
    }

    fn update_counter(&self, growth: Growth, cx: &mut StepContext) -> Result<(), Error> {
        let Some(key) = self.counter().filter(|_| growth != KEPT) else { return Ok(()) };
        let stored = cx.storage.get(key)?;
        let Some(Ok(count)) = stored.as_deref().map(decode_strict::<u32>) else { return Ok(()) };
        let count = i64::from(count).saturating_add(growth).clamp(0, u32::MAX.into()) as u32;
        charge_what_is_left(cx, KEY_WEIGHT);
        cx.storage.put(key, &count.encode())
    }

    /// Adds to `growth` only if it succeeds.
    fn round(
        &self,
        cursor: &SweepCursor,
        growth: &mut Growth,
        cx: &mut StepContext,
    ) -> Result<Step<SweepCursor>, Error> {
        let pass = self.passes.get(usize::from(cursor.pass));
        let is_inside =
            |pass: &&Pass| cursor.last.as_ref().is_none_or(|last| last.starts_with(&pass.prefix));
        let pass @ Pass { prefix, .. } = pass.filter(is_inside).ok_or(ErrorKind::InvalidCursor)?;
        if let Err(error) = cx.charge(self.entry_weight) {
            // If the entry's weight is above the meter's whole limit, the upgrade is about to fail.
            // Look the next key up, so that the error names it.
            let is_hopeless = !self.entry_weight.fits_in(cx.meter.limit());
            let key =
                is_hopeless.then(|| next_key_under(cx.storage, prefix, cursor.last.as_deref()));
            return Err(key.transpose()?.flatten().iter().fold(error, |error, key| error.at(key)));
        }
        let (key, is_present) = match &cursor.last {
            // A plain value's key is the prefix itself, which `next_key` would pass over.
            None => (prefix.clone(), cx.storage.contains(prefix)?),
            Some(last) => match next_key_under(cx.storage, prefix, Some(last))? {
                Some(key) => (key, true),
                None if usize::from(cursor.pass) + 1 == self.passes.len() => return Ok(Step::Done),
                None => {
                    return Ok(Step::Continue(SweepCursor { pass: cursor.pass + 1, last: None }));
                }
            },
        };
        if is_present {
            *growth += self.visit(pass, &key, cx).map_err(|error| error.at(&key))?;
            cx.count_items(u64::from(cursor.pass == 0));
        }
        Ok(Step::Continue(SweepCursor { pass: cursor.pass, last: Some(Bookmark::new(key)?) }))
    }

    fn visit(&self, pass: &Pass, key: &[u8], cx: &mut StepContext) -> Result<Growth, Error> {
        let Some(handler) = &pass.handler else { return cx.storage.remove(key).map(|()| REMOVED) };
        let value = cx.storage.get(key)?.unwrap_or_default();
        charge_excess(cx, key, &value, self.entry_weight)?;
        // Handlers decode before they write, so there is nothing to undo for a quarantined entry.
        match handler(key, &value, cx) {
            Err(error) if self.quarantines && is_undecodable(&error, key) => {
                cx.emit(MigrationEvent::new("Quarantined", &key));
                insert_new(
                    cx,
                    &QUARANTINE.raw_key(&(self.id.clone(), key.into())),
                    &value.encode(),
                )?;
                cx.storage.remove(key).map(|()| REMOVED)
            }
            result => result,
        }
    }
}

fn is_undecodable(error: &Error, key: &[u8]) -> bool {
    error.key() == Some(key)
        && matches!(
            error.kind(),
            ErrorKind::UndecodableKey { .. } | ErrorKind::UndecodableValue { .. }
        )
}

/// Pays for and makes a write that must not replace anything.
pub(super) fn insert_new(cx: &mut StepContext, key: &[u8], value: &[u8]) -> Result<(), Error> {
    cx.charge(KEY_WEIGHT)?;
    match cx.storage.contains(key)? {
        true => Err(ErrorKind::Occupied { destination: key.into() }.into()),
        false => cx.storage.put(key, value),
    }
}

/// `key`, with its start replaced by `prefix`.
pub(super) fn under(prefix: &[u8], key: &[u8]) -> Vec<u8> {
    [prefix, key.get(prefix.len()..).unwrap_or_default()].concat()
}

impl SteppedMigration for Sweep {
    type Cursor = SweepCursor;

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn step(
        &self,
        cursor: Option<SweepCursor>,
        cx: &mut StepContext,
    ) -> Result<Step<SweepCursor>, Error> {
        let mut growth = KEPT;
        let round = |cursor: &_, cx: &mut StepContext| self.round(cursor, &mut growth, cx);
        let step = rounds::run(cursor.unwrap_or_default(), u32::MAX, cx, round)?;
        self.update_counter(growth, cx).map(|()| step)
    }

    fn max_steps(&self) -> Option<u32> {
        Some(self.max_steps)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        let mut prefixes = self.writes_under.clone();
        prefixes.extend(self.counter().map(Vec::from));
        if self.quarantines {
            prefixes.extend(self.passes.iter().map(|pass| pass.prefix.clone()));
            prefixes.push(QUARANTINE.prefix_under(&self.id));
        }
        prefixes.sort();
        prefixes.dedup();
        Some(prefixes)
    }

    fn progress(&self, cursor: &SweepCursor) -> Option<Progress> {
        let prefix = &self.passes.get(usize::from(cursor.pass))?.prefix;
        let within = Progress::of_key(prefix, cursor.last.as_deref().unwrap_or_default());
        Some(within.as_part(cursor.pass.into(), self.passes.len() as u32))
    }

    fn declarations(&self) -> Declarations {
        let quarantine_weight = if self.quarantines { KEY_WEIGHT } else { Weight::ZERO };
        let needed = self.entry_weight.plus(self.destination_weight.max(quarantine_weight));
        let mut declarations = Declarations::needing(needed);
        declarations.needs_guard = true;
        declarations.depends_on_block = self.depends_on_block;
        let sources: Vec<_> = self.passes.iter().map(|pass| &pass.prefix).collect();
        declarations.outline = ("sweep", &sources, &self.target).encode();
        if self.target == Target::InPlace {
            declarations.in_place = sources.first().map(|source| source.to_vec());
        }
        declarations
    }
}
