use mbm_primitives::storage::Actor;
use mbm_primitives::{Error, Storage, Weight};

/// What an upgrade means for the rest of a block. The engine itself has no modes.
///
/// The defaults are [`PauseUsers`].
pub trait UpgradePolicy: Send + Sync {
    /// Whether users' transactions get into a block that starts with an upgrade ongoing.
    fn admits_users(&self, _storage: &mut dyn Storage) -> Result<bool, Error> {
        Ok(false)
    }

    /// How much of the `available` weight the engine gets in this block.
    fn step_budget(&self, _storage: &mut dyn Storage, available: Weight) -> Result<Weight, Error> {
        Ok(available)
    }

    /// Runs `work` once, on the storage that `actor` should see.
    fn wrap(
        &self,
        storage: &mut dyn Storage,
        _actor: Actor,
        work: &mut dyn FnMut(&mut dyn Storage),
    ) {
        work(storage);
    }
}

/// The reference's policy: users wait, and migrations get all the weight that they may have.
#[derive(Clone, Copy, Debug, Default)]
pub struct PauseUsers;

impl UpgradePolicy for PauseUsers {}
