//! A block as it travels from the node that built it to the nodes that execute it.

use super::{Halt, catch_panic};
use crate::records::is_version_key;
use crate::runtime::{EncodedBlock, Fault, Request, Runtime};
use mbm_primitives::storage::Actor;
use mbm_primitives::{Error, ErrorKind};
use mbm_state::{Access, Observer, Operation, Pending, Session, State};
use std::collections::BTreeSet;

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
    /// They come before anything else in the block.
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
        observer: Option<&mut dyn Observer>,
        work: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<(T, Pending, Seen), Halt> {
        let next = observer.map(|observer| observer as &mut dyn Observer);
        let mut tap = Tap {
            next,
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
        let (value, pending) = result
            .map_err(|panic| Halt { actor: tap.actor, cause: panic.into(), is_panic: true })?
            .map_err(|cause| Halt { actor: tap.actor, cause, is_panic: false })?;
        Ok((value, pending, tap.seen))
    }
}

/// What every block's accesses are watched for.
#[derive(Default)]
pub struct Seen {
    pub migration_writes: u64,
    pub version_keys: BTreeSet<[u8; 32]>,
}

/// Sees every access on its way to the caller's observer.
struct Tap<'a> {
    next: Option<&'a mut dyn Observer>,
    fails_after_writes: Option<u32>,
    actor: Actor,
    seen: Seen,
}

impl Observer for Tap<'_> {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        // Unwinding closes transactions, and whoever does that is not to blame.
        if !std::thread::panicking() {
            self.actor = access.actor;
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

    /// The state after executing it on `parent`. Comparing roots is up to the caller.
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
            .execute(self.runtime, &state, observer, import)
            .map_err(|halt| halt.cause)?;
        state.commit(pending);
        Ok(state)
    }
}
