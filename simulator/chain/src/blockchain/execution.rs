//! Guards the execution of one block, for the chain that builds it and for those that import it.
//!
//! A panic, an error or an endless step ends the execution with a `Halt`.

use super::watchdog::Watch;
use crate::records::CorruptRecord;
use crate::runtime::{Fault, Lineup, catch_panic};
use crate::{BlockInput, Cause, Log, Observed, UpgradeFailure, records};
use mbm_primitives::storage::Actor;
use mbm_primitives::storage::is_version_key;
use mbm_primitives::{Error, ErrorKind};
use mbm_schema::Schema;
use mbm_state::{Access, Observer, Operation, Pending, Session, State, Trie};
use mbm_text::number;
use std::collections::BTreeMap;

/// One part of a block may access storage this often, and `ACCESSES_PER_KEY` more for each key of the
/// state. Code that goes past that is taken to be in an endless loop.
const BASE_ACCESSES: u64 = 2_000_000;
const ACCESSES_PER_KEY: u64 = 16;

/// Runs one block's `work` on `parent`, which stays as it is.
pub(super) fn execute<T>(
    parent: &State,
    input: &BlockInput,
    watch: Option<Watch>,
    observer: Option<&mut dyn Observer>,
    work: impl FnOnce(&mut Session) -> Result<T, Fault>,
) -> Result<(T, Pending, Seen), Halt> {
    let next = observer.map(|observer| observer as &mut dyn Observer);
    let keys = parent.top().len() + parent.children().values().map(Trie::len).sum::<u64>();
    let mut tap = Tap {
        next,
        watch,
        transaction: None,
        accesses: 0,
        max_accesses: BASE_ACCESSES + ACCESSES_PER_KEY * keys,
        fails_after_writes: input.fails_after_writes,
        actor: Actor::System,
        seen: Seen::default(),
    };
    let result = catch_panic(|| {
        let mut session = parent.session();
        session.observe(&mut tap);
        input.open(&mut session)?;
        Ok((work(&mut session)?, session.finish()))
    });
    let halt = |kind, cause: Fault| Halt { actor: tap.actor, kind, ..Halt::from(cause) };
    if tap.accesses > tap.max_accesses {
        return Err(halt(HaltKind::Endless, EndlessLoop(tap.max_accesses).into()));
    }
    let (value, pending) = result
        .map_err(|panic| halt(HaltKind::Panic, panic.into()))?
        .map_err(|cause| halt(HaltKind::Error, cause))?;
    for (key, version) in &mut tap.seen.versions_before {
        *version = records::version(parent, key);
    }
    Ok((value, pending, tap.seen))
}

/// A call of a runtime did not return.
#[derive(Debug, thiserror::Error)]
#[error("{culprit} {cause}")]
pub struct Stopped {
    /// Who was running, in words.
    pub culprit: String,
    /// The migrations that the block had come to.
    pub observed: Vec<Observed>,
    pub cause: Fault,
}

/// The cause of a call that was stopped because it did not end.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Endless(pub Fault);

/// A block could not be built. Every real node would meet the same fault.
#[derive(Debug)]
pub struct Halt {
    /// Who accessed storage last.
    pub actor: Actor,
    pub kind: HaltKind,
    pub cause: Fault,
    /// What the block had logged.
    pub log: Box<Log>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HaltKind {
    Error,
    Panic,
    Endless,
}

#[derive(Debug, thiserror::Error)]
#[error("accessed storage more than {} times in a row, and did not end", number(*.0))]
struct EndlessLoop(u64);

impl From<Fault> for Halt {
    fn from(cause: Fault) -> Self {
        Self { actor: Actor::System, kind: HaltKind::Error, cause, log: Box::default() }
    }
}

impl From<CorruptRecord> for Halt {
    fn from(record: CorruptRecord) -> Self {
        Fault::from(record).into()
    }
}

impl Halt {
    /// The migrations that the block had come to, if its runtime says so.
    pub fn observed(&self) -> &[Observed] {
        self.cause.downcast_ref().map_or(&[], |stopped: &Stopped| &stopped.observed)
    }

    pub fn into_failure(self, lineup: &Lineup, schema: &Schema) -> UpgradeFailure {
        let migration = match self.actor {
            Actor::Migration(index) => {
                lineup.stepped.get(index as usize).map(|planned| planned.id.clone())
            }
            _ => None,
        };
        let culprit = match (&migration, self.actor) {
            // An error's message already says what failed, so it needs no culprit before it.
            _ if self.kind == HaltKind::Error => String::new(),
            (Some(id), _) => format!("migration `{}` ", schema.name_migration(id)),
            (_, Actor::Migration(index)) => format!("migration {index} "),
            (_, Actor::SingleBlockMigration(index)) => format!("single-block migration {index} "),
            _ => "the runtime ".into(),
        };
        let message = format!(
            "{culprit}{}; no node could build this block, so a real chain would halt",
            self.cause
        );
        let was_stopped =
            self.cause.downcast_ref().is_some_and(|it: &Stopped| it.cause.is::<Endless>());
        let cause = if self.kind == HaltKind::Endless || was_stopped {
            Cause::Endless
        } else {
            Cause::Halt
        };
        UpgradeFailure { migration, ..UpgradeFailure::new(cause, message) }
    }
}

/// What a producer needs to know of a block's accesses, whether or not anybody observes them.
#[derive(Default)]
pub struct Seen {
    pub migration_writes: u64,
    /// The storage versions that it wrote to, as they were.
    pub versions_before: BTreeMap<[u8; 32], Option<u16>>,
}

/// Sees every access on its way to the caller's observer.
struct Tap<'a> {
    next: Option<&'a mut dyn Observer>,
    watch: Option<Watch>,
    /// Each transaction starts the count of accesses anew.
    transaction: Option<u32>,
    accesses: u64,
    max_accesses: u64,
    fails_after_writes: Option<u32>,
    actor: Actor,
    seen: Seen,
}

impl Observer for Tap<'_> {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        // Unwinding closes transactions as other actors, who are not to blame for the panic.
        if !std::thread::panicking() {
            self.actor = access.actor;
            self.watch.iter().for_each(|watch| watch.note(access.actor));
            if let Actor::Transaction(position) = access.actor
                && self.transaction.replace(position) != Some(position)
            {
                self.accesses = 0;
            }
            self.accesses += 1;
            // This panics instead of returning an error, because an endless loop may ignore errors.
            assert!(self.accesses <= self.max_accesses, "the step does not end");
        }
        if matches!(access.operation, Operation::Write | Operation::Remove) {
            if let Actor::Migration(_) = access.actor {
                let writes = self.seen.migration_writes;
                if self.fails_after_writes.take_if(|limit| u64::from(*limit) == writes).is_some() {
                    return Err(
                        Error::from(ErrorKind::Refused("a failure was injected")).at(access.key)
                    );
                }
                self.seen.migration_writes += 1;
            }
            if access.child.is_none() && is_version_key(access.key) {
                self.seen.versions_before.extend(access.key.first_chunk().map(|key| (*key, None)));
            }
        }
        self.next.as_mut().map_or(Ok(()), |next| next.observe(access))
    }
}
