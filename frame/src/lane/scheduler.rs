//! Takes pallet-scheduler's due calls out of its way while they have to wait.
//!
//! A call filter would fail such a call for good, and stopping the scheduler would stop the enactment of
//! referenda too. The scheduler has no hook for this. It does ask for its `MaximumWeight` just before it
//! serves its agendas, so the calls are looked at then, whatever the order of the pallets.
//!
//! Each due call is looked at once, under a weight limit. The scheduler rests in a block in which that
//! is unfinished, or has cost much.

use super::Inspected;
use super::calls::has_to_wait;
use super::executive::{block_limit, charge, is_initializing, left_in_block};
use super::held::waiting;
use super::parking::{MOVE_WEIGHT, Scheduling, park, release, store};
use super::probe::{self, Part};
use crate::{from_frame, to_frame};
use codec::Encode;
use core::marker::PhantomData;
use frame_support::traits::{Bounded, Get, QueryPreimage};
use frame_support::weights::Weight as FrameWeight;
use mbm_migrations::policy::Held;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::{Weight, WeightMeter};
use pallet_scheduler::{Agenda, BlockNumberFor, IncompleteSince, ScheduledOf, WeightInfo};
use sp_runtime::{SaturatedConversion, traits::BlockNumberProvider};

/// The share of a block that looking at calls may take, if the scheduler is to run in that block too.
const SLACK_PERCENT: u8 = 5;
/// A call that takes more than this share of a block to read waits unread.
const LARGEST_CALL_PERCENT: u8 = 80;
/// A call that is stored in its agenda has at most 128 bytes, and costs this share of a full inspection.
const INLINE_PERCENT: u8 = 15;

/// The scheduler's `MaximumWeight`: it is `Limit`, and defers the due calls that have to wait.
///
/// A deferred call keeps its name and its retries, and runs once nobody has to wait.
pub struct Deferring<T, Limit>(PhantomData<(T, Limit)>);

/// One block's look at the due calls.
struct Inspection<'a> {
    held: &'a Held,
    meter: &'a mut WeightMeter,
    largest_call: Weight,
    has_judged: bool,
}

impl Inspection<'_> {
    /// Whether `task` has to wait. `None` if this block has no room to find out.
    fn judge<T: Scheduling>(&mut self, task: &ScheduledOf<T>) -> Option<bool> {
        let fetched = <T as pallet_scheduler::Config>::WeightInfo::service_task_fetched;
        let len = match &task.call {
            Bounded::Legacy { hash, .. } => Some(T::Preimages::len(hash).unwrap_or(0)),
            call => call.lookup_len(),
        };
        let inspection =
            from_frame(<<T as super::Config>::WeightInfo as super::WeightInfo>::inspect_call());
        let reading = len.map(fetched).map(from_frame);
        let cost = reading.map_or(inspection.percent(INLINE_PERCENT), |it| it.plus(inspection));
        // A call for which a block has no room must not hold up those behind it.
        let is_first = !core::mem::replace(&mut self.has_judged, true);
        if reading.is_some_and(|it| !it.fits_in(self.largest_call))
            || is_first && reading.is_some() && !self.meter.can_consume(cost.plus(MOVE_WEIGHT))
        {
            return self.meter.can_consume(MOVE_WEIGHT).then_some(true);
        }
        self.meter.can_consume(cost.plus(MOVE_WEIGHT)).then(|| {
            self.meter.consume(cost);
            // A call that is missing now could be supplied before the scheduler comes to it.
            let call = T::Preimages::peek(&task.call).ok();
            call.is_none_or(|(call, _)| has_to_wait::<T>(&call, self.held))
        })
    }

    /// Parks the tasks from `first` on that have to wait. Returns the index at which it had to stop.
    fn clear_agenda<T: Scheduling>(&mut self, when: BlockNumberFor<T>, first: u32) -> Option<u32> {
        if !self.meter.try_consume(KEY_WEIGHT) {
            return Some(first);
        }
        let (mut agenda, mut stopped_at, mut has_moved) = (Agenda::<T>::get(when), None, false);
        self.meter.consume(Weight::new(0, agenda.encoded_size() as u64));
        for (index, slot) in (0..).zip(agenda.iter_mut()).skip(first as usize) {
            let Some(task) = slot else { continue };
            match self.judge::<T>(task) {
                Some(false) => continue,
                Some(true) if park::<T>(task, (when, index)) => (*slot, has_moved) = (None, true),
                _ => {
                    stopped_at = Some(index);
                    break;
                }
            }
            self.meter.consume(MOVE_WEIGHT);
        }
        if has_moved {
            store::<T>(when, agenda);
        }
        stopped_at
    }

    /// Returns whether the agendas from `first` to `now` are free of calls that have to wait.
    fn clear_agendas<T: Scheduling>(&mut self, first: u64, now: u64) -> bool {
        self.meter.consume(KEY_WEIGHT.times(2));
        let (mut when, mut index) = Inspected::<T>::get().unwrap_or_default().max((first, 0));
        while when <= now {
            if let Some(stopped_at) = self.clear_agenda::<T>(when.saturated_into(), index) {
                index = stopped_at;
                break;
            }
            (when, index) = (when.saturating_add(1), 0);
        }
        Inspected::<T>::put((when, index));
        when > now
    }
}

impl<T: Scheduling, Limit: Get<FrameWeight>> Get<FrameWeight> for Deferring<T, Limit> {
    fn get() -> FrameWeight {
        probe::note(Part::Scheduler);
        if !is_initializing::<T>() {
            return Limit::get();
        }
        let (limit, block, left) =
            (from_frame(Limit::get()), block_limit::<T>(), left_in_block::<T>());
        let largest_call = limit.min(block.percent(LARGEST_CALL_PERCENT));
        let slack = block.percent(SLACK_PERCENT);
        let meter = &mut WeightMeter::new(left.min(largest_call.plus(slack)));
        let now = <T as pallet_scheduler::Config>::BlockNumberProvider::current_block_number();
        let first = IncompleteSince::<T>::get().unwrap_or(now);
        let is_clear = match &waiting() {
            Some(held) => Inspection { held, meter, largest_call, has_judged: false }
                .clear_agendas::<T>(first.saturated_into(), now.saturated_into()),
            None => {
                release::<T>(now, meter);
                true
            }
        };
        charge::<T>(to_frame(meter.consumed()));
        // With a much lower limit, the scheduler would drop its first task as too heavy for any block.
        if is_clear && meter.consumed().fits_in(slack) {
            return to_frame(limit.min(left.minus(meter.consumed())));
        }
        // With a limit of zero, the scheduler runs no task in this block. `IncompleteSince` makes it
        // start from the same agenda in the next block.
        IncompleteSince::<T>::put(first.min(now));
        FrameWeight::zero()
    }
}
