//! The pallet that lets users move money.
//!
//! Every release of the demo has it, for the balance layout of that release. It also makes up the
//! accounts and the transfers for a rehearsal, which show what an upgrade means for users.

use crate::accounts::{Account, Funds, accounts};
use codec::{Decode, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::ItemInfo;
use mbm_primitives::{AccountId, Origin, Storage, Weight};
use mbm_runtime::{CallError, Pallet, PalletContext, Sample};
use scale_info::TypeInfo;
use std::marker::PhantomData;

/// Transfers between accounts whose balances have the layout `B`.
#[derive(Debug, Default)]
pub struct Transfers<B>(PhantomData<fn() -> B>);

/// What users can do.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "metadata names calls in snake case")]
pub enum Call {
    /// Moves money from the signer.
    transfer {
        /// The receiver, whose account is created if need be.
        to: AccountId,
        /// How much.
        amount: u128,
    },
}

/// What happened.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// Money moved.
    Transferred {
        /// The sender.
        from: AccountId,
        /// The receiver.
        to: AccountId,
        /// How much.
        amount: u128,
    },
}

/// Why a transfer was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Error {
    /// The sender has too little that is not frozen.
    InsufficientFunds,
    /// The receiver's balance cannot grow that far.
    Overflow,
}

impl<B: Funds> Pallet for Transfers<B> {
    const NAME: &'static str = "Transfers";
    const INDEX: u8 = 2;
    type Call = Call;
    type Event = Event;
    type Error = Error;

    // The accounts are stored under `System`, as on Polkadot, so that pallet lists them.
    fn storage(&self) -> Vec<ItemInfo> {
        Vec::new()
    }

    fn weigh(&self, _: &Call) -> Weight {
        crate::accounts::CONVERSION_WEIGHT.times(2)
    }

    fn dispatch(
        &self,
        origin: Origin,
        Call::transfer { to, amount }: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Error>> {
        let Origin::Signed(from) = origin else { return Err(CallError::BadOrigin) };
        let map = accounts::<B>();
        let too_poor = || CallError::Pallet(Error::InsufficientFunds);

        let mut sender = map.get(cx.storage, &from)?.ok_or_else(too_poor)?;
        let frozen = sender.data.frozen();
        let left = sender.data.free().checked_sub(amount).filter(|left| *left >= frozen);
        *sender.data.free() = left.ok_or_else(too_poor)?;
        sender.nonce = sender.nonce.saturating_add(1);
        map.put(cx.storage, &from, &sender)?;

        let new_account = || Account { providers: 1, ..Account::default() };
        let mut receiver = map.get(cx.storage, &to)?.unwrap_or_else(new_account);
        let grown = receiver.data.free().checked_add(amount);
        *receiver.data.free() = grown.ok_or(CallError::Pallet(Error::Overflow))?;
        map.put(cx.storage, &to, &receiver)?;

        cx.emit(Event::Transferred { from, to, amount });
        Ok(())
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        crate::sample::accounts::<B>(accounts, sample);
    }

    fn sample_call(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, Call)>, mbm_primitives::Error> {
        let from = accounts::<B>().sample_key(storage, &entropy)?;
        let to = accounts::<B>().sample_key(storage, &blake2_256(&entropy))?;
        let amount = u128::from(entropy[16]) + 1;
        Ok(from.zip(to).map(|(from, to)| (Origin::Signed(from), Call::transfer { to, amount })))
    }
}
