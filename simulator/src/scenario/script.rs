//! The parsed form of a scenario file.
//!
//! `parse` builds a `Script`, and has by then checked everything that needs no state. The `Player`
//! carries out each step's `Action`, and `expect` checks its `Expectation`s.

use super::names::Names;
use crate::RuntimeUpgrade;
use mbm_chain::{Releases, Settings};
use mbm_state::StateVersion;
use mbm_text::Unknown;
use serde_json::Value;
use std::ops::Range;
use std::path::PathBuf;

/// A value, and its offset in the text.
pub type At<T> = (usize, T);

pub struct Script<'r> {
    pub start: Start<'r>,
    pub names: Names,
    pub steps: Vec<ScriptStep<'r>>,
    pub mentions: Vec<At<Mention>>,
}

/// A name that may be of the state's own runtime, and so can be checked only once the state is loaded.
pub enum Mention {
    Event(String),
    PalletOrEvent(String),
    Release(String),
}

impl Mention {
    pub fn check(&self, releases: &Releases) -> Result<(), Unknown> {
        let spelt = |short: fn(&str, &str) -> String| {
            let events = releases.iter().flat_map(|release| release.schema.event_names());
            events
                .flat_map(|(pallet, event)| [short(pallet, event), format!("{pallet}.{event}")])
                .collect()
        };
        let (what, name, known): (_, _, std::collections::BTreeSet<_>) = match self {
            Self::Event(name) => ("event", name, spelt(|_, event| event.into())),
            Self::PalletOrEvent(name) => {
                ("pallet or event", name, spelt(|pallet, _| pallet.into()))
            }
            Self::Release(name) => ("release", name, releases.names().collect()),
        };
        known.contains(name).then_some(()).ok_or_else(|| Unknown::new(what, name, known))
    }
}

pub struct Start<'r> {
    /// The upgrade that the state is from just before.
    pub before: &'r dyn RuntimeUpgrade,
    pub origin: At<Origin>,
    pub state_version: Option<StateVersion>,
    pub settings: Settings,
    /// The share of the service weight that migrations get, so that a small state takes many blocks.
    pub budget_percent: Option<u8>,
    pub replicas: Vec<String>,
    /// Pallets, or `Pallet.Event`s, that traces leave out.
    pub ignore_events: Vec<String>,
}

pub enum Origin {
    Accounts(u64),
    File(PathBuf),
}

pub struct ScriptStep<'r> {
    pub at: usize,
    pub action: Option<Action<'r>>,
    pub injection: Option<At<Injection>>,
    pub refused: Option<At<Value>>,
    pub expectations: Vec<At<Expectation>>,
}

/// What a step does. A replica is identified by its index in `Replicas::members`.
pub enum Action<'r> {
    Upgrade(&'r dyn RuntimeUpgrade),
    Produce(u32),
    Until {
        goal: Goal,
        within: u32,
    },
    Send(Call),
    Queue(Call),
    Smuggle(Call),
    /// The bytes of a message, from the relay chain or from the parachain with this id.
    Message(Value, Option<u32>),
    Jump(Distance),
    Store {
        entry: Entry,
        content: Content,
        replica: Option<usize>,
    },
    Traffic(u32),
    /// `None` is the producer, here and as a peer.
    Restart(Option<usize>),
    Join(String),
    SetOnline {
        replica: usize,
        is_online: bool,
    },
    SetRelease {
        replica: usize,
        release: String,
        has_it: bool,
    },
    Resync {
        replica: usize,
        peer: Option<usize>,
        force: bool,
    },
}

pub enum Distance {
    Blocks(u32),
    Time(std::time::Duration),
    /// To the block with this number.
    To(u32),
}

pub enum Goal {
    Event(String),
    Status(Value),
}

pub struct Call {
    pub name: String,
    /// The account that sends the call. With `None`, governance does.
    pub from: Option<Value>,
    pub args: Value,
}

pub struct Entry {
    pub item: String,
    pub key: Value,
}

pub enum Content {
    Value(Value),
    Bytes(Value),
}

#[derive(Clone, Copy)]
pub enum Injection {
    Cursor,
    AfterWrites(u32),
}

pub enum Expectation {
    /// The member of the status with this name.
    Status(String, Value),
    Events {
        list: Range<usize>,
        lines: Vec<At<String>>,
    },
    /// Some of an entry's `value`, `bytes` and `exists`, and of its item's `entries`.
    Stored(Entry, Value),
    /// The first failure that an event tells of, or `ok`.
    Inner(Value),
    Log {
        pattern: String,
        is_present: bool,
    },
}
