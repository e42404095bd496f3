//! pallet-identity as it comes, and what its storage looked like in the release before.

use crate::*;
#[cfg(not(feature = "old"))]
use frame_system::EnsureRoot;

type Information = pallet_identity::legacy::IdentityInfo<ConstU32<2>>;

#[cfg(not(feature = "old"))]
pub use pallet_identity as identity;

/// The migration that upstream ships, unchanged.
#[cfg(not(feature = "old"))]
pub type ToVersion2 = pallet_identity::migration::v2::LazyMigrationV1ToV2<Runtime>;

#[cfg(not(feature = "old"))]
impl pallet_identity::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type Currency = Balances;
    type BasicDeposit = ConstU128<IDENTITY_DEPOSIT>;
    type ByteDeposit = ConstU128<0>;
    type UsernameDeposit = ConstU128<IDENTITY_DEPOSIT>;
    type SubAccountDeposit = ConstU128<IDENTITY_DEPOSIT>;
    type MaxSubAccounts = ConstU32<10>;
    type IdentityInformation = Information;
    type MaxRegistrars = ConstU32<20>;
    type Slashed = ();
    type ForceOrigin = EnsureRoot<AccountId32>;
    type RegistrarOrigin = EnsureRoot<AccountId32>;
    type OffchainSignature = MultiSignature;
    type SigningPublicKey = MultiSigner;
    type UsernameAuthorityOrigin = EnsureRoot<AccountId32>;
    type PendingUsernameExpiration = ConstU32<100>;
    type UsernameGracePeriod = ConstU32<100>;
    type MaxSuffixLength = ConstU32<7>;
    type MaxUsernameLength = ConstU32<32>;
    type WeightInfo = ();
}

/// The release of pallet-identity that had version 1 needs an older FRAME, so this declares its maps.
#[cfg(feature = "old")]
#[frame_support::pallet]
pub mod identity {
    use super::*;
    use frame_support::pallet_prelude::*;

    type Username = BoundedVec<u8, ConstU32<32>>;
    type Registration = pallet_identity::Registration<u128, ConstU32<20>, Information>;

    const VERSION: StorageVersion = StorageVersion::new(1);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    #[pallet::storage]
    pub type IdentityOf<T> =
        StorageMap<_, Twox64Concat, AccountId32, (Registration, Option<Username>)>;

    #[pallet::storage]
    pub type AccountOfUsername<T> = StorageMap<_, Blake2_128Concat, Username, AccountId32>;

    impl Config for Runtime {}
}
