//! `ContextMigration`: runs an author's round function as a stepped migration.
//!
//! It starts from the context in `INITIAL_CONTEXTS`, and repeats rounds through `rounds::run` until
//! one returns an empty context. Results are kept in `CONTEXT_ROUNDS` until then.

use super::Context;
use crate::records::{CONTEXT_ROUNDS, CONTEXTS_FINISHED, INITIAL_CONTEXTS};
use crate::rounds::{self, DEFAULT_MAX_STEPS, KEY_WEIGHT, charge_read};
use alloc::{boxed::Box, collections::BTreeSet, vec, vec::Vec};
use codec::{Decode, Encode, MaxEncodedLen};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::migration::Declarations;
use mbm_primitives::storage::{Bookmark, next_key_under};
use mbm_primitives::{Error, ErrorKind, Step, StepContext, SteppedMigration, Storage, Weight};

/// The most rounds of a context migration in one block.
pub const MAX_ROUNDS_PER_BLOCK: u32 = 1_000;

/// The bookkeeping of one round: it reads `CONTEXTS_FINISHED` and `CONTEXT_ROUNDS`, and may write
/// both.
const ROUND_WEIGHT: Weight = KEY_WEIGHT.times(2);

type Round = Box<dyn Fn(&Context, &mut StepContext) -> Result<Context, Error> + Send + Sync>;

/// A migration in rounds, each from one [`Context`] to the next.
///
/// The result of each finished round is stored. If governance rewinds the cursor, the stored
/// results are used and the work is not done twice. They are removed before the migration
/// completes.
pub struct ContextMigration {
    id: Vec<u8>,
    round: Round,
    writes_under: Option<Vec<Vec<u8>>>,
    max_steps: u32,
}

/// Where a [`ContextMigration`] stands.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen)]
#[doc(hidden)]
pub enum ContextCursor {
    /// The initial context has not been read.
    Starting,
    /// The next round gets this context.
    Running(Context),
    /// The work is done. The entries of `CONTEXT_ROUNDS` after this key are left to remove.
    Forgetting(Option<Bookmark>),
}

impl ContextMigration {
    /// `round` must charge for its own work. A round that lacks weight is undone, and tried again
    /// in the next block.
    pub fn new(
        id: impl Into<Vec<u8>>,
        round: impl Fn(&Context, &mut StepContext) -> Result<Context, Error> + Send + Sync + 'static,
    ) -> Self {
        Self {
            id: id.into(),
            round: Box::new(round),
            writes_under: None,
            max_steps: DEFAULT_MAX_STEPS,
        }
    }

    /// Declares a prefix that its rounds write under.
    pub fn writes_under(mut self, prefix: &[u8]) -> Self {
        self.writes_under.get_or_insert_default().push(prefix.into());
        self
    }

    /// Sets the deadline, in blocks.
    pub fn deadline(self, max_steps: u32) -> Self {
        Self { max_steps, ..self }
    }

    fn run_round(&self, context: &Context, cx: &mut StepContext) -> Result<ContextCursor, Error> {
        if CONTEXTS_FINISHED.contains(cx.storage, &self.id)? {
            return Ok(ContextCursor::Forgetting(None));
        }
        let record = (self.id.clone(), context.using_encoded(blake2_256));
        let next = match CONTEXT_ROUNDS.get(cx.storage, &record)? {
            Some(next) => charge_read(cx, next.encoded_size() as u64).map(|()| next)?,
            None => {
                let next = (self.round)(context, cx)?;
                next.check_len()?;
                CONTEXT_ROUNDS.put(cx.storage, &record, &next).map(|()| next)?
            }
        };
        if next.is_empty() {
            CONTEXTS_FINISHED
                .put(cx.storage, &self.id, &())
                .map(|()| ContextCursor::Forgetting(None))
        } else if next == *context {
            Err(ErrorKind::NoProgress.into())
        } else {
            Ok(ContextCursor::Running(next))
        }
    }

    fn forget(
        &self,
        last: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<ContextCursor>, Error> {
        let Some(key) = next_key_under(cx.storage, &CONTEXT_ROUNDS.prefix_under(&self.id), last)?
        else {
            INITIAL_CONTEXTS.remove(cx.storage, &self.id)?;
            return CONTEXTS_FINISHED.remove(cx.storage, &self.id).map(|()| Step::Done);
        };
        cx.storage.remove(&key)?;
        Ok(Step::Continue(ContextCursor::Forgetting(Some(Bookmark::new(key)?))))
    }
}

/// The context that the migration `id` started from, and the one that its next round will get.
///
/// The second is `None` once its last round has run.
#[doc(hidden)]
pub fn first_and_next(
    storage: &mut dyn Storage,
    id: &Vec<u8>,
) -> Result<(Context, Option<Context>), Error> {
    let first = INITIAL_CONTEXTS.get(storage, id)?.unwrap_or_default();
    if CONTEXTS_FINISHED.contains(storage, id)? {
        return Ok((first, None));
    }
    let (mut next, mut seen) = (first.clone(), BTreeSet::new());
    // The stored rounds can form a cycle, so each context is followed only once.
    while let hash = next.using_encoded(blake2_256)
        && seen.insert(hash)
        && let Some(later) = CONTEXT_ROUNDS.get(storage, &(id.clone(), hash))?
    {
        next = later;
    }
    Ok((first, Some(next)))
}

impl SteppedMigration for ContextMigration {
    type Cursor = ContextCursor;

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn step(
        &self,
        cursor: Option<ContextCursor>,
        cx: &mut StepContext,
    ) -> Result<Step<ContextCursor>, Error> {
        let cursor = cursor.unwrap_or(ContextCursor::Starting);
        // Reading the initial context takes a round of `rounds::run`, which must not count against
        // `MAX_ROUNDS_PER_BLOCK`.
        let limit = MAX_ROUNDS_PER_BLOCK + u32::from(cursor == ContextCursor::Starting);
        rounds::run(cursor, limit, cx, |cursor, cx| {
            cx.charge(ROUND_WEIGHT)?;
            match cursor {
                ContextCursor::Starting => {
                    let initial = INITIAL_CONTEXTS.get(cx.storage, &self.id)?.unwrap_or_default();
                    charge_read(cx, initial.encoded_size() as u64 - 1)?;
                    Ok(Step::Continue(ContextCursor::Running(initial)))
                }
                ContextCursor::Running(context) => self.run_round(context, cx).map(Step::Continue),
                ContextCursor::Forgetting(last) => self.forget(last.as_deref(), cx),
            }
        })
    }

    fn max_steps(&self) -> Option<u32> {
        Some(self.max_steps)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        let id = &self.id;
        let records = vec![
            INITIAL_CONTEXTS.raw_key(id),
            CONTEXT_ROUNDS.prefix_under(id),
            CONTEXTS_FINISHED.raw_key(id),
        ];
        Some([self.writes_under.clone()?, records].concat())
    }

    fn declarations(&self) -> Declarations {
        let mut declarations = Declarations::needing(ROUND_WEIGHT);
        declarations.context_ids.push(self.id.clone());
        declarations.outline = "context".encode();
        declarations
    }
}
