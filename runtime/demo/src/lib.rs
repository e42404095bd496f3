//! A small chain and its upgrades: the worked example, and what the `mbm` command rehearses.
//!
//! The chain keeps balances in `System.Account`, as Polkadot does, so it also runs on the state of
//! real chains. Imported state counts as the first release's.
//!
//! ```
//! let chain = mbm_demo::chain();
//! assert_eq!(chain.upgrades()[0].name(), "accounts");
//! ```

pub mod accounts;
mod faulty;
mod later;
mod merge_frozen;
mod modes;
mod notes;
mod sample;
pub mod tour;
pub mod transfers;

pub use merge_frozen::MergeFrozen;

use accounts::{CONVERSION_WEIGHT, merge_frozen, v0, v1};
use mbm_migrations::{Packed, shapes};
use mbm_primitives::SteppedMigration;
use mbm_runtime::{Chain, Release, System};
use transfers::Transfers;

/// The demo chain.
pub fn chain() -> Chain {
    Chain::new(first_release())
        .named("mbm's demo chain")
        .upgrade(
            with_new_accounts("accounts", MergeFrozen)
                .about("Merge each account's two frozen balances, with a hand-written migration"),
        )
        .upgrade(
            with_new_accounts("accounts-packed", packed_accounts()).about(
                "Merge the frozen balances with a shape, in blocks packed by measured proof",
            ),
        )
        .upgrade(modes::online())
        .upgrade(modes::reversible())
        .upgrade(modes::reversible_failing())
        .upgrade(later::slim())
        .upgrade(later::notes())
        .upgrade(later::stars())
        .upgrade(tour::start())
        .upgrade(tour::tour())
        .upgrade(tour::scoped())
        .upgrade(faulty::converts_twice())
        .upgrade(faulty::declares_no_proof())
        .upgrade(faulty::in_one_block())
        .upgrade(faulty::times_out())
        .upgrade(faulty::in_hash_order())
}

/// The same conversion as [`MergeFrozen`], written as a packed shape. It takes about a quarter of
/// the blocks.
pub fn packed_accounts() -> impl SteppedMigration + Send + Sync {
    let translate =
        shapes::translate("merge-frozen", v0::ACCOUNT, v1::ACCOUNT, |old, _| Ok(merge_frozen(old)));
    Packed::new(translate.weight(CONVERSION_WEIGHT))
}

fn first_release() -> Release {
    Release::new("genesis", 1)
        .system(System::at_version(0).with_item(v0::ACCOUNT.info()))
        .pallet(Transfers::<v0::Balances>::default())
}

/// A release with accounts in the new layout, which `migration` converts them to.
pub fn with_new_accounts(
    name: &'static str,
    migration: impl SteppedMigration + Send + Sync + 'static,
) -> Release {
    let system = System::at_version(1).with_item(v1::ACCOUNT.info());
    Release::new(name, 2)
        .system(system.with_hops(|hops| hops.stepped(0, migration)))
        .pallet(Transfers::<v1::Balances>::default())
}
