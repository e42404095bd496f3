//! Works out who has to wait from the migrations' locks, and stores that as `Held`.

use super::calls::{WRAPPERS, own_pallets};
use super::probe::{self, Part};
use super::service::POLICY;
use super::{Checkpoints, Config, Conflict, Held, Inspected, Pallet, Stalled};
use crate::Ambient;
use alloc::{collections::BTreeSet, vec::Vec};
use core::{any::TypeId, marker::PhantomData};
use frame_support::traits::{Contains, Get, Nothing, PalletsInfoAccess, QueuePausedQuery};
use mbm_migrations::policy::{self, Guards, HELD};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::pallet_prefix;

/// What stays open during a migration. Governance's calls always do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Everyone waits, also for the sweep of an online map.
    Everyone,
    /// Each pair is a pallet's name, and the pallets that stay open while its data is being migrated.
    ///
    /// Everyone waits for a migration of a pallet that has no pair. Nobody waits for an online map.
    Open(&'static [(&'static str, &'static [&'static str])]),
}

impl Scope {
    /// The pallets that stay open while there is a lock on `prefix`.
    pub(super) fn open_beside(self, prefix: &[u8]) -> Option<&'static [&'static str]> {
        let Self::Open(pairs) = self else { return None };
        pairs.iter().find(|(pallet, _)| prefix.starts_with(&pallet_prefix(pallet))).map(|it| it.1)
    }
}

/// Whether `prefix` is one of the lane's own, such as that of a quarantine. No call uses those.
pub(super) fn is_own(prefix: &[u8]) -> bool {
    prefix.starts_with(&pallet_prefix(mbm_migrations::records::PALLET))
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

    /// The pallets that some lock does not leave open. `None` if that is all of them.
    fn locked_pallets(guards: &Guards) -> Option<Vec<[u8; 16]>> {
        let scope = T::Scope::get();
        if scope == Scope::Everyone || guards.pause_everyone() {
            return None;
        }
        let locks = guards.locks().iter().filter(|lock| !Self::will_be_skipped(&lock.migration));
        let (mut pallets, mut held) = (T::AllPallets::infos(), BTreeSet::new());
        let own = own_pallets::<T>();
        pallets.retain(|pallet| !own.contains(&pallet.name) && pallet.module_name != WRAPPERS);
        for prefix in locks.flat_map(|it| it.prefixes.iter().flatten()).filter(|it| !is_own(it)) {
            let open = scope.open_beside(prefix)?;
            let closed = pallets.iter().filter(|pallet| !open.contains(&pallet.name));
            held.extend(closed.map(|pallet| pallet_prefix(pallet.name)));
            held.extend(prefix.first_chunk());
        }
        Some(held.into_iter().collect())
    }

    /// Whether a migration that this release lists has locked some of the pallet's data. Once the upgrade
    /// has stalled nothing counts, since governance must be able to repair it.
    pub(super) fn is_locked(pallet: &str) -> bool {
        let (listed, own) = (crate::pallet::Pallet::<T>::listed(), pallet_prefix(pallet));
        let guards =
            Guards::load(POLICY, Self::conversion, &mut Ambient::default()).unwrap_or_default();
        !Stalled::<T>::exists()
            && guards.locks().iter().any(|lock| {
                lock.prefixes.iter().flatten().any(|prefix| policy::overlap(prefix, &own))
                    && listed.iter().any(|it| it.id() == lock.migration)
                    && !Self::will_be_skipped(&lock.migration)
            })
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
            Inspected::<T>::kill();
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
/// `Governance`. A chain that is governed by messages must name that origin there. Users' messages come
/// from it too, so the integrity test then demands that the scope leaves the queue's pallet open.
pub struct PauseQueues<Governance = Nothing>(PhantomData<Governance>);

impl<Origin, Governance: Contains<Origin> + 'static> QueuePausedQuery<Origin>
    for PauseQueues<Governance>
{
    fn is_paused(origin: &Origin) -> bool {
        let has_exemptions = TypeId::of::<Governance>() != TypeId::of::<Nothing>();
        probe::note(Part::Queues { has_exemptions });
        !Governance::contains(origin) && waiting().is_some()
    }
}
