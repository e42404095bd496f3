//! Works out who has to wait from the migrations' locks, and stores that as `Held`.

use super::service::POLICY;
use super::{Checkpoints, Config, Conflict, Held, Pallet};
use crate::Ambient;
use alloc::{collections::BTreeSet, vec::Vec};
use core::marker::PhantomData;
use frame_support::traits::{Contains, Get, Nothing, PalletInfoAccess, QueuePausedQuery};
use mbm_migrations::policy::{self, Guards, HELD};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::pallet_prefix;

/// Whose calls wait for a migration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Everyone's but governance's.
    Everyone,
    /// Those to the pallets under whose prefixes a migration writes, and to the pallets that depend on those.
    ///
    /// Each pair is a pallet's name, and the names of those whose calls use its data. To say that every
    /// transaction does, as for a pallet that pays fees, name the system pallet.
    Pallets(&'static [(&'static str, &'static [&'static str])]),
}

impl<T: Config> Pallet<T> {
    /// Whether the migration has yet to start, and will then find from its pallet's version that it has run.
    fn will_be_skipped(id: &Vec<u8>) -> bool {
        let listed = crate::pallet::Pallet::<T>::listed().into_iter().find(|it| it.id() == *id);
        !Checkpoints::<T>::contains_key(id)
            && listed.is_some_and(|it| {
                policy::will_be_skipped(&it, &mut Ambient::default()).unwrap_or(false)
            })
    }

    /// The locked pallets and their dependents. `None` if those could be any.
    fn locked_pallets(guards: &Guards) -> Option<Vec<[u8; 16]>> {
        let Scope::Pallets(dependents) = T::Scope::get() else { return None };
        let locks = guards.locks().iter().filter(|lock| !Self::will_be_skipped(&lock.migration));
        let prefixes = locks.flat_map(|lock| lock.prefixes.iter().flatten());
        let mut held: BTreeSet<[u8; 16]> =
            prefixes.map(|prefix| prefix.first_chunk().copied()).collect::<Option<_>>()?;
        for _ in dependents {
            let reached =
                dependents.iter().filter(|(pallet, _)| held.contains(&pallet_prefix(pallet)));
            let users: Vec<_> =
                reached.flat_map(|(_, users)| *users).map(|it| pallet_prefix(it)).collect();
            held.extend(users);
        }
        let is_everyone =
            guards.pause_everyone() || held.contains(&frame_system::Pallet::<T>::name_hash());
        (!is_everyone).then(|| held.into_iter().collect())
    }

    pub(super) fn update_held() {
        let held = match Guards::load(POLICY, Self::conversion, &mut Ambient::default()) {
            Ok(_) if Conflict::<T>::exists() => Some(policy::Held::Everyone),
            Ok(guards) if guards.is_empty() && !crate::pallet::Cursor::<T>::exists() => None,
            Ok(guards) => Some(
                Self::locked_pallets(&guards).map_or(policy::Held::Everyone, policy::Held::Pallets),
            ),
            Err(_) => Some(policy::Held::Everyone),
        };
        if held != stored() {
            Held::<T>::set(held);
        }
    }
}

/// `Held`. A value that does not decode holds everyone.
fn stored() -> Option<policy::Held> {
    HELD.get(&mut Ambient::default()).unwrap_or(Some(policy::Held::Everyone))
}

/// Who has to wait, if anybody does.
pub(super) fn waiting() -> Option<policy::Held> {
    stored().filter(|held| *held != policy::Held::Pallets(Vec::new()))
}

/// As pallet-message-queue's `QueuePausedQuery`, keeps messages in their queues while anybody has to wait.
///
/// A message does not show which pallets it will reach, so every queue waits but those of the origins in
/// `Governance`. A chain that is governed by messages must name that origin there.
pub struct PauseQueues<Governance = Nothing>(PhantomData<Governance>);

impl<Origin, Governance: Contains<Origin>> QueuePausedQuery<Origin> for PauseQueues<Governance> {
    fn is_paused(origin: &Origin) -> bool {
        !Governance::contains(origin) && waiting().is_some()
    }
}
