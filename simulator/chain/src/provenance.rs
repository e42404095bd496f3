//! What a result is about, and how far its state can be trusted.

use crate::{Run, RuntimeId};
use mbm_primitives::{decode_strict, storage::Item};
use mbm_state::{BlockId, Hash, Marks, State};
use serde::{Deserialize, Serialize};

/// How a state relates to a real chain's. A state that is several of these is called the least real.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StateKind {
    Whole,
    Unverified,
    Changed,
    Partial,
    MadeUp,
}

impl StateKind {
    pub fn of(marks: &Marks) -> Self {
        match marks {
            Marks { made_up: true, .. } => Self::MadeUp,
            _ if !marks.only_pallets.is_empty() => Self::Partial,
            Marks { changed: true, .. } => Self::Changed,
            Marks { unverified: true, .. } => Self::Unverified,
            _ => Self::Whole,
        }
    }
}

/// What any result must say of a state that is not all of a real one.
pub fn caveat(marks: &Marks) -> Option<String> {
    let changed = marks.changed.then(|| "The state was CHANGED by --import-storage.".into());
    origin_caveat(marks)
        .into_iter()
        .chain(changed)
        .reduce(|first, second| format!("{first} {second}"))
}

fn origin_caveat(marks: &Marks) -> Option<String> {
    let pallets = marks.only_pallets.join(", ");
    Some(match (marks.only_pallets.is_empty(), marks.unverified) {
        _ if marks.made_up => "The state is MADE UP: it is no real chain's.".into(),
        (true, false) => return None,
        (true, true) => {
            "The state is UNVERIFIED: nothing shows that it is all of its block's state.".into()
        }
        (false, false) => {
            format!("The state is PARTIAL: it has only {pallets}, and what a block needs.")
        }
        (false, true) => format!(
            "The state is PARTIAL and UNVERIFIED: it has only {pallets}, and what a block needs."
        ),
    })
}

/// The state that a result is about.
#[derive(Clone, Debug)]
pub struct StateId {
    pub marks: Marks,
    pub root: Hash,
    pub block_number: Option<u64>,
    pub block_hash: Option<Hash>,
}

impl StateId {
    pub fn of(state: &State) -> Self {
        let stored = state.get(&Item::prefix_of("System", "Number")).map(decode_strict::<u32>);
        let (block_number, block_hash) = match (state.header().and_then(BlockId::of), stored) {
            _ if state.marks().made_up => (None, None),
            (Some(block), _) => (Some(block.number), Some(block.hash)),
            (None, None | Some(Ok(0))) => (Some(0), Some(state.genesis_hash())),
            (None, Some(number)) => (number.ok().map(Into::into), None),
        };
        Self { marks: state.marks().clone(), root: state.root(), block_number, block_hash }
    }
}

/// What ties a result to a chain, a block and a proposal, and lets anyone repeat it.
#[derive(Clone, Debug)]
pub struct Provenance {
    pub command: String,
    pub chain: Option<String>,
    /// `None` for a comparison of metadata alone.
    pub state: Option<StateId>,
    pub old_runtime: Option<RuntimeId>,
    pub new_runtime: Option<RuntimeId>,
}

impl Provenance {
    /// `state` is what was given, before the old runtime built a block on it.
    pub fn of(run: &Run, state: StateId, command: String) -> Self {
        let description = run.description;
        let stored = || RuntimeId::of_code(run.state()).filter(|_| !is_in_state(run));
        let (old_runtime, new_runtime) = (old_runtime(run).or_else(stored), description.id.clone());
        let named_by_code =
            new_runtime.as_ref().filter(|it| it.code_hash.is_some()).map(|it| it.spec_name.clone());
        let chain = state.marks.chain.clone().or(named_by_code).or(description.chain.clone());
        Self { command, chain, state: Some(state), old_runtime, new_runtime }
    }

    pub fn caveat(&self) -> Option<String> {
        caveat(&self.state.as_ref()?.marks)
    }
}

/// Whether the upgrade has put its own code into the state.
fn is_in_state(run: &Run) -> bool {
    run.description.id.as_ref().is_some_and(|id| id.code_hash.is_some())
}

fn old_runtime(run: &Run) -> Option<RuntimeId> {
    let recorded = || Some(run.recorded.as_ref().filter(|_| is_in_state(run))?.id(None));
    run.previous.as_ref().and_then(|release| release.id.clone()).or_else(recorded)
}

/// A sentence on whose upgrade `run` is, and on whose state it ran if the state has a runtime.
pub fn ownership(run: &Run) -> Option<String> {
    let chain = run.description.chain.as_deref();
    if let Some(chain) = chain.filter(|_| is_in_state(run)) {
        let from = old_runtime(run).map(|old| format!(" from {old}")).unwrap_or_default();
        return Some(format!("This is the upgrade{from} to {chain}, run as Wasm."));
    }
    let Some(code) = run.state().get(mbm_state::wasm::CODE_KEY) else {
        return chain.map(|chain| format!("This is an upgrade of {chain}."));
    };
    let chain = chain.unwrap_or("the chain that is linked into this program");
    let is_own = |name: &str| chain.split(' ').next() == Some(name);
    let recorded = run.recorded.as_ref().map(|last| last.spec_name.clone());
    let name = match RuntimeId::of_code(run.state()) {
        Some(own) if is_own(&own.spec_name) => {
            return Some(format!(
                "This is an upgrade to {chain}, from version {}.",
                own.spec_version
            ));
        }
        Some(own) => Some(own.spec_name),
        // A state whose code was stripped still records the runtime's name.
        None => recorded.filter(|name| code.is_empty() && !is_own(name)),
    };
    Some(match name {
        Some(name) => {
            format!("This is an upgrade of {chain}, and NOT of {name}, whose state it ran on.")
        }
        None => format!("This is an upgrade of {chain}, on a state that has another runtime."),
    })
}
