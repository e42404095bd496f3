//! Storage as a migration sees it during a step. `Tracked` puts this wrapper under each step, to
//! follow the sweep and to hide converted entries.
//!
//! A migration reports nothing about the entries that it converts, so [`Walk`] works that out from
//! its accesses. A write to a key that it has just listed, and that comes after the watermark,
//! moves the watermark there. Any other write shows that it is more than a sweep in place, and from
//! then on only its checkpoint tells how far it has come.
//!
//! Where users or earlier code have converted entries too, listing the map passes over those
//! entries, and writing one is refused. So a sweep that knows nothing of marks still converts each
//! entry once.

use super::progress::{Evidence, Record, Swept, Watermark};
use crate::records::PALLET;
use crate::rounds::KEY_WEIGHT;
use alloc::{borrow::ToOwned, collections::VecDeque, vec::Vec};
use mbm_primitives::migration::Declarations;
use mbm_primitives::storage::{Actor, Ending, Item, is_version_key, next_key_under, pallet_prefix};
use mbm_primitives::{Error, ErrorKind, Storage, Weight, WeightMeter};

/// Passing over a marked entry: listing the entry, and reading and removing its mark.
pub const MARK_WEIGHT: Weight = KEY_WEIGHT.plus(Weight::KEY_READ);
const RECORDS: [u8; 16] = pallet_prefix(PALLET);

/// What is known of a migration before it runs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A built-in translation in place. Its writes outside the map are taken as side effects of
    /// converting the current entry.
    InPlace,
    /// Any other built-in migration.
    OtherShape,
    /// A hand-written migration. It counts as a sweep in place for as long as it behaves like one.
    ByHand,
}

/// Where a write lies, as seen from the sweep.
#[derive(Clone, Copy)]
enum Place {
    /// At an entry that was listed after the watermark.
    Next,
    /// At a listed entry, but the listing began beyond the watermark, so entries in between may be
    /// unconverted.
    AfterGap,
    /// At a key that says nothing of the sweep, such as a storage version.
    Aside,
    /// Anywhere else.
    Elsewhere,
}

/// What one migration has converted, as it stands in the middle of a step.
#[derive(Clone)]
pub struct Walk {
    kind: Kind,
    pub evidence: Evidence,
    pub sweep: Option<Swept>,
    /// Whether this step has written anything, or removed a mark.
    pub has_written: bool,
    /// Whether this step has written the key at the watermark, and so may write it again.
    is_at_watermark: bool,
    /// The range `(start, end]` of keys that this step has listed without a gap. An `end` of `None`
    /// is the end of storage.
    listed: Option<(Vec<u8>, Option<Vec<u8>>)>,
    marks: Marks,
}

/// The marks ahead of the sweep. They are read in order, and each is paid for when it is read.
#[derive(Clone, Default)]
struct Marks {
    prefix: Vec<u8>,
    /// The entries whose marks are paid for and not yet removed.
    paid: VecDeque<Vec<u8>>,
    /// The entry of the first mark that is not paid for yet.
    next: Option<Vec<u8>>,
}

impl Marks {
    fn first_after(&self, key: &[u8], storage: &mut dyn Storage) -> Result<Option<Vec<u8>>, Error> {
        let mark = next_key_under(storage, &self.prefix, Some(&[&self.prefix, key].concat()))?;
        Ok(mark.and_then(|mark| mark.get(self.prefix.len()..).map(Vec::from)))
    }

    /// Reads the marks up to `key`. Returns whether `meter` could pay for them all.
    fn pay_up_to(
        &mut self,
        key: &[u8],
        storage: &mut dyn Storage,
        meter: &mut WeightMeter,
    ) -> Result<bool, Error> {
        while let Some(next) = self.next.as_deref().filter(|next| *next <= key) {
            if !meter.try_consume(MARK_WEIGHT) {
                return Ok(false);
            }
            let after = self.first_after(next, storage)?;
            self.paid.extend(core::mem::replace(&mut self.next, after));
        }
        Ok(true)
    }

    fn covers(&self, key: &[u8]) -> bool {
        self.paid.binary_search_by(|marked| marked.as_slice().cmp(key)).is_ok()
    }
}

impl Walk {
    /// Starts from `record`. Finding the first mark of a shared sweep costs one read.
    pub fn new(
        record: &Record,
        declared: &Declarations,
        storage: &mut dyn Storage,
    ) -> Result<Self, Error> {
        let kind = match &declared.in_place {
            Some(_) => Kind::InPlace,
            None if declared.outline.is_empty() => Kind::ByHand,
            None => Kind::OtherShape,
        };
        let mut walk = Self {
            kind,
            evidence: record.evidence,
            sweep: record.sweep.clone(),
            has_written: false,
            is_at_watermark: false,
            listed: None,
            marks: Marks::default(),
        };
        if declared.is_opaque {
            walk.leave_to_checkpoint();
        }
        if walk.evidence != Evidence::Checkpoint && walk.sweep.is_none() {
            walk.sweep = declared.in_place.clone().map(Swept::at_start);
        }
        if walk.shared().is_some() {
            walk.marks.prefix = record.marks();
            walk.marks.next = walk.marks.first_after(&[], storage)?;
        }
        Ok(walk)
    }

    fn shared(&self) -> Option<&Swept> {
        self.sweep.as_ref().filter(|swept| swept.is_shared)
    }

    pub fn has_marks(&self) -> bool {
        self.marks.next.is_some() || !self.marks.paid.is_empty()
    }

    /// Removes the marks that the sweep has passed, and moves the watermark over the marked entries
    /// that come next. Returns how many marks it removed.
    ///
    /// It stops at an unconverted entry, or when `meter` or a journal's weight runs out.
    pub fn pass_marks(
        &mut self,
        storage: &mut dyn Storage,
        meter: &mut WeightMeter,
    ) -> Result<u64, Error> {
        let (Some(swept), marks, mut passed) = (&mut self.sweep, &mut self.marks, 0) else {
            return Ok(0);
        };
        while let Some(marked) = marks.paid.front().or(marks.next.as_ref()).cloned() {
            if let Watermark::After(last) = &swept.watermark
                && marked > *last
                && next_key_under(storage, &swept.map, Some(last))?.is_some_and(|key| key < marked)
            {
                break;
            }
            if !marks.pay_up_to(&marked, storage, meter)? {
                break;
            }
            match storage.remove(&[&marks.prefix[..], &marked].concat()) {
                Err(error) if error.required_weight().is_some() => break,
                result => result?,
            }
            marks.paid.pop_front();
            (passed, self.has_written) = (passed + 1, true);
            if !swept.has_passed(&marked) {
                (swept.watermark, self.is_at_watermark) = (Watermark::After(marked), false);
            }
        }
        Ok(passed)
    }

    /// Moves the watermark to the end when the migration has completed, so that `pass_marks`
    /// removes every mark that is left.
    pub fn finish(&mut self) {
        self.sweep.iter_mut().for_each(|swept| swept.watermark = Watermark::Done);
    }

    /// Notes that the migration called `next_key(from)`, and was given `found`.
    fn note_listing(&mut self, from: &[u8], found: Option<&[u8]>) {
        if let Some(swept) = &mut self.sweep {
            let stays_inside = found.is_some_and(|found| found.starts_with(&swept.map));
            if !from.starts_with(&swept.map) && !stays_inside {
                return;
            }
            // A built-in sweep resumes after its last entry, which shows where its watermark was.
            if self.evidence == Evidence::Unrecorded && self.kind == Kind::InPlace {
                if !swept.has_passed(from) {
                    swept.watermark = Watermark::After(from.into());
                }
                self.evidence = Evidence::Sweep;
            }
            if !stays_inside && swept.has_passed(from) {
                (swept.watermark, swept.has_ended) = (Watermark::Done, true);
            }
        }
        match &mut self.listed {
            Some((start, end))
                if **start <= *from && end.as_deref().is_none_or(|end| from <= end) =>
            {
                match (end.as_mut(), found) {
                    (Some(end), Some(found)) if found > end.as_slice() => found.clone_into(end),
                    (Some(_), None) => *end = None,
                    _ => {}
                }
            }
            listed => *listed = Some((from.into(), found.map(Vec::from))),
        }
    }

    /// What a write to `key` would mean for the sweep. It fails if the write must be refused.
    fn place_of(&self, key: &[u8]) -> Result<Place, Error> {
        let listed_from = self.listed.as_ref().and_then(|(start, end)| {
            (key > start.as_slice() && end.as_deref().is_none_or(|end| key <= end)).then_some(start)
        });
        let Some(swept) = self.sweep.as_ref().filter(|swept| key.starts_with(&swept.map)) else {
            let starts_sweep = (self.evidence, &self.sweep) == (Evidence::Sweep, &None)
                && key.len() > Item::PREFIX_LEN
                && listed_from.is_some_and(|start| Some(&start[..]) <= key.get(..Item::PREFIX_LEN));
            return Ok(match self.kind {
                _ if is_version_key(key) => Place::Aside,
                Kind::InPlace => Place::Aside,
                Kind::ByHand if key.starts_with(&RECORDS) => Place::Aside,
                Kind::ByHand if starts_sweep => Place::Next,
                Kind::ByHand | Kind::OtherShape => Place::Elsewhere,
            });
        };
        if self.is_at_watermark && matches!(&swept.watermark, Watermark::After(last) if last == key)
        {
            return Ok(Place::Aside);
        }
        let refused = |reason| Err(Error::from(ErrorKind::Refused(reason)).at(key));
        match (listed_from, swept.has_passed(key) || self.marks.covers(key)) {
            (Some(start), false) if swept.has_passed(start) => Ok(Place::Next),
            (Some(_), false) => Ok(Place::AfterGap),
            _ if !swept.is_shared => Ok(Place::Elsewhere),
            (_, true) => refused("the entry is already converted"),
            (None, false) => refused(
                "some entries are already converted, so the rest must be listed and converted in key order",
            ),
        }
    }

    fn note_write(&mut self, key: &[u8], place: Place) {
        self.has_written = true;
        if let Place::Next | Place::AfterGap = place {
            let map = || key.get(..Item::PREFIX_LEN).unwrap_or(key).into();
            let swept = self.sweep.get_or_insert_with(|| Swept::at_start(map()));
            if let Watermark::After(last) = &mut swept.watermark {
                key.clone_into(last);
            }
            self.is_at_watermark = true;
        }
        if let Place::AfterGap | Place::Elsewhere = place {
            self.leave_to_checkpoint();
        }
    }

    /// Switches to `Evidence::Checkpoint`, as the watermark no longer says what is converted. A
    /// shared sweep keeps its watermark, which is still needed to hide converted entries.
    fn leave_to_checkpoint(&mut self) {
        self.evidence = Evidence::Checkpoint;
        self.sweep.take_if(|swept| !swept.is_shared);
    }
}

/// The storage that a migration gets for one call of its `step`.
pub struct Walked<'a> {
    storage: &'a mut dyn Storage,
    walk: &'a mut Walk,
    /// What passing over marked entries may cost, and has cost.
    pub allowance: WeightMeter,
    /// The first key that was listed after the allowance had run out. Its mark and later marks are
    /// unread, so these entries can be listed, but reading or writing one fails for lack of weight.
    pub undecided: Option<Vec<u8>>,
    /// For each open transaction, what to go back to if it is rolled back.
    savepoints: Vec<Savepoint>,
    depth: usize,
}

type Savepoint = (Evidence, Option<Swept>, bool);

impl<'a> Walked<'a> {
    pub fn new(storage: &'a mut dyn Storage, walk: &'a mut Walk, allowance: Weight) -> Self {
        let allowance = WeightMeter::new(allowance);
        Self { storage, walk, allowance, undecided: None, savepoints: Vec::new(), depth: 0 }
    }

    fn refuse_undecided(&self, key: &[u8]) -> Result<(), Error> {
        let is_inside = self.walk.shared().is_some_and(|swept| key.starts_with(&swept.map));
        match is_inside && self.undecided.as_deref().is_some_and(|first| key >= first) {
            true => Err(ErrorKind::InsufficientWeight { required: MARK_WEIGHT }.into()),
            false => Ok(()),
        }
    }

    fn write(
        &mut self,
        key: &[u8],
        write: impl FnOnce(&mut dyn Storage) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.refuse_undecided(key)?;
        let place = self.walk.place_of(key)?;
        // Note the write only if it succeeds. The journal can refuse it for lack of weight, and the
        // migration may then end its step without failing.
        write(self.storage).map(|()| self.walk.note_write(key, place))
    }

    /// The first key after `key` that is not a converted entry of the shared map.
    fn next_unconverted(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let Walk { sweep: Some(swept), marks, kind, .. } = &mut *self.walk else {
            return self.storage.next_key(key);
        };
        let mut found = match key.starts_with(&swept.map) {
            true if swept.has_ended && key == swept.map && *kind == Kind::ByHand => {
                let reason =
                    "some entries were converted before it ran, so it cannot go over the map twice";
                return Err(ErrorKind::Refused(reason).into());
            }
            true if swept.has_passed(key) => Some(key.into()),
            _ => self.storage.next_key(key)?,
        };
        while let Some(entry) = found.as_deref().filter(|entry| entry.starts_with(&swept.map)) {
            found = match &swept.watermark {
                Watermark::Done => first_key_past(&swept.map, self.storage)?,
                Watermark::After(last) if entry <= last.as_slice() => {
                    self.storage.next_key(last)?
                }
                _ if !marks.pay_up_to(entry, self.storage, &mut self.allowance)? => {
                    // A sweep often lists more keys than it can pay for, which must not fail it.
                    self.undecided.get_or_insert_with(|| entry.into());
                    break;
                }
                _ if marks.covers(entry) => self.storage.next_key(entry)?,
                _ => break,
            };
        }
        Ok(found)
    }
}

/// The first key after all those that start with `prefix`.
fn first_key_past(prefix: &[u8], storage: &mut dyn Storage) -> Result<Option<Vec<u8>>, Error> {
    let mut bound = prefix.to_vec();
    bound.resize(mbm_primitives::storage::MAX_KEY_LEN, u8::MAX);
    storage.next_key(&bound)
}

impl Storage for Walked<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.refuse_undecided(key).and_then(|()| self.storage.get(key))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        self.refuse_undecided(key).and_then(|()| self.storage.contains(key))
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        self.write(key, |storage| storage.put(key, value))
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        self.write(key, |storage| storage.remove(key))
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let found = match self.walk.shared() {
            Some(_) => self.next_unconverted(key)?,
            None => self.storage.next_key(key)?,
        };
        self.walk.note_listing(key, found.as_deref());
        Ok(found)
    }

    fn start_transaction(&mut self) {
        let Walk { evidence, sweep, is_at_watermark, .. } = &*self.walk;
        // Shapes open a transaction for each entry, so the savepoints' buffers are used again.
        match (self.savepoints.get_mut(self.depth), sweep) {
            (Some((saved_evidence, Some(saved), saved_flag)), Some(swept)) => {
                (*saved_evidence, *saved_flag) = (*evidence, *is_at_watermark);
                saved.copy_from(swept);
            }
            _ => {
                self.savepoints.truncate(self.depth);
                self.savepoints.push((*evidence, sweep.clone(), *is_at_watermark));
            }
        }
        self.depth += 1;
        self.storage.start_transaction();
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.depth = self.depth.checked_sub(1).ok_or(ErrorKind::NoTransaction)?;
        if let Some(saved) = self.savepoints.get(self.depth).filter(|_| ending != Ending::Commit) {
            (self.walk.evidence, self.walk.sweep, self.walk.is_at_watermark) = saved.clone();
        }
        self.storage.end_transaction(ending)
    }

    fn proof_size(&self) -> Option<u64> {
        self.storage.proof_size()
    }

    fn proof_elsewhere(&self) -> u64 {
        self.storage.proof_elsewhere()
    }

    fn set_actor(&mut self, actor: Actor) {
        self.storage.set_actor(actor);
    }
}
