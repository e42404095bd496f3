//! The example chain's releases that are in the repository, and a state for them.

use codec::Encode;
use mbm_primitives::Storage;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::{HasherKind, Item};
use mbm_simulator::Upgrades;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

const SELLERS: u32 = 20_000;
const FUNDS: u128 = 1_000_000_000;

pub fn blob(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../frame/example-chain/blobs").join(name)
}

pub fn seller(position: u32) -> [u8; 32] {
    blake2_256(&position.encode())
}

/// The raw spec that `frame/example-chain/build` writes, made from the old release's own genesis.
pub static CHAIN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let upgrades = Upgrades::from_wasm(blob("old.wasm")).unwrap();
    let old = upgrades.get("old").unwrap().target();
    let (mut state, schema) = (old.genesis().unwrap(), old.schema());
    let mut session = state.session();
    let mut put = |pallet, item, key: &[u8], value: Vec<u8>| {
        session.put(&[&Item::prefix_of(pallet, item), key].concat(), &value).unwrap();
    };
    let hashed = |hasher: HasherKind, key: &[u8]| {
        let mut hashed = Vec::new();
        hasher.append(key, &mut hashed);
        hashed
    };
    let data =
        json!({ "free": FUNDS, "reserved": 0, "frozen": 0, "flags": (1u128 << 127).to_string() });
    let account =
        json!({ "nonce": 0, "consumers": 0, "providers": 1, "sufficients": 0, "data": data });
    let account = schema.encode_value("System.Account", &account).unwrap();
    for position in 0..SELLERS {
        let key = hashed(HasherKind::Blake2_128Concat, &seller(position));
        put("System", "Account", &key, account.clone());
        put("Shop", "Prices", &key, (position + 1).encode());
    }
    put("Balances", "TotalIssuance", &[], (FUNDS * u128::from(SELLERS)).encode());
    put("ParachainInfo", "ParachainId", &[], 2_000u32.encode());
    put("Sudo", "Key", &[], seller(0).into());
    ["Aura", "AuraExt"]
        .into_iter()
        .for_each(|it| put(it, "Authorities", &[], vec![[1u8; 32]].encode()));
    put(
        "MultiBlockMigrations",
        "Historic",
        &hashed(HasherKind::Twox64Concat, &b"earlier"[..].encode()),
        Vec::new(),
    );
    session.put(b":code", &std::fs::read(blob("old.wasm")).unwrap()).unwrap();
    state.commit(session.finish());
    let mut spec = Vec::new();
    mbm_state::file::write_spec(&state, &mut spec).unwrap();
    spec
});
