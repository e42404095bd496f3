//! mbm's own pallets under the real executive, on a chain whose block numbers are `u64`.
//!
//! This file drives the chain. `runtime` declares it, with a map under each kind of migration.

#[cfg(not(feature = "try-runtime"))]
mod failures;
mod governed;
#[cfg(not(feature = "try-runtime"))]
mod histories;
mod holding;
mod listed;
mod online;
#[cfg(not(feature = "try-runtime"))]
mod referendum;
mod runtime;
mod scheduling;
mod vault;
mod wiring;

use frame_support::storage::unhashed;
use frame_support::traits::{Currency, StorageVersion};
use mbm_frame::lane::HELD_CODE;
use mbm_primitives::storage::Item;
use runtime::*;
use sp_runtime::testing::UintAuthorityId;
use sp_runtime::traits::{Dispatchable, Header};
use sp_runtime::transaction_validity::UnknownTransaction;

/// Each map has the keys below this, and key `k` holds `k` in the old layout.
const KEYS: u32 = 24;

/// The raw key of `key` in one of the maps, found without the map's own type.
fn raw_key(pallet: &str, item: &str, key: u32) -> Vec<u8> {
    let hashed =
        <frame_support::Twox64Concat as frame_support::StorageHasher>::hash(&key.to_le_bytes());
    [&Item::prefix_of(pallet, item)[..], &hashed].concat()
}

/// A chain whose next block, `start + 1`, is the first of the upgrade.
fn chain(start: u64) -> sp_io::TestExternalities {
    SETUP.set(Setup::default());
    let mut chain = sp_io::TestExternalities::default();
    chain.execute_with(|| {
        _ = [(1, 1_000_000), (2, 1_000)]
            .map(|(who, funds)| Balances::make_free_balance_be(&who, funds));
        Proxy::add_proxy_delegate(&2, 1, (), 0).unwrap();
        for key in 0..KEYS {
            MAPS.iter().for_each(|(pallet, item)| unhashed::put(&raw_key(pallet, item, key), &key));
            let nested = [raw_key("Bank", "Notes", key % 3), key.to_le_bytes().into()].concat();
            unhashed::put(&nested, &vec![key as u16]);
        }
        vault::fill();
        StorageVersion::new(0).put::<Bank>();
        StorageVersion::new(0).put::<Shop>();
        System::set_block_number(start);
    });
    chain
}

fn before_the_upgrade(start: u64, test: impl FnOnce()) {
    chain(start).execute_with(test);
}

fn raise(key: u32) -> RuntimeCall {
    shop::Call::raise { key, old: key + STEP }.into()
}

fn batch(calls: impl Into<Vec<RuntimeCall>>) -> RuntimeCall {
    pallet_utility::Call::batch_all { calls: calls.into() }.into()
}

thread_local! {
    /// A chain whose blocks' proofs are recorded. Other tests run all their blocks inside one overlay.
    static PROVEN: std::cell::RefCell<Option<sp_io::TestExternalities>> = const { std::cell::RefCell::new(None) };
}

fn between_blocks<R>(work: impl FnOnce() -> R) -> R {
    PROVEN.with_borrow_mut(|chain| match chain {
        Some(chain) => chain.execute_with(work),
        None => work(),
    })
}

/// Builds a block, in which `fill` comes before the step. No block may be over its limits.
fn block<R>(fill: impl FnOnce() -> R) -> R {
    PROVEN.with_borrow_mut(|chain| {
        let Some(chain) = chain else { return build(fill) };
        chain.commit_all().unwrap();
        let (result, proof) = chain.execute_and_prove(|| build(fill));
        assert!(proof.iter_nodes().map(Vec::len).sum::<usize>() as u64 <= BLOCK.proof_size());
        result
    })
}

fn build<R>(fill: impl FnOnce() -> R) -> R {
    let (number, zero) = (System::block_number() + 1, Default::default());
    let mode =
        Executive::initialize_block(&Header::new(number, zero, zero, zero, Default::default()));
    assert_eq!(mode, sp_runtime::ExtrinsicInclusionMode::AllExtrinsics);
    Executive::inherents_applied();
    let result = fill();
    Executive::finalize_block();
    let limit: frame_system::limits::BlockWeights =
        <Runtime as frame_system::Config>::BlockWeights::get();
    assert!(System::block_weight().total().all_lte(limit.max_block));
    result
}

fn finish() {
    assert!(
        (0..300)
            .map(|_| block(|| ()))
            .any(|()| !between_blocks(mbm_frame::lane::Held::<Runtime>::exists)),
        "it never ends"
    );
}

/// Whether a user's transaction gets in. One that does must succeed, and one that does not must be held.
#[track_caller]
fn gets_in(call: impl Into<RuntimeCall>) -> bool {
    let extension = (
        frame_system::CheckWeight::new(),
        pallet_transaction_payment::ChargeTransactionPayment::from(0),
        Default::default(),
    );
    let result = Executive::apply_extrinsic(Extrinsic::new_signed(
        call.into(),
        1,
        UintAuthorityId(1),
        extension,
    ));
    assert!(
        result == Ok(Ok(())) || result == Err(UnknownTransaction::Custom(HELD_CODE).into()),
        "{result:?}"
    );
    result.is_ok()
}

fn by_root(call: impl Into<RuntimeCall>) -> sp_runtime::DispatchResult {
    call.into().dispatch(RuntimeOrigin::root()).map(drop).map_err(|it| it.error)
}
