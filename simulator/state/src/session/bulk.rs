//! What Substrate's host offers beyond single keys: bounded clearing, and roots within a block.
//!
//! FRAME code calls `clear_prefix` and asks for roots through host functions, which a host can
//! serve with these methods of `Session`. mbm's own `Storage` trait has neither.

use super::{Operation, Session};
use crate::Hash;
use crate::state::{apply, child_root_key};
use mbm_primitives::Error;

/// What [`Session::clear_prefix_in`] did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleared {
    /// The stored key at which the limit stopped it.
    pub next: Option<Vec<u8>>,
    /// How many keys that this block had written were removed.
    pub written: u32,
    /// How many other keys were removed.
    pub stored: u32,
    /// How many stored keys counted towards the limit.
    pub visited: u32,
}

impl Session<'_> {
    /// Removes this block's writes under `prefix`, and up to `limit` stored keys from `start` on.
    ///
    /// As in Substrate, a stored key that the block has already removed counts towards the limit.
    pub fn clear_prefix_in(
        &mut self,
        child: Option<&[u8]>,
        prefix: &[u8],
        limit: Option<u32>,
        start: Option<&[u8]>,
    ) -> Result<Cleared, Error> {
        let written: Vec<_> =
            self.layer(child).0.overlay.written_under(prefix).map(Vec::from).collect();
        written.iter().try_for_each(|key| self.write_in(child, key, None))?;
        let mut cleared = Cleared { written: written.len() as u32, ..Cleared::default() };
        let start = start.map_or(prefix, |start| start.max(prefix));
        self.announce(Operation::Next, child, start)?;
        if !self.reach(child) {
            return Ok(cleared);
        }
        let touch = |session: &mut Self, key: &[u8]| {
            let (layer, recorder) = session.layer(child);
            layer.walker.find(key, recorder);
            layer.overlay.decides(key)
        };
        touch(self, start);
        for entry in self
            .state
            .trie(child)
            .starting_at(start)
            .take_while(|entry| entry.key.starts_with(prefix))
        {
            let is_removed = touch(self, entry.key);
            if limit == Some(cleared.visited) {
                cleared.next = Some(entry.key.into());
                break;
            }
            cleared.visited += 1;
            if !is_removed {
                self.write_in(child, entry.key, None)?;
                cleared.stored += 1;
            }
        }
        Ok(cleared)
    }

    /// The state root as it stands now. What computing it needs goes into the proof.
    pub fn root(&mut self) -> Hash {
        if let Some((state, _)) = &self.applied {
            return state.root();
        }
        let written = self.children.iter().filter(|(_, layer)| !layer.overlay.is_empty());
        let children: Vec<_> =
            written.map(|(id, layer)| (id.clone(), layer.overlay.clone())).collect();
        children.iter().for_each(|(id, _)| _ = self.reach(Some(id)));
        let mut fork = self.state.clone();
        let changes = fork.apply(self.top.overlay.clone(), children, &mut self.recorder);
        self.applied.insert((fork, changes)).0.root()
    }

    /// A child trie's root as it stands now. The top trie then has it too.
    pub fn child_root(&mut self, id: &[u8]) -> Result<Hash, Error> {
        self.reach(Some(id));
        self.applied = None;
        let (mut trie, version) = (self.state.trie(Some(id)).clone(), self.state.version);
        let (layer, recorder) = self.layer(Some(id));
        if !layer.overlay.is_empty() {
            apply(&mut trie, Some(id), layer.overlay.clone(), version, recorder, &mut Vec::new());
            self.top
                .overlay
                .write(&child_root_key(id), (!trie.is_empty()).then_some(&trie.root()))?;
        }
        Ok(trie.root())
    }
}
