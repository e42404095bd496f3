//! Derives what an upgrade runs from the stored versions.
//!
//! `Release::plan` lists the new pallets, the renames and the hops that a state needs, then the
//! release's own migrations. It refuses a plan that leaves a pallet at the wrong version, or that
//! `honours` finds in conflict with a half-done migration. The executive runs the plan in a
//! release's first block, and again on `force_onboard_mbms`.

use crate::hops::Hop;
use crate::records::OWNED_ITEMS;
use crate::release::Installed;
use crate::{Release, system};
use alloc::{collections::BTreeMap, vec::Vec};
use mbm_migrations::policy::{Conflict, Obstacle, honours};
use mbm_primitives::migration::{ErasedMigration, VersionChange};
use mbm_primitives::storage::{next_key_under, pallet_prefix, storage_version};
use mbm_primitives::{Error, Label, OnRuntimeUpgrade, SteppedMigrations, Storage};

/// What a release's first block will do to a given state, in order.
pub struct Plan<'a> {
    /// The pallets that have no storage yet, and get their genesis first of all.
    pub(crate) new_pallets: Vec<&'a Installed>,
    single_block: Vec<&'a dyn OnRuntimeUpgrade>,
    stepped: Vec<&'a dyn ErasedMigration>,
}

/// Why a release refuses to start on a given state. Nothing has been written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// The code is older than the data.
    #[error(
        "{pallet} is stored at version {stored}, and the release knows only version {declared}"
    )]
    Downgrade {
        /// The pallet's name.
        pallet: &'static str,
        /// The version in storage.
        stored: u16,
        /// The version that the release's code expects.
        declared: u16,
    },
    /// No migration leads on from some version.
    #[error("{pallet} has no migration from version {from}, on its way to version {declared}")]
    MissingHop {
        /// The pallet's name.
        pallet: &'static str,
        /// The version that no migration starts from.
        from: u16,
        /// The version that the release's code expects.
        declared: u16,
    },
    /// A migration would run before the one that it builds on.
    #[error(
        "a migration from version {from} of {pallet} would run while version {stored} is stored"
    )]
    OutOfOrder {
        /// The pallet's name.
        pallet: &'static str,
        /// The version that the migration starts from.
        from: u16,
        /// The version in storage.
        stored: u16,
    },
    /// The engine would skip a migration that the stored version still calls for.
    #[error("{pallet} needs the migration `{}`, whose id is already historic", Label(.id))]
    HistoricHop {
        /// The pallet's name.
        pallet: &'static str,
        /// The migration's id.
        id: Vec<u8>,
    },
    /// Anyone could rewrite entries that were their owners' alone.
    #[error("only its owners may rewrite {pallet}.{item}, and the release drops that")]
    UnsafeDowngrade {
        /// The pallet's name.
        pallet: &'static str,
        /// The item's name.
        item: &'static str,
    },
    /// Never returned, because a reversible upgrade can go on from what an earlier one left half
    /// done.
    #[error("`{}` is unfinished, so this upgrade cannot be reversible", Label(.id))]
    Unfinished {
        /// The migration's id.
        id: Vec<u8>,
    },
    /// The plan would convert some entries of a half-done migration twice, or not at all.
    #[error("`{}` is half done, and {obstacle}", Label(.id))]
    HalfDone {
        /// The migration's id.
        id: Vec<u8>,
        /// Why the release cannot go on from it.
        obstacle: Obstacle,
    },
    /// A version does not decode, or storage refused.
    #[error(transparent)]
    Storage(#[from] Error),
}

impl<'a> Plan<'a> {
    /// The migrations that run whole in the first block.
    pub fn single_block(&self) -> &[&'a dyn OnRuntimeUpgrade] {
        &self.single_block
    }

    /// The migrations that the engine is given.
    pub fn stepped(&self) -> &[&'a dyn ErasedMigration] {
        &self.stepped
    }

    /// For rehearsals: does what comes before stepped migrations, with each one's own checks.
    #[doc(hidden)]
    pub fn run_checked(&self, storage: &mut dyn Storage) -> Result<(), Error> {
        self.new_pallets.iter().try_for_each(|installed| installed.install(storage).map(drop))?;
        self.single_block
            .iter()
            .try_for_each(|migration| migration.checked_upgrade(storage).map(drop))
    }

    pub(crate) fn store(&self, storage: &mut dyn Storage) -> Result<(), Error> {
        system::PLAN.put(storage, &self.ids())
    }

    pub(crate) fn ids(&self) -> Vec<Vec<u8>> {
        self.stepped.iter().map(|migration| migration.id()).collect()
    }

    fn push(&mut self, hop: &'a dyn Hop, start: Start) {
        match hop.single_block() {
            Some(now) if start == Start::Release && self.stepped.is_empty() => {
                self.single_block.push(now);
            }
            _ => self.stepped.push(hop.stepped()),
        }
    }
}

/// The occasion for which a plan is derived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    /// A release's first block.
    Release,
    /// `force_onboard_mbms`. A transaction has no room for unmetered work, so every hop is stepped.
    Governance,
}

/// The version map as it will stand at each point of a plan.
struct Versions(BTreeMap<&'static str, u16>);

impl Versions {
    /// Applies `change` as its `Versioned` guard will, and returns whether the migration will run.
    fn apply(
        &mut self,
        change: VersionChange,
        storage: &mut dyn Storage,
    ) -> Result<bool, PlanError> {
        let VersionChange { pallet, from, to } = change;
        let stored = match self.0.get(pallet) {
            Some(version) => *version,
            None => storage_version(pallet).get(storage)?.unwrap_or(0),
        };
        if stored != from && stored < to {
            return Err(PlanError::OutOfOrder { pallet, from, stored });
        }
        self.0.insert(pallet, stored.max(to));
        Ok(stored == from)
    }
}

fn has_storage(storage: &mut dyn Storage, pallet: &str) -> Result<bool, Error> {
    Ok(next_key_under(storage, &pallet_prefix(pallet), None)?.is_some())
}

impl Release {
    /// Derives the upgrade from the stored versions. It writes nothing.
    pub fn plan(&self, storage: &mut dyn Storage) -> Result<Plan<'_>, PlanError> {
        self.plan_for(Start::Release, storage)
    }

    pub(crate) fn plan_for(
        &self,
        start: Start,
        storage: &mut dyn Storage,
    ) -> Result<Plan<'_>, PlanError> {
        let mut plan =
            Plan { new_pallets: Vec::new(), single_block: Vec::new(), stepped: Vec::new() };
        let mut versions = Versions(BTreeMap::new());
        let owned = OWNED_ITEMS.get(storage)?.unwrap_or_default();
        if let Some((item, _)) =
            self.items().find(|(item, is_owned)| !is_owned && owned.contains(item.prefix()))
        {
            return Err(PlanError::UnsafeDowngrade { pallet: item.pallet(), item: item.name() });
        }
        let unfinished = self.unfinished(storage)?;
        for installed in self.pallets_in_migration_order() {
            let (pallet, declared) = (installed.info.name, installed.info.version);
            let former = installed.info.former_name.zip(installed.rename.as_ref());
            let stored = if let Some((former, rename)) = former
                // A rename that has moved its last key but has not completed still has a record,
                // and must be planned again.
                && (has_storage(storage, former)? || unfinished.get(&rename.id()).is_some())
            {
                plan.stepped.push(rename);
                // A rename that failed halfway may have moved the version already.
                let moved = storage_version(pallet).get(storage)?;
                storage_version(former).get(storage)?.or(moved).unwrap_or(0)
            } else if has_storage(storage, pallet)? {
                storage_version(pallet).get(storage)?.unwrap_or(0)
            } else {
                plan.new_pallets.push(installed);
                declared
            };
            if stored > declared {
                return Err(PlanError::Downgrade { pallet, stored, declared });
            }
            versions.0.insert(pallet, stored);
            (stored..declared)
                .filter_map(|from| installed.hops.from(from))
                .for_each(|hop| plan.push(hop, start));
        }
        if start == Start::Release {
            plan.single_block
                .extend(self.single_block.iter().map(|listed| &**listed as &dyn OnRuntimeUpgrade));
        }
        plan.stepped.extend(self.stepped.list());
        self.verify(&plan, versions, storage)?;
        let at_once: Vec<_> =
            plan.single_block.iter().flat_map(|it| it.version_changes()).collect();
        honours(&unfinished, &self.engine, &at_once, &plan.stepped, storage)?
            .map_err(|Conflict { id, obstacle }| PlanError::HalfDone { id, obstacle })?;
        Ok(plan)
    }

    fn pallets_in_migration_order(&self) -> Vec<&Installed> {
        let mut pallets: Vec<_> = self.pallets.iter().collect();
        let rank = |name| self.order.iter().position(|first| *first == name).unwrap_or(usize::MAX);
        pallets.sort_by_key(|installed| rank(installed.info.name));
        pallets
    }

    /// Applies the plan's version changes in the order in which they will run, and checks that
    /// every pallet ends at its declared version.
    fn verify(
        &self,
        plan: &Plan,
        mut versions: Versions,
        storage: &mut dyn Storage,
    ) -> Result<(), PlanError> {
        let mut apply = |change, storage: &mut dyn Storage| {
            versions.apply(change, storage).map_err(|error| self.as_missing_hop(plan, error))
        };
        for change in plan.single_block.iter().flat_map(|migration| migration.version_changes()) {
            apply(change, storage)?;
        }
        for migration in &plan.stepped {
            for change in migration.declarations().version_changes {
                if apply(change, storage)?
                    && self.engine.historic().contains(storage, &migration.id())?
                {
                    return Err(PlanError::HistoricHop {
                        pallet: change.pallet,
                        id: migration.id(),
                    });
                }
            }
        }
        for Installed { info, .. } in &self.pallets {
            let (pallet, declared) = (info.name, info.version);
            match versions.0.get(pallet).copied().unwrap_or(declared) {
                from if from < declared => {
                    return Err(PlanError::MissingHop { pallet, from, declared });
                }
                stored if stored > declared => {
                    return Err(PlanError::Downgrade { pallet, stored, declared });
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Turns `OutOfOrder` into `MissingHop` if the plan has no migration from the stored version at
    /// all. The two need different fixes: reordering, or writing the missing hop.
    fn as_missing_hop(&self, plan: &Plan, error: PlanError) -> PlanError {
        let PlanError::OutOfOrder { pallet, stored: from, .. } = error else { return error };
        let single_block =
            plan.single_block.iter().flat_map(|migration| migration.version_changes());
        let stepped =
            plan.stepped.iter().flat_map(|migration| migration.declarations().version_changes);
        let exists = single_block
            .chain(stepped)
            .any(|change| (change.pallet, change.from) == (pallet, from));
        match self.pallets.iter().find(|installed| installed.info.name == pallet) {
            Some(installed) if !exists => {
                PlanError::MissingHop { pallet, from, declared: installed.info.version }
            }
            _ => error,
        }
    }
}
