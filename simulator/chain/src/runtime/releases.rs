//! The names, the types and the storage versions of releases.
//!
//! Scenarios, the status and `diff` look releases up here by name.

use super::{Description, Runtime, RuntimeId};
use crate::RuntimeUpgrade;
use mbm_schema::{Schema, Versions};
use std::sync::Arc;

/// What is known of a release without running it.
#[derive(Clone, Debug, Default)]
pub struct ReleaseInfo {
    pub name: String,
    pub id: Option<RuntimeId>,
    pub schema: Arc<Schema>,
    /// The storage versions that its code expects, as far as they are known.
    pub versions: Versions,
}

impl ReleaseInfo {
    pub fn of(runtime: &dyn Runtime) -> Self {
        let Description { name, id, .. } = runtime.describe();
        let (schema, versions) = (runtime.schema().clone(), runtime.versions());
        Self { name: name.clone(), id: id.clone(), schema, versions }
    }
}

#[derive(Clone, Default)]
pub struct Releases {
    known: Vec<ReleaseInfo>,
    unknown: ReleaseInfo,
}

impl Releases {
    /// Those that `upgrades` lead to, in order, and then those that they start from.
    pub fn of<'r>(upgrades: impl IntoIterator<Item = &'r dyn RuntimeUpgrade>) -> Self {
        let (upgrades, mut releases) = (Vec::from_iter(upgrades), Self::default());
        upgrades.iter().for_each(|upgrade| releases.learn(upgrade.target()));
        for previous in upgrades.iter().filter_map(|upgrade| upgrade.previous()) {
            if releases.find(&previous.name).is_none() {
                releases.known.push(previous);
            }
        }
        releases
    }

    /// Adds the release of `runtime`, unless it is known.
    pub fn learn(&mut self, runtime: &dyn Runtime) {
        if self.find(&runtime.describe().name).is_none() {
            self.known.push(ReleaseInfo::of(runtime));
        }
    }

    pub fn find(&self, name: &str) -> Option<&ReleaseInfo> {
        self.known.iter().find(|release| release.name == name)
    }

    /// A release that is not known is returned as one with no pallets.
    pub fn get(&self, name: &str) -> &ReleaseInfo {
        self.find(name).unwrap_or(&self.unknown)
    }

    pub fn iter(&self) -> impl Iterator<Item = &ReleaseInfo> {
        self.known.iter()
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.iter().map(|release| release.name.clone())
    }
}
