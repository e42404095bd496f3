//! `Session`: the `Storage` that a block runs on.
//!
//! For each trie, an `Overlay` holds the writes and a `Walker` does the reads. One `Recorder` sums
//! the proof, and an `Observer` can watch or refuse accesses. `finish` hands the writes to
//! `State::commit`.

mod bulk;

pub use bulk::Cleared;

use crate::state::{CHILD_PREFIX, Change, State, child_root_key};
use crate::trie::{Recorder, Touch, Trie, Walker};
use mbm_primitives::storage::{Actor, Ending, MAX_KEY_LEN, Overlay};
use mbm_primitives::{Error, ErrorKind, Storage};
use std::collections::BTreeMap;

/// What was done to storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// The key was looked up.
    Read,
    /// The key after this key was asked for.
    Next,
    /// The key was given a value.
    Write,
    /// The key was removed.
    Remove,
    /// A transaction started. The key is empty.
    Start,
    /// A transaction ended. The key is empty.
    End(Ending),
    /// The actor took over from another. The key is empty.
    Enter,
}

/// One access to storage.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Access<'a> {
    /// Who makes it.
    pub actor: Actor,
    /// What it is.
    pub operation: Operation,
    /// The id of its child trie, or `None` for the top trie.
    pub child: Option<&'a [u8]>,
    /// The raw key.
    pub key: &'a [u8],
    /// The answer to [`Operation::Next`].
    pub found: Option<&'a [u8]>,
    /// The block's proof size before this access.
    pub proof_size: u64,
}

/// Watches a block's accesses.
pub trait Observer {
    /// Sees an access. An error refuses a read or a write, and is ignored for the rest.
    fn observe(&mut self, access: Access) -> Result<(), Error>;
}

struct Layer<'a> {
    overlay: Overlay,
    walker: Walker<'a>,
}

impl<'a> Layer<'a> {
    fn new(trie: &'a Trie) -> Self {
        Self { overlay: Overlay::default(), walker: Walker::new(trie) }
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.overlay.end_transaction(ending)?;
        if ending == Ending::Discard {
            self.walker.reset();
        }
        Ok(())
    }
}

/// One block's view of a [`State`]: its writes so far, and the proof that its reads need.
///
/// It is [`Storage`] for the top trie. The methods that end in `_in` also reach child tries.
pub struct Session<'a> {
    state: &'a State,
    top: Layer<'a>,
    children: BTreeMap<Vec<u8>, Layer<'a>>,
    /// For each open transaction, the child tries that it has reached. Only their overlays have it open
    /// too, so a transaction costs nothing for the others.
    reached: Vec<Vec<Vec<u8>>>,
    recorder: Recorder,
    actor: Actor,
    observer: Option<&'a mut dyn Observer>,
    applied: Option<Applied>,
}

/// What a session's writes make of its state. A runtime asks for the root at the end of each block, and this
/// spares `commit` the same work. Any later write makes it void.
pub(crate) type Applied = (State, Vec<Change>);

/// A finished [`Session`], ready for [`State::commit`].
#[derive(Clone)]
pub struct Pending {
    pub(crate) top: Overlay,
    pub(crate) children: Vec<(Vec<u8>, Overlay)>,
    pub(crate) recorder: Recorder,
    pub(crate) applied: Option<Applied>,
}

impl<'a> Session<'a> {
    pub(crate) fn new(state: &'a State) -> Self {
        let (top, children) = (Layer::new(&state.top), BTreeMap::new());
        Self {
            state,
            top,
            children,
            reached: Vec::new(),
            recorder: Recorder::default(),
            actor: Actor::System,
            observer: None,
            applied: None,
        }
    }

    /// Streams every later access to `observer`.
    pub fn observe(&mut self, observer: &'a mut dyn Observer) {
        self.observer = Some(observer);
    }

    /// The state as the block found it.
    pub fn state(&self) -> &'a State {
        self.state
    }

    fn announce(
        &mut self,
        operation: Operation,
        child: Option<&[u8]>,
        key: &[u8],
    ) -> Result<(), Error> {
        let Some(observer) = &mut self.observer else { return Ok(()) };
        let (actor, proof_size) = (self.actor, self.recorder.size());
        observer.observe(Access { actor, operation, child, key, found: None, proof_size })
    }

    fn layer(&mut self, child: Option<&[u8]>) -> (&mut Layer<'a>, &mut Recorder) {
        let Some(id) = child else { return (&mut self.top, &mut self.recorder) };
        let trie = self.state.trie(child);
        let layer = self.children.entry(id.into()).or_insert_with(|| Layer::new(trie));
        for reached in &mut self.reached[layer.overlay.depth()..] {
            reached.push(id.into());
            layer.overlay.start_transaction();
        }
        (layer, &mut self.recorder)
    }

    /// Records the top trie's path to a child trie's root in the proof, and returns whether the
    /// child has stored keys. For the top trie it returns true.
    fn reach(&mut self, child: Option<&[u8]>) -> bool {
        child.is_none_or(|id| {
            self.top.walker.find(&child_root_key(id), &mut self.recorder).is_some()
        })
    }

    /// The value under `key`. With `load` off, a hashed value stays out of the proof.
    fn look_up(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        load: bool,
    ) -> Result<Option<&[u8]>, Error> {
        self.announce(Operation::Read, child, key)?;
        let is_stored =
            child.is_none() || self.layer(child).0.overlay.decides(key) || self.reach(child);
        let (Layer { overlay, walker }, recorder) = self.layer(child);
        Ok(overlay.get(key, || {
            let leaf = is_stored.then(|| walker.find(key, recorder))??;
            if load {
                recorder.value(leaf);
            }
            Some(leaf.entry.value)
        }))
    }

    /// The value under `key`, in the child trie with this id or in the top trie.
    pub fn get_in(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        self.look_up(child, key, true)
    }

    /// As [`get_in`](Self::get_in), for a caller that needs only the value's presence or hash.
    pub fn peek_in(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        self.look_up(child, key, false)
    }

    /// The first key after `key`.
    pub fn next_key_in(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
    ) -> Result<Option<&[u8]>, Error> {
        let proof_size = self.recorder.size();
        let is_stored = self.reach(child);
        self.layer(child);
        let Self { top, children, recorder, observer, actor, .. } = self;
        let Layer { overlay, walker } = child.and_then(|id| children.get_mut(id)).unwrap_or(top);
        let found = overlay.next_key(key, |after| {
            Some(is_stored.then(|| walker.next(after, recorder))??.entry.key)
        });
        let access =
            Access { actor: *actor, operation: Operation::Next, child, key, found, proof_size };
        observer.as_mut().map_or(Ok(()), |observer| observer.observe(access)).map(|()| found)
    }

    /// Sets the value under `key`, or removes it with `None`.
    pub fn write_in(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), Error> {
        match child.map(|id| id.len() + CHILD_PREFIX.len()) {
            None if key.starts_with(CHILD_PREFIX) => return Err(refused_root(key)),
            Some(len) if len > MAX_KEY_LEN => {
                return Err(ErrorKind::KeyTooLong { len, limit: MAX_KEY_LEN }.into());
            }
            _ => {}
        }
        let operation = if value.is_some() { Operation::Write } else { Operation::Remove };
        self.announce(operation, child, key)?;
        self.applied = None;
        self.layer(child).0.overlay.write(key, value)
    }

    /// Adds an encoded item to the list under `key`. Any other value is replaced by a list of one.
    pub fn append(&mut self, key: &[u8], item: &[u8]) -> Result<(), Error> {
        if key.starts_with(CHILD_PREFIX) {
            return Err(refused_root(key));
        }
        // The read puts the stored list into the proof.
        self.get_in(None, key)?;
        self.announce(Operation::Write, None, key)?;
        self.applied = None;
        self.top.overlay.append(key, item, || self.state.get(key))
    }

    /// Ends the block.
    pub fn finish(self) -> Pending {
        let Self { mut top, children, mut recorder, applied, .. } = self;
        let written = children.into_iter().filter(|(_, layer)| !layer.overlay.is_empty());
        let children: Vec<_> = written.map(|(id, layer)| (id, layer.overlay)).collect();
        for (id, _) in &children {
            top.walker.find(&child_root_key(id), &mut recorder);
        }
        Pending { top: top.overlay, children, recorder, applied }
    }
}

fn refused_root(key: &[u8]) -> Error {
    Error::from(ErrorKind::Refused("it is a child trie's root")).at(key)
}

impl Storage for Session<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.get_in(None, key)?.map(Vec::from))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        Ok(self.peek_in(None, key)?.is_some())
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        self.write_in(None, key, Some(value))
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        self.write_in(None, key, None)
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.next_key_in(None, key)?.map(Vec::from))
    }

    fn start_transaction(&mut self) {
        _ = self.announce(Operation::Start, None, &[]);
        self.top.overlay.start_transaction();
        self.reached.push(Vec::new());
        self.recorder.start_transaction();
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.top.end_transaction(ending)?;
        for id in self.reached.pop().unwrap_or_default() {
            self.children.get_mut(&id).map_or(Ok(()), |layer| layer.end_transaction(ending))?;
        }
        _ = self.announce(Operation::End(ending), None, &[]);
        self.recorder.end_transaction(ending);
        self.applied.take_if(|_| ending != Ending::Commit);
        Ok(())
    }

    fn proof_size(&self) -> Option<u64> {
        Some(self.recorder.size())
    }

    fn set_actor(&mut self, actor: Actor) {
        if std::mem::replace(&mut self.actor, actor) != actor {
            _ = self.announce(Operation::Enter, None, &[]);
        }
    }
}
