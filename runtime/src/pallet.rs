//! The `Pallet` trait, which a chain's author implements for each part of the runtime.
//!
//! A `Release` holds its pallets as `ErasedPallet`s, with calls as bytes, and the executive runs
//! their hooks and calls through that trait. Planning and metadata read the `PalletInfo`.

use crate::{Hops, Sample, Transaction, TransactionFailure};
use alloc::vec::Vec;
use codec::{Codec, Decode, Encode};
use core::marker::PhantomData;
use mbm_primitives::storage::ItemInfo;
use mbm_primitives::{BlockNumber, Error, Origin, Storage, Weight, WeightMeter, decode_strict};
use scale_info::{MetaType, TypeInfo, meta_type};

/// The calls, events or errors of a pallet that has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Never {}

/// What a block's author tells the runtime about the world.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct InherentData {
    /// The block's time, in milliseconds.
    pub timestamp_ms: u64,
}

/// Why a call failed. Its writes and events are undone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallError<E> {
    /// The origin may not make this call.
    BadOrigin,
    /// One of the pallet's own errors.
    Pallet(E),
    /// A storage access failed.
    Storage(Error),
}

impl<E> From<Error> for CallError<E> {
    fn from(error: Error) -> Self {
        Self::Storage(error)
    }
}

/// Everything that a call or a hook of the pallet `M` may use.
pub struct PalletContext<'a, M: ?Sized> {
    /// The chain's state.
    pub storage: &'a mut dyn Storage,
    /// The number of the block being built.
    pub block: BlockNumber,
    events: &'a mut Vec<Vec<u8>>,
    pallet: PhantomData<M>,
}

impl<M: Pallet> PalletContext<'_, M> {
    /// Emits an event.
    pub fn emit(&mut self, event: M::Event) {
        self.events.push((M::INDEX, event).encode());
    }
}

/// One part of a runtime, with its storage, calls and hooks.
#[allow(unused_variables, reason = "the names document the defaults' arguments")]
pub trait Pallet: Sized + Send + Sync + 'static {
    /// The name that its storage is under.
    const NAME: &'static str;
    /// Its index in transactions and events. 0, 1 and 255 are taken.
    const INDEX: u8;
    /// Its calls.
    type Call: Codec + TypeInfo;
    /// Its events.
    type Event: Encode + TypeInfo;
    /// Its reasons to refuse a call.
    type Error: Encode + TypeInfo;

    /// All of its storage items. Rehearsals cannot decode or compare one that is left out.
    fn storage(&self) -> Vec<ItemInfo>;

    /// The version of its storage layout.
    fn version(&self) -> u16 {
        0
    }

    /// Registers the migration from each earlier version to the next.
    fn hops(&self, hops: &mut Hops) {}

    /// The name that it had in earlier releases. Its storage is moved from there.
    fn former_name(&self) -> Option<&'static str> {
        None
    }

    /// Writes its first state, on a new chain or in the upgrade that adds it.
    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        Ok(Weight::ZERO)
    }

    /// The most that `call` can cost. By default no block can hold it.
    fn weigh(&self, call: &Self::Call) -> Weight {
        Weight::MAX
    }

    /// Makes a call. By default no origin may.
    fn dispatch(
        &self,
        origin: Origin,
        call: Self::Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Self::Error>> {
        Err(CallError::BadOrigin)
    }

    /// The call that puts the author's data into each block, also during an upgrade.
    fn inherent(&self, data: InherentData) -> Option<Self::Call> {
        None
    }

    /// Runs at the start of every block, also during an upgrade.
    ///
    /// Returns its own weight and that of [`on_finalize`](Self::on_finalize).
    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        Ok(Weight::ZERO)
    }

    /// Runs before transactions, unless an upgrade has paused users.
    fn on_poll(&self, cx: &mut PalletContext<Self>, meter: &mut WeightMeter) -> Result<(), Error> {
        Ok(())
    }

    /// Runs with the weight that transactions left, unless an upgrade still pauses users.
    fn on_idle(&self, cx: &mut PalletContext<Self>, meter: &mut WeightMeter) -> Result<(), Error> {
        Ok(())
    }

    /// Runs at the end of every block, also during an upgrade.
    fn on_finalize(&self, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        Ok(())
    }

    /// For rehearsals: makes up its entries on a chain with `accounts` users, beside its genesis.
    ///
    /// The simulator asks the release before the upgrade, so write the layout that this version of
    /// the pallet reads.
    fn sample_state(&self, accounts: u64, sample: &mut Sample) {}

    /// For rehearsals: makes up a user's call from `entropy`.
    ///
    /// Storage may be half migrated, so read no values. A map's `sample_key` reads none.
    fn sample_call(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, Self::Call)>, Error> {
        Ok(None)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hook {
    Initialize,
    Poll,
    Idle,
    Finalize,
}

/// A [`PalletContext`] for no pallet in particular.
pub(crate) struct Env<'a> {
    pub storage: &'a mut dyn Storage,
    pub block: BlockNumber,
    pub events: &'a mut Vec<Vec<u8>>,
}

impl<'a> Env<'a> {
    fn typed<M>(self) -> PalletContext<'a, M> {
        let Self { storage, block, events } = self;
        PalletContext { storage, block, events, pallet: PhantomData }
    }
}

/// A pallet as metadata and planning see it.
pub(crate) struct PalletInfo {
    pub name: &'static str,
    pub former_name: Option<&'static str>,
    pub index: u8,
    pub version: u16,
    pub storage: Vec<ItemInfo>,
    pub call: MetaType,
    pub event: MetaType,
    pub error: MetaType,
}

impl PalletInfo {
    pub fn of<M: Pallet>(pallet: &M) -> Self {
        Self {
            name: M::NAME,
            former_name: pallet.former_name(),
            index: M::INDEX,
            version: pallet.version(),
            storage: pallet.storage(),
            call: meta_type::<M::Call>(),
            event: meta_type::<M::Event>(),
            error: meta_type::<M::Error>(),
        }
    }
}

/// A [`Pallet`] with its calls as bytes, so that different ones can share a list.
pub(crate) trait ErasedPallet: Send + Sync {
    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error>;
    /// `None` if the call does not decode.
    fn weigh(&self, call: &[u8]) -> Option<Weight>;
    fn dispatch(&self, origin: Origin, call: &[u8], env: Env) -> Result<(), TransactionFailure>;
    fn inherent(&self, data: InherentData) -> Option<Transaction>;
    fn hook(&self, hook: Hook, env: Env, meter: &mut WeightMeter) -> Result<(), Error>;
    fn sample_state(&self, accounts: u64, sample: &mut Sample);
    fn sample_transaction(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<Transaction>, Error>;
}

impl<M: Pallet> ErasedPallet for M {
    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        Pallet::genesis(self, storage)
    }

    fn weigh(&self, call: &[u8]) -> Option<Weight> {
        Some(Pallet::weigh(self, &decode_strict(call).ok()?))
    }

    fn dispatch(&self, origin: Origin, call: &[u8], env: Env) -> Result<(), TransactionFailure> {
        let call = decode_strict(call).map_err(|_| Error::rejected("the call does not decode"))?;
        Pallet::dispatch(self, origin, call, &mut env.typed()).map_err(|error| match error {
            CallError::BadOrigin => TransactionFailure::BadOrigin,
            CallError::Storage(error) => error.into(),
            CallError::Pallet(error) => {
                TransactionFailure::Pallet { index: M::INDEX, error: error.encode() }
            }
        })
    }

    fn inherent(&self, data: InherentData) -> Option<Transaction> {
        Pallet::inherent(self, data).map(|call| Transaction::new::<M>(Origin::Inherent, &call))
    }

    fn hook(&self, hook: Hook, env: Env, meter: &mut WeightMeter) -> Result<(), Error> {
        let cx = &mut env.typed();
        match hook {
            Hook::Initialize => self.on_initialize(cx).map(|weight| meter.consume(weight)),
            Hook::Poll => self.on_poll(cx, meter),
            Hook::Idle => self.on_idle(cx, meter),
            Hook::Finalize => self.on_finalize(cx),
        }
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        Pallet::sample_state(self, accounts, sample);
    }

    fn sample_transaction(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<Transaction>, Error> {
        let sample = self.sample_call(storage, entropy)?;
        Ok(sample.map(|(origin, call)| Transaction::new::<M>(origin, &call)))
    }
}
