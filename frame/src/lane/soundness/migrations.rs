//! Whether the listed migrations can run beside what stays open.

use super::pallets;
use crate::lane::held::is_own;
use crate::lane::{Config, Scope};
use crate::pallet::Pallet as Engine;
use frame_support::storage::unhashed;
use frame_support::traits::{CallMetadata, Get, OnGenesis, PalletInfoAccess};
use mbm_migrations::policy::overlap;
use mbm_primitives::Label;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{Item, pallet_prefix, storage_version};

/// The crates whose data a transaction or a referendum uses, whatever it calls.
const UNDER_GOVERNANCE: [&str; 4] =
    ["pallet_balances", "pallet_preimage", "pallet_scheduler", "pallet_transaction_payment"];

/// With one of these, any transaction may pay its fee in an asset.
const ASSET_FEES: [&str; 2] = ["pallet_asset_conversion_tx_payment", "pallet_asset_tx_payment"];
const UNDER_ASSET_FEES: [&str; 2] = ["pallet_asset_conversion", "pallet_assets"];

pub fn check_scope<T: Config>() {
    let Scope::Open(pairs) = T::Scope::get() else { return };
    let (all, listed) = (pallets::names::<T>(), Engine::<T>::listed());
    let prefixes: Vec<_> = listed.iter().filter_map(ErasedMigration::prefixes).flatten().collect();
    for (migrating, open) in pairs {
        // A migration may remove or rename a pallet that the runtime no longer has.
        let is_former = prefixes.iter().any(|it| it.starts_with(&pallet_prefix(migrating)));
        for name in open.iter().chain((!is_former).then_some(migrating)) {
            assert!(all.contains(name), "the scope names `{name}`, which is no pallet");
        }
        assert!(!open.contains(migrating), "`{migrating}` cannot stay open while it is migrated");
    }
}

pub fn check_rescue<T: Config>(accepted: &[CallMetadata], exempt_queue: Option<&str>) {
    assert!(
        !accepted.is_empty() || exempt_queue.is_some(),
        "`Governance` accepts no call and no queue is exempt, so nobody could repair a failure"
    );
    let accepts = |pallet, call| {
        accepted.iter().any(|it| (it.pallet_name, it.function_name) == (pallet, call))
    };
    let is_voted_on = pallets::from_crate::<T>("pallet_conviction_voting")
        .into_iter()
        .any(|it| accepts(it, "vote"));
    let polls = pallets::from_crate::<T>("pallet_referenda");
    assert!(
        polls.iter().all(|it| accepts(it, "submit") <= accepts(it, "nudge_referendum"))
            && (!is_voted_on || polls.is_empty() || polls.iter().any(|it| accepts(it, "submit"))),
        "`Governance` must accept the calls that submit a referendum and advance it"
    );
}

/// FRAME cannot stop a call at the data that it reaches, so what never waits must not use migrating data.
pub fn check_exemptions<T: Config>(accepted: &[CallMetadata], exempt_queue: Option<&str>) {
    let system = frame_system::Pallet::<T>::name();
    let mut used: Vec<_> = accepted.iter().map(|call| call.pallet_name).collect();
    used.extend(UNDER_GOVERNANCE.into_iter().flat_map(pallets::from_crate::<T>).chain([system]));
    if ASSET_FEES.into_iter().any(|it| !pallets::from_crate::<T>(it).is_empty()) {
        used.extend(UNDER_ASSET_FEES.into_iter().flat_map(pallets::from_crate::<T>));
    }
    for migration in Engine::<T>::listed() {
        let id = Label(&migration.id()).to_string();
        let Some(prefixes) = migration.prefixes() else {
            panic!(
                "`{id}` declares no prefixes, so governance's calls might use its data; wrap it in `mbm_frame::Within`"
            )
        };
        let is_online = migration.declarations().on_access.is_some();
        for prefix in prefixes.iter().filter(|it| !is_own(it)) {
            assert!(
                !overlap(prefix, &Item::prefix_of(system, "Account")),
                "governance's own transactions use `System.Account`, so it cannot be migrated with the lane open"
            );
            if is_online {
                continue;
            }
            if let Some(pallet) = used.iter().find(|it| overlap(prefix, &pallet_prefix(it))) {
                panic!(
                    "governance's calls use the data of `{pallet}`, so `{id}` cannot migrate it with the lane open"
                );
            }
            let open = T::Scope::get().open_beside(prefix).unwrap_or_default();
            if let Some(queue) = exempt_queue.filter(|queue| !open.contains(queue)) {
                panic!(
                    "`PauseQueues` lets some users' messages in, and the scope does not leave `{queue}` open beside `{id}`"
                );
            }
        }
    }
}

/// A map takes its entries for converted once its pallet has the conversion's version.
pub fn check_versions<T: Config>() {
    T::AllPallets::on_genesis();
    let declared: Vec<_> = Engine::<T>::listed().iter().map(|it| it.declarations()).collect();
    let online = declared.iter().filter(|it| it.on_access.is_some());
    for pallet in online.flat_map(|it| &it.version_changes).map(|change| change.pallet) {
        let changes = declared.iter().flat_map(|it| &it.version_changes);
        let versions: Vec<_> = changes.filter(|it| it.pallet == pallet).map(|it| it.to).collect();
        let own = unhashed::get_or_default::<u16>(storage_version(pallet).raw_key());
        assert!(
            versions.is_sorted_by(|one, next| one < next) && versions.last() == Some(&own),
            "the migrations of `{pallet}` lead to the versions {versions:?}, which must rise and end at its `STORAGE_VERSION`, {own}"
        );
    }
}
