//! The records of a database in format 1. Their fields, order and variants must never change.
//!
//! Each type here holds only integers, bytes, text and other types of this file. A block's record
//! is a `Block` and a `PoolChange`. An `Appendix` follows unless it is empty.

use super::StoredBlock;
use crate::{Departure, Observed, Queue, RuntimeId, Settings, Traffic};
use codec::{Decode, DecodeAll, Encode};
use mbm_migrations::ActiveCursor;
use mbm_migrations::contexts::{Context, ContextValue as LiveValue};
use mbm_state::StateVersion;
use std::collections::BTreeMap;
use std::time::Duration;

/// Defines a frozen enum with no fields, and converts it to and from the enum that it stands for.
macro_rules! frozen_enum {
    ($name:ident for $live:ty { $($variant:ident = $index:literal),* }) => {
        #[derive(Encode, Decode)]
        enum $name { $($variant = $index),* }

        impl From<$live> for $name {
            fn from(live: $live) -> Self {
                match live { $(<$live>::$variant => Self::$variant),* }
            }
        }

        impl From<$name> for $live {
            fn from(frozen: $name) -> Self {
                match frozen { $($name::$variant => Self::$variant),* }
            }
        }
    };
}

frozen_enum!(Version for StateVersion { V0 = 0, V1 = 1 });
frozen_enum!(Cause for crate::Cause { Error = 0, TooHeavy = 1, TimedOut = 2, Endless = 3, Halt = 4 });
frozen_enum!(Lane for Queue { Governance = 0, Users = 1 });
frozen_enum!(Exit for Departure { Succeeded = 0, Failed = 1, Dropped = 2 });
frozen_enum!(State for crate::UpgradeState {
    Idle = 0, Scheduled = 1, Migrating = 2, Suspended = 3, Stuck = 4, Locked = 5, RollingBack = 6,
    Tidying = 7
});

#[derive(Encode, Decode)]
struct Setup {
    upgrade: String,
    accounts: Option<u64>,
    start_root: [u8; 32],
    start_version: Version,
    tx_per_block: u32,
    seed: u64,
}

#[derive(Encode, Decode)]
struct Block {
    number: u32,
    declared: Weight,
    paused: bool,
    /// Each step's migration, weight and items.
    steps: Vec<(u32, Weight, u64)>,
    failure: Option<StoredFailure>,
    rolled_back: bool,
    state_root: [u8; 32],
    proof_size: u64,
    /// Included, failed, delayed, the longest wait, dropped, waiting and held.
    transactions: [u32; 7],
    position: Position,
    state: State,
    refusals: Vec<(Refusal, u32)>,
    made_progress: bool,
    contexts: BTreeMap<Vec<u8>, BTreeMap<String, ContextValue>>,
    /// The key of each storage version that changed, and the version before and after.
    versions: Vec<([u8; 32], Option<u16>, Option<u16>)>,
    events: Vec<u8>,
}

/// Time and proof size.
#[derive(Encode, Decode)]
struct Weight(#[codec(compact)] u64, #[codec(compact)] u64);

#[derive(Encode, Decode)]
struct StoredFailure {
    migration: Option<Vec<u8>>,
    key: Option<Vec<u8>>,
    cause: Cause,
    message: String,
    /// The index, the inner cursor, and the block in which the migration started.
    cursor: Option<(u32, Option<Vec<u8>>, u32)>,
}

#[derive(Encode, Decode)]
enum Position {
    Idle,
    Running(u32),
    Stuck,
}

#[derive(Encode, Decode)]
enum Refusal {
    Pallet(u8, u8),
    Other(String),
}

#[derive(Encode, Decode)]
enum ContextValue {
    Flag(bool),
    Number(u64),
    Text(String),
    Bytes(Vec<u8>),
}

/// A transaction's queue, the height at which it arrived, and its position among those that did.
type Ticket = (Lane, u32, u32);

#[derive(Encode, Decode)]
struct PoolChange {
    arrived: Vec<(Ticket, Vec<u8>)>,
    left: Vec<(Ticket, Exit)>,
    held: u32,
}

/// The position and the id of each observed migration, the block's microseconds and memory, and the
/// locked pallets.
type Appendix = (Vec<(u32, Vec<u8>)>, Option<(u64, u64)>, Vec<String>);

fn each<A, B, Out: FromIterator<B>>(items: impl IntoIterator<Item = A>, f: impl Fn(A) -> B) -> Out {
    items.into_iter().map(f).collect()
}

pub fn encode(StoredBlock { mut block, events, pool_change: change }: StoredBlock) -> Vec<u8> {
    let ticket = |(queue, height, position): crate::Ticket| (queue.into(), height, position);
    let change = PoolChange {
        arrived: each(change.arrived, |(place, bytes)| (ticket(place), bytes)),
        left: each(change.left, |(place, departure)| (ticket(place), departure.into())),
        held: change.held,
    };
    let observed: Vec<_> = each(std::mem::take(&mut block.built.observed), |it| (it.index, it.id));
    let execution = block.built.execution.map(|it| (it.micros, it.memory_bytes));
    let appendix: Appendix = (observed, execution, std::mem::take(&mut block.locked_pallets));
    let mut bytes = (Block { events, ..Block::from(block) }, change).encode();
    if appendix != Appendix::default() {
        appendix.encode_to(&mut bytes);
    }
    bytes
}

pub fn decode(mut bytes: &[u8]) -> Result<StoredBlock, codec::Error> {
    let (mut block, change) = <(Block, PoolChange)>::decode(&mut bytes)?;
    let events = std::mem::take(&mut block.events);
    let mut block = crate::Block::from(block);
    if !bytes.is_empty() {
        let (observed, execution, locked_pallets) = Appendix::decode_all(&mut bytes)?;
        block.locked_pallets = locked_pallets;
        block.built.execution =
            execution.map(|(micros, memory_bytes)| crate::Execution { micros, memory_bytes });
        block.built.observed = each(observed, |(index, id)| Observed { index, id });
    }
    let ticket = |(lane, height, position): Ticket| (lane.into(), height, position);
    let change = crate::PoolChange::new(
        each(change.arrived, |(place, bytes)| (ticket(place), bytes)),
        each(change.left, |(place, exit)| (ticket(place), exit.into())),
        change.held,
    );
    Ok(StoredBlock { block, events, pool_change: change })
}

/// What follows a `Setup` whose state is a real one: its block's number and hash, and the name, the
/// version and the code hash of its runtime.
type Origin = (Option<u64>, Option<[u8; 32]>, Option<(String, u32, Option<[u8; 32]>)>);

/// What follows an `Origin` if a blob was given flags: each call's name and its arguments as JSON, the
/// map of senders, the inherents, and the nanoseconds between blocks.
type Flags = (Vec<(String, String)>, Option<String>, BTreeMap<[u8; 8], Vec<u8>>, Option<u64>);

fn freeze(flags: super::BlobFlags) -> Flags {
    let Traffic { calls, senders } = flags.traffic;
    let calls = each(calls, |(name, arguments)| (name, arguments.to_string()));
    (calls, senders, flags.inherents, flags.block_interval.map(|it| it.as_nanos() as u64))
}

fn thaw((calls, senders, inherents, nanos): Flags) -> Result<super::BlobFlags, codec::Error> {
    let parse = |(name, json): (String, String)| serde_json::from_str(&json).map(|it| (name, it));
    let calls: Result<_, _> = each(calls, parse);
    let calls = calls.map_err(|_| "a call's arguments are not JSON")?;
    Ok(super::BlobFlags {
        traffic: Traffic { calls, senders },
        inherents,
        block_interval: nanos.map(Duration::from_nanos),
    })
}

pub fn encode_setup(setup: &super::Setup) -> Vec<u8> {
    let frozen = Setup {
        upgrade: setup.upgrade.clone(),
        accounts: setup.accounts,
        start_root: setup.start_root,
        start_version: setup.start_version.into(),
        tx_per_block: setup.settings.tx_per_block,
        seed: setup.settings.seed,
    };
    let runtime = setup.old_runtime.clone().map(|it| (it.spec_name, it.spec_version, it.code_hash));
    let origin: Origin = (setup.start_block.0, setup.start_block.1, runtime);
    match freeze(setup.blob_flags.clone()) {
        flags if flags != Flags::default() => (frozen, origin, flags).encode(),
        _ if origin != Origin::default() => (frozen, origin).encode(),
        _ => frozen.encode(),
    }
}

pub fn decode_setup(mut bytes: &[u8]) -> Result<super::Setup, codec::Error> {
    let setup = Setup::decode(&mut bytes)?;
    let (number, hash, runtime) =
        if bytes.is_empty() { Origin::default() } else { Origin::decode(&mut bytes)? };
    let flags = if bytes.is_empty() { Flags::default() } else { Flags::decode_all(&mut bytes)? };
    Ok(super::Setup {
        upgrade: setup.upgrade,
        accounts: setup.accounts,
        start_root: setup.start_root,
        start_version: setup.start_version.into(),
        settings: Settings { tx_per_block: setup.tx_per_block, seed: setup.seed },
        start_block: (number, hash),
        old_runtime: runtime.map(|(spec_name, spec_version, code_hash)| RuntimeId {
            spec_name,
            spec_version,
            code_hash,
        }),
        blob_flags: thaw(flags)?,
    })
}

impl From<crate::Block> for Block {
    fn from(block: crate::Block) -> Self {
        let weight = |weight: mbm_primitives::Weight| Weight(weight.ref_time, weight.proof_size);
        let (built, figures) = (block.built, block.transactions);
        let value = |value: &LiveValue| match value.clone() {
            LiveValue::Flag(flag) => ContextValue::Flag(flag),
            LiveValue::Number(number) => ContextValue::Number(number),
            LiveValue::Text(text) => ContextValue::Text(text),
            LiveValue::Bytes(bytes) => ContextValue::Bytes(bytes),
            // Only `--initial-ctx` fills these contexts, and it has no other kinds.
            other => unreachable!("format 1 cannot store {other:?}"),
        };
        Self {
            number: built.number,
            declared: weight(built.declared),
            paused: built.paused,
            steps: each(built.steps, |step| (step.index, weight(step.weight), step.items)),
            failure: built.failure.map(|failure| StoredFailure {
                migration: failure.migration,
                key: failure.key,
                cause: failure.cause.into(),
                message: failure.message,
                cursor: failure.cursor.map(|it| (it.index, it.inner_cursor, it.started_at)),
            }),
            rolled_back: built.rolled_back,
            state_root: block.state_root,
            proof_size: block.proof_size,
            transactions: [
                figures.included,
                figures.failed,
                figures.delayed,
                figures.longest_wait_blocks,
                figures.dropped,
                figures.waiting,
                figures.held,
            ],
            position: match block.position {
                crate::Position::Idle => Position::Idle,
                crate::Position::Running(index) => Position::Running(index),
                crate::Position::Stuck => Position::Stuck,
            },
            state: block.state.into(),
            refusals: each(block.refusals, |(refusal, count)| match refusal {
                crate::Refusal::Pallet { index, error } => (Refusal::Pallet(index, error), count),
                crate::Refusal::Other(words) => (Refusal::Other(words), count),
            }),
            made_progress: block.made_progress,
            contexts: each(block.contexts, |(id, context)| {
                (id, each(context.values(), |(name, live)| (name.clone(), value(live))))
            }),
            versions: each(block.versions, |moved| (moved.key, moved.from, moved.to)),
            events: Vec::new(),
        }
    }
}

impl From<Block> for crate::Block {
    fn from(block: Block) -> Self {
        let weight = |Weight(time, proof)| mbm_primitives::Weight::new(time, proof);
        let [included, failed, delayed, longest_wait_blocks, dropped, waiting, held] =
            block.transactions;
        let with_value = |context: Context, (name, value): (String, ContextValue)| match value {
            ContextValue::Flag(flag) => context.with(&name, flag),
            ContextValue::Number(number) => context.with(&name, number),
            ContextValue::Text(text) => context.with(&name, LiveValue::Text(text)),
            ContextValue::Bytes(bytes) => context.with(&name, bytes),
        };
        let built =
            crate::Built {
                number: block.number,
                declared: weight(block.declared),
                paused: block.paused,
                steps: each(block.steps, |(index, charged, items)| crate::StepCost {
                    index,
                    weight: weight(charged),
                    items,
                }),
                failure: block.failure.map(|failure| crate::UpgradeFailure {
                    migration: failure.migration,
                    key: failure.key,
                    cause: failure.cause.into(),
                    message: failure.message,
                    cursor: (failure.cursor).map(|(index, inner_cursor, started_at)| {
                        ActiveCursor { index, inner_cursor, started_at }
                    }),
                }),
                rolled_back: block.rolled_back,
                // The rest is for the checks, which never read a database.
                ..crate::Built::default()
            };
        Self {
            built,
            state_root: block.state_root,
            proof_size: block.proof_size,
            transactions: crate::Transactions {
                included,
                failed,
                delayed,
                longest_wait_blocks,
                dropped,
                waiting,
                held,
            },
            position: match block.position {
                Position::Idle => crate::Position::Idle,
                Position::Running(index) => crate::Position::Running(index),
                Position::Stuck => crate::Position::Stuck,
            },
            state: block.state.into(),
            refusals: each(block.refusals, |(refusal, count)| match refusal {
                Refusal::Pallet(index, error) => (crate::Refusal::Pallet { index, error }, count),
                Refusal::Other(words) => (crate::Refusal::Other(words), count),
            }),
            made_progress: block.made_progress,
            contexts: each(block.contexts, |(id, values)| {
                (id, values.into_iter().fold(Context::default(), with_value))
            }),
            versions: each(block.versions, |(key, from, to)| crate::VersionMove { key, from, to }),
            locked_pallets: Vec::new(),
            skipped: Vec::new(),
            listed: None,
            is_excused: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A block with every optional part, written out by hand in the order of format 1.
    const SAMPLE: &str = concat!(
        "07000000 0408 01 04 01000000 0c10 0500000000000000",
        "01 010461 00 02 0462 01 01000000 010463 06000000 00",
        "1111111111111111111111111111111111111111111111111111111111111111 0900000000000000",
        "01000000 02000000 03000000 04000000 05000000 06000000 07000000 0101000000 05",
        "08 000203 04000000 010464 01000000 01",
        "04 0465 10 0461 0001 0462 010700000000000000 0463 020478 0464 0304ff",
        "04 2222222222222222222222222222222222222222222222222222222222222222 010100 00 04ee",
        "04 01 02000000 03000000 04dd 04 00 01000000 00000000 02 08000000",
    );

    #[test]
    fn a_setup_keeps_its_bytes_with_and_without_its_origin_and_flags() {
        let [root, block, code] = ["11", "22", "33"].map(|byte| byte.repeat(32));
        let setup = format!("0461 00 {root} 01 64000000 0700000000000000");
        let origin = format!("01 0900000000000000 01 {block} 01 0462 05000000 01 {code}");
        let flags = "04 0463 087b7d 01 0464 04 0101010101010101 04ff 01 00ca9a3b00000000";
        let longer = [format!("{setup}{origin}"), format!("{setup}{origin}{flags}")];
        for (text, number) in longer.map(|it| (it, Some(9))).into_iter().chain([(setup, None)]) {
            let bytes = const_hex::decode(text.replace(' ', "")).unwrap();
            let decoded = decode_setup(&bytes).unwrap();
            assert_eq!((decoded.settings.seed, decoded.start_block.0), (7, number));
            assert_eq!(encode_setup(&decoded), bytes);
            assert!(decode_setup(&bytes[..bytes.len() - 1]).is_err());
        }
    }

    #[test]
    fn a_record_keeps_its_bytes_and_a_damaged_one_is_refused() {
        let bytes = const_hex::decode(SAMPLE.replace(' ', "")).unwrap();
        let mut stored = decode(&bytes).unwrap();
        let block = &stored.block;
        assert_eq!(block.built.failure.as_ref().unwrap().cause, crate::Cause::TimedOut);
        assert_eq!((block.transactions.dropped, block.state), (5, crate::UpgradeState::Locked));
        assert_eq!(encode(stored.clone()), bytes);
        assert!((0..bytes.len()).all(|len| decode(&bytes[..len]).is_err()));
        assert!(decode(&[&bytes[..], &[4]].concat()).is_err());

        stored.block.built.observed = vec![Observed::new(1, b"id".into())];
        stored.block.locked_pallets = vec!["a".into()];
        let longer = encode(stored.clone());
        assert_eq!(const_hex::encode(&longer[bytes.len()..]), "040100000008696400040461");
        assert_eq!(decode(&longer).unwrap().block, stored.block);
    }
}
