//! `OnRuntimeUpgrade`: the trait of a migration that is small enough for one block.
//!
//! The executive runs these in a release's first block, before it onboards stepped migrations. The
//! wrapper `OneStep` in `mbm-migrations` lets one wait behind a stepped migration instead.

use super::{VersionChange, decode_witness};
use crate::storage::{Actor, ReadOnly};
use crate::{Error, Storage, Weight};
use alloc::vec::Vec;
use codec::Encode;
use impl_trait_for_tuples::impl_for_tuples;

/// A migration that runs whole in the first block of a release, before any stepped one.
///
/// Nothing meters it, so it must touch a small, bounded amount of state. A tuple runs in order.
pub trait OnRuntimeUpgrade {
    /// Migrates, and returns the weight that it used.
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error>;

    /// The storage versions that the migration changes, in order.
    fn version_changes(&self) -> Vec<VersionChange> {
        Vec::new()
    }

    /// Checks the state beforehand, and returns a witness for [`check_after`](Self::check_after).
    ///
    /// Checks run in tests and rehearsals, never in a block. They must not write.
    fn check_before(&self, _storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        Ok(Vec::new())
    }

    /// Checks the state afterwards.
    fn check_after(&self, _witness: &[u8], _storage: &mut dyn Storage) -> Result<(), Error> {
        Ok(())
    }

    /// Migrates between the two checks. Each member of a tuple is checked around its own run.
    fn checked_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        storage.set_actor(Actor::Check);
        let witness = self.check_before(&mut ReadOnly(storage))?;
        storage.set_actor(Actor::SingleBlockMigration(0));
        let weight = self.on_runtime_upgrade(storage)?;
        storage.set_actor(Actor::Check);
        self.check_after(&witness, &mut ReadOnly(storage)).map(|()| weight)
    }
}

#[impl_for_tuples(30)]
#[allow(clippy::let_and_return, reason = "the empty tuple has nothing to add")]
impl OnRuntimeUpgrade for Tuple {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let mut weight = Weight::ZERO;
        for_tuples!( #( weight = weight.plus(Tuple.on_runtime_upgrade(storage)?); )* );
        Ok(weight)
    }

    fn version_changes(&self) -> Vec<VersionChange> {
        let mut changes = Vec::new();
        for_tuples!( #( changes.extend(Tuple.version_changes()); )* );
        changes
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        let witnesses: &[Vec<u8>] = &[for_tuples!( #( Tuple.check_before(storage)? ),* )];
        Ok(witnesses.encode())
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        let witnesses: Vec<Vec<u8>> = decode_witness(witness)?;
        let mut witnesses = witnesses.iter().map(Vec::as_slice);
        for_tuples!( #( Tuple.check_after(witnesses.next().unwrap_or_default(), storage)?; )* );
        Ok(())
    }

    fn checked_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let mut weight = Weight::ZERO;
        for_tuples!( #( weight = weight.plus(Tuple.checked_upgrade(storage)?); )* );
        Ok(weight)
    }
}
