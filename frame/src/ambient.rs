//! The storage host functions of a FRAME runtime, behind mbm's `Storage` trait.

use crate::LOG_TARGET;
use alloc::vec::Vec;
use cumulus_primitives_proof_size_hostfunction::{PROOF_RECORDING_DISABLED, storage_proof_size};
use frame_support::{dispatch::PerDispatchClass, storage::unhashed, weights::Weight};
use mbm_primitives::storage::{Actor, Ending, Item};
use mbm_primitives::{Error, ErrorKind, Storage};
use sp_io::storage;

pub const BLOCK_WEIGHT: [u8; 32] = Item::prefix_of("System", "BlockWeight");
const BLOCK_SIZE: [u8; 32] = Item::prefix_of("System", "BlockSize");

const NO_RECORDING: &str = "this node records no storage proof, so it cannot repeat a `Packed` \
    migration's steps; turn on proof recording for imported blocks too";

/// Whether this is the build that a live chain runs, and not a test or a `try-runtime` one.
const IS_ON_CHAIN: bool = cfg!(not(any(feature = "std", feature = "try-runtime")));

/// The storage that FRAME code sees, as mbm's [`Storage`].
///
/// It reports a proof size only with the feature `proof-size`, and only where the node records one.
#[derive(Debug, Default)]
pub struct Ambient {
    /// The host panics when a transaction that was never started is ended.
    open_transactions: u32,
}

impl Storage for Ambient {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(storage::get(key).map(Vec::from))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        Ok(storage::exists(key))
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        storage::set(key, value);
        Ok(())
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        storage::clear(key);
        Ok(())
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(storage::next_key(key))
    }

    fn start_transaction(&mut self) {
        self.open_transactions = self.open_transactions.saturating_add(1);
        storage::start_transaction();
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.open_transactions =
            self.open_transactions.checked_sub(1).ok_or(ErrorKind::NoTransaction)?;
        match ending {
            Ending::Commit => storage::commit_transaction(),
            Ending::Rollback | Ending::Discard => storage::rollback_transaction(),
        }
        Ok(())
    }

    fn proof_size(&self) -> Option<u64> {
        // A runtime that so much as imports this function does not start on a node that lacks it.
        if !cfg!(feature = "proof-size") {
            return None;
        }
        recorded(storage_proof_size::storage_proof_size(), IS_ON_CHAIN)
    }

    // FRAME gives migrations their whole service weight, whatever else is in the block. What has
    // been read includes a pending code upgrade, which Cumulus takes without declaring it. The
    // body has the inbound messages, and the declared weight covers what `on_finalize` will read.
    fn proof_elsewhere(&self) -> u64 {
        let declared = unhashed::get_or_default::<PerDispatchClass<Weight>>(&BLOCK_WEIGHT).total();
        let body = unhashed::get_or_default::<u32>(&BLOCK_SIZE);
        let read = self.proof_size().unwrap_or(0);
        read.saturating_add(body.into()).saturating_add(declared.proof_size())
    }

    fn set_actor(&mut self, _: Actor) {}
}

/// The proof size that the node reported, if it records one.
///
/// A node that does not would take unpacked steps where the others take packed ones, and reach
/// another state. On a chain it therefore stops with the cause, and builds or accepts no such block.
fn recorded(size: u64, is_on_chain: bool) -> Option<u64> {
    if size != PROOF_RECORDING_DISABLED {
        return Some(size);
    }
    assert!(!is_on_chain, "{NO_RECORDING}");
    log::warn!(target: LOG_TARGET, "{NO_RECORDING}");
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "turn on proof recording for imported blocks too")]
    fn a_node_that_records_no_proof_stops_on_a_chain_and_runs_unpacked_in_a_test() {
        assert_eq!([recorded(7, true), recorded(PROOF_RECORDING_DISABLED, false)], [Some(7), None]);
        recorded(PROOF_RECORDING_DISABLED, true);
    }
}
