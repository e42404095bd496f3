//! The engine's `Config`, and the two handlers through which a chain reacts to an upgrade.
//!
//! The host builds a `Config` and lends it to each `Engine`. The engine calls the `StatusHandler`
//! when an upgrade starts or completes, and asks the `FailureHandler` what to do after a failure.

use super::{ReferenceWeights, WeightInfo};
use alloc::boxed::Box;
use mbm_primitives::{Error, Storage, Weight};

/// A chain's choices for the engine. The default is that of Polkadot's system chains.
#[non_exhaustive]
pub struct Config {
    /// The name that the engine's storage is under.
    pub pallet: &'static str,
    /// The most that migrations may use of one block.
    pub max_service_weight: Weight,
    /// The longest inner cursor, in bytes.
    pub max_cursor_len: usize,
    /// The longest migration id, in bytes.
    pub max_id_len: usize,
    /// What the engine's own work costs.
    pub weights: Box<dyn WeightInfo + Send + Sync>,
    /// Told when an upgrade starts and completes.
    pub status_handler: Box<dyn StatusHandler + Send + Sync>,
    /// Decides what a failure does.
    pub failure_handler: Box<dyn FailureHandler + Send + Sync>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            pallet: "MultiBlockMigrations",
            max_service_weight: Weight::BLOCK.percent(80),
            max_cursor_len: 65_536,
            max_id_len: 256,
            weights: Box::new(ReferenceWeights),
            status_handler: Box::new(()),
            failure_handler: Box::new(FailureHandling::KeepStuck),
        }
    }
}

/// Hears when an upgrade starts and completes. `()` ignores both.
pub trait StatusHandler {
    /// Migrations were onboarded.
    fn started(&self, _storage: &mut dyn Storage) -> Result<(), Error> {
        Ok(())
    }

    /// The last migration is done.
    fn completed(&self, _storage: &mut dyn Storage) -> Result<(), Error> {
        Ok(())
    }
}

impl StatusHandler for () {}

/// Decides what happens when an upgrade fails. Each [`FailureHandling`] value is itself a handler,
/// which always answers with that value.
pub trait FailureHandler {
    /// The upgrade failed, in the migration at `index` if there is one to blame.
    fn failed(
        &self,
        storage: &mut dyn Storage,
        index: Option<u32>,
    ) -> Result<FailureHandling, Error>;
}

/// What a failure does to the cursor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureHandling {
    /// Freeze: the cursor becomes `Stuck`, and users wait until governance acts.
    KeepStuck,
    /// Unstick: the cursor is removed, and users reach the half-migrated state.
    ForceUnstuck,
    /// Leave the cursor as the block found it, so the next block tries again.
    ///
    /// A step that timed out has kept its writes, and will be repeated.
    Ignore,
}

impl FailureHandler for FailureHandling {
    fn failed(&self, _: &mut dyn Storage, _: Option<u32>) -> Result<FailureHandling, Error> {
        Ok(*self)
    }
}
