//! Executes one block, for the node that builds it and for the nodes that import it.
//!
//! An `Intervention` is what the simulator does to a block: it enacts an upgrade, writes storage,
//! or injects a failure. A `Sealed` block carries that along, so that a replica does the same. A
//! panic, an error or an endless step ends the execution with a `Halt`.

use super::watchdog::Watch;
use crate::chain::records::CorruptRecord;
use crate::runtime::{
    Cause, EncodedBlock, Failure, Fault, Observed, Plan, Request, Runtime, catch_panic,
};
use crate::schema::Schema;
use crate::substrate::{BlockError, Endless};
use crate::text::number;
use mbm_primitives::storage::Actor;
use mbm_primitives::storage::is_version_key;
use mbm_primitives::{Error, ErrorKind};
use mbm_state::{Access, Observer, Operation, Pending, Session, State, Trie};
use std::collections::BTreeSet;

/// One part of a block may access storage this often, and `ACCESSES_PER_KEY` more for each key of the
/// state. Code that goes past that is taken to be in an endless loop.
const BASE_ACCESSES: u64 = 2_000_000;
const ACCESSES_PER_KEY: u64 = 16;

/// Raw writes and removals.
pub type Writes = Vec<(Vec<u8>, Option<Vec<u8>>)>;

/// Which upgrade a block starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Enactment {
    Own,
    /// A later release that lists the same migrations.
    Repeat,
}

/// What the simulator does to a block, beside offering it transactions. Every node does the same.
#[derive(Clone, Default)]
pub struct Intervention {
    pub enactment: Option<Enactment>,
    /// Writes that are made before anything else in the block.
    pub writes: Writes,
    /// Storage fails once, after this many writes by stepped migrations.
    pub fails_after_writes: Option<u32>,
}

impl Intervention {
    pub fn open(&self, runtime: &dyn Runtime, session: &mut Session) -> Result<(), Fault> {
        match self.enactment {
            Some(Enactment::Own) => runtime.enact(session)?,
            Some(Enactment::Repeat) => runtime.enact_again(session)?,
            None => {}
        }
        Ok(self
            .writes
            .iter()
            .try_for_each(|(key, value)| session.write_in(None, key, value.as_deref()))?)
    }

    /// The name of the release that must build the block after `parent`.
    pub fn release_on(&self, runtime: &dyn Runtime, parent: &State) -> String {
        let due = catch_panic(|| {
            let session = &mut parent.session();
            self.open(runtime, session).ok().and_then(|()| runtime.next_release(session))
        });
        due.ok().flatten().unwrap_or_else(|| runtime.describe().name)
    }

    /// Runs one block's `work` on `parent`, which stays as it is.
    pub fn execute<T>(
        &self,
        runtime: &dyn Runtime,
        parent: &State,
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
            fails_after_writes: self.fails_after_writes,
            actor: Actor::System,
            seen: Seen::default(),
        };
        let result = catch_panic(|| {
            let mut session = parent.session();
            session.observe(&mut tap);
            self.open(runtime, &mut session)?;
            Ok((work(&mut session)?, session.finish()))
        });
        let halt = |kind, cause| Halt { actor: tap.actor, kind, cause };
        if tap.accesses > tap.max_accesses {
            return Err(halt(HaltKind::Endless, EndlessLoop(tap.max_accesses).into()));
        }
        let (value, pending) = result
            .map_err(|panic| halt(HaltKind::Panic, panic.into()))?
            .map_err(|cause| halt(HaltKind::Error, cause))?;
        Ok((value, pending, tap.seen))
    }
}

/// A block could not be built. Every real node would meet the same fault.
#[derive(Debug)]
pub struct Halt {
    /// Who accessed storage last.
    pub actor: Actor,
    pub kind: HaltKind,
    pub cause: Fault,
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

impl From<CorruptRecord> for Halt {
    fn from(record: CorruptRecord) -> Self {
        Self { actor: Actor::System, kind: HaltKind::Error, cause: record.into() }
    }
}

impl Halt {
    /// The migrations that the block had come to, if its runtime says so.
    pub fn observed(&self) -> &[Observed] {
        match self.cause.downcast_ref() {
            Some(BlockError::Stopped { observed, .. }) => observed,
            _ => &[],
        }
    }

    pub fn into_failure(self, plan: &Plan, schema: &Schema) -> Failure {
        let migration = match self.actor {
            Actor::Migration(index) => {
                plan.stepped.get(index as usize).map(|planned| planned.id.clone())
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
        let was_stopped = matches!(self.cause.downcast_ref(), Some(BlockError::Stopped { cause, .. }) if cause.is::<Endless>());
        let cause = if self.kind == HaltKind::Endless || was_stopped {
            Cause::Endless
        } else {
            Cause::Halt
        };
        Failure { migration, ..Failure::new(cause, message) }
    }
}

/// What the node needs to know of a block's accesses, whether or not anybody observes them.
#[derive(Default)]
pub struct Seen {
    pub migration_writes: u64,
    pub version_keys: BTreeSet<[u8; 32]>,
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
                self.seen.version_keys.extend(access.key.first_chunk());
            }
        }
        self.next.as_mut().map_or(Ok(()), |next| next.observe(access))
    }
}

/// All that another node needs in order to execute a block.
#[derive(Clone)]
pub struct Sealed<'r> {
    pub runtime: &'r dyn Runtime,
    pub intervention: Intervention,
    pub request: Request,
    pub encoded: EncodedBlock,
}

impl Sealed<'_> {
    pub fn release_on(&self, parent: &State) -> String {
        self.intervention.release_on(self.runtime, parent)
    }

    /// The state after executing it on `parent`. Comparing roots is up to the caller, and so is
    /// `State::pack_if_due`, if it goes on from that state.
    pub fn import(
        &self,
        parent: &State,
        observer: Option<&mut dyn Observer>,
    ) -> Result<State, Fault> {
        let mut state = parent.clone();
        state.set_version(self.runtime.describe().state_version.unwrap_or(state.version()));
        let import =
            |session: &mut Session| self.runtime.import_block(session, self.request, &self.encoded);
        let ((), pending, _) = self
            .intervention
            .execute(self.runtime, &state, None, observer, import)
            .map_err(|halt| halt.cause)?;
        state.commit_unpacked(pending);
        state.set_header(&self.encoded.header);
        Ok(state)
    }
}
