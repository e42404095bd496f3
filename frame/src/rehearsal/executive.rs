//! frame-executive's generic type, behind plain functions on bytes.
#![allow(deprecated, reason = "the executive's own bounds name `ValidateUnsigned`")]

use codec::{Codec, Decode, DecodeAll, Encode};
use frame_executive::{CallOf, CheckedOf, Executive, OnInitializeWithWeightRegistration, OriginOf};
use frame_support::dispatch::{DispatchInfo, GetDispatchInfo, PostDispatchInfo};
use frame_support::migrations::MultiStepMigrator;
use frame_support::traits::{
    BeforeAllRuntimeMigrations, IsInherent, OffchainWorker, OnFinalize, OnIdle, OnPoll,
    OnRuntimeUpgrade, PostInherents,
};
use frame_system::pallet_prelude::{BlockNumberFor, HeaderFor};
use mbm_primitives::{Error, Weight};
use sp_runtime::traits::{
    Applyable, Block, Checkable, Dispatchable, Hash, Header, ValidateUnsigned,
};
use sp_runtime::transaction_validity::InvalidTransaction;
use sp_runtime::{ApplyExtrinsicResult, Digest, ExtrinsicInclusionMode};

/// A runtime's `frame_executive::Executive`. There is no need to implement it.
pub trait FrameExecutive {
    #[doc(hidden)]
    const CALLS: Calls;
}

/// Each must run on a host.
#[derive(Clone, Copy)]
pub struct Calls {
    /// Takes something to derive the parent's hash from.
    pub initialize: fn(&[u8], Digest) -> ExtrinsicInclusionMode,
    pub apply: fn(&[u8]) -> ApplyExtrinsicResult,
    pub inherents_applied: fn(),
    /// `inherents_applied`, without the step.
    pub skip_step: fn(),
    pub step: fn() -> Weight,
    /// Returns the encoded header.
    pub finalize: fn() -> Vec<u8>,
    pub execute_block: fn(&[u8]) -> Result<(), codec::Error>,
    /// Writes the code's version of each pallet that has no storage.
    pub write_new_versions: fn(),
    pub check_single_block: fn() -> Result<(), Error>,
    pub check_state: fn() -> Result<(), Error>,
}

#[cfg(feature = "try-runtime")]
use frame_support::traits::TryState as MaybeTryState;
#[cfg(not(feature = "try-runtime"))]
pub trait MaybeTryState<N> {}
#[cfg(not(feature = "try-runtime"))]
impl<T, N> MaybeTryState<N> for T {}

/// Runs single-block migrations between their own checks, which only a `try-runtime` build has.
#[cfg_attr(not(feature = "try-runtime"), allow(clippy::extra_unused_type_parameters))]
pub fn check_single_block<M: OnRuntimeUpgrade>() -> Result<(), Error> {
    #[cfg(feature = "try-runtime")]
    M::try_on_runtime_upgrade(true).map_err(crate::from_frame::check_failed)?;
    Ok(())
}

impl<T, B, Context, Unsigned, Pallets, Custom> FrameExecutive
    for Executive<T, B, Context, Unsigned, Pallets, Custom>
where
    T: frame_system::Config + IsInherent<B::Extrinsic>,
    B: Block<Header = HeaderFor<T>, Hash = T::Hash>,
    Context: Default,
    Pallets: OnRuntimeUpgrade
        + BeforeAllRuntimeMigrations
        + OnInitializeWithWeightRegistration<T>
        + OnIdle<BlockNumberFor<T>>
        + OnFinalize<BlockNumberFor<T>>
        + OffchainWorker<BlockNumberFor<T>>
        + OnPoll<BlockNumberFor<T>>
        + MaybeTryState<BlockNumberFor<T>>,
    Custom: OnRuntimeUpgrade,
    B::Extrinsic: Checkable<Context> + Codec,
    CheckedOf<B::Extrinsic, Context>: Applyable + GetDispatchInfo,
    CallOf<B::Extrinsic, Context>: Dispatchable<Info = DispatchInfo, PostInfo = PostDispatchInfo>,
    OriginOf<B::Extrinsic, Context>: From<Option<T::AccountId>>,
    Unsigned: ValidateUnsigned<Call = CallOf<B::Extrinsic, Context>>,
{
    const CALLS: Calls = Calls {
        initialize: |parent, digest| {
            let number = frame_system::Pallet::<T>::block_number() + 1u32.into();
            let parent = <T::Hashing as Hash>::hash(parent);
            Self::initialize_block(&Header::new(
                number,
                Default::default(),
                Default::default(),
                parent,
                digest,
            ))
        },
        apply: |mut bytes| {
            Self::apply_extrinsic(
                DecodeAll::decode_all(&mut bytes).map_err(|_| InvalidTransaction::Call)?,
            )
        },
        inherents_applied: Self::inherents_applied,
        skip_step: || {
            frame_system::Pallet::<T>::note_inherents_applied();
            T::PostInherents::post_inherents();
        },
        step: || crate::from_frame(T::MultiBlockMigrator::step()),
        finalize: || Self::finalize_block().encode(),
        execute_block: |mut bytes| B::LazyBlock::decode(&mut bytes).map(Self::execute_block),
        write_new_versions: || _ = Pallets::before_all_runtime_migrations(),
        check_single_block: || {
            Pallets::before_all_runtime_migrations();
            check_single_block::<(Custom, T::SingleBlockMigrations)>()
        },
        check_state: || {
            #[cfg(feature = "try-runtime")]
            Pallets::try_state(
                frame_system::Pallet::<T>::block_number(),
                frame_support::traits::TryStateSelect::All,
            )
            .map_err(crate::from_frame::check_failed)?;
            Ok(())
        },
    };
}
