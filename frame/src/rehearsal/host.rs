//! Lets linked FRAME code use the simulator's storage host.
//!
//! `sp_io` sends each storage call to an `Externalities`. This one only converts types, and passes
//! the call on to `substrate::Host`, which has the semantics.

use mbm_backends::substrate;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Ending;
use sp_core::storage::{ChildInfo, StateVersion, TrackedStorageKey};
use sp_externalities::{
    Extension, ExtensionStore, Extensions, Externalities, MultiRemovalResults, TransactionType,
};
use sp_trie::{ProofSizeProvider, proof_size_extension::ProofSizeExt};
use std::any::{Any, TypeId};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const NO_BENCHMARKS: &str = "FRAME's benchmarking functions are not simulated";

/// The extensions that a runtime's host functions use. They last for one block.
pub struct Environment {
    pub(super) extensions: Extensions,
    proof_size: Arc<AtomicU64>,
}

/// The `Externalities` that passes storage calls on to `substrate::Host`. That trait cannot return
/// an error, so an access that the host refuses, such as a key of more than 8 KiB, panics.
struct Bridge<'e, 's, 'a> {
    host: &'e mut substrate::Host<'s, 'a>,
    environment: &'e mut Environment,
}

/// The block's proof size, for `ProofSizeExt`. An extension cannot borrow the session, so `Bridge`
/// copies the current size in here whenever the runtime looks up an extension.
struct ProofSize(Arc<AtomicU64>);

impl ProofSizeProvider for ProofSize {
    fn estimate_encoded_size(&self) -> usize {
        self.0.load(Relaxed) as usize
    }
}

fn allowed<T>(access: Result<T, mbm_primitives::Error>) -> T {
    access.unwrap_or_else(|error| panic!("the simulator refuses this access: {error}"))
}

impl Environment {
    /// An environment with these extensions, and one for the proof size.
    pub fn new(mut extensions: Extensions) -> Self {
        let proof_size = Arc::default();
        extensions.register(ProofSizeExt::new(ProofSize(Arc::clone(&proof_size))));
        Self { extensions, proof_size }
    }

    /// Runs FRAME code on `host`.
    pub fn run<T>(&mut self, host: &mut substrate::Host, work: impl FnOnce() -> T) -> T {
        sp_externalities::set_and_run_with_externalities(
            &mut Bridge { host, environment: self },
            work,
        )
    }
}

impl Bridge<'_, '_, '_> {
    fn get(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> Option<Vec<u8>> {
        allowed(self.host.get(child.map(ChildInfo::storage_key), key))
    }

    fn peek(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> Option<&[u8]> {
        allowed(self.host.peek(child.map(ChildInfo::storage_key), key))
    }

    fn next(&mut self, child: Option<&ChildInfo>, key: &[u8]) -> Option<Vec<u8>> {
        allowed(self.host.next_key(child.map(ChildInfo::storage_key), key)).map(Vec::from)
    }

    fn write(&mut self, child: Option<&ChildInfo>, key: &[u8], value: Option<&[u8]>) {
        allowed(self.host.write(child.map(ChildInfo::storage_key), key, value));
    }

    fn clear(
        &mut self,
        child: Option<&ChildInfo>,
        prefix: &[u8],
        limit: Option<u32>,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults {
        let child = child.map(ChildInfo::storage_key);
        let cleared = allowed(self.host.clear_prefix(child, prefix, limit, cursor));
        let (backend, unique) = (cleared.stored, cleared.stored + cleared.written);
        MultiRemovalResults { maybe_cursor: cleared.next, backend, unique, loops: cleared.visited }
    }
}

impl ExtensionStore for Bridge<'_, '_, '_> {
    fn extension_by_type_id(&mut self, type_id: TypeId) -> Option<&mut dyn Any> {
        self.environment.proof_size.store(self.host.proof_size(), Relaxed);
        self.environment.extensions.get_mut(type_id)
    }

    fn register_extension_with_type_id(
        &mut self,
        type_id: TypeId,
        extension: Box<dyn Extension>,
    ) -> Result<(), sp_externalities::Error> {
        self.environment.extensions.register_with_type_id(type_id, extension)
    }

    fn deregister_extension_by_type_id(
        &mut self,
        type_id: TypeId,
    ) -> Result<(), sp_externalities::Error> {
        let missing = sp_externalities::Error::ExtensionIsNotRegistered(type_id);
        self.environment.extensions.deregister(type_id).then_some(()).ok_or(missing)
    }
}

impl Externalities for Bridge<'_, '_, '_> {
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

    fn storage_append(&mut self, key: Vec<u8>, item: Vec<u8>) {
        allowed(self.host.append(&key, &item));
    }

    fn storage_root(&mut self, version: StateVersion) -> Vec<u8> {
        assert_eq!(
            version as u8,
            self.host.parent_state().version().number(),
            "the state has another version"
        );
        self.host.root().into()
    }

    fn child_storage_root(&mut self, child: &ChildInfo, _: StateVersion) -> Vec<u8> {
        allowed(self.host.child_root(child.storage_key())).into()
    }

    fn storage_start_transaction(&mut self) {
        self.host.start_transaction();
        self.environment.extensions.start_transaction(TransactionType::Runtime);
    }

    fn storage_rollback_transaction(&mut self) -> Result<(), ()> {
        self.host.end_transaction(Ending::Rollback).map_err(drop)?;
        self.environment.extensions.rollback_transaction(TransactionType::Runtime);
        Ok(())
    }

    fn storage_commit_transaction(&mut self) -> Result<(), ()> {
        self.host.end_transaction(Ending::Commit).map_err(drop)?;
        self.environment.extensions.commit_transaction(TransactionType::Runtime);
        Ok(())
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
