//! Writes the example chain's raw spec, with the old release's blob as its code. `build` runs it.

use codec::{Compact, Decode, Encode};
use example_chain::*;
use frame_support::Hashable;
use mbm_frame::primitives::hashing::blake2_256;
use mbm_frame::primitives::storage::{Item, STORAGE_VERSION_ITEM, pallet_prefix};
use mbm_frame::simulator::state::{StateBuilder, StateVersion, file};
use sp_runtime::{AccountId32, BuildStorage};
use std::collections::BTreeMap;

const SELLERS: u32 = 20_000;
const IDENTITIES: usize = 5_000;
/// One identity in this many has a username.
const PER_USERNAME: usize = 10;

/// Gives `owners` identities in version 1 of pallet-identity's layout, and reserves their deposits.
fn add_identities(owners: &[AccountId32], top: &mut BTreeMap<Vec<u8>, Vec<u8>>) {
    let key = |item, hashed: Vec<u8>| [&Item::prefix_of("Identity", item)[..], &hashed].concat();
    for (number, who) in owners.iter().enumerate() {
        let name = format!("user{number}");
        let username = number.is_multiple_of(PER_USERNAME).then(|| format!("{name}.dot"));
        let (no_judgements, no_additional_fields, no_other_fields) = (0u8, 0u8, [0u8; 7]);
        let start = (no_judgements, IDENTITY_DEPOSIT, no_additional_fields, name.len() as u8 + 1);
        let value = [start.encode(), name.into(), (no_other_fields, &username).encode()].concat();
        top.insert(key("IdentityOf", who.twox_64_concat()), value);
        top.extend(
            username.map(|it| (key("AccountOfUsername", it.blake2_128_concat()), who.encode())),
        );

        let account = frame_system::Account::<Runtime>::hashed_key_for(who);
        let mut record = Account::decode(&mut &top[&account][..]).expect("genesis has written it");
        (record.data.free, record.data.reserved) =
            (record.data.free - IDENTITY_DEPOSIT, IDENTITY_DEPOSIT);
        record.consumers += 1;
        top.insert(account, record.encode());
    }
    top.insert(key(STORAGE_VERSION_ITEM, Vec::new()), 1u16.encode());
}

type Account = frame_system::AccountInfo<u32, pallet_balances::AccountData<u128>>;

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
    if !absent.iter().any(|pallet| pallet == "Identity") {
        add_identities(&sellers[..IDENTITIES], &mut top);
    }
    for (price, who) in (1u32..).zip(sellers) {
        top.insert(shop::Prices::<Runtime>::hashed_key_for(who), price.encode());
    }
    top.retain(|key, _| !absent.iter().any(|pallet| key.starts_with(&pallet_prefix(pallet))));
    let mut state = StateBuilder::default();
    top.iter().try_for_each(|(key, value)| state.insert(key, value))?;
    Ok(file::write_spec(&state.build(StateVersion::V1)?, std::fs::File::create(output)?)?)
}
