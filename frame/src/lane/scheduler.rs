//! Moves pallet-scheduler's due calls to a later block while they have to wait.
//!
//! A call filter would fail such a call for good, and stopping the scheduler would stop the enactment of
//! referenda too. The scheduler has no hook for this. It does ask for its `MaximumWeight` just before it
//! serves its agendas, so the calls are moved then, whatever the order of the pallets.

use super::Config;
use super::calls::has_to_wait;
use super::extension::INSPECTION_WEIGHT;
use super::held::waiting;
use super::service::{charge, is_initializing};
use crate::to_frame;
use core::marker::PhantomData;
use frame_support::traits::{Get, QueryPreimage};
use frame_support::weights::Weight;
use mbm_migrations::policy::Held;
use mbm_migrations::shapes::KEY_WEIGHT;
use pallet_scheduler::{
    Agenda, BlockNumberFor, IncompleteSince, Lookup, Retries, ScheduledOf, WeightInfo,
};
use sp_runtime::traits::{BlockNumberProvider, One, Saturating};

/// How many of the next agendas are tried for room.
const MAX_DELAY: u32 = 64;

/// The scheduler's `MaximumWeight`: it is `Limit`, and defers the due calls that have to wait.
///
/// A deferred call goes to the end of the next agenda with room, and keeps its name and its retries.
pub struct Deferring<T, Limit>(PhantomData<(T, Limit)>);

impl<T, Limit: Get<Weight>> Deferring<T, Limit>
where
    T: Config + pallet_scheduler::Config<RuntimeCall = <T as frame_system::Config>::RuntimeCall>,
{
    /// Returns the task's new address, unless no agenda has room.
    fn place(task: &ScheduledOf<T>, now: BlockNumberFor<T>) -> Option<(BlockNumberFor<T>, u32)> {
        (1..=MAX_DELAY).map(|delay| now.saturating_add(delay.into())).find_map(|when| {
            let index = Agenda::<T>::decode_len(when).unwrap_or(0) as u32;
            charge::<T>(to_frame(KEY_WEIGHT));
            Agenda::<T>::try_append(when, Some(task.clone())).ok().map(|()| (when, index))
        })
    }

    /// Returns whether the agenda of `when` is now free of calls that have to wait.
    fn clear_agenda(when: BlockNumberFor<T>, now: BlockNumberFor<T>, held: &Held) -> bool {
        let (mut agenda, mut is_clear, mut has_moved) = (Agenda::<T>::get(when), true, false);
        for (index, slot) in (0..).zip(agenda.iter_mut()) {
            // The scheduler itself deals with a call that is missing or does not decode.
            let Some(task) = slot else { continue };
            let Ok((call, len)) = T::Preimages::peek(&task.call) else { continue };
            charge::<T>(INSPECTION_WEIGHT);
            if !has_to_wait::<T>(&call, held) {
                continue;
            }
            charge::<T>(
                to_frame(KEY_WEIGHT.times(3))
                    .saturating_add(Weight::from_parts(0, len.unwrap_or(0).into())),
            );
            let Some(address) = Self::place(task, now) else {
                is_clear = false;
                break;
            };
            task.maybe_id.inspect(|name| Lookup::<T>::insert(name, address));
            Retries::<T>::take((when, index))
                .inspect(|retries| Retries::<T>::insert(address, retries));
            (*slot, has_moved) = (None, true);
        }
        match has_moved {
            true if agenda.iter().all(Option::is_none) => Agenda::<T>::remove(when),
            true => Agenda::<T>::insert(when, agenda),
            false => {}
        }
        is_clear
    }
}

impl<T, Limit: Get<Weight>> Get<Weight> for Deferring<T, Limit>
where
    T: Config + pallet_scheduler::Config<RuntimeCall = <T as frame_system::Config>::RuntimeCall>,
{
    fn get() -> Weight {
        let limit = Limit::get();
        let Some(held) = waiting().filter(|_| is_initializing()) else { return limit };
        let now = <T as pallet_scheduler::Config>::BlockNumberProvider::current_block_number();
        let first = IncompleteSince::<T>::get().unwrap_or(now);
        // The scheduler cannot come to more agendas than this, however far behind it is.
        let reach = limit.checked_div_per_component(
            &<T as pallet_scheduler::Config>::WeightInfo::service_agenda_base(0),
        );
        let agendas =
            core::iter::successors(Some(first), |when| Some(when.saturating_add(One::one())));
        let mut due = agendas.take_while(|when| *when <= now).zip(0..=reach.unwrap_or(u64::MAX));
        if due.all(|(when, _)| Self::clear_agenda(when, now, &held)) {
            return limit;
        }
        // With no weight the scheduler serves nothing, and it must come back to the same agenda.
        IncompleteSince::<T>::put(first);
        Weight::zero()
    }
}
