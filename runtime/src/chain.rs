//! `Chain`: all the releases of one chain, and the choice of which one builds the next block.
//!
//! A host calls `Chain::next` before each block, and builds with the `Release` that it returns. The
//! choice follows from what the system pallet stores: the last release and the scheduled upgrade.

use crate::{Release, ReleaseError, system};
use alloc::vec::Vec;
use codec::Encode;
use core::time::Duration;
use mbm_primitives::{Error, Storage};

/// A chain's first release, and the named upgrades that can follow it.
pub struct Chain {
    first: Release,
    upgrades: Vec<Release>,
    name: Option<&'static str>,
    block_interval: Duration,
}

impl Chain {
    /// A chain that starts with `first`.
    pub fn new(mut first: Release) -> Self {
        first.successors = Some(Vec::new());
        Self { first, upgrades: Vec::new(), name: None, block_interval: Duration::from_secs(6) }
    }

    /// Names the chain, so that a rehearsal's result says whose upgrade it ran.
    pub fn named(self, name: &'static str) -> Self {
        Self { name: Some(name), ..self }
    }

    /// Sets the time from one block to the next in a rehearsal. The default is 6 seconds.
    pub fn block_interval(self, block_interval: Duration) -> Self {
        Self { block_interval, ..self }
    }

    #[doc(hidden)]
    pub fn name(&self) -> Option<&'static str> {
        self.name
    }

    #[doc(hidden)]
    pub fn time_between_blocks(&self) -> Duration {
        self.block_interval
    }

    /// Adds an upgrade. The first one added is the default.
    pub fn upgrade(mut self, release: Release) -> Self {
        self.first.successors.get_or_insert_default().push(release.id().encode());
        self.upgrades.push(release);
        self
    }

    /// The first release.
    pub fn first(&self) -> &Release {
        &self.first
    }

    /// The later releases.
    pub fn upgrades(&self) -> &[Release] {
        &self.upgrades
    }

    /// Every release, the first one first.
    pub fn releases(&self) -> impl Iterator<Item = &Release> {
        [&self.first].into_iter().chain(&self.upgrades)
    }

    /// The release called `name`.
    pub fn release(&self, name: &str) -> Option<&Release> {
        self.releases().find(|release| release.name() == name)
    }

    /// The release that `release` upgrades from.
    #[doc(hidden)]
    pub fn predecessor(&self, release: &Release) -> &Release {
        release.follows.and_then(|name| self.release(name)).unwrap_or(&self.first)
    }

    /// The release that built the last block. A state that no release of this chain built, such as
    /// an imported one, counts as the first release's.
    pub fn current(&self, storage: &mut dyn Storage) -> Result<&Release, Error> {
        for release in &self.upgrades {
            if release.is_current(storage)? {
                return Ok(release);
            }
        }
        Ok(&self.first)
    }

    /// The release that must build the next block.
    ///
    /// If the upgrade that is due is not in this chain, this returns the current release, whose
    /// `begin_block` then fails with `UpgradeDue`.
    pub fn next(&self, storage: &mut dyn Storage) -> Result<&Release, Error> {
        let height = system::NUMBER.get(storage)?.unwrap_or(0).saturating_add(1);
        match system::due_upgrade(storage, height)?.and_then(|name| self.release(&name)) {
            Some(release) => Ok(release),
            None => self.current(storage),
        }
    }

    /// Checks `release` alone, and its place among the others.
    pub fn integrity_check(&self, release: &Release) -> Result<(), ReleaseError> {
        let name = release.name();
        if self.releases().filter(|other| other.name() == name).count() > 1 {
            return Err(ReleaseError::DuplicateRelease { name });
        }
        let mut earlier = self.releases().map(Release::name).take_while(|other| *other != name);
        match release.follows.filter(|follows| !earlier.any(|other| other == *follows)) {
            Some(name) => Err(ReleaseError::UnknownPredecessor { name }),
            None => release.integrity_check(),
        }
    }
}
