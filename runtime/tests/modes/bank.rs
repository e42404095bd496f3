//! A pallet whose upgrade multiplies each balance by ten, so that a second conversion shows.

use codec::{Decode, Encode};
use mbm_migrations::shapes::{self, Sweep};
use mbm_primitives::storage::{Identity, Map, MemoryStorage, Value, pallet_prefix};
use mbm_primitives::{Error, Origin, SteppedMigration, Storage, Weight};
use mbm_runtime::*;
use std::collections::BTreeMap;
use std::sync::Arc;

pub const BALANCES: Map<Identity, u8, u64> = Map::new("Bank", "Balances");
/// What calls have seen, folded into one number.
pub const SEEN: Value<u64> = Value::new("Bank", "Seen");
pub const USER: Origin = Origin::Signed([1; 32]);

#[derive(Clone, Copy, Debug, Encode, Decode, scale_info::TypeInfo)]
pub enum Call {
    Deposit(u8),
    Open(u8),
    Close(u8),
    /// Reads the next three balances.
    List(u8),
    DepositAndFail(u8),
    /// Writes back the balance that it reads.
    Rewrite(u8),
    /// Touches no balance.
    Wave,
    /// The same, and weighs this many ten-thousandths of a block's time.
    Strain(u16),
}

type Register = dyn Fn(&mut Hops) + Send + Sync;

pub struct Bank {
    hop: Option<Arc<Register>>,
    /// What `on_initialize` does.
    pub hook: Option<Call>,
}

impl Bank {
    pub fn unchanged() -> Self {
        Self { hop: None, hook: None }
    }
}

fn act(call: Call, storage: &mut dyn Storage) -> Result<(), Error> {
    let seen = match call {
        Call::Deposit(who) | Call::DepositAndFail(who) => {
            let balance = BALANCES.get(storage, &who)?.ok_or(Error::rejected("no such account"))?;
            BALANCES.put(storage, &who, &(balance + 1)).map(|()| balance)?
        }
        Call::Open(who) => BALANCES.put(storage, &who, &7).map(|()| 0)?,
        Call::Close(who) => BALANCES.remove(storage, &who).map(|()| 0)?,
        // Errors are swallowed here, as FRAME's iterators do.
        Call::List(who) => BALANCES
            .iter_after(storage, &BALANCES.raw_key(&who))
            .take(3)
            .flatten()
            .map(|it| it.value)
            .sum(),
        Call::Rewrite(who) => {
            let balance = BALANCES.get(storage, &who)?.ok_or(Error::rejected("no such account"))?;
            BALANCES.put(storage, &who, &balance).map(|()| 0)?
        }
        Call::Wave | Call::Strain(_) => 1,
    };
    let before = SEEN.get(storage)?.unwrap_or(0);
    SEEN.put(storage, &before.wrapping_mul(31).wrapping_add(seen))?;
    if let Call::DepositAndFail(_) = call { Err(Error::rejected("on purpose")) } else { Ok(()) }
}

impl Pallet for Bank {
    const NAME: &str = "Bank";
    const INDEX: u8 = 2;
    type Call = Call;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<mbm_primitives::storage::ItemInfo> {
        Vec::new()
    }

    fn weigh(&self, call: &Self::Call) -> Weight {
        let Call::Strain(share) = call else { return Weight::ZERO };
        Weight::new(Weight::BLOCK.ref_time / 10_000 * u64::from(*share), 0)
    }

    fn version(&self) -> u16 {
        self.hop.is_some().into()
    }

    fn hops(&self, hops: &mut Hops) {
        self.hop.iter().for_each(|register| register(hops));
    }

    fn dispatch(
        &self,
        _: Origin,
        call: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Never>> {
        Ok(act(call, cx.storage)?)
    }

    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        self.hook.map_or(Ok(()), |call| act(call, cx.storage)).map(|()| Weight::ZERO)
    }
}

pub fn bank<M: SteppedMigration + Send + Sync + 'static>(
    migration: impl Fn() -> M + Send + Sync + 'static,
) -> Bank {
    Bank { hop: Some(Arc::new(move |hops| hops.stepped(0, migration()))), hook: None }
}

/// Fails at the account `broken`. Accounts are the even numbers below 80.
pub fn scale(broken: Option<u8>) -> Sweep {
    shapes::translate_keyed("scale", BALANCES, BALANCES, move |who, old, _| {
        if Some(who) == broken { Err(Error::rejected("broken")) } else { Ok(Some(old * 10)) }
    })
}

/// Migrations get room for about eight balances a block.
pub fn release(name: &'static str, bank: Bank, policy: UpgradePolicy) -> Release {
    let service = |config: &mut mbm_migrations::Config| {
        config.max_service_weight = config.overhead().plus(Weight::from_micros(9_000, 24_000))
    };
    Release::new(name, 2).pallet(bank).policy(policy).configure(service)
}

pub struct Node {
    pub chain: Chain,
    pub storage: MemoryStorage,
}

pub type Admission = Result<Option<TransactionFailure>, Exclusion>;

impl Node {
    /// The first of `upgrades` is scheduled.
    pub fn new(upgrades: impl IntoIterator<Item = Release>) -> Self {
        let first = Chain::new(Release::new("old", 1).pallet(Bank::unchanged()));
        let (chain, mut storage) =
            (upgrades.into_iter().fold(first, Chain::upgrade), MemoryStorage::default());
        chain.first().genesis(&mut storage).unwrap();
        (0..40).for_each(|half| {
            BALANCES.put(&mut storage, &(half * 2), &(u64::from(half) + 1)).unwrap()
        });
        chain.upgrades()[0].schedule_next(&mut storage).unwrap();
        Self { chain, storage }
    }

    pub fn block(&mut self, transactions: &[Transaction]) -> (BlockSummary, Vec<Admission>) {
        let release = self.chain.next(&mut self.storage).unwrap();
        let mut block = release.begin_block(&mut self.storage, BlockOptions::default()).unwrap();
        let admissions = transactions.iter().map(|transaction| block.apply(transaction)).collect();
        let summary = block.finish().unwrap();
        assert!(summary.weight.total().fits_in(release.max_block_weight()));
        (summary, admissions)
    }

    pub fn send(&mut self, call: Call) -> Admission {
        self.block(&[Transaction::new::<Bank>(USER, &call)]).1.remove(0)
    }

    pub fn govern(&mut self, call: system::Call) {
        assert_eq!(self.block(&[Transaction::new::<System>(Origin::Root, &call)]).1, [Ok(None)]);
    }

    #[track_caller]
    pub fn is_refused(&mut self, call: system::Call, error: system::Error) {
        let failure = TransactionFailure::Pallet { index: System::INDEX, error: error.encode() };
        let admissions = self.block(&[Transaction::new::<System>(Origin::Root, &call)]).1;
        assert_eq!(admissions, [Ok(Some(failure))]);
    }

    /// Whether the last block has this event.
    pub fn emitted(&mut self, event: system::Event) -> bool {
        let events = self.storage.get(system::EVENTS.prefix()).unwrap().unwrap();
        // Each event is followed by an empty list of topics.
        let wanted = (System::INDEX, event, 0u8).encode();
        events.windows(wanted.len()).any(|bytes| bytes == wanted)
    }

    pub fn clear_cursor(&mut self) {
        self.block(&[Transaction::to_engine(
            Origin::Root,
            &mbm_migrations::Call::force_set_cursor { cursor: None },
        )]);
    }

    pub fn enact(&mut self, name: &str) {
        self.chain.release(name).unwrap().schedule_next(&mut self.storage).unwrap();
    }

    /// Produces more blocks than any upgrade here needs, and returns the failures in them.
    pub fn settle(&mut self) -> Vec<String> {
        (0..60)
            .filter_map(|_| self.block(&[]).0.failure)
            .map(|failure| failure.to_string())
            .collect()
    }

    pub fn under(&self, pallet: &str) -> BTreeMap<Vec<u8>, Vec<u8>> {
        self.storage
            .entries()
            .into_iter()
            .filter(|(key, _)| key.starts_with(&pallet_prefix(pallet)))
            .collect()
    }

    #[track_caller]
    pub fn assert_scaled_once(&mut self) {
        let balances: Vec<_> =
            BALANCES.iter(&mut self.storage).map(|entry| entry.unwrap().value).collect();
        assert_eq!(balances, (1..=40).map(|balance| balance * 10).collect::<Vec<_>>());
        assert_eq!(self.under("Mbm"), BTreeMap::new());
    }
}
