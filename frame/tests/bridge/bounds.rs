//! A release that lowers a constant, and has no migration for the collections that it bounds.

use frame_support::{derive_impl, pallet_prelude::*, parameter_types};
use mbm_frame::Upgrade;
use mbm_simulator::check::{Options, Severity};
use sp_runtime::{generic, testing::UintAuthorityId, traits::BlakeTwo256};

#[frame_support::pallet(dev_mode)]
pub mod clubs {
    use super::*;

    #[pallet::pallet]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {
        #[pallet::constant]
        type MaxMotto: Get<u32>;
        #[pallet::constant]
        type MaxMembers: Get<u32>;
    }

    /// Metadata has a field's type as it is written, and so the name of this bound.
    #[derive(Encode, Decode, TypeInfo)]
    #[scale_info(skip_type_params(T))]
    pub struct Charter<T: Config> {
        pub motto: BoundedVec<u8, T::MaxMotto>,
    }

    #[pallet::storage]
    pub type Charters<T> = StorageMap<_, Blake2_128Concat, u32, Charter<T>>;

    /// It does not have the name of this one.
    #[pallet::storage]
    pub type Members<T: Config> =
        StorageMap<_, Blake2_128Concat, u32, BoundedVec<u64, T::MaxMembers>>;
}

type Extrinsic = generic::UncheckedExtrinsic<u64, RuntimeCall, UintAuthorityId, ()>;
type Block = generic::Block<generic::Header<u32, BlakeTwo256>, Extrinsic>;
type Context = frame_system::ChainContext<Runtime>;
type Executive = frame_executive::Executive<Runtime, Block, Context, Runtime, AllPalletsWithSystem>;

frame_support::construct_runtime! {
    pub enum Runtime {
        System: frame_system,
        Clubs: clubs,
    }
}

const OLD_BOUND: u32 = 20;
/// The clubs have collections of each length from 1 to this.
const LONGEST: u32 = 10;

parameter_types! {
    pub static MaxMotto: u32 = OLD_BOUND;
    pub static MaxMembers: u32 = OLD_BOUND;
}

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Runtime {
    type Block = Block;
    type Version = crate::reference::Version;
}

impl clubs::Config for Runtime {
    type MaxMotto = MaxMotto;
    type MaxMembers = MaxMembers;
}

fn found_clubs(_: u64) {
    use frame_support::storage::unhashed::put;
    for len in 1..=LONGEST {
        put(&clubs::Charters::<Runtime>::hashed_key_for(len), &vec![b'a'; len as usize]);
        put(&clubs::Members::<Runtime>::hashed_key_for(len), &Vec::from_iter(0..u64::from(len)));
    }
}

/// The errors and warnings for a release with these bounds, each with its item and its count.
fn findings(motto: u32, members: u32) -> Vec<String> {
    let set_bounds = |motto, members| {
        MaxMotto::set(motto);
        MaxMembers::set(members);
    };
    set_bounds(OLD_BOUND, OLD_BOUND);
    let old_metadata = Runtime::metadata().encode();
    set_bounds(motto, members);
    let upgrade = Upgrade::new::<Executive, ()>("tighter", Runtime::metadata)
        .old_metadata(old_metadata)
        .sample_state(found_clubs);
    let mut options = Options::default();
    (options.settings.tx_per_block, options.aftermath_blocks) = (0, 1);
    let state = mbm_simulator::sample_state(&upgrade, 0).unwrap();
    let findings = mbm_simulator::check(&upgrade, state, &options).findings;
    let grave = findings.iter().filter(|it| it.severity != Severity::Note);
    grave
        .map(|it| format!("{} {} {}", it.name, it.item.as_deref().unwrap_or("-"), it.count))
        .collect()
}

#[test]
fn a_bound_that_a_field_names_is_proven_too_low() {
    assert_eq!(findings(LONGEST - 3, OLD_BOUND), ["over-bound Clubs.Charters 3"]);
}

#[test]
fn a_constant_with_a_like_name_is_guessed_to_be_the_bound() {
    assert_eq!(findings(OLD_BOUND, LONGEST - 2), ["maybe-over-bound Clubs.Members 2"]);
}

#[test]
fn lower_bounds_that_every_collection_just_fits_are_sound() {
    assert_eq!(findings(LONGEST, LONGEST), [""; 0]);
}
