//! Which entries a release claims to migrate. `decode` holds the release to those, even if they were
//! already undecodable before it.

use crate::experiment::{Experiment, force_step};
use mbm_chain::accesses::{Area, Author};
use mbm_chain::records;
use mbm_primitives::storage::{Actor, pallet_prefix};
use mbm_state::Operation;
use std::collections::BTreeSet;

/// Prefixes of raw keys, each with the reason why the release answers for what is under it.
pub struct Claims(Vec<(Vec<u8>, Claim)>);

#[derive(Clone)]
pub enum Claim {
    /// The stepped migration at this position declares the prefix, or uses the item.
    Migration(u32),
    /// The same, and the migration was skipped as historic.
    Skipped(u32),
    /// A single-block migration converted other entries of the item.
    SingleBlock,
    /// This pallet's stored version is still behind its code's.
    Version(String),
}

impl Claims {
    pub fn of(seen: &Experiment) -> Self {
        let mut claims = Vec::new();
        for (index, planned) in (0..).zip(&seen.start.lineup.stepped) {
            let is_skipped = seen.start.producer.is_historic(&planned.id);
            let claim = if is_skipped { Claim::Skipped(index) } else { Claim::Migration(index) };
            let prefixes = match &planned.prefixes {
                Some(prefixes) => prefixes.clone(),
                None if is_skipped => items_that_it_would_read(seen, index, &planned.id),
                None => Vec::new(),
            };
            claims.extend(prefixes.into_iter().map(|prefix| (prefix, claim.clone())));
        }
        for (area, swept) in &seen.sweeps.swept {
            let claim = match swept.converter {
                Some(Author::Stepped(index)) => Claim::Migration(index),
                Some(_) => Claim::SingleBlock,
                None => continue,
            };
            claims.extend(matches!(area, Area::Item(..)).then(|| (area.prefix().into(), claim)));
        }
        let versions = seen.ended.ask(|_| Ok(seen.ended.runtime.versions())).unwrap_or_default();
        for (pallet, declared) in versions {
            let stored = records::version(seen.ended.state(), &records::version_key(&pallet));
            if stored.is_some_and(|stored| stored < declared) {
                claims.push((pallet_prefix(&pallet).into(), Claim::Version(pallet)));
            }
        }
        Self(claims)
    }

    pub fn covering(&self, key: &[u8]) -> Option<&Claim> {
        self.0.iter().find(|(prefix, _)| key.starts_with(prefix)).map(|(_, claim)| claim)
    }
}

/// The prefixes of the items that a skipped migration would read. They stand in for the prefixes that
/// it does not declare.
fn items_that_it_would_read(seen: &Experiment, index: u32, id: &[u8]) -> Vec<Vec<u8>> {
    // What it read before any failure still counts.
    let (accesses, _) = force_step(seen, index, id);
    let reads = accesses.touches().filter(|touch| {
        touch.actor == Actor::Migration(index) && touch.operation == Operation::Read
    });
    let items =
        reads.filter(|touch| touch.child.is_none() && seen.schema.owner(touch.key).is_some());
    let areas: BTreeSet<_> = items.map(|touch| Area::of(None, touch.key)).collect();
    areas.iter().map(|area| area.prefix().into()).collect()
}
