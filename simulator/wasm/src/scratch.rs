//! The storage of a call that needs no state.

use crate::{Cleared, Storage};
use mbm_primitives::Error;
use mbm_primitives::storage::Ending;
use mbm_state::Hash;
use std::collections::BTreeMap;

/// It starts empty, and does no more than give back the top trie's values that the call has written.
#[derive(Default)]
pub(crate) struct Scratch {
    written: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    pub signed: Vec<Vec<u8>>,
}

impl Storage for Scratch {
    fn get(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        Ok(self.written.get(key).filter(|_| child.is_none()).and_then(Option::as_deref))
    }

    fn exists(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<bool, Error> {
        Ok(self.get(child, key)?.is_some())
    }

    fn next_key(&mut self, _: Option<&[u8]>, _: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(None)
    }

    fn write(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), Error> {
        self.written.extend(child.is_none().then(|| (key.into(), value.map(Vec::from))));
        Ok(())
    }

    fn append(&mut self, _: &[u8], _: &[u8]) -> Result<(), Error> {
        Ok(())
    }

    fn clear(&mut self, _: Option<&[u8]>, _: &[u8], _: Option<u32>) -> Result<Cleared, Error> {
        Ok(Cleared { count: 0, is_complete: true })
    }

    fn root(&mut self, _: Option<&[u8]>) -> Result<Hash, Error> {
        Ok(Hash::default())
    }

    fn start_transaction(&mut self) {}

    fn end_transaction(&mut self, _: Ending) -> Result<(), Error> {
        Ok(())
    }

    fn proof_size(&self) -> u64 {
        0
    }

    fn note_signed(&mut self, message: &[u8]) {
        self.signed.push(message.into());
    }
}
