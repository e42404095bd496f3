//! Where two executions of one block came apart.

use crate::node::journal::Journal;
use crate::runtime::Plan;
use crate::schema::Schema;
use mbm_primitives::Label;
use mbm_primitives::storage::Actor;
use mbm_state::{Joined, State};

/// The first key that differs, and who wrote it last. Nobody did if it differed before the block.
pub struct Difference<'a> {
    pub child: Option<&'a [u8]>,
    pub key: &'a [u8],
    pub actor: Option<Actor>,
}

impl<'a> Difference<'a> {
    /// `journals` are those of the executions, as far as they were kept.
    pub fn between(one: &'a State, other: &'a State, journals: &[&Journal]) -> Option<Self> {
        let touches = journals.iter().flat_map(|journal| journal.touches());
        let writers: foldhash::HashMap<_, _> = touches
            .filter(|touch| touch.is_lasting_write())
            .map(|touch| ((touch.child, touch.key), touch.actor))
            .collect();
        let differing = one.join(other).filter(|joined| joined.own != joined.other);
        differing
            .map(|Joined { child, key, .. }| Self {
                child,
                key,
                actor: writers.get(&(child, key)).copied(),
            })
            // Events, weights and cursors differ as a consequence, so any other key says more.
            .min_by_key(|difference| {
                matches!(difference.actor, Some(Actor::System | Actor::Engine))
            })
    }
}

pub fn actor_name(actor: Actor, plan: &Plan, schema: &Schema) -> String {
    let pallet =
        |index| schema.pallet_at(index).map_or_else(String::new, |name| format!(" of {name}"));
    match actor {
        Actor::Migration(index) => match plan.stepped.get(index as usize) {
            Some(planned) => format!("migration `{}`", Label(&planned.id)),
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
