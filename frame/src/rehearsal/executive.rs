//! frame-executive's generic type, behind plain functions on bytes.
//!
//! `Upgrade::new` takes the runtime's `Executive` as a type, and keeps only its `Calls`. No other
//! file then needs the executive's many bounds.
#![allow(deprecated, reason = "the executive's own bounds name `ValidateUnsigned`")]

use super::checks::{Deferred, PalletChecks, run_migrations};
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
use sp_runtime::traits::{Applyable, Block, Checkable, Dispatchable, ValidateUnsigned};
use sp_runtime::transaction_validity::InvalidTransaction;
use sp_runtime::{ApplyExtrinsicResult, ExtrinsicInclusionMode};

/// A runtime's `frame_executive::Executive`. There is no need to implement it.
pub trait FrameExecutive {
    #[doc(hidden)]
    const CALLS: Calls;
}

/// The executive's entry points. Call each inside `Environment::run`, which gives it storage.
#[derive(Clone, Copy)]
pub struct Calls {
    /// Takes an encoded header.
    pub initialize: fn(&[u8]) -> Result<ExtrinsicInclusionMode, codec::Error>,
    pub apply: fn(&[u8]) -> ApplyExtrinsicResult,
    pub inherents_applied: fn(),
    /// Does what `inherents_applied` does, but does not step the migrations.
    pub skip_step: fn(),
    pub step: fn() -> Weight,
    /// Returns the encoded header.
    pub finalize: fn() -> Vec<u8>,
    pub execute_block: fn(&[u8]) -> Result<(), codec::Error>,
    /// Writes the code's version of each pallet that has no storage.
    pub write_new_versions: fn(),
    /// Runs all single-block work, and its checks if the argument is set.
    pub check_single_block: fn(bool) -> Result<Deferred, Error>,
    pub check_deferred: fn(&Deferred) -> Result<(), Error>,
    pub check_state: fn() -> Result<(), Error>,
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
        + PalletChecks<BlockNumberFor<T>>,
    Custom: OnRuntimeUpgrade,
    B::Extrinsic: Checkable<Context> + Codec,
    CheckedOf<B::Extrinsic, Context>: Applyable + GetDispatchInfo,
    CallOf<B::Extrinsic, Context>: Dispatchable<Info = DispatchInfo, PostInfo = PostDispatchInfo>,
    OriginOf<B::Extrinsic, Context>: From<Option<T::AccountId>>,
    Unsigned: ValidateUnsigned<Call = CallOf<B::Extrinsic, Context>>,
{
    const CALLS: Calls = Calls {
        initialize: |mut bytes| Ok(Self::initialize_block(&DecodeAll::decode_all(&mut bytes)?)),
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
        check_single_block: |with_checks| {
            Pallets::before_all_runtime_migrations();
            run_migrations::<(Custom, T::SingleBlockMigrations)>(with_checks)?;
            Pallets::upgrade(with_checks)
        },
        check_deferred: Pallets::check_deferred,
        check_state: || Pallets::check_state(frame_system::Pallet::<T>::block_number()),
    };
}
