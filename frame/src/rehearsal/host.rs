//! Substrate's storage host, over mbm's state.

use super::attribution::Attribution;
use codec::{Compact, Decode, Encode};
use mbm_primitives::Storage;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Ending;
use mbm_simulator::state::Session;
use sp_core::storage::{ChildInfo, StateVersion, TrackedStorageKey, well_known_keys};
use sp_externalities::{
    Extension, ExtensionStore, Extensions, Externalities, MultiRemovalResults, TransactionType,
};
use sp_trie::{ProofSizeProvider, proof_size_extension::ProofSizeExt};
use std::any::{Any, TypeId};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const NO_BENCHMARKS: &str = "FRAME's benchmarking functions are not simulated";

/// `sp_externalities::Externalities` over one block's [`Session`].
///
/// An access that mbm's state refuses, such as a key of more than 8 KiB, panics.
pub struct Host<'s, 'a> {
    pub(super) session: &'s mut Session<'a>,
    pub(super) attribution: Attribution,
    extensions: Extensions,
    proof_size: Arc<AtomicU64>,
}

/// An extension cannot borrow the session, so it gets a copy of the figure whenever it is asked for.
struct ProofSize(Arc<AtomicU64>);

impl ProofSizeProvider for ProofSize {
    fn estimate_encoded_size(&self) -> usize {
        self.0.load(Relaxed) as usize
    }
}

fn allowed<T>(access: Result<T, mbm_primitives::Error>) -> T {
    access.unwrap_or_else(|error| panic!("the simulator refuses this access: {error}"))
}

impl<'s, 'a> Host<'s, 'a> {
    /// A host with these extensions, and one for the proof size.
    pub fn new(session: &'s mut Session<'a>, mut extensions: Extensions) -> Self {
        let proof_size = Arc::default();
        extensions.register(ProofSizeExt::new(ProofSize(Arc::clone(&proof_size))));
        Self { session, attribution: Attribution::default(), extensions, proof_size }
    }

    /// Runs FRAME code on it.
    pub fn run<T>(&mut self, work: impl FnOnce() -> T) -> T {
        sp_externalities::set_and_run_with_externalities(self, work)
    }

    /// The session, once it has been told who is about to access `key`.
    fn at(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> &mut Session<'a> {
        self.session.set_actor(self.attribution.of_access(child.is_none().then_some(key)));
        self.session
    }

    fn get(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> Option<Vec<u8>> {
        allowed(self.at(child, key).get_in(child.map(ChildInfo::storage_key), key)).map(Vec::from)
    }

    fn peek(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> Option<&[u8]> {
        allowed(self.at(child, key).peek_in(child.map(ChildInfo::storage_key), key))
    }

    fn next(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> Option<Vec<u8>> {
        allowed(self.at(child, key).next_key_in(child.map(ChildInfo::storage_key), key))
            .map(Vec::from)
    }

    fn write(&mut self, child: Option<&ChildInfo>, key: &[u8], value: Option<&[u8]>) {
        if child.is_some() || !well_known_keys::is_child_storage_key(key) {
            allowed(self.at(child, key).write_in(child.map(ChildInfo::storage_key), key, value));
            self.attribution.note_write(key);
        }
    }

    fn clear(
        &mut self,
        child: Option<&ChildInfo>,
        prefix: &[u8],
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults {
        let cleared =
            match child.is_none() && well_known_keys::starts_with_child_storage_key(prefix) {
                true => Default::default(),
                false => allowed(self.at(child, prefix).clear_prefix_in(
                    child.map(ChildInfo::storage_key),
                    prefix,
                    limit,
                    cursor,
                )),
            };
        let (backend, unique) = (cleared.stored, cleared.stored + cleared.written);
        MultiRemovalResults { maybe_cursor: cleared.next, backend, unique, loops: cleared.visited }
    }

    pub(super) fn start(&mut self, kind: TransactionType) {
        self.session.set_actor(self.attribution.start_transaction());
        self.session.start_transaction();
        self.extensions.start_transaction(kind);
    }

    pub(super) fn end(&mut self, kind: TransactionType, ending: Ending) -> Result<(), ()> {
        self.session.set_actor(self.attribution.end_transaction());
        self.session.end_transaction(ending).map_err(drop)?;
        match ending {
            Ending::Commit => self.extensions.commit_transaction(kind),
            Ending::Rollback | Ending::Discard => self.extensions.rollback_transaction(kind),
        }
        Ok(())
    }
}

impl ExtensionStore for Host<'_, '_> {
    fn extension_by_type_id(&mut self, type_id: TypeId) -> Option<&mut dyn Any> {
        self.proof_size.store(Storage::proof_size(self.session).unwrap_or(0), Relaxed);
        self.extensions.get_mut(type_id)
    }

    fn register_extension_with_type_id(
        &mut self,
        type_id: TypeId,
        extension: Box<dyn Extension>,
    ) -> Result<(), sp_externalities::Error> {
        self.extensions.register_with_type_id(type_id, extension)
    }

    fn deregister_extension_by_type_id(
        &mut self,
        type_id: TypeId,
    ) -> Result<(), sp_externalities::Error> {
        let missing = sp_externalities::Error::ExtensionIsNotRegistered(type_id);
        self.extensions.deregister(type_id).then_some(()).ok_or(missing)
    }
}

impl Externalities for Host<'_, '_> {
    fn storage(&mut self, key: &[u8]) -> Option<Vec<u8>> {
        self.get(None, key)
    }

    fn child_storage(&mut self, child: &ChildInfo, key: &[u8]) -> Option<Vec<u8>> {
        self.get(Some(child), key)
    }

    fn storage_hash(&mut self, key: &[u8]) -> Option<Vec<u8>> {
        self.peek(None, key).map(|value| blake2_256(value).into())
    }

    fn child_storage_hash(&mut self, child: &ChildInfo, key: &[u8]) -> Option<Vec<u8>> {
        self.peek(Some(child), key).map(|value| blake2_256(value).into())
    }

    fn exists_storage(&mut self, key: &[u8]) -> bool {
        self.peek(None, key).is_some()
    }

    fn exists_child_storage(&mut self, child: &ChildInfo, key: &[u8]) -> bool {
        self.peek(Some(child), key).is_some()
    }

    fn next_storage_key(&mut self, key: &[u8]) -> Option<Vec<u8>> {
        self.next(None, key)
    }

    fn next_child_storage_key(&mut self, child: &ChildInfo, key: &[u8]) -> Option<Vec<u8>> {
        self.next(Some(child), key)
    }

    fn place_storage(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.write(None, &key, value.as_deref());
    }

    fn place_child_storage(&mut self, child: &ChildInfo, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.write(Some(child), &key, value.as_deref());
    }

    fn clear_prefix(
        &mut self,
        prefix: &[u8],
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults {
        self.clear(None, prefix, limit, cursor)
    }

    fn clear_child_prefix(
        &mut self,
        child: &ChildInfo,
        prefix: &[u8],
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults {
        self.clear(Some(child), prefix, limit, cursor)
    }

    fn kill_child_storage(
        &mut self,
        child: &ChildInfo,
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults {
        self.clear(Some(child), &[], limit, cursor)
    }

    // A value that does not start with a length is replaced by a list of one.
    fn storage_append(&mut self, key: Vec<u8>, item: Vec<u8>) {
        let list = self.get(None, &key).unwrap_or_default();
        let mut items = &list[..];
        let (len, items) =
            Compact::<u32>::decode(&mut items).map_or((0, &[][..]), |len| (len.0, items));
        self.write(
            None,
            &key,
            Some(&[&Compact(len.saturating_add(1)).encode(), items, &item].concat()),
        );
    }

    fn storage_root(&mut self, version: StateVersion) -> Vec<u8> {
        assert_eq!(
            version as u8,
            self.session.state().version().number(),
            "the state has another version"
        );
        self.session.root().into()
    }

    fn child_storage_root(&mut self, child: &ChildInfo, _: StateVersion) -> Vec<u8> {
        allowed(self.session.child_root(child.storage_key())).into()
    }

    fn storage_start_transaction(&mut self) {
        self.start(TransactionType::Runtime);
    }

    fn storage_rollback_transaction(&mut self) -> Result<(), ()> {
        self.end(TransactionType::Runtime, Ending::Rollback)
    }

    fn storage_commit_transaction(&mut self) -> Result<(), ()> {
        self.end(TransactionType::Runtime, Ending::Commit)
    }

    // These three reach a node's own databases, which a runtime cannot read back.
    fn set_offchain_storage(&mut self, _: &[u8], _: Option<&[u8]>) {}

    fn storage_index_transaction(&mut self, _: u32, _: &[u8], _: u32) {}

    fn storage_renew_transaction_index(&mut self, _: u32, _: &[u8]) {}

    fn wipe(&mut self) {
        panic!("{NO_BENCHMARKS}")
    }

    fn commit(&mut self) {
        panic!("{NO_BENCHMARKS}")
    }

    fn read_write_count(&self) -> (u32, u32, u32, u32) {
        panic!("{NO_BENCHMARKS}")
    }

    fn reset_read_write_count(&mut self) {
        panic!("{NO_BENCHMARKS}")
    }

    fn get_whitelist(&self) -> Vec<TrackedStorageKey> {
        panic!("{NO_BENCHMARKS}")
    }

    fn set_whitelist(&mut self, _: Vec<TrackedStorageKey>) {
        panic!("{NO_BENCHMARKS}")
    }

    fn get_read_and_written_keys(&self) -> Vec<(Vec<u8>, u32, u32, bool)> {
        panic!("{NO_BENCHMARKS}")
    }
}
