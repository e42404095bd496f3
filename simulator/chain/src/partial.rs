//! What a partial state has: the pallets that were asked for, what it takes to build a block, and every
//! pallet's storage version.
//!
//! `--pallet` fetches that much, and the checks ask here before they conclude anything from a key's absence.

use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM, pallet_prefix};
use mbm_state::Marks;

const WELL_KNOWN_KEYS: [&str; 5] =
    [":code", ":pending_code", ":heappages", ":extrinsic_index", ":grandpa_authorities"];

/// The system pallet, without its accounts, which are most of a chain's keys.
const SYSTEM_VALUES: [&str; 8] = [
    STORAGE_VERSION_ITEM,
    "AuthorizedUpgrade",
    "Digest",
    "LastRuntimeUpgrade",
    "Number",
    "ParentHash",
    "UpgradedToTripleRefCount",
    "UpgradedToU32RefCount",
];

/// The usual names of the pallets that author blocks, take inherents, run migrations and govern.
const BLOCK_PALLETS: [&str; 22] = [
    "Aura",
    "AuraExt",
    "AuthorFilter",
    "AuthorInherent",
    "AuthorMapping",
    "Authorship",
    "Babe",
    "CollatorSelection",
    "Configuration",
    "Grandpa",
    "Initializer",
    "Migrations",
    "MultiBlockMigrations",
    "ParachainInfo",
    "ParachainSystem",
    "ParasShared",
    "PolkadotXcm",
    "Randomness",
    "Session",
    "Sudo",
    "Timestamp",
    "TransactionPayment",
];

pub fn block_prefixes() -> Vec<Vec<u8>> {
    let pallets = BLOCK_PALLETS.map(|name| pallet_prefix(name).into());
    pallets.into_iter().chain([Item::prefix_of("System", "BlockHash").into()]).collect()
}

pub fn block_keys() -> Vec<Vec<u8>> {
    let system = SYSTEM_VALUES.map(|name| Item::prefix_of("System", name).to_vec());
    WELL_KNOWN_KEYS.map(Vec::from).into_iter().chain(system).collect()
}

/// The prefixes under which a partial state has all of the chain's keys. `None` for a whole state.
pub fn fetched_prefixes(marks: &Marks) -> Option<Vec<Vec<u8>>> {
    let pallets = marks.only_pallets.iter().map(|name| pallet_prefix(name).into());
    (!marks.only_pallets.is_empty())
        .then(|| pallets.chain(block_prefixes()).chain(block_keys()).collect())
}
