//! Works out who makes each storage access, which FRAME does not say.
//!
//! The driver knows only the part of the block: initialization, an extrinsic, or finalization. One
//! such part can run several actors, and the `Host` shows every access here to tell them apart. This
//! relies on the order in which frame-executive and pallet-migrations work:
//!
//! 1. The single-block migrations end when the system sets `System.ExecutionPhase` for the new block.
//! 2. The multi-block step starts when the engine reads its cursor.
//! 3. For each migration from the cursor's index on, the engine looks the id up in `Historic`. If the
//!    id is not there, the next storage transaction is that migration's step.
//! 4. The multi-block step ends when the executive adds its weight to `System.BlockWeight`.
//!
//! mbm's lane steps in the same order, after the block's transactions. An earlier one did so inside the first.
//!
//! So ids and positions come from the accesses alone, and the migrations need not be known before.

use mbm_chain::Observed;
use mbm_chain::system::{keys, total_weight};
use mbm_migrations::policy::marked_entry;
use mbm_migrations::{Cursor, records};
use mbm_primitives::storage::{Actor, Ending, HasherKind, Item, is_version_key, pallet_prefix};
use mbm_primitives::{Weight, decode_strict};

/// FRAME does not say whose hook is running.
pub const ANY_HOOK: Actor = Actor::Hook(u8::MAX);
/// Nor does it tell single-block migrations apart.
pub const SINGLE_BLOCK: Actor = Actor::SingleBlockMigration(0);

const RECORDS: [u8; 16] = pallet_prefix(records::PALLET);

/// What every block writes, whoever is running.
const BOOKKEEPING: [[u8; 32]; 9] = [
    keys::BLOCK_WEIGHT,
    keys::EVENT_COUNT,
    keys::EVENTS,
    keys::EXECUTION_PHASE,
    keys::LAST_UPGRADE,
    keys::NUMBER,
    Item::prefix_of("System", "Digest"),
    Item::prefix_of("System", "EventTopics"),
    Item::prefix_of("System", "InherentsApplied"),
];
const BOOKKEEPING_KEYS: [&[u8]; 3] =
    [b":transaction_level:", b":extrinsic_index", b":intrablock_entropy"];

/// How far the block is with its multi-block step.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Engine {
    /// No step is due, or it is over.
    Resting,
    Awaited,
    /// The position of the migration that the engine will look up next.
    Stepping(u32),
}

/// What the accesses have shown of the block's multi-block step.
#[derive(Clone, Default)]
pub struct Trace {
    /// The migrations that the engine looked up.
    pub observed: Vec<Observed>,
    /// The positions of those that it stepped.
    pub stepped: Vec<u32>,
    /// Whether the writes of the last step were kept.
    pub is_last_step_kept: bool,
    /// The last key that a migration accessed.
    pub last_key: Option<Vec<u8>>,
    /// Whether the engine removed its cursor.
    pub has_ended: bool,
    /// The lane's records of unfinished migrations, as they were before the first step.
    pub unfinished: Vec<u8>,
    /// What the executive registered for the whole step.
    pub weight: Weight,
}

#[derive(Clone)]
pub struct Attribution {
    /// Who runs, unless an access says otherwise.
    part: Actor,
    engine_prefix: [u8; 16],
    cursor_key: [u8; 32],
    historic_prefix: [u8; 32],
    engine: Engine,
    /// How many storage transactions are open.
    depth: u32,
    /// How many of those the driver has opened, around an extrinsic.
    pub floor: u32,
    /// The migration that the engine has just looked up, until its step ends.
    looked_up: Option<u32>,
    /// The last value of `System.BlockWeight` that was read or written.
    block_weight: Weight,
    pub trace: Trace,
    /// The first weight that the block registered: its base, and that of single-block migrations.
    pub first_weight: Option<Weight>,
    pub data_accesses: u64,
    /// Who ran last, as far as the accesses show. That is who to blame if the runtime stops.
    pub last_running: Actor,
}

impl Attribution {
    pub fn new(engine_pallet: &str) -> Self {
        Self {
            part: Actor::System,
            engine_prefix: pallet_prefix(engine_pallet),
            cursor_key: Item::prefix_of(engine_pallet, "Cursor"),
            historic_prefix: Item::prefix_of(engine_pallet, "Historic"),
            engine: Engine::Resting,
            depth: 0,
            floor: 0,
            looked_up: None,
            block_weight: Weight::ZERO,
            trace: Trace::default(),
            first_weight: None,
            data_accesses: 0,
            last_running: Actor::System,
        }
    }

    /// Entering as `Actor::Engine` says that the multi-block step is about to run.
    pub fn enter(&mut self, part: Actor) {
        self.part = part;
        if part == Actor::Engine {
            self.await_step();
        }
    }

    pub fn await_step(&mut self) {
        self.engine = Engine::Awaited;
    }

    fn running(&self) -> Actor {
        match (self.engine, self.looked_up) {
            (_, Some(index)) if self.depth > self.floor => Actor::Migration(index),
            (Engine::Stepping(_), _) => Actor::Engine,
            _ => self.part,
        }
    }

    /// Who accesses `key`, which is `None` in a child trie.
    pub fn of_access(&mut self, key: Option<&[u8]>) -> Actor {
        self.last_running = self.running();
        let is_bookkeeping = |key: &[u8]| {
            BOOKKEEPING_KEYS.contains(&key)
                || key.first_chunk().is_some_and(|prefix| BOOKKEEPING.contains(prefix))
        };
        if key.is_some_and(is_bookkeeping) {
            return Actor::System;
        }
        self.data_accesses += u64::from(!key.is_some_and(is_version_key));
        match (self.running(), key) {
            (migration @ Actor::Migration(_), Some(key)) => {
                if !key.starts_with(&RECORDS) {
                    key.clone_into(self.trace.last_key.get_or_insert_default());
                }
                migration
            }
            (_, Some(key)) if key.starts_with(&self.engine_prefix) => Actor::Engine,
            // A mark belongs to whoever uses the online map.
            (_, Some(key)) if key.starts_with(&RECORDS) && marked_entry(key).is_none() => {
                Actor::Engine
            }
            (running, _) => running,
        }
    }

    /// The lane may correct the cursor before the engine reads it, so the last read counts.
    fn is_before_first_lookup(&self) -> bool {
        self.engine != Engine::Resting && self.trace.observed.is_empty()
    }

    fn note_records(&mut self, key: &[u8], value: Option<&[u8]>) {
        if key == records::UNFINISHED.raw_key() && self.trace.stepped.is_empty() {
            value.unwrap_or_default().clone_into(&mut self.trace.unfinished);
        }
    }

    pub fn note_read(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.note_records(key, value);
        if key == keys::BLOCK_WEIGHT {
            self.block_weight = value.and_then(total_weight).unwrap_or_default();
        } else if key == self.cursor_key
            && self.is_before_first_lookup()
            && self.depth == self.floor
        {
            self.engine = match value.map(decode_strict) {
                Some(Ok(Cursor::Active(cursor))) => Engine::Stepping(cursor.index),
                _ => Engine::Stepping(0),
            };
        } else {
            self.note_lookup(key);
        }
    }

    /// The runtime has asked whether `key` exists.
    pub fn note_lookup(&mut self, key: &[u8]) {
        let (Engine::Stepping(index), true) = (self.engine, self.depth == self.floor) else {
            return;
        };
        let hashed = key.strip_prefix(&self.historic_prefix);
        let encoded = hashed.and_then(|hashed| hashed.get(HasherKind::Twox64Concat.hash_len()..));
        if let Some(id) = encoded.and_then(|encoded| decode_strict(encoded).ok()) {
            self.trace.last_key = None;
            self.trace.observed.push(Observed::new(index, id));
            (self.looked_up, self.engine) =
                (Some(index), Engine::Stepping(index.saturating_add(1)));
        }
    }

    pub fn note_write(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.note_records(key, value);
        let is_stepping = matches!(self.engine, Engine::Stepping(_)) && self.depth == self.floor;
        if key == keys::EXECUTION_PHASE && value.is_some() && self.part == SINGLE_BLOCK {
            self.part = ANY_HOOK;
        } else if key == self.cursor_key && is_stepping {
            (self.trace.has_ended, self.looked_up) = (value.is_none(), None);
        } else if let Some(weight) =
            value.filter(|_| key == keys::BLOCK_WEIGHT).and_then(total_weight)
        {
            if self.part != SINGLE_BLOCK {
                self.first_weight.get_or_insert(weight);
            }
            if is_stepping {
                self.trace.weight = weight.minus(self.block_weight);
                (self.engine, self.looked_up) = (Engine::Resting, None);
            }
            self.block_weight = weight;
        }
    }

    pub fn start_transaction(&mut self) -> Actor {
        self.depth += 1;
        self.trace.stepped.extend(self.looked_up.filter(|_| self.depth == self.floor + 1));
        self.last_running = self.running();
        self.last_running
    }

    pub fn end_transaction(&mut self, ending: Ending) -> Actor {
        let running = self.running();
        self.depth = self.depth.saturating_sub(1);
        if self.depth == self.floor && self.looked_up.take().is_some() {
            self.trace.is_last_step_kept = ending == Ending::Commit;
        }
        running
    }
}
