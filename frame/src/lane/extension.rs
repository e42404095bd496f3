//! The transaction extension that refuses calls which have to wait.

use super::calls::{CallOf, has_to_wait};
use super::held::waiting;
use super::probe::{self, Part};
use super::{Config, HELD_CODE, WeightInfo};
use alloc::vec::Vec;
use core::marker::PhantomData;
use frame_support::pallet_prelude::*;
use frame_support::{CloneNoBound, DebugNoBound, DefaultNoBound, EqNoBound, PartialEqNoBound};
use sp_runtime::traits::{
    DispatchInfoOf, DispatchOriginOf, Implication, TransactionExtension,
    TransactionExtensionMetadata, ValidateResult,
};

/// Refuses a transaction that has to wait for a migration. Its sender pays nothing, and can sign it again.
///
/// It has no bytes and is not listed in metadata, so wallets need not know of it.
#[derive(
    CloneNoBound, DebugNoBound, DefaultNoBound, EqNoBound, PartialEqNoBound, Encode, TypeInfo,
)]
#[scale_info(skip_type_params(T))]
pub struct HoldCalls<T>(PhantomData<fn() -> T>);

impl<T> Decode for HoldCalls<T> {
    fn decode<I: codec::Input>(_: &mut I) -> Result<Self, codec::Error> {
        probe::note(Part::Extension);
        Ok(Self::default())
    }
}

impl<T> DecodeWithMemTracking for HoldCalls<T> {}

fn admit<T: Config>(call: &CallOf<T>) -> TransactionValidity {
    match waiting().is_some_and(|held| has_to_wait::<T>(call, &held)) {
        // It is not invalid, only early. The single-state pool then does not ban it, though the fork-aware one does.
        true => Err(UnknownTransaction::Custom(HELD_CODE).into()),
        false => Ok(ValidTransaction::default()),
    }
}

impl<T: Config> TransactionExtension<CallOf<T>> for HoldCalls<T> {
    const IDENTIFIER: &'static str = "HoldCalls";
    type Implicit = ();
    type Val = ();
    type Pre = ();

    fn metadata() -> Vec<TransactionExtensionMetadata> {
        Vec::new()
    }

    fn weight(&self, _: &CallOf<T>) -> Weight {
        // Every block reads `Held` anyway, so only looking through the call adds weight.
        waiting().map_or(Weight::zero(), |_| <T as Config>::WeightInfo::inspect_call())
    }

    fn validate(
        &self,
        origin: DispatchOriginOf<CallOf<T>>,
        call: &CallOf<T>,
        _: &DispatchInfoOf<CallOf<T>>,
        _: usize,
        (): (),
        _: &impl Implication,
        _: TransactionSource,
    ) -> ValidateResult<(), CallOf<T>> {
        Ok((admit::<T>(call)?, (), origin))
    }

    fn bare_validate(
        call: &CallOf<T>,
        _: &DispatchInfoOf<CallOf<T>>,
        _: usize,
    ) -> TransactionValidity {
        admit::<T>(call)
    }

    fn bare_validate_and_prepare(
        call: &CallOf<T>,
        _: &DispatchInfoOf<CallOf<T>>,
        _: usize,
    ) -> Result<(), TransactionValidityError> {
        // Inherents are bare too, and never wait.
        if frame_system::Pallet::<T>::inherents_applied() {
            admit::<T>(call).map(drop)
        } else {
            Ok(())
        }
    }

    sp_runtime::impl_tx_ext_default!(CallOf<T>; prepare);
}
