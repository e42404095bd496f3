//! The migrations that fit into the upgrade's first block.

use crate::staking::{Backers, Candidate, Candidates, Era, Keys, SessionKeys};
use crate::vesting::{Schedule, Schedules};
use crate::{AccountId, Balance, BlockNumber, Runtime, RuntimeCall, Staking, System};
use crate::{Treasury, treasury, upgrades::Applied, weight_of};
use alloc::vec::Vec;
use codec::{DecodeAll, Encode};
use frame_support::pallet_prelude::*;
use frame_support::traits::{Bounded, OnRuntimeUpgrade, PalletInfoAccess};
use pallet_scheduler::{Agenda, Lookup};

type Migration = fn() -> Weight;

pub struct AtOnce;

impl OnRuntimeUpgrade for AtOnce {
    fn on_runtime_upgrade() -> Weight {
        let mut list: Vec<(&[u8; 8], Migration)> = alloc::vec![
            (b"era-6s  ", stretch_era),
            (b"agenda6s", stretch_agenda),
            (b"vest-6s ", stretch_vesting),
            (b"budgets ", add_budgets),
            (b"oraclkey", add_oracle_keys),
            (b"recount ", recount_stake),
        ];
        // fault:stalecall
        list.retain(|it| !(crate::fault::is_seeded("stalecall") && it.0 == b"budgets "));
        // end
        // fault:vesting
        list.retain(|it| !(crate::fault::is_seeded("vesting") && it.0 == b"vest-6s "));
        // end
        // fault:agenda
        list.retain(|it| !(crate::fault::is_seeded("agenda") && it.0 == b"agenda6s"));
        // end
        let mut weight = Weight::zero();
        for (name, migrate) in list {
            weight += weight_of(1, 1);
            if !Applied::<Runtime>::get(name) {
                weight += migrate();
                Applied::<Runtime>::insert(name, true);
            }
        }
        weight
    }
}

/// The 6-second block that comes at the time when this 12-second block would have.
fn stretched(block: BlockNumber) -> BlockNumber {
    block + block.saturating_sub(System::block_number())
}

fn stretch_era() -> Weight {
    Era::<Runtime>::mutate(|era| era.ends_at = stretched(era.ends_at));
    weight_of(2, 1)
}

fn stretch_agenda() -> Weight {
    let agendas: Vec<_> = Agenda::<Runtime>::drain().collect();
    let mut touched = 2 * agendas.len() as u64;
    for (when, mut tasks) in agendas {
        for (index, task) in (0u32..).zip(tasks.iter_mut()) {
            let Some(task) = task else { continue };
            task.maybe_periodic = task.maybe_periodic.map(|(period, left)| (2 * period, left));
            if let Some(name) = task.maybe_id {
                Lookup::<Runtime>::insert(name, (stretched(when), index));
                touched += 1;
            }
        }
        Agenda::<Runtime>::insert(stretched(when), tasks);
    }
    weight_of(touched + 1, touched)
}

/// Starts each schedule afresh from what it still locks, at half the rate.
fn stretch_vesting() -> Weight {
    let (now, mut count) = (System::block_number(), 0);
    Schedules::<Runtime>::translate_values(|old: Schedule| {
        count += 1;
        Some(Schedule {
            locked: old.locked_at(now),
            per_block: old.per_block.div_ceil(2),
            starting_block: stretched(old.starting_block).max(now),
        })
    });
    weight_of(count + 1, count)
}

/// Encodes the scheduled grants as the new `Treasury.pay` takes them.
fn add_budgets() -> Weight {
    let agendas: Vec<_> = Agenda::<Runtime>::iter().collect();
    let count = agendas.len() as u64;
    let pay = [<Treasury as PalletInfoAccess>::index() as u8, 0];
    for (when, mut tasks) in agendas {
        for task in tasks.iter_mut().flatten() {
            if let Bounded::Inline(bytes) = &mut task.call
                && let Some(mut arguments) = bytes.strip_prefix(&pay)
                && let Ok((to, amount)) = <(AccountId, Balance)>::decode_all(&mut arguments)
            {
                let grant = treasury::Grant { to, amount, budget: 0 };
                let call = RuntimeCall::Treasury(treasury::Call::pay { grant });
                *bytes = BoundedVec::truncate_from(call.encode());
            }
        }
        Agenda::<Runtime>::insert(when, tasks);
    }
    weight_of(count + 1, count)
}

/// A collator's oracle key starts out as its authoring key.
fn add_oracle_keys() -> Weight {
    let mut count = 0;
    Keys::<Runtime>::translate_values(|aura: [u8; 32]| {
        count += 1;
        Some(SessionKeys { aura, oracle: aura })
    });
    weight_of(count + 1, count)
}

/// More backers count now, so each candidate's stake is summed again.
fn recount_stake() -> Weight {
    let mut count = 0;
    Candidates::<Runtime>::translate(|who, old: Candidate| {
        count += 1;
        let backing = Staking::counted_backing(&Backers::<Runtime>::get(who));
        // fault:ownbond
        if crate::fault::is_seeded("ownbond") {
            return Some(Candidate { counted: backing, ..old });
        }
        // end
        Some(Candidate { counted: old.bond + backing, ..old })
    });
    StorageVersion::new(4).put::<Staking>();
    weight_of(3 * count + 1, count + 1)
}
