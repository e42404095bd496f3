//! Faults that real chains have shipped, in plain FRAME style. One runtime plays each in turn.

use frame_support::migrations::*;
use frame_support::pallet_prelude::*;
use frame_support::traits::{Contains, OnRuntimeUpgrade};
use frame_support::{derive_impl, parameter_types, storage_alias, weights::WeightMeter};
use mbm_frame::Upgrade;
use mbm_simulator::check::{Check, CheckStatus, Options, Severity, Verdict};
use sp_runtime::{generic, testing::UintAuthorityId, traits::BlakeTwo256};
use std::cell::Cell;
use std::collections::BTreeSet;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    OnlyDatabaseWeights,
    EndsEarly,
    RekeysInPlace,
    StaleGuard,
    ForgetsVersion,
    FreezesOnFailure,
    OpensOnFailure,
    HookKeepsRunning,
    LosesMoney,
    HeavyHook,
    /// No fault: that hook is a session's rotation, as pallet-session declares it.
    RotatesSessions,
}

thread_local! {
    static FLAW: Cell<Flaw> = const { Cell::new(Flaw::None) };
}

fn has(flaw: Flaw) -> bool {
    FLAW.get() == flaw
}

#[frame_support::pallet(dev_mode)]
pub mod shop {
    use super::*;
    use frame_system::pallet_prelude::*;

    const VERSION: StorageVersion = StorageVersion::new(2);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config<RuntimeEvent: From<Event<Self>>> {}

    #[pallet::storage]
    pub type Prices<T> = StorageMap<_, Blake2_128Concat, u32, u64>;

    #[pallet::storage]
    pub type Fee<T> = StorageValue<_, u32, ValueQuery>;

    #[pallet::storage]
    pub type IsClosed<T> = StorageValue<_, bool, ValueQuery>;

    #[pallet::event]
    #[pallet::generate_deposit(fn deposit_event)]
    pub enum Event<T: Config> {
        NewSession { session_index: u32 },
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn on_initialize(now: BlockNumberFor<T>) -> Weight {
            if (has(Flaw::HeavyHook) || has(Flaw::RotatesSessions)) && (now % 3u32.into()).is_zero()
            {
                has(Flaw::RotatesSessions)
                    .then(|| Self::deposit_event(Event::NewSession { session_index: 1 }));
                return T::BlockWeights::get().max_block;
            }
            if has(Flaw::HookKeepsRunning)
                || !(T::MultiBlockMigrator::ongoing() || IsClosed::<T>::get())
            {
                Prices::<T>::mutate(7, |price| *price = price.or(Some(1)));
            }
            ENTRY
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        pub fn buy(_origin: OriginFor<T>, id: u32) -> DispatchResult {
            Prices::<T>::get(id).map(drop).ok_or("no such product".into())
        }
    }
}

const ENTRY: Weight = Weight::from_parts(300_000_000, 5_300);
const PRODUCTS: u32 = 300;

mod v1 {
    use super::*;

    #[storage_alias]
    pub type Prices = StorageMap<Shop, Blake2_128Concat, u32, u32>;
}

/// From version 0 to 1.
pub struct DoubleFee;

impl OnRuntimeUpgrade for DoubleFee {
    fn on_runtime_upgrade() -> Weight {
        if Shop::on_chain_storage_version() == 0 {
            shop::Fee::<Runtime>::mutate(|fee| *fee *= 2);
            StorageVersion::new(u16::from(!has(Flaw::ForgetsVersion))).put::<Shop>();
        }
        ENTRY
    }
}

/// From version 1 to 2.
pub struct Widen;

impl SteppedMigration for Widen {
    type Cursor = u32;
    type Identifier = [u8; 5];

    fn id() -> [u8; 5] {
        *b"widen"
    }

    fn max_steps() -> Option<u32> {
        Some(5_000)
    }

    fn step(
        mut last: Option<u32>,
        meter: &mut WeightMeter,
    ) -> Result<Option<u32>, SteppedMigrationError> {
        if Shop::on_chain_storage_version() != if has(Flaw::StaleGuard) { 5 } else { 1 } {
            return Ok(None);
        }
        while meter
            .try_consume(if has(Flaw::OnlyDatabaseWeights) {
                ENTRY.set_proof_size(0)
            } else {
                ENTRY
            })
            .is_ok()
        {
            let mut rest = last.map_or(v1::Prices::iter(), |last| {
                v1::Prices::iter_from(v1::Prices::hashed_key_for(last))
            });
            let Some((id, price)) =
                rest.next().filter(|(id, _)| !(has(Flaw::EndsEarly) && *id == 150))
            else {
                StorageVersion::new(2).put::<Shop>();
                return Ok(None);
            };
            if has(Flaw::RekeysInPlace) {
                v1::Prices::remove(id);
            }
            let new_id = if has(Flaw::RekeysInPlace) { id + PRODUCTS } else { id };
            shop::Prices::<Runtime>::insert(
                new_id,
                u64::from(price) - u64::from(has(Flaw::LosesMoney)),
            );
            last = Some(id);
            if has(Flaw::OnlyDatabaseWeights) {
                break;
            }
        }
        Ok(last)
    }

    #[cfg(feature = "try-runtime")]
    fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
        Ok(v1::Prices::iter_values().map(u64::from).sum::<u64>().encode())
    }

    #[cfg(feature = "try-runtime")]
    fn post_upgrade(before: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
        ensure!(
            shop::Prices::<Runtime>::iter_values().sum::<u64>().encode() == before,
            "the prices changed"
        );
        Ok(())
    }
}

/// On a failure it closes the shop and reopens the chain, so that governance can act.
pub struct SafeMode;

impl FailedMigrationHandler for SafeMode {
    fn failed(_: Option<u32>) -> FailedMigrationHandling {
        shop::IsClosed::<Runtime>::put(!has(Flaw::OpensOnFailure));
        if has(Flaw::FreezesOnFailure) {
            FailedMigrationHandling::KeepStuck
        } else {
            FailedMigrationHandling::ForceUnstuck
        }
    }
}

impl Contains<RuntimeCall> for SafeMode {
    fn contains(call: &RuntimeCall) -> bool {
        !(matches!(call, RuntimeCall::Shop(_)) && shop::IsClosed::<Runtime>::get())
    }
}

type Extrinsic = generic::UncheckedExtrinsic<u64, RuntimeCall, UintAuthorityId, ()>;
type Block = generic::Block<generic::Header<u32, BlakeTwo256>, Extrinsic>;
type Executive = frame_executive::Executive<
    Runtime,
    Block,
    frame_system::ChainContext<Runtime>,
    Runtime,
    AllPalletsWithSystem,
>;

frame_support::construct_runtime! {
    pub enum Runtime {
        System: frame_system,
        Upgrades: pallet_migrations,
        Shop: shop,
    }
}

parameter_types! {
    pub const Service: Weight = Weight::from_parts(500_000_000_000, 300_000);
}

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Runtime {
    type Block = Block;
    type BaseCallFilter = SafeMode;
    type Version = crate::reference::Version;
    type SingleBlockMigrations = DoubleFee;
    type MultiBlockMigrator = Upgrades;
}

#[derive_impl(pallet_migrations::config_preludes::TestDefaultConfig)]
impl pallet_migrations::Config for Runtime {
    type Migrations = Widen;
    type FailedMigrationHandler = SafeMode;
    type MaxServiceWeight = Service;
}

impl shop::Config for Runtime {}

/// The release before, for its metadata alone.
struct OldShop;

impl mbm_runtime::Pallet for OldShop {
    const NAME: &str = "Shop";
    const INDEX: u8 = 2;
    type Call = mbm_runtime::Never;
    type Event = mbm_runtime::Never;
    type Error = mbm_runtime::Never;

    fn storage(&self) -> Vec<mbm_primitives::storage::ItemInfo> {
        use mbm_primitives::storage::{Blake2_128Concat, Map};
        vec![Map::<Blake2_128Concat, u32, u32>::new("Shop", "Prices").info()]
    }
}

fn upgrade(flaw: Flaw) -> Upgrade {
    FLAW.set(flaw);
    Upgrade::new::<Executive, Widen>("widen", Runtime::metadata)
        .service_weight(Service::get())
        .old_metadata(mbm_runtime::Release::new("old", 1).pallet(OldShop).metadata())
        .sample_transaction(|entropy| {
            Some(Extrinsic::new_signed(
                shop::Call::buy { id: entropy[0].into() }.into(),
                1,
                UintAuthorityId(1),
                (),
            ))
        })
        .sample_state(|_| {
            (0..PRODUCTS).for_each(|id| v1::Prices::insert(id, id + 1));
            shop::Fee::<Runtime>::put(5);
        })
        .sign(|_, call: RuntimeCall| Some(Extrinsic::new_signed(call, 1, UintAuthorityId(1), ())))
}

fn verdict(flaw: Flaw) -> Verdict {
    let (upgrade, mut options) = (upgrade(flaw), Options::default());
    (options.settings.tx_per_block, options.aftermath_blocks) = (2, 5);
    mbm_simulator::check(&upgrade, mbm_simulator::sample_state(&upgrade, 0).unwrap(), &options)
}

/// The names of the errors and the warnings.
pub fn grave(verdict: &Verdict) -> BTreeSet<&'static str> {
    let all = verdict.findings.iter().flat_map(|it| it.consequences.iter().chain([it]));
    let grave = all.filter(|finding| finding.severity != Severity::Note);
    grave.map(|finding| finding.name).collect()
}

/// `expected` lists all errors and warnings.
#[track_caller]
fn finds(flaw: Flaw, expected: &[&str]) {
    let verdict = verdict(flaw);
    let mut expected: BTreeSet<_> = expected.iter().copied().collect();
    // Only a `try-runtime` build has the checks that find this.
    expected.retain(|name| *name != "violated" || cfg!(feature = "try-runtime"));
    assert_eq!(grave(&verdict), expected, "{verdict}");
}

#[test]
fn the_corrected_runtime_passes_with_no_warning_and_says_what_was_skipped() {
    let verdict = verdict(Flaw::None);
    assert!(
        verdict.passes()
            && verdict.findings.iter().all(|finding| finding.severity == Severity::Note),
        "{verdict}"
    );
    let skipped: Vec<_> = verdict
        .checks
        .iter()
        .filter(|check| check.status == CheckStatus::Skipped)
        .map(|check| check.name)
        .collect();
    assert_eq!(
        skipped,
        [if cfg!(feature = "try-runtime") { Check::Recovery } else { Check::Invariants }]
    );
}

#[test]
fn each_flaw_is_found() {
    // If no entry fits its first step, this migration also takes itself for done.
    finds(Flaw::OnlyDatabaseWeights, &["empty-blocks", "depends-on-budget", "violated"]);
    let findings = verdict(Flaw::OnlyDatabaseWeights).findings;
    assert!(findings.iter().any(|it| it.name == "slightly-undeclared-proof"));
    finds(
        Flaw::EndsEarly,
        &["undecodable", "sweep-incomplete", "entries-skipped", "unreadable", "violated"],
    );
    // Each price is still there under another key, so none counts as deleted.
    finds(Flaw::RekeysInPlace, &["own-output", "transactions-fail"]);
    let never_ran = [
        "writes-nothing",
        "wrong-version",
        "undecodable",
        "unreadable",
        "transactions-fail",
        "violated",
    ];
    finds(Flaw::StaleGuard, &never_ran);
    finds(Flaw::ForgetsVersion, &[&never_ran[..], &["runs-again"]].concat());
    finds(Flaw::HookKeepsRunning, &["write-during-migration", "read-during-migration"]);
    if cfg!(feature = "try-runtime") {
        finds(Flaw::LosesMoney, &["violated"]);
    } else {
        let frozen = verdict(Flaw::FreezesOnFailure);
        let recovery = frozen.checks.iter().find(|check| check.name == Check::Recovery).unwrap();
        assert!(recovery.reason.as_ref().unwrap().contains("governance could not repair"));
        let found: Vec<_> = frozen.findings.iter().map(|it| (it.name, it.severity)).collect();
        assert_eq!(found, [("governance-locked-out", Severity::Note)]);
        finds(Flaw::OpensOnFailure, &["users-reach-old-data-on-frame"]);
    }
}

#[test]
fn only_a_new_session_may_declare_a_whole_block() {
    finds(Flaw::RotatesSessions, &[]);
    finds(Flaw::HeavyHook, &["over-limit", "over-limit-later"]);
}

#[test]
#[cfg(not(feature = "try-runtime"))]
fn scenarios_play_on_a_frame_runtime() {
    let play = |flaw, name: &str| {
        let path = format!("{}/tests/bridge/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        mbm_simulator::scenario::play(&upgrade(flaw).into(), path)
    };
    play(Flaw::None, "success").unwrap();
    play(Flaw::FreezesOnFailure, "frozen").unwrap();
    assert!(play(Flaw::None, "frozen").unwrap_err().is_unmet_expectation());
}
