//! Keeps the scheduler's tasks that have to wait in agendas of blocks that will never come.
//!
//! There they can still be cancelled by name, are not read again, and take no room from a referendum.

use super::calls::CallOf;
use super::{Config, Parked};
use codec::Encode;
use frame_support::BoundedVec;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::{Weight, WeightMeter};
use pallet_scheduler::{Agenda, BlockNumberFor, IncompleteSince, Lookup, Retries, ScheduledOf};
use sp_runtime::traits::{Bounded, Saturating};

/// Moving a task: its new agenda, its name, and its retries at both addresses.
pub const MOVE_WEIGHT: Weight = KEY_WEIGHT.times(4);

/// A runtime with the lane and pallet-scheduler.
pub trait Scheduling: Config + pallet_scheduler::Config<RuntimeCall = CallOf<Self>> {}

impl<T: Config + pallet_scheduler::Config<RuntimeCall = CallOf<T>>> Scheduling for T {}

type Address<T> = (BlockNumberFor<T>, u32);
type Tasks<T> =
    BoundedVec<Option<ScheduledOf<T>>, <T as pallet_scheduler::Config>::MaxScheduledPerBlock>;

fn block_of<T: Scheduling>(parked: u32) -> BlockNumberFor<T> {
    // A task that is meant never to run is at the greatest number itself, or near it.
    const DISTANCE: u32 = 1_234_567;
    BlockNumberFor::<T>::max_value().saturating_sub(parked.saturating_add(DISTANCE).into())
}

pub fn store<T: Scheduling>(when: BlockNumberFor<T>, agenda: Tasks<T>) {
    match agenda.iter().all(Option::is_none) {
        true => Agenda::<T>::remove(when),
        false => Agenda::<T>::insert(when, agenda),
    }
}

/// Copies `task` to the end of an agenda, with its name and its retries. Returns whether there was room.
fn append<T: Scheduling>(task: &ScheduledOf<T>, from: Address<T>, when: BlockNumberFor<T>) -> bool {
    let to = (when, Agenda::<T>::decode_len(when).unwrap_or(0) as u32);
    if Agenda::<T>::try_append(when, Some(task.clone())).is_err() {
        return false;
    }
    // The scheduler leaves a task that it has given up in its agenda, and frees the name.
    if let Some(name) = task.maybe_id.filter(|name| Lookup::<T>::get(name) == Some(from)) {
        Lookup::<T>::insert(name, to);
    }
    Retries::<T>::take(from).inspect(|retries| Retries::<T>::insert(to, retries));
    true
}

/// Returns whether it has parked `task`. The caller then empties its slot.
pub fn park<T: Scheduling>(task: &ScheduledOf<T>, from: Address<T>) -> bool {
    let (first, last) = Parked::<T>::get().unwrap_or_default();
    let next = last.saturating_add(1);
    let found = [last, next].into_iter().find(|it| append::<T>(task, from, block_of::<T>(*it)));
    // If somebody has filled both, the next block tries further on.
    Parked::<T>::put((first, found.unwrap_or(next)));
    found.is_some()
}

/// Moves the first parked agenda's tasks to the agenda of `now`, as far as they fit.
pub fn release<T: Scheduling>(now: BlockNumberFor<T>, meter: &mut WeightMeter) {
    meter.consume(Weight::KEY_READ);
    let Some((first, last)) = Parked::<T>::get() else { return };
    let when = block_of::<T>(first);
    let mut agenda = Agenda::<T>::get(when);
    meter.consume(KEY_WEIGHT.times(3).plus(Weight::new(0, agenda.encoded_size() as u64)));
    for (index, slot) in (0..).zip(agenda.iter_mut()) {
        slot.take_if(|task| {
            meter.try_consume(MOVE_WEIGHT) && append::<T>(task, (when, index), now)
        });
    }
    if agenda.iter().all(Option::is_none) {
        Parked::<T>::set((first < last).then(|| (first.saturating_add(1), last)));
    }
    store::<T>(when, agenda);
    // A scheduler that counts the relay chain's blocks may have served this number already.
    IncompleteSince::<T>::mutate(|since| *since = since.map(|since| since.min(now)));
}
