//! Whether a release's migrations can go on from what an earlier release left half done.
//!
//! A migration goes on from the record that has its id, in one of two ways. If it has the same
//! *outline* as the code that wrote the checkpoint, it resumes from that cursor. Otherwise it
//! *takes over*: it starts from the beginning, and the entries that are already converted are
//! hidden from it. That needs a record which lists those entries. Where neither works, the release
//! is refused.

use super::progress::{Evidence, Record, Unfinished};
use crate::Config;
use alloc::vec::Vec;
use codec::Encode;
use mbm_primitives::migration::{ErasedMigration, VersionChange};
use mbm_primitives::{Error, Label, Storage};

/// The stand-in checkpoint of a migration that has not returned a cursor yet, although its step has
/// passed some marks and so changed its record.
pub(super) const AT_START: &[u8] = b"(start)";

/// A migration that is half done, and why a plan cannot go on from it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict {
    /// The migration's id.
    pub id: Vec<u8>,
    /// What is in the way.
    pub obstacle: Obstacle,
}

/// Why a release cannot go on from a migration that is half done.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// Only the migration's cursor tells what it has done, and the new code has another kind.
    #[error(
        "only its cursor tells which entries it has converted, and this release has another kind of cursor for it; keep its shape, its stages and its cursor's type"
    )]
    OtherCursor,
    /// The record says which entries are converted, but the new code does not sweep that map, so
    /// those entries cannot be hidden from it.
    #[error(
        "it has converted part of a map in place, and in this release it is not a sweep over that map; keep it a translation in place"
    )]
    OtherShape,
    /// A stepped migration would meet entries in both layouts.
    #[error(
        "`{}` would run on its data before it has completed; give the migration that finishes the work its id, and put that first",
        Label(.by)
    )]
    Overtaken {
        /// The id of that migration.
        by: Vec<u8>,
    },
    /// A single-block migration would meet entries in both layouts.
    #[error(
        "a single-block migration of {pallet} would run on its data before it has completed; finish the work with a stepped migration of the same id"
    )]
    OvertakenAtOnce {
        /// The pallet whose version that migration moves.
        pallet: &'static str,
    },
    /// A single-block migration that changes no storage version would meet entries in both layouts. Only
    /// its storage accesses show that.
    #[error(
        "single-block migration {index} uses its data before it has completed; mend an entry with `mend_entry`, and do other work in a stepped migration after it"
    )]
    OvertakenUnversioned {
        /// Its position among the single-block migrations.
        index: u32,
    },
}

/// The `Declarations::outline` of `migration`. A hand-written migration declares none, so the
/// greatest length of its cursor stands in.
pub(crate) fn outline(migration: &dyn ErasedMigration) -> Vec<u8> {
    match migration.declarations().outline {
        own if own.is_empty() => ("by hand", migration.max_cursor_len() as u64).encode(),
        own => own,
    }
}

impl Record {
    /// Whether `migration` can resume from `checkpoint`, and so need not take over.
    pub(super) fn is_resumed_by(
        &self,
        migration: &dyn ErasedMigration,
        checkpoint: Option<&[u8]>,
    ) -> bool {
        let is_alike = match self.outline.is_empty() {
            // Where the earlier code is not known, a watermark is better evidence than its cursor.
            true => self.evidence != Evidence::Sweep,
            false => outline(migration).starts_with(&self.outline),
        };
        is_alike
            && checkpoint.is_none_or(|cursor| cursor == AT_START || migration.reads_cursor(cursor))
    }

    fn obstacle_to(
        &self,
        migration: &dyn ErasedMigration,
        checkpoint: Option<&[u8]>,
    ) -> Option<Obstacle> {
        let resumes = self.is_resumed_by(migration, checkpoint);
        if !resumes && self.evidence != Evidence::Sweep {
            return Some(Obstacle::OtherCursor);
        }
        let swept = self.sweep.as_ref().filter(|swept| !resumes || swept.is_shared)?;
        let declared = migration.declarations();
        let sweeps_it = match declared.in_place {
            Some(map) => map == swept.map,
            None if !declared.outline.is_empty() => false,
            // A hand-written migration is assumed to be a sweep. If it is not, `Walk` refuses its
            // write and the step fails.
            None => migration
                .prefixes()
                .is_none_or(|own| own.iter().any(|prefix| overlap(prefix, &swept.map))),
        };
        (!sweeps_it).then_some(Obstacle::OtherShape)
    }

    fn moves_version(&self, change: &VersionChange) -> bool {
        let key = mbm_primitives::storage::storage_version(change.pallet);
        self.pallets.iter().any(|pallet| pallet == change.pallet)
            || self.prefixes.iter().flatten().any(|prefix| overlap(prefix, key.raw_key()))
    }

    fn shares_data_with(&self, other: &dyn ErasedMigration) -> bool {
        let theirs = other.prefixes().unwrap_or_default();
        let mut own = self.prefixes.iter().flatten();
        own.any(|own| theirs.iter().any(|their| overlap(own, their)))
            || other.declarations().version_changes.iter().any(|it| self.moves_version(it))
    }
}

/// Whether some key is under both prefixes.
pub fn overlap(one: &[u8], other: &[u8]) -> bool {
    one.starts_with(other) || other.starts_with(one)
}

/// The first conflict between a plan and the migrations that are half done, if there is one.
///
/// `single_block` has the version changes of the migrations that the plan runs at once.
pub fn honours(
    unfinished: &Unfinished,
    config: &Config,
    single_block: &[VersionChange],
    stepped: &[&dyn ErasedMigration],
    storage: &mut dyn Storage,
) -> Result<Result<(), Conflict>, Error> {
    for (position, record) in unfinished.records.iter().enumerate() {
        if !record.has_work(storage)? {
            continue;
        }
        let id = &record.migration;
        let conflict = |obstacle| Ok(Err(Conflict { id: id.clone(), obstacle }));
        let successor = stepped.iter().find(|migration| migration.id() == *id);
        // If the plan lacks the migration's id, and the record names no prefix or pallet, any
        // migration of the plan might touch the half-converted data.
        let is_anywhere =
            successor.is_none() && record.prefixes.is_none() && record.pallets.is_empty();
        if let Some(change) = single_block.iter().find(|it| is_anywhere || record.moves_version(it))
        {
            return conflict(Obstacle::OvertakenAtOnce { pallet: change.pallet });
        }
        for &other in stepped.iter().take_while(|migration| migration.id() != *id) {
            let by = other.id();
            // A migration that already came before this one in the records does not overtake it.
            // For example, two online translations of one map can both be under way.
            let was_ahead = successor.is_some()
                && unfinished.records.iter().take(position).any(|it| it.migration == by);
            if !was_ahead
                && (is_anywhere || record.shares_data_with(other))
                && !config.historic().contains(storage, &by)?
                && !super::will_be_skipped(other, storage)?
            {
                return conflict(Obstacle::Overtaken { by });
            }
        }
        let checkpoint = unfinished.checkpoint(id, storage)?;
        if let Some(obstacle) =
            successor.and_then(|successor| record.obstacle_to(*successor, checkpoint.as_deref()))
        {
            return conflict(obstacle);
        }
    }
    Ok(Ok(()))
}
