//! The benchmarks from which `frame-omni-bencher` generates the lane's `WeightInfo`.
//!
//! They make records for migrations of their own, so a runtime need not change its list for them.

use super::calls::{CallOf, MAX_VALUES, has_to_wait};
use super::service::POLICY;
use super::{Call, Config, GivenUp, Held, Pallet};
use crate::Ambient;
use crate::pallet::service::erased;
use alloc::{format, vec, vec::Vec};
use frame_benchmarking::v2::*;
use frame_system::RawOrigin;
use mbm_migrations::policy::{self, Unfinished};
use mbm_migrations::shapes;
use mbm_primitives::storage::pallet_prefix;

const MAX_MIGRATIONS: u32 = 64;
const MAX_VALUE_LEN: u32 = 64 << 10;

fn name(number: u32) -> Vec<u8> {
    format!("Benchmarked{number}").into()
}

/// Leaves `count` migrations unfinished, each of a pallet with the same name.
fn claim<T: Config>(count: u32) -> Result<(), BenchmarkError> {
    let clear = |number| shapes::clear_pallet(name(number), &format!("Benchmarked{number}"));
    let (list, config) =
        (Vec::from_iter((0..count).map(clear)), crate::pallet::Pallet::<T>::config());
    let claimed =
        Unfinished::default().claim(POLICY, &config, &erased(&list), &mut Ambient::default());
    claimed.map_err(|_| "the records cannot be made".into())
}

#[benchmarks]
mod benchmarks {
    use super::*;

    #[benchmark]
    fn mend_entry(n: Linear<0, MAX_VALUE_LEN>) -> Result<(), BenchmarkError> {
        claim::<T>(MAX_MIGRATIONS)?;
        let (key, value) =
            ([&pallet_prefix("Benchmarked0")[..], &[0; 64]].concat(), vec![1; n as usize]);
        #[extrinsic_call]
        _(RawOrigin::Root, name(0), key.clone(), Some(value.clone()), false);
        assert_eq!(sp_io::storage::get(&key).as_deref(), Some(&value[..]));
        Ok(())
    }

    #[benchmark]
    fn unlock() -> Result<(), BenchmarkError> {
        claim::<T>(1)?;
        #[extrinsic_call]
        _(RawOrigin::Root, name(0));
        assert!(GivenUp::<T>::contains_key(name(0)));
        Ok(())
    }

    #[benchmark]
    fn inspect_call() {
        let keys = vec![Vec::new(); MAX_VALUES as usize];
        let call = CallOf::<T>::from(frame_system::Call::<T>::kill_storage { keys });
        let waits;
        #[block]
        {
            waits = has_to_wait::<T>(&call, &policy::Held::Pallets(vec![[0; 16]]));
        }
        assert!(waits, "it has more values than are looked at");
    }

    #[benchmark]
    fn bookkeeping(n: Linear<1, MAX_MIGRATIONS>) -> Result<(), BenchmarkError> {
        #[block]
        {
            claim::<T>(n)?;
            Pallet::<T>::drop_completed().map_err(|_| "the records cannot be read")?;
            Pallet::<T>::update_held();
        }
        assert!(Held::<T>::exists());
        Ok(())
    }

    impl_benchmark_test_suite!(Pallet, sp_io::TestExternalities::default(), super::mock::Runtime);
}

#[cfg(test)]
mod mock {
    use crate::lane::{self, Scope};
    use frame_support::{derive_impl, parameter_types, traits::Contains};
    use sp_runtime::{generic, traits::BlakeTwo256};

    type Extrinsic = generic::UncheckedExtrinsic<u64, RuntimeCall, (), lane::HoldCalls<Runtime>>;

    frame_support::construct_runtime! {
        pub enum Runtime {
            System: frame_system,
            Mbm: crate::lane,
            Upgrades: crate::pallet,
        }
    }

    #[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
    impl frame_system::Config for Runtime {
        type Block = generic::Block<generic::Header<u64, BlakeTwo256>, Extrinsic>;
        type MultiBlockMigrator = Mbm;
        type PostInherents = Mbm;
        type PostTransactions = Mbm;
    }

    #[derive_impl(crate::pallet::config_preludes::TestDefaultConfig)]
    impl crate::pallet::Config for Runtime {
        type Migrations = ();
    }

    parameter_types! {
        pub const Open: Scope = Scope::Open(&[]);
    }

    pub struct Remarks;

    impl Contains<RuntimeCall> for Remarks {
        fn contains(call: &RuntimeCall) -> bool {
            matches!(call, RuntimeCall::System(frame_system::Call::remark { .. }))
        }
    }

    impl lane::Config for Runtime {
        type AllPallets = AllPalletsWithSystem;
        type Scope = Open;
        type Governance = Remarks;
        type WeightInfo = ();
    }
}
