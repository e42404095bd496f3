use alloc::vec::Vec;
use cumulus_primitives_proof_size_hostfunction::{PROOF_RECORDING_DISABLED, storage_proof_size};
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{Error, ErrorKind, Storage};
use sp_io::storage;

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
        Some(storage_proof_size::storage_proof_size())
            .filter(|size| *size != PROOF_RECORDING_DISABLED)
    }

    fn set_actor(&mut self, _: Actor) {}
}
