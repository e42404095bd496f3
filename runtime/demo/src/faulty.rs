//! The accounts upgrade with mistakes that real chains have made, for `mbm check` to find.
//!
//! Each function returns a release with one mistake, which `chain` lists under a name that starts
//! with `faulty-`. Do not copy from here: `merge_frozen` has the correct migration.

use crate::accounts::{CONVERSION_WEIGHT, merge_frozen, v0, v1};
use crate::merge_frozen::DEADLINE_BLOCKS;
use crate::transfers::Transfers;
use crate::with_new_accounts;
use codec::Encode;
use mbm_migrations::shapes;
use mbm_primitives::storage::Bookmark;
use mbm_primitives::{
    Error, OnRuntimeUpgrade, Step, StepContext, SteppedMigration, Storage, Weight,
};
use mbm_runtime::{Release, System};
use std::collections::HashMap;

pub(crate) fn converts_twice() -> Release {
    with_new_accounts("faulty-twice", Careless { cost: CONVERSION_WEIGHT, resumes_early: true })
        .about("Faulty: each block starts on the account that the last one ended on")
}

pub(crate) fn declares_no_proof() -> Release {
    let cost = Weight::DB_READ.plus(Weight::DB_WRITE);
    with_new_accounts("faulty-proof", Careless { cost, resumes_early: false })
        .about("Faulty: it charges database weights, which have no proof size")
}

pub(crate) fn in_one_block() -> Release {
    let system = System::at_version(1).with_item(v1::ACCOUNT.info());
    Release::new("faulty-one-block", 2)
        .about("Faulty: it converts every account in one block")
        .system(system.with_hops(|hops| hops.single_block(0, AllAtOnce)))
        .pallet(Transfers::<v1::Balances>::default())
}

pub(crate) fn times_out() -> Release {
    let translate =
        shapes::translate("merge-frozen", v0::ACCOUNT, v1::ACCOUNT, |old, _| Ok(merge_frozen(old)));
    with_new_accounts("faulty-deadline", translate.deadline(1))
        .about("Faulty: its deadline was set on a testnet with few accounts")
}

pub(crate) fn in_hash_order() -> Release {
    let translate = shapes::translate("merge-frozen", v0::ACCOUNT, v1::ACCOUNT, |old, _| {
        let frozen = HashMap::from([("misc", old.data.misc_frozen), ("fee", old.data.fee_frozen)]);
        let mut new = merge_frozen(old);
        new.data.frozen = frozen.into_values().find(|amount| *amount > 0).unwrap_or(0);
        Ok(new)
    });
    with_new_accounts("faulty-order", translate)
        .about("Faulty: it takes whichever amount a hash map lists first")
}

/// Converts the account after `last`, and returns its key.
fn convert_next(storage: &mut dyn Storage, last: Option<&[u8]>) -> Result<Option<Vec<u8>>, Error> {
    let Some(entry) = v0::ACCOUNT.next_entry(storage, last)? else { return Ok(None) };
    storage.put(&entry.raw_key, &merge_frozen(entry.value).encode()).map(|()| Some(entry.raw_key))
}

struct Careless {
    cost: Weight,
    resumes_early: bool,
}

impl SteppedMigration for Careless {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        b"merge-frozen".to_vec()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        let (mut before_last, mut last) = (None, cursor.map(|key| key.to_vec()));
        while cx.meter.try_consume(self.cost) {
            let Some(key) = convert_next(cx.storage, last.as_deref())? else {
                return Ok(Step::Done);
            };
            before_last = last.replace(key);
            cx.count_items(1);
        }
        let next = before_last.filter(|_| self.resumes_early).or(last);
        Ok(Step::Continue(Bookmark::new(next.unwrap_or_default())?))
    }

    fn max_steps(&self) -> Option<u32> {
        Some(DEADLINE_BLOCKS)
    }
}

struct AllAtOnce;

impl OnRuntimeUpgrade for AllAtOnce {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let (mut last, mut weight) = (None, CONVERSION_WEIGHT);
        while let Some(key) = convert_next(storage, last.as_deref())? {
            (last, weight) = (Some(key), weight.plus(CONVERSION_WEIGHT));
        }
        Ok(weight)
    }
}
