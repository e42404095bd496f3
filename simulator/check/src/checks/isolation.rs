//! The check `isolation`: hooks and transactions, against the prefixes of migrations that have not
//! completed.
//!
//! It sees only the hooks that these blocks happened to run. On a blob it also proves the lane's list of what stays open.

use crate::experiment::{Bystanders, Experiment};
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_behaviour::openness::{self, Callers, Openness};
use mbm_chain::accesses::{Area, Author, Touch};
use mbm_chain::{Ability, Position};
use mbm_primitives::storage::is_version_key;
use std::collections::{BTreeMap, BTreeSet};

unit! {
    /// Users and hooks stay off half-migrated data.
    Isolation "isolation" on Traffic by |_| Afterwards(check);

    WriteDuring "write-during-migration" Error
        "Hold it back while a migration is ongoing, or move it to `on_poll`.",
    ReadDuring "read-during-migration" Warning
        "Hold it back while a migration is ongoing, or make it read both layouts.",
    OpenReaches "open-reaches-data" Error
        "Take that pallet off the lane's list of what stays open.",
    OpenUnproven "open-unproven" Warning
        "Take that pallet off the lane's list, or make sure by reading its code that no call uses the migration's data.",
    HookHeld "hook-held" Warning
        "Make sure that the pallet can do without that hook for so long. If it can, have the hook stand back by itself, or allow this finding.",
}

/// On how many of the half-migrated forks all users are let in.
const UNHELD_FORKS: usize = 3;

/// Where the migrations from the one at `position` on have their data, apart from versions and online maps.
fn unconverted<'a>(seen: &'a Experiment, position: Position) -> BTreeSet<&'a Area> {
    let first = Author::Stepped(if let Position::Running(index) = position { index } else { 0 });
    let areas =
        seen.sweeps.written.range(first..).flat_map(|(author, _)| seen.sweeps.data_of(*author));
    areas.filter(|it| !seen.sweeps.online.contains(it) && !is_version_key(it.prefix())).collect()
}

/// Sends every call and message to half-migrated forks. Returns what those that got in accessed.
fn try_every_call(evidence: &Evidence, findings: &mut Findings) -> Result<Bystanders, Skipped> {
    let (seen, mut bystanders) = (evidence.seen, Bystanders::default());
    let callers = Callers::new(
        evidence.twins()?,
        evidence.survey()?,
        evidence.messages().ok(),
        evidence.options.settings.seed,
    );
    let (mut as_it_is, mut unheld) = Default::default();
    let uses = |position| {
        let areas = unconverted(seen, position);
        move |touch: &Touch| areas.contains(&Area::of(touch.child, touch.key))
    };
    for fork in [&seen.start.producer]
        .into_iter()
        .chain(&seen.snapshots)
        .filter(|_| seen.description.has_lane)
    {
        callers.visit(
            fork,
            &mut as_it_is,
            |_| false,
            |before, produced, accesses| {
                bystanders.follow(accesses, before, &produced.block, &seen.start.lineup);
            },
        );
    }
    let areas = unconverted(seen, Position::Idle);
    let migrating =
        BTreeSet::from_iter(areas.iter().filter_map(|it| seen.schema.pallet_of(it.prefix())));
    let step = seen.snapshots.len().saturating_sub(1).div_ceil(UNHELD_FORKS - 1).max(1);
    let spread =
        seen.snapshots.iter().rev().step_by(step).chain(seen.snapshots.first()).take(UNHELD_FORKS);
    for fork in spread.filter(|_| !areas.is_empty()) {
        callers.visit_unheld(fork, &mut unheld, uses(fork.position()));
    }
    let (mut listed, chain) = (openness::listed(seen.schema), &seen.run.producer);
    let lists = Vec::from_iter(migrating.iter().map(|it| listed.remove(*it).unwrap_or_default()));
    let named =
        BTreeSet::from_iter(lists.iter().flatten().filter(|it| openness::can_be_held(chain, it)));
    for pallet in named {
        let place = Place { call: Some(pallet), ..Place::default() };
        let is_held = migrating.contains(&**pallet) || !lists.iter().all(|it| it.contains(pallet));
        let own = if is_held { BTreeMap::get(&unheld, pallet) } else { as_it_is.get(pallet) };
        let beside = migrating.iter().zip(&lists).filter(|(_, list)| list.contains(pallet));
        let reach = beside.filter_map(|(owner, _)| own?.reaches.get(*owner)).next();
        match (reach, openness::doubt(seen.schema, pallet, own)) {
            (Some((call, key)), _) => findings.add(Kind::OpenReaches, place.at(None, key), || {
                format!("{pallet} is on the list of what stays open, and {call} uses this before it is migrated")
            }),
            (_, Some(reason)) => findings.add(Kind::OpenUnproven, place, || {
                format!("{pallet} is on the list of what stays open, which is not shown to be safe: {reason}")
            }),
            _ => {}
        }
    }
    let open = lists.into_iter().reduce(|all, list| &all & &list).unwrap_or_default();
    let migrating = migrating.into_iter().map(String::from).collect();
    findings.exhibits.openness =
        (!unheld.is_empty()).then(|| Openness::new(&callers, chain, migrating, &unheld, &open));
    Ok(bystanders)
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let seen = evidence.seen;
    seen.needs(Ability::Hooks)?;
    seen.needs_blocks()?;
    let has_lane = seen.description.has_lane && !seen.start.lineup.stepped.is_empty();
    let is_due =
        seen.description.has(Ability::Shipping) && (has_lane || !seen.snapshots.is_empty());
    let callers =
        is_due.then(|| try_every_call(evidence, findings)).transpose().unwrap_or_else(|reason| {
            let gap = format!(
                "whether the pallets that stay open keep off half-migrated data, as {reason}"
            );
            findings.leave_out(super::Check::Isolation, has_lane.then_some(gap));
            None
        });
    let by_calls = callers.iter().flat_map(|it| it.intrusions(seen));
    for (place, count, is_hook, is_write) in seen.bystanders.intrusions(seen).chain(by_calls) {
        let (kind, verb) = match is_write {
            true => (Kind::WriteDuring, "wrote"),
            false if has_lane && !is_hook => (Kind::OpenReaches, "read"),
            false => (Kind::ReadDuring, "read"),
        };
        let who = if is_hook { "a hook" } else { "a transaction or an inherent" };
        findings.add_many(kind, place, count, || {
            format!("{who} {verb} this before the migration had completed")
        });
    }
    for block in seen.blocks() {
        for (pallet, id) in &block.built.held_hooks {
            let author = seen.start.lineup.author_of(id);
            let place = Place { author, call: Some(pallet), ..Place::default() };
            findings.add(Kind::HookHeld, place.in_block(block.built.number), || {
                format!("a hook of {pallet} was undone and skipped, as it uses data that is being migrated")
            });
        }
    }
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let gallery = Gallery {
        on_initialize: |storage, _| storage.get(&OLD.raw_key(&GIFT)).map(drop),
        ..Gallery::sound()
    };
    (gallery.release(), Kind::HookHeld)
}
