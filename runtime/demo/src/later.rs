//! Three releases in a row after `accounts`, for a node that has to catch up.
//!
//! `slim` drops the accounts' flags, `notes` adds the pallet in the module `notes`, and `stars`
//! migrates that pallet's owned map. Each names its predecessor with `follows`.

use crate::accounts::{Account, v1, v2};
use crate::notes::{Notes, OldNotes};
use crate::transfers::Transfers;
use mbm_migrations::shapes;
use mbm_primitives::Migrate;
use mbm_runtime::{Release, System, UpgradePolicy};

fn with_slim_accounts(name: &'static str, spec_version: u32) -> Release {
    let drop_flags = shapes::translate("drop-flags", v1::ACCOUNT, v2::ACCOUNT, |old, cx| {
        let Account { nonce, consumers, providers, sufficients, data } = old;
        Ok(Account {
            nonce,
            consumers,
            providers,
            sufficients,
            data: v2::Balances::migrate(data, cx)?,
        })
    });
    let system = System::at_version(2).with_item(v2::ACCOUNT.info());
    Release::new(name, spec_version)
        .system(system.with_hops(|hops| hops.stepped(1, drop_flags)))
        .pallet(Transfers::<v2::Balances>::default())
}

pub(crate) fn slim() -> Release {
    with_slim_accounts("slim", 3)
        .follows("accounts")
        .about("After `accounts`: drop each account's flags")
}

pub(crate) fn notes() -> Release {
    with_slim_accounts("notes", 4)
        .follows("slim")
        .about("After `slim`: add ratings that only their owners may rewrite")
        .pallet(OldNotes)
}

pub(crate) fn stars() -> Release {
    with_slim_accounts("stars", 5)
        .follows("notes")
        .about("After `notes`: carry the ratings over, for their owners to convert")
        .pallet(Notes)
        .policy(UpgradePolicy::scoped())
}
