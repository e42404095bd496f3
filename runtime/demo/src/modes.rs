//! Upgrades that do not pause the chain, and ones that can be undone.
//!
//! These releases make the same change to accounts as `accounts` does, under other
//! `UpgradePolicy`s: online, reversible with an audit, and reversible with a failure on purpose.

use crate::accounts::{CONVERSION_WEIGHT, merge_frozen, v0, v1};
use crate::with_new_accounts;
use mbm_migrations::{OneStep, Packed, online, shapes, witness};
use mbm_primitives::hashing::blake2_128;
use mbm_primitives::{AccountId, Error, OnRuntimeUpgrade, SteppedMigration, Storage, Weight};
use mbm_runtime::{Release, UpgradePolicy};

const MONEY: &str = "free and reserved";

pub(crate) fn online() -> Release {
    let translate =
        online::translate("merge-frozen", v0::ACCOUNT, v1::ACCOUNT, |old| Ok(merge_frozen(old)));
    with_new_accounts("accounts-online", translate.weight(CONVERSION_WEIGHT))
        .about("Merge the frozen balances in half of each block, while users go on")
        .policy(UpgradePolicy::online(50))
}

/// Converts the accounts, and adds up their money for the audit. It fails at the first account that
/// `accepts` refuses.
fn witnessed(accepts: fn(&AccountId) -> bool) -> impl SteppedMigration + Send + Sync {
    shapes::translate_keyed("merge-frozen", v0::ACCOUNT, v1::ACCOUNT, move |id, old, cx| {
        if !accepts(&id) {
            return Err(Error::rejected("this upgrade fails on purpose"));
        }
        witness::add(cx, MONEY, old.data.free.saturating_add(old.data.reserved))?;
        Ok(Some(merge_frozen(old)))
    })
}

pub(crate) fn reversible() -> Release {
    let audit = witness::audit("audit-money", v1::ACCOUNT, MONEY, |new| {
        new.data.free.saturating_add(new.data.reserved)
    });
    with_new_accounts("accounts-reversible", witnessed(|_| true))
        .about("Merge the frozen balances, and roll back unless all the money is still there")
        .stepped(Packed::new(audit))
        .policy(UpgradePolicy::paused().reversible())
}

pub(crate) fn reversible_failing() -> Release {
    with_new_accounts("accounts-reversible-failing", witnessed(|id| blake2_128(id)[0] < 0x80))
        .about("Faulty: it fails halfway through the accounts, and is rolled back")
        .stepped(OneStep::new("audit-money", Fails))
        .policy(UpgradePolicy::paused().reversible())
}

/// Fails the upgrade even if the sweep met no account that it refuses, as can happen on a tiny
/// state.
struct Fails;

impl OnRuntimeUpgrade for Fails {
    fn on_runtime_upgrade(&self, _: &mut dyn Storage) -> Result<Weight, Error> {
        Err(Error::rejected("this upgrade fails on purpose"))
    }
}
