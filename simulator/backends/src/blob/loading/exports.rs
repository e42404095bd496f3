//! The functions without which a node, an author or a pool cannot do its work.

use super::Version;
use crate::blob::code::Code;
use mbm_chain::Misfit;
use mbm_wasm::ENTRY_POINT;
use std::collections::BTreeMap;

const NODES: &str = "every node needs";
const AUTHORS: &str = "authors of blocks need";
const VALIDATORS: &str = "validators need";

/// An API, who needs it, and the functions that all of its versions have kept.
const NEEDED: [(&str, &str, &[&str]); 15] = [
    ("Core", NODES, &["version", "initialize_block", "execute_block"]),
    ("Metadata", NODES, &["metadata", "metadata_versions", "metadata_at_version"]),
    (
        "BlockBuilder",
        AUTHORS,
        &["apply_extrinsic", "finalize_block", "inherent_extrinsics", "check_inherents"],
    ),
    ("TaggedTransactionQueue", "the transaction pool needs", &["validate_transaction"]),
    ("SessionKeys", AUTHORS, &["generate_session_keys", "decode_session_keys"]),
    ("AuraApi", NODES, &["slot_duration", "authorities"]),
    ("AuraUnincludedSegmentApi", AUTHORS, &["can_build_upon"]),
    ("NimbusApi", AUTHORS, &["can_author"]),
    ("CollectCollationInfo", "collators need", &["collect_collation_info"]),
    ("BabeApi", NODES, &["configuration", "current_epoch", "current_epoch_start", "next_epoch"]),
    ("GrandpaApi", NODES, &["grandpa_authorities", "current_set_id"]),
    ("BeefyApi", VALIDATORS, &["beefy_genesis", "validator_set"]),
    ("MmrApi", VALIDATORS, &["mmr_root"]),
    ("AuthorityDiscoveryApi", VALIDATORS, &["authorities"]),
    (
        "ParachainHost",
        VALIDATORS,
        &[
            "validators",
            "validator_groups",
            "availability_cores",
            "persisted_validation_data",
            "session_index_for_child",
            "session_info",
            "validation_code",
            "validation_code_by_hash",
            "candidate_events",
            "dmq_contents",
            "inbound_hrmp_channels_contents",
        ],
    ),
];

pub fn needed_apis() -> impl Iterator<Item = &'static str> {
    NEEDED.iter().map(|(api, ..)| *api)
}

/// `version` is the new runtime's, as a node reads it.
pub fn misfits(old: Option<&Code>, new: &Code, version: &Version) -> Vec<Misfit> {
    let exports: BTreeMap<_, _> = new.blob.exports().map(|it| (it.name, it.signature)).collect();
    let of_apis = NEEDED.iter().flat_map(|(api, user, functions)| {
        functions.iter().map(move |it| (format!("{api}_{it}"), *user))
    });
    let needed = of_apis.chain([("validate_block".into(), "the relay chain's validators need")]);
    let had = |name: &str| old.map_or(name.starts_with("Core_"), |old| old.blob.has(name));
    let export = |(name, user): (String, _)| match exports.get(&name) {
        Some(found) if found != ENTRY_POINT => {
            Some(Misfit::WrongExport { name, found: found.clone() })
        }
        None if had(&name) => Some(Misfit::MissingExport { name, user }),
        _ => None,
    };
    let is_dropped = |api| {
        old.is_some_and(|old| old.version.of_api(api).is_some()) && version.of_api(api).is_none()
    };
    let dropped = NEEDED.iter().filter(|(api, ..)| is_dropped(api));
    needed
        .filter_map(export)
        .chain(dropped.map(|&(name, user, _)| Misfit::MissingApi { name, user }))
        .collect()
}
