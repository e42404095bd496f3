//! Follows what hooks and transactions access while a migration has not completed.
//!
//! Under FRAME, only an online map's own type converts its entries. That type looks an entry's mark up
//! before it touches the entry, which tells its accesses from those of code that goes round it.

use super::Experiment;
use crate::findings::Place;
use hashbrown::HashSet;
use mbm_chain::accesses::{AccessLog, Area, Author, Touch};
use mbm_chain::{Block, Lineup, Position};
use mbm_migrations::policy::marked_entry;
use mbm_primitives::storage::{Actor, is_version_key};
use mbm_state::Operation;
use std::collections::BTreeMap;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Visit {
    area: Area,
    /// The first migration that had not completed.
    pending: u32,
    /// The first migration, from `pending` on, that declares a prefix of the key.
    declared_by: Option<u32>,
    is_hook: bool,
    is_write: bool,
    /// Whether it read or wrote a value, and did not just list or remove a key.
    uses_value: bool,
}

/// Accesses by hooks and transactions during the upgrade: how many, and the first one's block and key.
#[derive(Default)]
pub struct Bystanders {
    visits: BTreeMap<Visit, (u64, u32, Vec<u8>)>,
    /// A block, and the entries whose marks it has looked up so far.
    looked_up: (u32, HashSet<Vec<u8>>),
}

impl Bystanders {
    pub fn follow(
        &mut self,
        accesses: &AccessLog,
        before: Position,
        block: &Block,
        lineup: &Lineup,
    ) {
        let pending_at = |position| match position {
            Position::Running(index) => Some(index),
            Position::Stuck => block.built.steps.last().map(|step| step.index),
            Position::Idle => None,
        };
        let mut pending = pending_at(before)
            .or((!block.built.steps.is_empty() || block.built.paused).then_some(0));
        for touch in accesses.touches() {
            match (touch.actor, pending) {
                (Actor::Migration(_), _) => pending = pending_at(block.position),
                (Actor::Hook(_) | Actor::Transaction(_), Some(pending)) => {
                    self.note(touch, pending, block.built.number, lineup)
                }
                _ => self.note_mark(touch, block.built.number),
            }
        }
    }

    /// Takes an access by no hook or transaction. The log counts the lookups of marks among those.
    pub fn note_mark(&mut self, touch: Touch, block: u32) {
        let Some(key) = marked_entry(touch.key).filter(|_| touch.operation == Operation::Read)
        else {
            return;
        };
        if std::mem::replace(&mut self.looked_up.0, block) != block {
            self.looked_up.1.clear();
        }
        self.looked_up.1.insert(key.into());
    }

    pub fn note(&mut self, touch: Touch, pending: u32, block: u32, lineup: &Lineup) {
        if self.looked_up.0 == block && self.looked_up.1.contains(touch.key) {
            return;
        }
        let covers = |prefixes: &Vec<Vec<u8>>| {
            touch.child.is_none() && prefixes.iter().any(|prefix| touch.key.starts_with(prefix))
        };
        let mut later = (0..).zip(&lineup.stepped).skip(pending as usize);
        let visit = Visit {
            area: Area::of(touch.child, touch.key),
            pending,
            declared_by: later
                .find(|(_, planned)| planned.prefixes.as_ref().is_some_and(covers))
                .map(|(index, _)| index),
            is_hook: matches!(touch.actor, Actor::Hook(_)),
            is_write: touch.is_lasting_write(),
            uses_value: matches!(touch.operation, Operation::Read | Operation::Write),
        };
        let is_online = |index| lineup.stepped[index as usize].declarations.on_access.is_some();
        if !is_version_key(touch.key) && !visit.declared_by.is_some_and(is_online) {
            self.visits.entry(visit).or_insert_with(|| (0, block, touch.key.into())).0 += 1;
        }
    }

    /// The accesses to unfinished data: where, how many, whether by a hook, and whether they wrote.
    pub fn intrusions<'a>(
        &'a self,
        seen: &'a Experiment,
    ) -> impl Iterator<Item = (Place<'a>, u64, bool, bool)> {
        let is_online = |area| seen.sweeps.online.contains(area);
        let visits = self
            .visits
            .iter()
            .filter(move |(visit, _)| visit.uses_value || !is_online(&visit.area));
        visits.filter_map(|(visit, (count, block, key))| {
            let has_data_there = |index: &u32| {
                seen.sweeps.data_of(Author::Stepped(*index)).any(|it| *it == visit.area)
            };
            let undeclared = (0..)
                .zip(&seen.start.lineup.stepped)
                .filter(|(_, planned)| planned.prefixes.is_none());
            let inferred = || {
                undeclared
                    .map(|(index, _)| index)
                    .filter(|index| *index >= visit.pending)
                    .find(has_data_there)
            };
            let child = if let Area::Child(id) = &visit.area { Some(&id[..]) } else { None };
            let place = Place::by(Author::Stepped(visit.declared_by.or_else(inferred)?))
                .in_block(*block)
                .at(child, key);
            Some((place, *count, visit.is_hook, visit.is_write))
        })
    }
}
