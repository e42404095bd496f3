//! Substrate's storage host functions, over one block's `Session`.
//!
//! A runtime's bridge forwards each storage call here. The methods follow sp-state-machine where it
//! differs from a plain map, and tell `Attribution` of every access, so that the session's observer
//! learns who made it. Seeded tests in `frame/` hold this to sp-state-machine's answers.

use super::attribution::Attribution;
use mbm_chain::Observed;
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{Error, Storage, Weight};
use mbm_state::{Cleared, Hash, Session, State};

/// Keys under this prefix of the top trie hold the roots of child tries.
const CHILD_STORAGE: &[u8] = b":child_storage:";

/// The storage that a runtime sees. `child` is the id of a child trie, or `None` for the top trie.
pub struct Host<'s, 'a> {
    session: &'s mut Session<'a>,
    pub(super) attribution: Attribution,
}

impl<'s, 'a> Host<'s, 'a> {
    /// A host for a chain whose engine is called `engine_pallet`.
    pub fn new(session: &'s mut Session<'a>, engine_pallet: &str) -> Self {
        Self { session, attribution: Attribution::new(engine_pallet) }
    }

    /// Says who runs from here on, as far as the caller knows.
    pub fn enter(&mut self, actor: Actor) {
        self.attribution.enter(actor);
    }

    /// The state as the block found it.
    pub fn parent_state(&self) -> &'a State {
        self.session.state()
    }

    /// How often anything but versions and the system's own bookkeeping has been accessed.
    pub fn data_accesses(&self) -> u64 {
        self.attribution.data_accesses
    }

    /// Runs `work` as a block's multi-block step, and returns the weight that the executive registered
    /// for that, if it came so far.
    pub fn weigh_step(&mut self, work: impl FnOnce(&mut Self)) -> Option<Weight> {
        self.attribution.await_step();
        work(self);
        self.attribution.first_weight.map(|_| self.attribution.trace.weight)
    }

    /// The migrations that the engine has looked up so far.
    pub fn observed(&self) -> &[Observed] {
        &self.attribution.trace.observed
    }

    /// The session, once it has been told who is about to access `key`.
    fn at(&mut self, child: Option<&[u8]>, key: &[u8]) -> &mut Session<'a> {
        self.session.set_actor(self.attribution.of_access(child.is_none().then_some(key)));
        self.session
    }

    /// The value under `key`.
    pub fn get(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.read(child, key)?.map(Vec::from))
    }

    /// As `get`, with no copy.
    pub fn read(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        self.at(child, key);
        let value = self.session.get_in(child, key)?;
        if child.is_none() {
            self.attribution.note_read(key, value);
        }
        Ok(value)
    }

    /// As `get`, for `exists` and `storage_hash`, which leave a hashed value out of the proof.
    pub fn peek(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        if child.is_none() {
            self.attribution.note_lookup(key);
        }
        self.at(child, key).peek_in(child, key)
    }

    /// The first key after `key`.
    pub fn next_key(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        self.at(child, key).next_key_in(child, key)
    }

    /// Sets or removes a value. As on a node, a write to a child trie's root is ignored.
    pub fn write(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), Error> {
        if child.is_none() && key.starts_with(CHILD_STORAGE) {
            return Ok(());
        }
        self.at(child, key).write_in(child, key, value)?;
        if child.is_none() {
            self.attribution.note_write(key, value);
        }
        Ok(())
    }

    /// Adds an encoded item to the list under `key`. Any other value is replaced by a list of one.
    pub fn append(&mut self, key: &[u8], item: &[u8]) -> Result<(), Error> {
        if key.starts_with(CHILD_STORAGE) {
            return Ok(());
        }
        self.at(None, key).append(key, item)
    }

    /// Removes keys under `prefix`. As on a node, a prefix that could reach a child root is ignored.
    pub fn clear_prefix(
        &mut self,
        child: Option<&[u8]>,
        prefix: &[u8],
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> Result<Cleared, Error> {
        if child.is_none()
            && (prefix.starts_with(CHILD_STORAGE) || CHILD_STORAGE.starts_with(prefix))
        {
            return Ok(Cleared::default());
        }
        self.at(child, prefix).clear_prefix_in(child, prefix, limit, cursor)
    }

    /// The state root, with the block's writes so far.
    pub fn root(&mut self) -> Hash {
        self.session.root()
    }

    /// The root of a child trie, with the block's writes so far.
    pub fn child_root(&mut self, child: &[u8]) -> Result<Hash, Error> {
        self.session.child_root(child)
    }

    /// The size of the block's proof so far.
    pub fn proof_size(&self) -> u64 {
        Storage::proof_size(self.session).unwrap_or(0)
    }

    /// Opens a storage transaction.
    pub fn start_transaction(&mut self) {
        self.session.set_actor(self.attribution.start_transaction());
        self.session.start_transaction();
    }

    /// Closes the innermost storage transaction. It is an error if none is open.
    pub fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.session.set_actor(self.attribution.end_transaction(ending));
        self.session.end_transaction(ending)
    }
}
