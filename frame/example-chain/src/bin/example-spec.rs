//! Writes the example chain's raw spec, with the old release's blob as its code. `build` runs it.

use codec::{Compact, Encode};
use example_chain::*;
use mbm_frame::primitives::hashing::blake2_256;
use mbm_frame::primitives::storage::{Item, STORAGE_VERSION_ITEM, pallet_prefix};
use mbm_frame::simulator::state::{StateBuilder, StateVersion, file};
use sp_runtime::{AccountId32, BuildStorage};

const SELLERS: u32 = 20_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, code, output, absent @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: example-spec OLD.wasm OUTPUT.json [PALLET THAT IT LACKS]...".into());
    };
    let sellers: Vec<AccountId32> =
        (0..SELLERS).map(|it| blake2_256(&it.encode()).into()).collect();
    let mut config = RuntimeGenesisConfig::default();
    config.balances.balances =
        sellers.iter().map(|who| (who.clone(), 1_000_000 * EXISTENTIAL_DEPOSIT)).collect();
    config.parachain_info.parachain_id = 2_000.into();
    config.sudo.key = sellers.first().cloned();
    config.aura.authorities = vec![sp_core::sr25519::Public::from_raw([1; 32]).into()];
    let mut top = config.build_storage()?.top;

    // This program links the new release, so it puts back what the old one would have written.
    top.insert(b":code".into(), std::fs::read(code)?);
    top.insert(Item::prefix_of("Shop", STORAGE_VERSION_ITEM).into(), 0u16.encode());
    let last_upgrade = (Compact(OLD_SPEC_VERSION), SPEC_NAME).encode();
    top.insert(Item::prefix_of("System", "LastRuntimeUpgrade").into(), last_upgrade);
    top.insert(
        pallet_migrations::Historic::<Runtime>::hashed_key_for(
            sp_runtime::BoundedVec::truncate_from(b"earlier".into()),
        ),
        Vec::new(),
    );
    for (price, who) in (1u32..).zip(sellers) {
        top.insert(shop::Prices::<Runtime>::hashed_key_for(who), price.encode());
    }
    top.retain(|key, _| !absent.iter().any(|pallet| key.starts_with(&pallet_prefix(pallet))));
    let mut state = StateBuilder::default();
    top.iter().try_for_each(|(key, value)| state.insert(key, value))?;
    Ok(file::write_spec(&state.build(StateVersion::V1)?, std::fs::File::create(output)?)?)
}
