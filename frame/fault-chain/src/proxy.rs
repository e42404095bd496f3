//! Lets one account make some kinds of call for another.

use crate::{IS_OLD, RuntimeCall};
use frame_support::traits::ContainsPair;
pub use pallet::*;

/// Which calls a proxy of each kind may make.
pub struct Rights;

impl ContainsPair<Kind, RuntimeCall> for Rights {
    fn contains(kind: &Kind, call: &RuntimeCall) -> bool {
        let fits_kind = match kind {
            Kind::Payments => matches!(call, RuntimeCall::Balances(_)),
            Kind::Staking => matches!(call, RuntimeCall::Staking(_)),
        };
        fits_kind && (IS_OLD || may_be_nested(call))
    }
}

/// The new release puts this second filter on whatever a proxy sends.
fn may_be_nested(call: &RuntimeCall) -> bool {
    // fault:nested
    if crate::fault::is_seeded("nested") {
        return matches!(call, RuntimeCall::Balances(_));
    }
    // end
    matches!(call, RuntimeCall::Staking(_) | RuntimeCall::Balances(_))
}

#[frame_support::pallet]
pub mod pallet {
    use crate::{AccountId, weight_of};
    use alloc::boxed::Box;
    use frame_support::dispatch::{GetDispatchInfo, PostDispatchInfo};
    use frame_support::{pallet_prelude::*, traits::ContainsPair};
    use frame_system::{RawOrigin, pallet_prelude::*};
    use sp_runtime::traits::Dispatchable;

    #[pallet::pallet]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config<AccountId = AccountId> {
        type Call: Parameter
            + GetDispatchInfo
            + Dispatchable<RuntimeOrigin = Self::RuntimeOrigin, PostInfo = PostDispatchInfo>;
        type Rights: ContainsPair<Kind, Self::Call>;
    }

    #[derive(
        Clone, Debug, PartialEq, Encode, Decode, DecodeWithMemTracking, MaxEncodedLen, TypeInfo,
    )]
    pub enum Kind {
        Payments,
        Staking,
    }

    #[derive(Encode, Decode, MaxEncodedLen, TypeInfo)]
    pub struct Definition {
        pub delegate: AccountId,
        pub kind: Kind,
    }

    /// Each account's one proxy.
    #[pallet::storage]
    pub type Proxies<T> = StorageMap<_, Twox64Concat, AccountId, Definition>;

    #[pallet::event]
    #[pallet::generate_deposit(fn deposit_event)]
    pub enum Event<T: Config> {
        ProxyExecuted { result: DispatchResult },
    }

    #[pallet::error]
    pub enum Error<T> {
        NotProxy,
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        /// Succeeds if the sender is a proxy of `real`. How `call` went is in the event.
        #[pallet::call_index(0)]
        #[pallet::weight(weight_of(1, 0).saturating_add(call.get_dispatch_info().call_weight))]
        pub fn proxy(origin: OriginFor<T>, real: AccountId, call: Box<T::Call>) -> DispatchResult {
            let who = ensure_signed(origin)?;
            let found = Proxies::<T>::get(&real).filter(|it| it.delegate == who);
            let result = if T::Rights::contains(&found.ok_or(Error::<T>::NotProxy)?.kind, &call) {
                call.dispatch(RawOrigin::Signed(real).into()).map(drop).map_err(|it| it.error)
            } else {
                Err(frame_system::Error::<T>::CallFiltered.into())
            };
            Self::deposit_event(Event::ProxyExecuted { result });
            Ok(())
        }

        #[pallet::call_index(1)]
        #[pallet::weight(weight_of(1, 1))]
        pub fn set_proxy(origin: OriginFor<T>, delegate: AccountId, kind: Kind) -> DispatchResult {
            Proxies::<T>::insert(ensure_signed(origin)?, Definition { delegate, kind });
            Ok(())
        }
    }
}
