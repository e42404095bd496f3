//! Writes the snapshot from a journal's batches, and verifies each trie on the way.
//!
//! A trie is first written as the runtime's state version stores values, and then as the other one
//! does. If neither gives its root, or if only a part of it was fetched, `prove` decides. Child tries
//! come first, and their roots go into the top trie, so the file always agrees with itself.

use crate::journal::{DownloadPlan, Journal};
use crate::methods::Reader;
use crate::prove::prove;
use crate::ranges::Part;
use crate::{FetchError, NodeFault, Notice, Options, Progress, Stage};
use mbm_state::file::SnapshotWriter;
use mbm_state::{BlockId, CHILD_PREFIX, Hash, Marks, StateVersion, Trie};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::Path;

/// The child tries that the top trie names, with what it stores as their roots.
pub type Children = BTreeMap<Vec<u8>, Vec<u8>>;

pub fn children(journal: &Journal, parts: &[Part]) -> Result<Children, FetchError> {
    let mut children = Children::new();
    for (range, place) in parts.iter().flat_map(|part| journal.batches(part)) {
        let is_past = |key: &Vec<u8>| **key > *CHILD_PREFIX && !key.starts_with(CHILD_PREFIX);
        let is_before = |key: &Vec<u8>| **key < *CHILD_PREFIX;
        if !range.after.as_ref().is_some_and(is_past)
            && !range.through.as_ref().is_some_and(is_before)
        {
            let entries = journal.batch(place)?.entries.into_iter();
            children
                .extend(entries.filter_map(|(key, root)| {
                    Some((key.strip_prefix(CHILD_PREFIX)?.into(), root))
                }));
        }
    }
    Ok(children)
}

pub fn child_part(id: &[u8]) -> Part {
    Part { child: Some(id.into()), ..Part::default() }
}

pub struct Assembly<'a> {
    pub reader: &'a Reader<'a>,
    pub journal: &'a mut Journal,
    pub options: &'a Options,
    pub progress: &'a Cell<Progress>,
    pub marks: Marks,
    pub draft: &'a Path,
    /// The version that the file states. It is a guess where the node does not tell it.
    pub version: StateVersion,
    /// The real roots of the child tries that are written.
    pub child_roots: BTreeMap<Vec<u8>, Hash>,
    pub has_noted_proofs: bool,
}

impl Assembly<'_> {
    /// Writes the draft, and returns its root and its marks.
    pub async fn write(
        mut self,
        plan: &DownloadPlan,
        block: &BlockId,
        children: &Children,
    ) -> Result<(Hash, Marks), FetchError> {
        let on_disk = FetchError::disk(self.draft);
        let file = std::fs::File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(true)
            .open(self.draft);
        let mut snapshot = file.and_then(SnapshotWriter::new).map_err(&on_disk)?;
        let mut done = 0;
        for (id, stated) in children {
            let stated = Hash::try_from(&stated[..]).unwrap_or_default();
            let (root, _) =
                self.write_trie(&mut snapshot, &[child_part(id)], &stated, &mut done).await?;
            self.child_roots.insert(id.clone(), root);
        }
        let (root, version) =
            self.write_trie(&mut snapshot, &plan.parts, &block.state_root, &mut done).await?;
        let version = plan.state_version.unwrap_or(version);
        snapshot.finish(version, &root, &plan.header, &self.marks).map_err(&on_disk)?;
        Ok((root, self.marks))
    }

    /// Writes the trie that `parts` are of, which should have the root `stated`. Returns its real root,
    /// and the version that gave it.
    async fn write_trie(
        &mut self,
        snapshot: &mut SnapshotWriter,
        parts: &[Part],
        stated: &Hash,
        done: &mut u64,
    ) -> Result<(Hash, StateVersion), FetchError> {
        let places =
            || parts.iter().flat_map(|part| self.journal.batches(part)).map(|(_, place)| place);
        let (first, has_proofs) = (places().next(), places().any(|place| place.is_proved()));
        let before = std::mem::replace(done, *done + places().map(|place| place.keys).sum::<u64>());
        // No root can be expected of it. The caller finds what is out of date.
        if self.journal.is_patchwork {
            return Ok((self.attempt(snapshot, parts, self.version, None, before)?, self.version));
        }
        let is_whole = matches!(parts, [part] if part.prefix.is_empty());
        for version in
            [self.version, self.version.other()].into_iter().filter(|_| is_whole && !has_proofs)
        {
            if self.attempt(snapshot, parts, version, Some(stated), before)? == *stated {
                return Ok((*stated, version));
            }
        }
        if is_whole
            && !self.marks.unverified
            && !std::mem::replace(&mut self.has_noted_proofs, true)
        {
            self.reader.pool.watcher.notice(Notice::NeedsProofs);
        }
        let parallel = self.options.parallel.get();
        let is_proved = !self.marks.unverified
            && prove(self.reader, self.journal, parts, stated, parallel, self.progress).await?;
        // Whoever asks for a part of the state has given up the root already.
        if is_proved || self.options.allow_unverified || self.options.only.is_some() {
            self.marks.unverified |= !is_proved;
            let root = self.attempt(snapshot, parts, self.version, None, before)?;
            if root == *stated || !is_whole || self.marks.unverified {
                return Ok((root, self.version));
            }
        }
        let node = first.map(|place| self.journal.batch(place)).transpose()?.map(|it| it.listed_by);
        Err(FetchError::Node { node: node.unwrap_or_default(), fault: NodeFault::WrongRoot })
    }

    /// Writes a trie, and takes it out again unless it has the `required` root. Values are stored as
    /// their proofs showed, or else as `version` does.
    fn attempt(
        &self,
        snapshot: &mut SnapshotWriter,
        parts: &[Part],
        version: StateVersion,
        required: Option<&Hash>,
        mut keys: u64,
    ) -> Result<Hash, FetchError> {
        let (on_disk, empty_root) = (FetchError::disk(self.draft), Trie::default().root());
        let child = parts.first().and_then(|part| part.child.as_deref());
        let mut trie = snapshot.trie(child).map_err(&on_disk)?;
        for (_, place) in parts.iter().flat_map(|part| self.journal.batches(part)) {
            let (batch, proved) = (self.journal.batch(place)?, self.journal.hashed(place)?);
            for (position, (key, value)) in batch.entries.iter().enumerate() {
                let id = key.strip_prefix(CHILD_PREFIX).filter(|_| child.is_none());
                let value = match id.and_then(|id| self.child_roots.get(id)) {
                    Some(root) if *root == empty_root => continue,
                    Some(root) => root,
                    None => &value[..],
                };
                let hashed = proved.as_ref().and_then(|hashed| hashed.get(position).copied());
                trie.push(key, value, hashed.unwrap_or(version.hashes(value))).map_err(&on_disk)?;
            }
            keys += place.keys;
            let (bytes, expected_keys) = (self.journal.bytes, self.journal.keys);
            self.progress.set(Progress { stage: Stage::Verifying, keys, bytes, expected_keys });
            // This loop never waits, so the client's timer cannot report for it.
            if self.reader.pool.watcher.progress(self.progress.get()).is_break() {
                return Err(FetchError::Interrupted);
            }
        }
        trie.finish(|root| required.is_none_or(|required| root == required)).map_err(&on_disk)
    }
}
