//! `Tracked` wraps each migration that an executive gives the engine. It steps the migration from
//! its record of progress, and updates the record.
//!
//! The record decides where a step starts, whatever cursor the engine holds. It is written in the
//! step's own storage transaction, so it is right after a failure, which undoes the step, and after
//! a timeout, which keeps it.

use super::progress::{Evidence, Record, Unfinished, Watermark, is_superseded, map_to_share};
use super::succession::AT_START;
use super::walk::{MARK_WEIGHT, Walk, Walked};
use super::{Journalled, Reversal, UpgradePolicy, outline};
use crate::ActiveCursor;
use crate::records::{CHECKPOINTS, FINISHED, REVERSAL, UNFINISHED};
use alloc::vec::Vec;
use core::cell::Cell;
use mbm_primitives::migration::{Declarations, ErasedMigration, MigrationEvent};
use mbm_primitives::{Error, ErrorKind, Progress, Step, StepContext, Storage, Weight, WeightMeter};

/// The share of a step's weight that a migration gets in a reversible upgrade. The rest is kept for
/// journalling its writes.
const MIGRATION_PERCENT: u8 = 40;
/// The share that a migration gets if it declares `only_reads`. It has little to journal.
const CHECK_PERCENT: u8 = 90;
/// The most calls of a migration's `step` in one block, where marks lie ahead of it.
const MAX_CALLS: u32 = 128;
/// One call of `step` may spend up to this many times its budget on passing over marks.
const MARKS_PER_BUDGET: u64 = 4;
/// The first budget to try for a migration that does not say what an entry needs.
const SMALLEST_BUDGET: Weight = Weight::from_micros(1, 16);

type Stepped = Result<Step<Vec<u8>>, Error>;

/// What one call of a migration's `step` used.
#[derive(Default)]
struct Usage {
    /// What the migration itself charged.
    own: Weight,
    /// Whether the migration's listing met more marks than the call could pay for.
    is_blocked: bool,
}

/// One migration of a plan, with its record.
pub struct Tracked<'a> {
    inner: &'a dyn ErasedMigration,
    policy: UpgradePolicy,
    is_journalled: bool,
    record: Option<Record>,
    checkpoint: Option<Vec<u8>>,
    is_overdue: bool,
    stood_still: Cell<bool>,
}

impl<'a> Tracked<'a> {
    /// Wraps each migration of `list`.
    pub fn all(
        list: impl Iterator<Item = &'a dyn ErasedMigration>,
        policy: UpgradePolicy,
        unfinished: &Unfinished,
        storage: &mut dyn Storage,
    ) -> Result<Vec<Self>, Error> {
        let is_journalled = REVERSAL.get(storage)? == Some(Reversal::Journalling);
        let track = |inner: &'a dyn ErasedMigration| {
            let record = unfinished.get(&inner.id()).cloned();
            let checkpoint = match &record {
                Some(record) => unfinished.checkpoint(&record.migration, storage)?,
                None => None,
            };
            Ok(Self {
                inner,
                policy,
                is_journalled,
                record,
                checkpoint,
                is_overdue: false,
                stood_still: Cell::new(false),
            })
        };
        list.map(track).collect()
    }

    /// Whether the migration has a record, and so has not completed.
    pub fn is_unfinished(&self) -> bool {
        self.record.is_some()
    }

    /// The migration's last cursor.
    pub fn checkpoint(&self) -> Option<&[u8]> {
        self.checkpoint.as_deref()
    }

    /// Whether going on from `cursor` would repeat work or pass some over.
    ///
    /// Bytes that do not decode as this migration's cursor are harmless, because they fail its
    /// step.
    pub fn is_misled_by(&self, cursor: &[u8]) -> bool {
        self.record.as_ref().is_some_and(|record| record.evidence != Evidence::Unrecorded)
            && self.checkpoint() != Some(cursor)
            && (cursor == AT_START || self.inner.reads_cursor(cursor))
    }

    /// Where `cursor` should be, if it would repeat work or pass some over, and the migration that is due there.
    pub fn correction<'t>(
        all: &'t [Self],
        cursor: &ActiveCursor,
    ) -> Option<(ActiveCursor, &'t Self)> {
        let (index, first) = (0..=cursor.index).zip(all).find(|(_, it)| it.is_unfinished())?;
        let is_misled =
            cursor.inner_cursor.as_deref().is_some_and(|inner| first.is_misled_by(inner));
        let (inner_cursor, started_at) = (first.checkpoint().map(Vec::from), cursor.started_at);
        (index < cursor.index || is_misled)
            .then_some((ActiveCursor { index, inner_cursor, started_at }, first))
    }

    /// Says that the deadline has passed. A step that lacks weight then fails, and does not wait
    /// for another block.
    pub fn set_overdue(&mut self) {
        self.is_overdue = true;
    }

    /// Whether its step has run, written nothing and returned the cursor that it was given.
    pub fn stood_still(&self) -> bool {
        self.stood_still.get()
    }

    /// The record as this step finds it, and the cursor to step from.
    fn starting_point<'c>(
        &'c self,
        given: Option<&'c [u8]>,
        cx: &mut StepContext,
    ) -> Result<(Record, Option<&'c [u8]>), Error> {
        let mut record = self.record.clone().unwrap_or_else(|| Record {
            evidence: Evidence::Unrecorded,
            ..Record::fresh(self.inner)
        });
        let mut cursor = given.or(self.checkpoint());
        if record.evidence == Evidence::Unrecorded {
            // A version guard is checked only at the start, so a forced cursor would get past it.
            if cursor.is_some() && is_superseded(self.inner, cx.storage)? {
                cursor = None;
            }
            if cursor.is_none() {
                record.evidence = Evidence::Sweep;
            }
        } else if cursor != self.checkpoint() {
            return Err(ErrorKind::InvalidCursor.into());
        } else if !record.is_resumed_by(self.inner, cursor) {
            if record.evidence == Evidence::Checkpoint {
                return Err(ErrorKind::InvalidCursor.into());
            }
            cursor = None;
            if let Some(swept) = &mut record.sweep {
                (swept.is_shared, swept.has_ended) = (true, false);
                let last = match &swept.watermark {
                    Watermark::After(last) => Some(last),
                    Watermark::Done => None,
                };
                cx.emit(MigrationEvent::new("TookOver", &last));
            }
        }
        record.outline = outline(self.inner);
        Ok((record, cursor.filter(|cursor| *cursor != AT_START)))
    }

    fn recorded_step(&self, given: Option<&[u8]>, cx: &mut StepContext) -> Stepped {
        let (mut record, cursor) = self.starting_point(given, cx)?;
        let declared = self.inner.declarations();
        if declared.needs_guard
            && cursor.is_none()
            && FINISHED.contains(cx.storage, &record.migration)?
        {
            return Ok(Step::Done);
        }
        if record.sweep.as_ref().is_some_and(|swept| swept.is_shared) {
            cx.charge(Weight::KEY_READ)?;
        }
        let mut walk = Walk::new(&record, &declared, cx.storage)?;
        let mut work = |cx: &mut StepContext| match walk.has_marks() {
            true => self.step_between_marks(cursor, &mut walk, &declared, cx),
            false => self.call(cursor, &mut walk, Weight::MAX, cx).0,
        };
        let step = if self.is_journalled { journalled(&declared, cx, work) } else { work(cx) }?;
        let Step::Continue(next) = &step else { return Ok(step) };

        self.stood_still.set(!walk.has_written && self.checkpoint() == Some(next));
        let was_unrecorded = record.evidence == Evidence::Unrecorded;
        (record.evidence, record.sweep) = (walk.evidence, walk.sweep);
        if record.evidence == Evidence::Unrecorded {
            record.evidence = Evidence::Checkpoint;
            record.sweep.take_if(|swept| !swept.is_shared);
        } else if was_unrecorded
            && let Some(map) = map_to_share(self.policy, self.inner, cx.storage)?
        {
            record.share(&map);
        }
        self.store(record, next, cx.storage).map(|()| step)
    }

    /// Stores the record and the checkpoint, each only if it has changed. Tools can then recognise
    /// a step that stands still, because it writes nothing.
    fn store(
        &self,
        record: Record,
        cursor: &Vec<u8>,
        storage: &mut dyn Storage,
    ) -> Result<(), Error> {
        if self.checkpoint.as_ref() != Some(cursor) {
            CHECKPOINTS.put(storage, &record.migration, cursor)?;
        }
        if self.record.as_ref() == Some(&record) {
            return Ok(());
        }
        let mut records = UNFINISHED.get(storage)?.unwrap_or_default();
        match records.iter_mut().find(|stored| stored.migration == record.migration) {
            Some(stored) => *stored = record,
            None => records.insert(0, record),
        }
        UNFINISHED.put(storage, &records)
    }

    /// Calls the migration's `step` once, with up to `budget`. Passing over marks is paid from the
    /// rest of the meter.
    fn call(
        &self,
        cursor: Option<&[u8]>,
        walk: &mut Walk,
        budget: Weight,
        cx: &mut StepContext,
    ) -> (Stepped, Usage) {
        let (block, before, rest) =
            (cx.block(), cx.meter.consumed(), cx.meter.remaining().minus(budget));
        let mut meter = WeightMeter::new(cx.meter.limit().minus(rest));
        meter.consume(before);
        let mut storage = Walked::new(cx.storage, walk, rest.min(budget.times(MARKS_PER_BUDGET)));
        let mut inner = StepContext::new(&mut storage, &mut meter, block);
        let result = self.inner.transactional_step(cursor, &mut inner);
        let (output, own) = (inner.into_output(), meter.consumed().minus(before));
        let (on_marks, is_blocked) = (storage.allowance.consumed(), storage.undecided.is_some());
        cx.absorb(output);
        cx.meter.consume(own.plus(on_marks));
        (result, Usage { own, is_blocked })
    }

    /// Steps a migration that has marked entries ahead of it.
    ///
    /// Passing over a mark costs weight that the migration does not know of, and a hand-written one
    /// loses its whole step if that weight runs out. So its first call gets a budget for one entry,
    /// and each later call twice as much, up to half of what is left. Whatever the marks then cost,
    /// the block has made progress.
    fn step_between_marks(
        &self,
        cursor: Option<&[u8]>,
        walk: &mut Walk,
        declared: &Declarations,
        cx: &mut StepContext,
    ) -> Stepped {
        let mut cursor = cursor.map(Vec::from);
        let mut least = declared.min_step_weight.max(SMALLEST_BUDGET);
        let (mut share, mut lacking) = (least, None);
        let mut has_moved = pass_marks(walk, cx)?;
        for _ in 0..MAX_CALLS {
            let left = cx.meter.remaining();
            let budget = match walk.has_marks() {
                true => share.min(left.percent(50)).max(least).min(left),
                false => left,
            };
            let (before, mut usage) = (walk.clone(), Usage::default());
            let result = cx.transactional(|cx| {
                let step;
                (step, usage) = self.call(cursor.as_deref(), walk, budget, cx);
                clear_passed_marks(step?, walk, cx)
            });
            let needed = match result {
                Ok(Step::Done) => return Ok(Step::Done),
                Ok(Step::Continue(next))
                    if cursor.as_ref() != Some(&next) || walk.sweep != before.sweep =>
                {
                    (cursor, has_moved, share) = (Some(next), true, budget.times(2));
                    // A call that left half of its budget unused has stopped by choice, so another
                    // call would be an extra step in this block.
                    if budget == left || (!usage.is_blocked && usage.own.times(2).fits_in(budget)) {
                        break;
                    }
                    continue;
                }
                Ok(Step::Continue(_)) => Weight::ZERO,
                Err(error) => {
                    let required = error.required_weight().ok_or_else(|| error.clone())?;
                    (*walk, lacking) = (before, Some(error));
                    required
                }
            };
            // Nothing fitted, so the next call gets more, unless there is no more to give.
            least = match usage.own.plus(needed) {
                _ if budget == left => break,
                enough if enough.fits_in(budget) => budget.times(2),
                enough => enough.max(budget),
            };
        }
        match lacking.filter(|_| !has_moved) {
            Some(error) => Err(error),
            None => Ok(Step::Continue(cursor.unwrap_or_else(|| AT_START.into()))),
        }
    }
}

/// Removes the marks that `step` has passed. A migration cannot complete while one is left.
fn clear_passed_marks(step: Step<Vec<u8>>, walk: &mut Walk, cx: &mut StepContext) -> Stepped {
    if step == Step::Done {
        walk.finish();
    }
    pass_marks(walk, cx)?;
    match step == Step::Done && walk.has_marks() {
        true => Err(ErrorKind::InsufficientWeight { required: MARK_WEIGHT }.into()),
        false => Ok(step),
    }
}

/// Runs `Walk::pass_marks`, and returns whether it passed any. Their entries count as items of the
/// sweep.
fn pass_marks(walk: &mut Walk, cx: &mut StepContext) -> Result<bool, Error> {
    let passed = walk.pass_marks(cx.storage, cx.meter)?;
    cx.count_items(passed);
    Ok(passed > 0)
}

/// Runs `work` with its share of the meter, and journals its writes with the rest.
fn journalled(
    declared: &Declarations,
    cx: &mut StepContext,
    work: impl FnOnce(&mut StepContext) -> Stepped,
) -> Stepped {
    let (block, left) = (cx.block(), cx.meter.remaining());
    let share = if declared.only_reads { CHECK_PERCENT } else { MIGRATION_PERCENT };
    let own = left.percent(share).max(declared.min_step_weight).min(left);
    let mut meter = WeightMeter::new(own);
    let mut storage = Journalled { storage: cx.storage, meter: WeightMeter::new(left.minus(own)) };
    let mut inner = StepContext::new(&mut storage, &mut meter, block);
    let result = work(&mut inner);
    let (output, journalling) = (inner.into_output(), storage.meter.consumed());
    cx.absorb(output);
    cx.meter.consume(meter.consumed().plus(journalling));
    result
}

impl ErasedMigration for Tracked<'_> {
    fn transactional_step(&self, cursor: Option<&[u8]>, cx: &mut StepContext) -> Stepped {
        cx.transactional(|cx| self.recorded_step(cursor, cx)).map_err(|error| {
            match error.required_weight().filter(|_| self.is_overdue) {
                Some(required) => Error::rejected(alloc::format!(
                    "it has outlasted its `max_steps` while waiting for a block with {required} to spare"
                )),
                None => error,
            }
        })
    }

    fn max_steps(&self) -> Option<u32> {
        self.policy.max_steps(self.inner.max_steps())
    }

    fn id(&self) -> Vec<u8> {
        self.inner.id()
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        self.inner.prefixes()
    }

    fn max_cursor_len(&self) -> usize {
        self.inner.max_cursor_len()
    }

    fn progress(&self, cursor: &[u8]) -> Option<Progress> {
        self.inner.progress(cursor)
    }

    fn declarations(&self) -> Declarations {
        self.inner.declarations()
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.inner.check_before(storage)
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        self.inner.check_after(witness, storage)
    }
}
