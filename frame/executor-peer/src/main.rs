//! Executes blocks as try-runtime does: on sc-executor and an in-memory trie, with a proof recorded for each.
//!
//! The benchmark `migration` gives it a file with the SCALE of a state's entries and of the blocks. It prints the seconds
//! that the blocks took, without loading and compiling, and then the last root.

use codec::DecodeAll;
use sc_executor::WasmExecutor;
use sp_core::Blake2Hasher;
use sp_core::storage::{StateVersion, Storage};
use sp_core::traits::CallContext;
use sp_state_machine::backend::BackendRuntimeCode;
use sp_state_machine::{InMemoryBackend, OverlayedChanges, StateMachine, TrieBackendBuilder};
use sp_trie::{proof_size_extension::ProofSizeExt, recorder::Recorder};
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Fault = Box<dyn std::error::Error>;
type Backend = InMemoryBackend<Blake2Hasher>;
type Executor = WasmExecutor<(
    sp_io::SubstrateHostFunctions,
    cumulus_primitives_proof_size_hostfunction::storage_proof_size::HostFunctions,
)>;

fn call(
    backend: &mut Backend,
    executor: &Executor,
    function: &str,
    arguments: &[u8],
) -> Result<(), Fault> {
    let (recorder, mut overlay, mut extensions) =
        (Recorder::default(), OverlayedChanges::default(), sp_externalities::Extensions::default());
    extensions.register(ProofSizeExt::new(recorder.clone()));
    let changes = {
        let (recording, source) = (
            TrieBackendBuilder::wrap(backend).with_recorder(recorder).build(),
            BackendRuntimeCode::new(backend, sp_state_machine::backend::TryPendingCode::No),
        );
        let code = source.runtime_code()?;
        StateMachine::new(
            &recording,
            &mut overlay,
            executor,
            function,
            arguments,
            &mut extensions,
            &code,
            CallContext::Offchain,
        )
        .execute()
        .map_err(|error| error.to_string())?;
        overlay.drain_storage_changes(&recording, StateVersion::V1)?
    };
    backend.apply_transaction(changes.transaction_storage_root, changes.transaction);
    Ok(())
}

fn main() -> Result<(), Fault> {
    let file = std::fs::read(std::env::args_os().nth(1).ok_or("usage: executor-peer FILE")?)?;
    let (top, blocks): (_, Vec<Vec<u8>>) = DecodeAll::decode_all(&mut &file[..])?;
    let mut backend = Backend::from((Storage { top, ..Storage::default() }, StateVersion::V1));
    let executor = Executor::builder().with_allow_missing_host_functions(true).build();
    call(&mut backend, &executor, "Core_version", &[])?;
    let start = Instant::now();
    blocks
        .iter()
        .try_for_each(|block| call(&mut backend, &executor, "Core_execute_block", block))?;
    println!("{} {:?}", start.elapsed().as_secs_f64(), backend.root());
    Ok(())
}
