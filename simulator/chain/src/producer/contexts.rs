//! Turns the contexts of `--initial-ctx` into the storage writes that governance would make.
//!
//! A `Run` puts those writes before its next block. A migration that has started keeps its place.

use super::{Position, Producer};
use crate::Writes;
use crate::runtime::Lineup;
use codec::Encode;
use mbm_migrations::contexts::{Context, first_and_next};
use mbm_migrations::records::{CHECKPOINTS, INITIAL_CONTEXTS};
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::Label;
use std::collections::BTreeMap;

/// The contexts that context migrations start or resume from, by id.
pub type Contexts = BTreeMap<Vec<u8>, Context>;

/// Why some contexts cannot be handed over.
#[derive(Debug, thiserror::Error)]
pub enum ContextError {
    /// The plan has no such context migration.
    #[error("the upgrade runs no context migration `{}` on this state; {}", Label(.id), choices(.known))]
    Unknown { id: Vec<u8>, known: Vec<Vec<u8>> },
    /// The migration, or the whole upgrade, has ended.
    #[error("`{}` has no work left, as it or the upgrade has ended; leave it out", Label(.id))]
    Ended { id: Vec<u8> },
    /// The context migration is a stage of a larger migration. Restarting the larger one would repeat its
    /// earlier stages.
    #[error("`{}` is a stage of a migration that has started, and cannot be resumed alone", Label(.id))]
    Nested { id: Vec<u8> },
    /// Replacing the value would make the migration repeat work or pass some over.
    #[error("`{}` has started and keeps its own place in `{name}`, so a new value would convert entries twice or not at all; leave `{name}` out", Label(.id))]
    Place { id: Vec<u8>, name: String },
    #[error("the stored context of `{}` cannot be read: {cause}", Label(.id))]
    Unreadable { id: Vec<u8>, cause: mbm_primitives::Error },
}

fn choices(known: &[Vec<u8>]) -> String {
    let names: Vec<_> = known.iter().map(|id| Label(id).to_string()).collect();
    if names.is_empty() {
        "leave --initial-ctx out".into()
    } else {
        format!("choose one of {}", names.join(", "))
    }
}

impl Producer<'_> {
    /// The context with which the migration `id` goes on from where it stands: the one that its next
    /// round would get, with the `given` values in place of those that it has only passed along.
    fn resumed_context(&self, id: Vec<u8>, given: &Context) -> Result<Context, ContextError> {
        let (first, next) = match first_and_next(&mut self.state().session(), &id) {
            Ok((first, Some(next))) => (first, next),
            Ok((_, None)) => return Err(ContextError::Ended { id }),
            Err(cause) => return Err(ContextError::Unreadable { id, cause }),
        };
        let mut resumed = next.clone();
        for (name, value) in given.values() {
            let [first, next] = [&first, &next].map(|context| context.values().get(name));
            if first == next {
                resumed = resumed.with(name, value.clone());
            } else if ![first, next].contains(&Some(value)) {
                return Err(ContextError::Place { id, name: name.clone() });
            }
        }
        Ok(resumed)
    }

    /// The writes that store `contexts` in `INITIAL_CONTEXTS`. For a migration that is running or
    /// has failed, they also clear its inner cursor, so that it reads its context again.
    pub fn context_writes(
        &self,
        lineup: &Lineup,
        contexts: &Contexts,
    ) -> Result<Writes, ContextError> {
        let current = lineup.stepped.iter().position(|planned| !self.is_historic(&planned.id));
        let mut writes = Writes::new();
        for (id, context) in contexts {
            let (id, mut context) = (id.clone(), context.clone());
            let Some(index) = lineup
                .stepped
                .iter()
                .position(|planned| planned.declarations.context_ids.contains(&id))
            else {
                let known = lineup
                    .stepped
                    .iter()
                    .flat_map(|planned| planned.declarations.context_ids.clone());
                return Err(ContextError::Unknown { id, known: known.collect() });
            };
            let owner = &lineup.stepped[index].id;
            if self.is_historic(owner)
                || (self.has_started() && self.position() == Position::Idle && !self.has_locks())
            {
                return Err(ContextError::Ended { id });
            }
            if self.has_started() && current == Some(index) {
                if *owner != id {
                    return Err(ContextError::Nested { id });
                }
                context = self.resumed_context(id.clone(), &context)?;
                let cursor = ActiveCursor {
                    index: index as u32,
                    inner_cursor: None,
                    started_at: self.block_number(),
                };
                writes.push((self.engine.cursor.into(), Some(Cursor::Active(cursor).encode())));
                // With a checkpoint, the migration would resume from that and never read the context.
                writes.push((CHECKPOINTS.raw_key(&id), None));
            }
            writes.push((INITIAL_CONTEXTS.raw_key(&id), Some(context.encode())));
        }
        Ok(writes)
    }
}
