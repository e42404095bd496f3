//! What can be checked of a release without any state.
//!
//! `Release::integrity_check` looks at the pallets' names, indices, items and hops, and at the
//! policy and the limits. It then runs the engine's own check on every migration that the release
//! has. Checks that need the stored versions are in `plan`.

use crate::release::{Installed, RECORDS_INDEX};
use crate::{ENGINE_INDEX, Release};
use alloc::collections::BTreeSet;
use mbm_migrations::{Engine, IntegrityError, records};
use mbm_primitives::Weight;

/// A reason why a release is unfit to ship, whatever the state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReleaseError {
    /// Two pallets would share storage or calls.
    #[error("the pallet {pallet} has the name, the former name or the index ({index}) of another")]
    DuplicatePallet {
        /// The pallet's name.
        pallet: &'static str,
        /// The pallet's index.
        index: u8,
    },
    /// Metadata would list an item under a name that its keys are not under.
    #[error("{pallet} lists the item {item}, whose keys are under {owner}")]
    ForeignItem {
        /// The pallet's name.
        pallet: &'static str,
        /// The item's name.
        item: &'static str,
        /// The name that its handle was made with.
        owner: &'static str,
    },
    /// It is unclear which of two hops should run.
    #[error("{pallet} registers two hops from version {from}")]
    DuplicateHop {
        /// The pallet's name.
        pallet: &'static str,
        /// The version that the migration starts from.
        from: u16,
    },
    /// `Release::migrate_first` names a pallet that the release does not have.
    #[error("the migration order names {pallet}, which is not a pallet of the release")]
    UnknownPallet {
        /// The pallet's name.
        pallet: &'static str,
    },
    /// Two releases could not be told apart.
    #[error("two releases are named `{name}`")]
    DuplicateRelease {
        /// The release's name.
        name: &'static str,
    },
    /// A release follows one that does not come before it.
    #[error("it follows `{name}`, which is not an earlier release of the chain")]
    UnknownPredecessor {
        /// The release's name.
        name: &'static str,
    },
    /// The engine could never be given its full budget, so a step could wait for ever.
    #[error("the service weight ({service}) is above the block's limit ({block})")]
    ServiceAboveBlock {
        /// The service weight.
        service: Weight,
        /// A block's limit.
        block: Weight,
    },
    /// A rollback would also undo what users did in the meantime.
    #[error(
        "a reversible upgrade must pause users, or rolling it back would lose their transactions"
    )]
    ReversibleWithUsers,
    /// The engine refuses the migrations.
    #[error(transparent)]
    Engine(#[from] IntegrityError),
}

impl Release {
    /// Checks what can be checked without state. Call it from a test, before shipping.
    pub fn integrity_check(&self) -> Result<(), ReleaseError> {
        let (mut names, mut indices) = (
            BTreeSet::from([self.engine.pallet, records::PALLET]),
            BTreeSet::from([ENGINE_INDEX, RECORDS_INDEX]),
        );
        for Installed { info, hops, .. } in &self.pallets {
            let (pallet, index) = (info.name, info.index);
            let mut own_names = info.former_name.into_iter().chain([pallet]);
            if !own_names.all(|name| names.insert(name)) || !indices.insert(index) {
                return Err(ReleaseError::DuplicatePallet { pallet, index });
            }
            if let Some(item) =
                info.storage.iter().map(|info| info.item).find(|item| item.pallet() != pallet)
            {
                return Err(ReleaseError::ForeignItem {
                    pallet,
                    item: item.name(),
                    owner: item.pallet(),
                });
            }
            let mut seen = BTreeSet::new();
            if let Some(&(from, _)) = hops.registered.iter().find(|(from, _)| !seen.insert(*from)) {
                return Err(ReleaseError::DuplicateHop { pallet, from });
            }
        }
        if let Some(pallet) = self.order.iter().find(|pallet| !names.contains(*pallet)) {
            return Err(ReleaseError::UnknownPallet { pallet });
        }
        if self.policy.is_reversible && self.policy.admits_users {
            return Err(ReleaseError::ReversibleWithUsers);
        }
        let (service, block) = (self.engine.max_service_weight, self.block_limit);
        if !service.fits_in(block) {
            return Err(ReleaseError::ServiceAboveBlock { service, block });
        }
        Ok(Engine::from_list(&self.engine, self.known_migrations()).integrity_check()?)
    }
}
