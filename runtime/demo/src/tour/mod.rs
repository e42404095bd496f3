//! A release that uses every shape, on the three pallets that the release `market` adds.
//!
//! - `Names` takes four hops, two of them single-block.
//! - `Shop` becomes `Market`, and all of its maps change.
//! - `Lottery` is removed, and `Treasury` is new.

pub mod market;
pub mod names;

use crate::accounts::v0;
use crate::transfers::Transfers;
use crate::{packed_accounts, sample, with_new_accounts};
use mbm_migrations::{Packed, shapes};
use mbm_primitives::storage::{ItemInfo, Map, Twox64Concat, Value};
use mbm_primitives::{AccountId, Error, Storage, Weight};
use mbm_runtime::{Never, Pallet, Release, Sample, System, UpgradePolicy};

const TICKETS: Map<Twox64Concat, u32, AccountId> = Map::new(Lottery::NAME, "Tickets");
/// The treasury's funds.
pub const POT: Value<u128> = Value::new(Treasury::NAME, "Pot");

pub(crate) fn start() -> Release {
    Release::new("market", 2)
        .about("Add three pallets, which needs no migration; `tour` starts from here")
        .system(System::at_version(0).with_item(v0::ACCOUNT.info()))
        .pallet(Transfers::<v0::Balances>::default())
        .pallet(names::OldNames)
        .pallet(market::Shop)
        .pallet(Lottery)
}

pub(crate) fn tour() -> Release {
    with_new_accounts("tour", packed_accounts())
        .about(
            "Every shape, a multi-hop plan, a renamed, a new and a removed pallet, and a context",
        )
        .follows("market")
        .pallet(names::Names)
        .pallet(market::Market)
        .pallet(Treasury)
        .migrate_first(&[names::Names::NAME])
        .stepped(Packed::new(shapes::clear_pallet("remove-lottery", Lottery::NAME)))
}

pub(crate) fn scoped() -> Release {
    Release::new("tour-scoped", 3)
        .about("The tour's changes to the shop and the lottery, while transfers go on")
        .follows("market")
        .system(System::at_version(0).with_item(v0::ACCOUNT.info()))
        .pallet(Transfers::<v0::Balances>::default())
        .pallet(names::OldNames)
        .pallet(market::Market)
        .stepped(Packed::new(shapes::clear_pallet("remove-lottery", Lottery::NAME)))
        .policy(UpgradePolicy::scoped().failing_safely())
}

struct Lottery;

impl Pallet for Lottery {
    const NAME: &str = "Lottery";
    const INDEX: u8 = 5;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![TICKETS.info()]
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        sample::entries(TICKETS, accounts / 20, sample, |i| (i, sample::id(i)));
    }
}

struct Treasury;

impl Pallet for Treasury {
    const NAME: &str = "Treasury";
    const INDEX: u8 = 6;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![POT.info()]
    }

    fn version(&self) -> u16 {
        1
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        POT.put(storage, &0).map(|()| Weight::DB_WRITE.plus(Weight::TRIE_PATH))
    }
}
