//! A storage wrapper that passes reads on and refuses writes.
//!
//! `check_before` and `check_after` are run behind it, so that a check cannot change the state that
//! a test or a rehearsal goes on with.

use super::Storage;
use crate::{Error, ErrorKind};
use alloc::vec::Vec;

/// Storage that refuses writes. Checks never run on a chain, so their writes would make a rehearsal
/// differ from the real upgrade.
pub struct ReadOnly<'a>(pub &'a mut dyn Storage);

impl Storage for ReadOnly<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.0.get(key)
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        self.0.contains(key)
    }

    fn put(&mut self, key: &[u8], _: &[u8]) -> Result<(), Error> {
        self.remove(key)
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        Err(Error::from(ErrorKind::Refused("a check must not write")).at(key))
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.0.next_key(key)
    }

    crate::forward_to_storage!(0);
}
