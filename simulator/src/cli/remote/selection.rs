//! What `--pallet` fetches beside the named pallets, so that blocks can be built on the state.
//!
//! Any other pallet is left out whole, with its storage version. FRAME then takes it for a new pallet,
//! and does not run its versioned migrations on data that is not there.

use mbm_primitives::hashing::twox_128;
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM};
use mbm_rpc::Selection;
use mbm_state::CHILD_PREFIX;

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

pub fn of(pallets: &[String], with_child_tries: bool) -> Selection {
    let mut prefixes = Vec::from(BLOCK_PALLETS.map(|name| twox_128(name.as_bytes()).to_vec()));
    prefixes.push(Item::prefix_of("System", "BlockHash").into());
    prefixes.extend(with_child_tries.then(|| CHILD_PREFIX.into()));
    let system = SYSTEM_VALUES.map(|name| Item::prefix_of("System", name).to_vec());
    let keys = WELL_KNOWN_KEYS.map(Vec::from).into_iter().chain(system).collect();
    let pallets =
        std::collections::BTreeSet::from_iter(pallets.iter().map(|name| name.trim().to_owned()));
    Selection { pallets: pallets.into_iter().collect(), prefixes, keys }
}
