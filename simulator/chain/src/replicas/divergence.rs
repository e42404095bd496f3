//! Finds where two executions of one block came apart: the first key that differs, and who wrote
//! it.
//!
//! Replicas and the check `determinism` both report a divergence through this.

use crate::accesses::AccessLog;
use crate::runtime::Lineup;
use mbm_primitives::storage::Actor;
use mbm_schema::Schema;
use mbm_state::{Joined, State};

/// The first key that differs, and who wrote it last. `actor` is `None` if the block did not write it.
pub struct Divergence<'a> {
    pub child: Option<&'a [u8]>,
    pub key: &'a [u8],
    pub actor: Option<Actor>,
}

impl<'a> Divergence<'a> {
    /// `access_logs` are those of the executions, as far as they were kept.
    pub fn between(one: &'a State, other: &'a State, access_logs: &[&AccessLog]) -> Option<Self> {
        let touches = access_logs.iter().flat_map(|accesses| accesses.touches());
        let writers: hashbrown::HashMap<_, _> = touches
            .filter(|touch| touch.is_lasting_write())
            .map(|touch| ((touch.child, touch.key), touch.actor))
            .collect();
        let differing = one.differences(other);
        differing
            .map(|Joined { child, key, .. }| Self {
                child,
                key,
                actor: writers.get(&(child, key)).copied(),
            })
            // Prefer a key that neither the system nor the engine wrote. Their events, weights and
            // cursors usually differ only as a result of another difference.
            .min_by_key(|difference| {
                matches!(difference.actor, Some(Actor::System | Actor::Engine))
            })
    }
}

pub fn actor_name(actor: Actor, lineup: &Lineup, schema: &Schema) -> String {
    let pallet =
        |index| schema.pallet_at(index).map_or_else(String::new, |name| format!(" of {name}"));
    match actor {
        Actor::Migration(index) => match lineup.stepped.get(index as usize) {
            Some(planned) => format!("migration `{}`", schema.name_migration(&planned.id)),
            None => format!("migration {index}"),
        },
        Actor::SingleBlockMigration(index) => format!("single-block migration {index}"),
        Actor::Genesis(index) => format!("the genesis{}", pallet(index)),
        Actor::Hook(index) => format!("a hook{}", pallet(index)),
        Actor::Transaction(position) => format!("transaction {position}"),
        Actor::Engine => "the engine".into(),
        _ => "the system".into(),
    }
}
