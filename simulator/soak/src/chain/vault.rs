//! The pallet whose map is converted in place.
//!
//! Every layout has the same width, and an entry counts how often it has been converted. A
//! conversion does not look at that count, so converting twice shows. Pallet code does look, and
//! raises [`MISREAD`] when it is handed an entry in another layout than its own.

use super::Design;
use super::sweeps::Sweeper;
use codec::{Decode, Encode};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_runtime::prelude::*;
use scale_info::TypeInfo;

pub const ENTRIES: Map<Identity, u8, Entry> = Map::new(Vault::NAME, "Entries");
/// The last block in which pallet code used an entry, and what it did there. The model follows
/// this.
pub const LOG: Value<(BlockNumber, Vec<(Phase, Call)>)> = Value::new(Vault::NAME, "Log");
/// The key of an entry that pallet code read in a wrong layout.
pub const MISREAD: Value<u8> = Value::new(Vault::NAME, "Misread");
/// The vault's keys are `0..KEYS`.
pub const KEYS: u8 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Entry {
    pub key: u8,
    pub layout: u8,
    pub amount: u64,
}

impl Entry {
    /// The entry under `key` on a new chain. Only even keys have one.
    pub fn first(key: u8) -> Self {
        Self { key, layout: 0, amount: 100 + u64::from(key) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "metadata names calls in snake case")]
pub enum Call {
    /// Adds one to an entry.
    deposit {
        key: u8,
    },
    /// Creates or replaces an entry without reading it.
    open {
        key: u8,
    },
    close {
        key: u8,
    },
    /// Reads the three entries after `key`.
    scan {
        key: u8,
    },
    deposit_and_fail {
        key: u8,
    },
    /// Does nothing, and takes a quarter of a block.
    fill {
        key: u8,
    },
}

/// When in a block a call was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Phase {
    BeforeTransactions,
    Transaction,
    AfterTransactions,
}

/// What `open` puts in.
pub const OPENING_AMOUNT: u64 = 7;

pub struct Vault {
    design: Option<Design>,
    corrupt: Option<u8>,
}

impl Vault {
    pub fn first(corrupt: Option<u8>) -> Self {
        Self { design: None, corrupt }
    }

    pub fn of(design: &Design) -> Self {
        Self { design: Some(design.clone()), corrupt: None }
    }

    fn layout(&self) -> u8 {
        self.version() as u8
    }

    fn read(&self, entry: Entry, storage: &mut dyn Storage) -> Result<Entry, Error> {
        if entry.layout != self.layout() {
            MISREAD.put(storage, &entry.key)?;
        }
        Ok(entry)
    }

    fn act(&self, phase: Phase, call: Call, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        let (storage, block) = (&mut *cx.storage, cx.block);
        match call {
            Call::deposit { key } | Call::deposit_and_fail { key } => {
                let entry = ENTRIES.get(storage, &key)?.ok_or(Error::rejected("no such entry"))?;
                let entry = self.read(entry, storage)?;
                ENTRIES.put(storage, &key, &Entry { amount: entry.amount + 1, ..entry })?;
            }
            Call::open { key } => {
                let entry = Entry { key, layout: self.layout(), amount: OPENING_AMOUNT };
                ENTRIES.put(storage, &key, &entry)?;
            }
            Call::close { key } => ENTRIES.remove(storage, &key)?,
            Call::scan { key } => {
                // Errors are swallowed here, as FRAME's iterators do.
                let later = ENTRIES.iter_after(storage, &ENTRIES.raw_key(&key)).take(3);
                for found in later.flatten().collect::<Vec<_>>() {
                    self.read(found.value, storage)?;
                }
            }
            Call::fill { .. } => return Ok(()),
        }
        let log = LOG.get(storage)?.filter(|(last, _)| *last == block);
        let mut calls = log.map(|(_, calls)| calls).unwrap_or_default();
        calls.push((phase, call));
        LOG.put(storage, &(block, calls))?;
        match call {
            Call::deposit_and_fail { .. } => Err(Error::rejected("on purpose")),
            _ => Ok(()),
        }
    }

    /// Deposits to an entry that depends on the block. A missing or corrupt entry is no error.
    fn hook(&self, phase: Phase, salt: u32, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        let key = (cx.block.wrapping_mul(7).wrapping_add(salt) % u32::from(KEYS)) as u8;
        _ = self.act(phase, Call::deposit { key }, cx);
        Ok(())
    }
}

impl Pallet for Vault {
    const NAME: &str = "Vault";
    const INDEX: u8 = 2;
    type Call = Call;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![ENTRIES.info(), LOG.info(), MISREAD.info()]
    }

    fn version(&self) -> u16 {
        self.design.as_ref().map_or(0, |design| design.sweepers.len() as u16)
    }

    fn hops(&self, hops: &mut Hops) {
        if let Some(design) = &self.design {
            let register = |(hop, sweeper): (u8, &Sweeper)| sweeper.register(hop, design, hops);
            (1..).zip(&design.sweepers).for_each(register);
        }
    }

    fn weigh(&self, call: &Call) -> Weight {
        match call {
            Call::fill { .. } => super::BLOCK_LIMIT.percent(25),
            _ => KEY_WEIGHT.times(4),
        }
    }

    fn dispatch(
        &self,
        _: Origin,
        call: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Never>> {
        Ok(self.act(Phase::Transaction, call, cx)?)
    }

    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        self.hook(Phase::BeforeTransactions, 0, cx).map(|()| KEY_WEIGHT.times(2))
    }

    /// In every fourth block it uses up whatever it is offered.
    fn on_idle(&self, cx: &mut PalletContext<Self>, meter: &mut WeightMeter) -> Result<(), Error> {
        let mut salts = 0..;
        while cx.block.is_multiple_of(4) && meter.try_consume(KEY_WEIGHT.times(8)) {
            self.hook(Phase::AfterTransactions, salts.next().unwrap_or_default() * 11, cx)?;
        }
        Ok(())
    }

    fn on_finalize(&self, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        self.hook(Phase::AfterTransactions, 31, cx)
    }

    fn sample_state(&self, entries: u64, sample: &mut Sample) {
        for key in (0..entries as u8).map(|position| 2 * position) {
            match self.corrupt == Some(key) {
                true => sample.put_raw(&ENTRIES.raw_key(&key), &[0xba]),
                false => sample.put(ENTRIES, &key, &Entry::first(key)),
            }
        }
    }
}
