//! One node that only imports the producer's blocks, and stops at the first that it cannot follow.
//!
//! `Replicas` keeps the log of blocks, and calls `Replica::catch_up` with it. A replica that stops
//! records why as a `Trouble`, which the status shows.

use super::Logged;
use super::divergence::{Divergence, actor_name};
use crate::accesses::AccessLog;
use crate::runtime::{Runtime, catch_panic};
use crate::{BlockOutcome, Blockchain};
use mbm_primitives::BlockNumber;
use mbm_state::State;
use mbm_text::{hex, short_hex};
use serde::Serialize;
use std::collections::BTreeSet;

/// Why a replica has stopped short of the producer. It keeps the state before that block.
#[derive(Clone, Debug, Serialize, thiserror::Error)]
#[serde(tag = "reason", rename_all = "snake_case")]
pub enum Trouble {
    #[error("it lacks the release `{needs}`, which built block {at_block}")]
    NoMigrationPath { at_block: BlockNumber, needs: String },
    #[error("it refused block {at_block}: {cause}")]
    Rejected { at_block: BlockNumber, cause: String },
    #[error("block {at_block} gave it another state root{}", whereabouts(.key_name, .actor))]
    Diverged {
        at_block: BlockNumber,
        key: Option<String>,
        key_name: Option<String>,
        actor: Option<String>,
    },
}

fn whereabouts(key_name: &Option<String>, actor: &Option<String>) -> String {
    match (key_name, actor) {
        (Some(key), Some(actor)) => format!(": {key} differs, as written by {actor}"),
        (Some(key), None) => format!(": {key} differs, and the block did not write it"),
        (None, _) => String::new(),
    }
}

impl Trouble {
    /// Whether the replica got another result, and does not merely lack a release.
    pub fn is_disagreement(&self) -> bool {
        !matches!(self, Self::NoMigrationPath { .. })
    }
}

pub struct Replica {
    pub name: String,
    /// `None` until a replica that has joined gets a state.
    pub state: Option<State>,
    /// How many of the producer's blocks its state has.
    pub height: usize,
    pub is_online: bool,
    pub lacks: BTreeSet<String>,
    pub trouble: Option<Trouble>,
}

impl Replica {
    pub fn new(name: String, state: Option<State>) -> Self {
        Self { name, state, height: 0, is_online: true, lacks: BTreeSet::new(), trouble: None }
    }

    /// Whether it may still come to execute more blocks from where it stands.
    pub fn can_follow(&self) -> bool {
        self.state.is_some() && !self.trouble.as_ref().is_some_and(Trouble::is_disagreement)
    }

    /// A sentence on how the replica disagrees with the producer, if it does.
    pub fn disagreement(&self) -> Option<String> {
        let trouble = self.trouble.as_ref().filter(|trouble| trouble.is_disagreement())?;
        Some(format!("replica `{}` disagrees: {trouble}", self.name))
    }

    /// Imports blocks until it has them all, or one stops it.
    pub(super) fn catch_up(&mut self, log: &[Logged]) {
        while self.is_online
            && self.can_follow()
            && let Some((parent, block)) = self.state.as_ref().zip(log.get(self.height))
            && let Some((backend, runtime, outcome)) = &block.block
        {
            match self.import(Blockchain::new(*backend, parent.clone()), block, *runtime, outcome) {
                Ok(state) => {
                    (self.state, self.height, self.trouble) = (Some(state), self.height + 1, None)
                }
                Err(trouble) => return self.trouble = Some(trouble),
            }
        }
    }

    fn import(
        &self,
        chain: Blockchain,
        block: &Logged,
        runtime: &dyn Runtime,
        outcome: &BlockOutcome,
    ) -> Result<State, Trouble> {
        let at_block = block.mark.number;
        // The replica's own state says which release builds next, so a block cannot choose its code.
        let needs = chain.runtime_of(outcome).unwrap_or(runtime).describe().name.clone();
        if self.lacks.contains(&needs) {
            return Err(Trouble::NoMigrationPath { at_block, needs });
        }
        let mut accesses = AccessLog::default();
        let mut state = chain
            .execute(outcome, Some(&mut accesses))
            .map_err(|cause| Trouble::Rejected { at_block, cause: cause.to_string() })?;
        if state.root() == block.mark.root {
            state.pack_if_due();
            Ok(state)
        } else {
            Err(diverged(block, runtime, &state, &accesses))
        }
    }
}

fn diverged(
    block: &Logged,
    runtime: &dyn Runtime,
    own: &State,
    own_accesses: &AccessLog,
) -> Trouble {
    let found = block
        .evidence
        .as_ref()
        .and_then(|(built, accesses)| Divergence::between(built, own, &[accesses, own_accesses]));
    let schema = runtime.schema();
    let lineup =
        catch_panic(|| runtime.lineup(&mut own.session()).ok()).ok().flatten().unwrap_or_default();
    Trouble::Diverged {
        at_block: block.mark.number,
        key: found.as_ref().map(|found| hex(found.key)),
        key_name: found.as_ref().map(|found| {
            if found.child.is_some() { short_hex(found.key) } else { schema.name_key(found.key) }
        }),
        actor: found.and_then(|found| found.actor).map(|actor| actor_name(actor, &lineup, schema)),
    }
}
