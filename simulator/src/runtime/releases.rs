//! The schema and the storage versions of every release that some upgrades lead to or start from.
//!
//! Scenarios, the status and `diff` look releases up here by name.

use super::{ReleaseInfo, Runtime, Versions};
use crate::schema::Schema;

#[derive(Clone, Default)]
pub struct Release {
    pub name: String,
    pub schema: Schema,
    /// The storage versions that its code expects.
    pub versions: Versions,
}

pub struct Releases {
    known: Vec<Release>,
    unknown: Release,
}

impl Releases {
    /// The upgrades' own releases come first, in order.
    pub fn of<'r>(upgrades: impl Iterator<Item = &'r dyn Runtime>) -> Self {
        let upgrades: Vec<_> = upgrades.collect();
        let own = upgrades.iter().map(|upgrade| ReleaseInfo {
            name: upgrade.describe().name,
            metadata: upgrade.metadata(),
            versions: upgrade.versions(),
        });
        let mut known = Vec::<Release>::new();
        for ReleaseInfo { name, metadata, versions } in
            own.chain(upgrades.iter().filter_map(|upgrade| upgrade.previous()))
        {
            if known.iter().all(|release| release.name != name) {
                known.push(Release {
                    name,
                    schema: Schema::from_bytes(&metadata).unwrap_or_default(),
                    versions,
                });
            }
        }
        Self { known, unknown: Release::default() }
    }

    pub fn find(&self, name: &str) -> Option<&Release> {
        self.known.iter().find(|release| release.name == name)
    }

    /// A release that is not known is returned as one with no pallets.
    pub fn get(&self, name: &str) -> &Release {
        self.find(name).unwrap_or(&self.unknown)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Release> {
        self.known.iter()
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.iter().map(|release| release.name.clone())
    }

    pub fn into_schemas(self) -> Vec<Schema> {
        self.known.into_iter().map(|release| release.schema).collect()
    }
}
