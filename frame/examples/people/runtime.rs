//! As much of the People chain's runtime as the migration needs.

use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use frame_support::traits::{ConstU32, ConstU128};
use frame_support::weights::{Weight, constants::RocksDbWeight};
use frame_support::{derive_impl, migrations::FreezeChainOnFailedMigration, parameter_types};
use frame_system::{EnsureRoot, limits::BlockWeights};
use mbm_frame::{Origin, Upgrade};
use mbm_simulator::Upgrades;
use pallet_identity::{Data, migration::v2::LazyMigrationV1ToV2};
use scale_info::TypeInfo;
use sp_runtime::traits::{BlakeTwo256, IdentityLookup, Lazy, Verify};
use sp_runtime::{AccountId32, MultiSignature, MultiSigner, Perbill, generic};

parameter_types! {
    pub Limits: BlockWeights = BlockWeights::with_sensible_defaults(Weight::from_parts(2_000_000_000_000, 10 << 20), Perbill::from_percent(75));
    pub const ServiceWeight: Weight = Weight::from_parts(1_600_000_000_000, 8 << 20);
    pub Version: sp_version::RuntimeVersion = sp_version::RuntimeVersion {
        spec_name: "people-kusama".into(),
        spec_version: 1_004_000,
        system_version: 1,
        ..Default::default()
    };
}

/// The chain's identity record.
#[derive(
    Clone,
    Debug,
    Default,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo,
)]
pub struct IdentityInfo {
    display: Data,
    legal: Data,
    web: Data,
    matrix: Data,
    email: Data,
    pgp_fingerprint: Option<[u8; 20]>,
    image: Data,
    twitter: Data,
    github: Data,
    discord: Data,
}

impl pallet_identity::IdentityInformationProvider for IdentityInfo {
    type FieldsIdentifier = u64;

    #[cfg(feature = "runtime-benchmarks")]
    fn create_identity_info() -> Self {
        Self::default()
    }

    #[cfg(feature = "runtime-benchmarks")]
    fn all_fields() -> u64 {
        (1 << 10) - 1
    }

    fn has_identity(&self, fields: u64) -> bool {
        let Self {
            display,
            legal,
            web,
            matrix,
            email,
            pgp_fingerprint,
            image,
            twitter,
            github,
            discord,
        } = self;
        let is_set = |data: &Data| *data != Data::None;
        let present = [display, legal, web, matrix, email]
            .map(is_set)
            .into_iter()
            .chain([pgp_fingerprint.is_some()]);
        let present = present.chain([image, twitter, github, discord].map(is_set));
        fields & !present.zip(0..).map(|(is_set, bit)| u64::from(is_set) << bit).sum::<u64>() == 0
    }
}

/// A rehearsal has nobody's keys, so every signature is good.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Forged;

impl Verify for Forged {
    type Signer = MultiSigner;

    fn verify<L: Lazy<[u8]>>(&self, _: L, _: &AccountId32) -> bool {
        true
    }
}

/// The migrations are part of a runtime's type, so each list needs a runtime of its own.
macro_rules! runtime {
    ($module:ident, $migrations:ty) => {
        pub mod $module {
            use super::*;

            pub type Migrations = ($migrations,);
            type Extrinsic = generic::UncheckedExtrinsic<
                AccountId32,
                RuntimeCall,
                Forged,
                frame_system::CheckWeight<Runtime>,
            >;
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
                    System: frame_system = 0,
                    Timestamp: pallet_timestamp = 2,
                    Balances: pallet_balances = 10,
                    Identity: pallet_identity = 50,
                    MultiBlockMigrations: pallet_migrations = 98,
                }
            }

            #[derive_impl(frame_system::config_preludes::ParaChainDefaultConfig)]
            impl frame_system::Config for Runtime {
                type Block = Block;
                type Lookup = IdentityLookup<AccountId32>;
                type AccountData = pallet_balances::AccountData<u128>;
                type BlockWeights = Limits;
                type DbWeight = RocksDbWeight;
                type Version = Version;
                type MultiBlockMigrator = MultiBlockMigrations;
            }

            #[derive_impl(pallet_timestamp::config_preludes::TestDefaultConfig)]
            impl pallet_timestamp::Config for Runtime {}

            #[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
            impl pallet_balances::Config for Runtime {
                type Balance = u128;
                type ExistentialDeposit = ConstU128<3_333_333>;
                type AccountStore = System;
            }

            impl pallet_identity::Config for Runtime {
                #[cfg(feature = "runtime-benchmarks")]
                type BenchmarkHelper = ();
                type RuntimeEvent = RuntimeEvent;
                type Currency = Balances;
                type BasicDeposit = ConstU128<1_000_000>;
                type ByteDeposit = ConstU128<1_000>;
                type UsernameDeposit = ConstU128<1_000_000>;
                type SubAccountDeposit = ConstU128<1_000_000>;
                type MaxSubAccounts = ConstU32<100>;
                type IdentityInformation = IdentityInfo;
                type MaxRegistrars = ConstU32<20>;
                type Slashed = ();
                type ForceOrigin = EnsureRoot<AccountId32>;
                type RegistrarOrigin = EnsureRoot<AccountId32>;
                type OffchainSignature = MultiSignature;
                type SigningPublicKey = MultiSigner;
                type UsernameAuthorityOrigin = EnsureRoot<AccountId32>;
                type PendingUsernameExpiration = ConstU32<100_800>;
                type UsernameGracePeriod = ConstU32<43_200>;
                type MaxSuffixLength = ConstU32<7>;
                type MaxUsernameLength = ConstU32<32>;
                type WeightInfo = ();
            }

            #[derive_impl(pallet_migrations::config_preludes::TestDefaultConfig)]
            impl pallet_migrations::Config for Runtime {
                type Migrations = Migrations;
                type FailedMigrationHandler = FreezeChainOnFailedMigration;
                type MaxServiceWeight = ServiceWeight;
            }

            /// The chain's governance is on the relay chain, so only users can send anything here.
            fn sign(origin: Origin, call: RuntimeCall) -> Option<Extrinsic> {
                let Origin::Signed(who) = origin else { return None };
                Some(Extrinsic::new_signed(
                    call,
                    who.into(),
                    Forged,
                    frame_system::CheckWeight::new(),
                ))
            }

            /// Most accounts here hold no more than they must, so users send remarks and not money.
            fn remark(entropy: [u8; 32]) -> Option<Extrinsic> {
                let call = frame_system::Call::remark_with_event { remark: entropy.into() };
                sign(Origin::Signed(entropy), call.into())
            }

            pub fn upgrade(name: &str) -> Upgrade {
                Upgrade::new::<Executive, Migrations>(name, Runtime::metadata)
                    .service_weight(ServiceWeight::get())
                    .sample_transaction(remark)
                    .sign(sign)
            }
        }
    };
}

runtime!(stock, LazyMigrationV1ToV2<Runtime>);
runtime!(packed, mbm_frame::Packed<LazyMigrationV1ToV2<Runtime>>);

pub fn chain() -> Upgrades {
    let light =
        Upgrade::migrations_only::<stock::Migrations, ()>("light", stock::Runtime::metadata);
    Upgrades::default()
        .with(
            stock::upgrade("identity")
                .about("pallet-identity's migration from version 1 to 2, in real blocks"),
        )
        .with(packed::upgrade("packed").about("The same, wrapped in `Packed`"))
        .with(
            light
                .service_weight(ServiceWeight::get())
                .about("The same, with no executive, as for a parachain"),
        )
}
