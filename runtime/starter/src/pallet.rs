//! The library's pallet, with its one call, for either layout of `books`.
//!
//! `chain` puts it into both releases. It also makes up books and calls, so that the simulator can
//! rehearse the upgrade.

use crate::books::{Layout, migration};
use alloc::{vec, vec::Vec};
use codec::{Decode, Encode};
use core::marker::PhantomData;
use mbm_runtime::prelude::*;
use scale_info::TypeInfo;

const LOAN_BLOCKS: BlockNumber = 100;

#[derive(Encode, Decode, TypeInfo)]
pub enum Call {
    Borrow { book: u32 },
}

#[derive(Encode, TypeInfo)]
pub enum Event {
    Borrowed { book: u32, who: AccountId },
}

#[derive(Encode, TypeInfo)]
pub enum Refusal {
    NoSuchBook,
    OnLoan,
}

/// The pallet, with its books stored as `B`.
#[derive(Default)]
pub struct Library<B>(PhantomData<B>);

impl<B: Layout> Pallet for Library<B> {
    const NAME: &str = "Library";
    const INDEX: u8 = 2;
    type Call = Call;
    type Event = Event;
    type Error = Refusal;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![B::MAP.info()]
    }

    fn version(&self) -> u16 {
        B::VERSION
    }

    fn hops(&self, hops: &mut Hops) {
        hops.stepped(0, migration());
    }

    fn weigh(&self, _: &Call) -> Weight {
        Weight::KEY_READ.plus(Weight::DB_WRITE)
    }

    fn dispatch(
        &self,
        origin: Origin,
        Call::Borrow { book }: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Refusal>> {
        let Origin::Signed(who) = origin else { return Err(CallError::BadOrigin) };
        let mut record =
            B::MAP.get(cx.storage, &book)?.ok_or(CallError::Pallet(Refusal::NoSuchBook))?;
        if record.is_out(cx.block) {
            return Err(CallError::Pallet(Refusal::OnLoan));
        }
        record.lend(cx.block.saturating_add(LOAN_BLOCKS));
        B::MAP.put(cx.storage, &book, &record)?;
        cx.emit(Event::Borrowed { book, who });
        Ok(())
    }

    /// A book for each account. Every tenth is out.
    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        for book in 0..accounts as u32 {
            let mut record = B::default();
            if book % 10 == 0 {
                record.lend(LOAN_BLOCKS);
            }
            sample.put(B::MAP, &book, &record);
        }
    }

    fn sample_call(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, Call)>, Error> {
        let book = B::MAP.sample_key(storage, &entropy)?;
        Ok(book.map(|book| (Origin::Signed(entropy), Call::Borrow { book })))
    }
}
