//! Builds a history's blocks on the real trie, and writes down the same history as a scenario.
//!
//! It checks the properties that concern one block: the limits, failed transactions, and that a
//! second node gets the same root. The model checks what the entries hold.

use crate::chain::BLOCK_LIMIT;
use crate::{Property, Violation};
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{Error, ErrorKind, Origin, Storage};
use mbm_runtime::{BlockOptions, BlockSummary, Chain, Exclusion, Release, Transaction};
use mbm_state::{Access, Observer, Operation, State, StateVersion, file};
use std::cell::Cell;

/// A transaction, with its text for a scenario file and its effect on the model.
pub struct Sent<T> {
    pub transaction: Transaction,
    /// The call's name and its arguments.
    pub text: (&'static str, String),
    /// What the model must do if it succeeds.
    pub effect: T,
}

pub struct Subject<'c, T> {
    pub chain: &'c Chain,
    pub state: State,
    has_replica: bool,
    pool: Vec<Sent<T>>,
    /// The steps of a scenario that does what has been done so far.
    pub script: Vec<String>,
}

/// An observer that counts the writes which are not rolled back. It also injects a failure, by
/// refusing a migration's write after `writes_to_failure` of them.
struct Tap<'a> {
    lasting: &'a Cell<usize>,
    open: Vec<usize>,
    writes_to_failure: Option<u32>,
    has_failed: bool,
}

impl<'a> Tap<'a> {
    fn new(lasting: &'a Cell<usize>, writes_to_failure: Option<u32>) -> Self {
        Self { lasting, open: Vec::new(), writes_to_failure, has_failed: false }
    }
}

impl Observer for Tap<'_> {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        match access.operation {
            Operation::Start => self.open.push(self.lasting.get()),
            Operation::End(ending) => {
                let before = self.open.pop().filter(|_| ending != Ending::Commit);
                before.into_iter().for_each(|before| self.lasting.set(before));
            }
            Operation::Write | Operation::Remove => {
                if let (Actor::Migration(_), Some(left)) = (access.actor, self.writes_to_failure) {
                    self.writes_to_failure = left.checked_sub(1);
                    if left == 0 {
                        self.has_failed = true;
                        let refusal = ErrorKind::Refused("a failure was injected");
                        return Err(Error::from(refusal).at(access.key));
                    }
                }
                self.lasting.set(self.lasting.get() + 1);
            }
            _ => {}
        }
        Ok(())
    }
}

fn halts(error: impl std::fmt::Display) -> Violation {
    Property::KeepsBuilding.broken(error.to_string())
}

impl<'c, T> Subject<'c, T> {
    pub fn new(chain: &'c Chain, entries: u8, has_replica: bool) -> Self {
        let mut state = State::empty(StateVersion::V1);
        let mut session = state.session();
        chain.first().genesis(&mut session).expect("nothing refuses a write");
        chain.first().sample_state(entries.into(), &mut |key, value| {
            session.put(key, value).expect("nothing refuses a write")
        });
        state.commit(session.finish());
        Self { chain, state, has_replica, pool: Vec::new(), script: Vec::new() }
    }

    pub fn is_pool_empty(&self) -> bool {
        self.pool.is_empty()
    }

    pub fn submit(&mut self, sent: Sent<T>) {
        let (name, args) = &sent.text;
        let action = match sent.transaction.origin {
            Origin::Root => format!("call = \"{name}\""),
            _ => format!("send = \"{name}\", from = \"$user\""),
        };
        self.script.push(format!("{action}, args = {{ {args} }}, queue = true"));
        // Governance is offered first.
        let is_governance = |sent: &Sent<T>| sent.transaction.origin == Origin::Root;
        let place = match is_governance(&sent) {
            true => self.pool.partition_point(is_governance),
            false => self.pool.len(),
        };
        self.pool.insert(place, sent);
    }

    /// Writes the state out as a chain spec, and goes on from what is read back.
    pub fn restart(&mut self) -> Result<(), Violation> {
        self.script.push("restart = \"producer\"".into());
        let mut bytes = Vec::new();
        file::write_spec(&self.state, &mut bytes).map_err(halts)?;
        let read = file::read(&bytes[..], None).map_err(halts)?.state;
        Property::Converges
            .holds(read.root() == self.state.root(), "an export has another root")?;
        self.state = read;
        Ok(())
    }

    /// Builds a block, in which `release` starts. Returns the transactions that succeeded.
    pub fn produce(
        &mut self,
        release: Option<&Release>,
        fails_after_writes: Option<u32>,
    ) -> Result<(BlockSummary, Vec<Sent<T>>), Violation> {
        self.script.push(
            release.map_or("produce = 1".into(), |it| format!("upgrade = \"{}\"", it.name())),
        );
        let (lasting, parent) = (Cell::new(0), self.state.clone());
        let mut tap = Tap::new(&lasting, fails_after_writes);
        let mut session = parent.session();
        session.observe(&mut tap);
        release.map(|release| release.schedule_next(&mut session)).transpose().map_err(halts)?;
        let builder = self.chain.next(&mut session).map_err(halts)?;
        let mut block =
            builder.begin_block(&mut session, BlockOptions::default()).map_err(halts)?;

        let (mut included, mut succeeded, mut closed_to) = (Vec::new(), Vec::new(), None);
        for sent in std::mem::take(&mut self.pool) {
            let (is_governance, writes) = (sent.transaction.origin == Origin::Root, lasting.get());
            if closed_to == Some(is_governance) {
                self.pool.push(sent);
                continue;
            }
            let admission = block.apply(&sent.transaction);
            if admission != Ok(None) && lasting.get() != writes {
                let message = format!("{} wrote to storage, and gave {admission:?}", sent.text.0);
                return Err(Property::FailureChangesNothing.broken(message));
            }
            included.extend(admission.is_ok().then(|| sent.transaction.clone()));
            match admission {
                Ok(None) => succeeded.push(sent),
                Err(Exclusion::Held(_)) => self.pool.push(sent),
                Err(Exclusion::UpgradeInProgress | Exclusion::BlockFull) => {
                    closed_to = Some(is_governance);
                    self.pool.push(sent);
                }
                Ok(Some(_)) | Err(_) => {}
            }
        }
        let summary = block.finish().map_err(halts)?;
        let proof_size = self.state.commit(session.finish()).proof_size;
        if let (true, Some(writes), Some(step)) =
            (tap.has_failed, fails_after_writes, self.script.last_mut())
        {
            *step += &format!(", fail = \"write\", after_writes = {writes}");
        }

        let declared = summary.weight.total();
        if !declared.fits_in(BLOCK_LIMIT) || proof_size > BLOCK_LIMIT.proof_size {
            let message =
                format!("a block declares {declared}, and has {proof_size} bytes of proof");
            return Err(Property::WithinLimits.broken(message));
        }
        if self.has_replica {
            self.import(parent, release, fails_after_writes, &included)?;
        }
        Ok((summary, succeeded))
    }

    fn import(
        &self,
        mut state: State,
        release: Option<&Release>,
        fails_after_writes: Option<u32>,
        transactions: &[Transaction],
    ) -> Result<(), Violation> {
        let refused = |error: &dyn std::fmt::Display| {
            Property::Converges.broken(format!("a second node refused a block: {error}"))
        };
        let lasting = Cell::new(0);
        let mut tap = Tap::new(&lasting, fails_after_writes);
        let mut session = state.session();
        session.observe(&mut tap);
        release.map(|release| release.schedule_next(&mut session)).transpose().map_err(halts)?;
        let importer = self.chain.next(&mut session).map_err(halts)?;
        let imported = importer.import_block(&mut session, BlockOptions::default(), transactions);
        imported.map_err(|error| refused(&error))?;
        state.commit(session.finish());
        Property::Converges
            .holds(state.root() == self.state.root(), "a second node got another root")
    }
}
