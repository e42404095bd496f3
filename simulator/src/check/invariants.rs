//! The check `invariants`: the checks that the authors wrote, each on the state just before or just
//! after its migration.
//!
//! They run on sessions that are thrown away, between the migrations of `resume`'s second run. A
//! check counts only if it looks at data: the default ones, which do nothing, cannot make this
//! pass.

use super::findings::{Findings, Place};
use super::resume::SecondRun;
use super::{Check, Kind, Rehearsal, Skipped};
use crate::chain::accesses::{AccessLog, Author};
use crate::chain::{HaltKind, Intervention, Node};
use crate::runtime::{Ability, Checks, Fault, Inconclusive, logs};
use mbm_primitives::Storage;
use mbm_primitives::storage::{Actor, is_version_key};
use mbm_state::{Change, Session};

/// What came of running some of the authors' checks.
struct CheckRun {
    author: Option<Author>,
    when: &'static str,
    block: u32,
    /// The bytes that the check passes on to a later one (its witness), or why it failed.
    result: Result<Vec<u8>, Fault>,
    /// The warnings that it logged.
    logged: Vec<String>,
    write: Option<Change>,
    /// Whether it looked at anything but versions and the system's bookkeeping.
    has_read_data: bool,
}

/// The checks that have run, and the witnesses that later ones need.
#[derive(Default)]
pub struct Witnesses {
    /// The migration under way, and the witness of its check beforehand.
    current: Option<(u32, Option<Vec<u8>>)>,
    /// The witness of the checks that are deferred until the upgrade's end.
    deferred: Vec<u8>,
    runs: Vec<CheckRun>,
}

fn run(node: &Node, checks: Checks, author: Option<Author>, when: &'static str) -> CheckRun {
    // `Checks::SingleBlock` also runs the migrations themselves. Only it needs the upgrade to be
    // enacted, and only its writes are not reported as `check-writes`.
    let has_migrations = matches!(checks, Checks::SingleBlock);
    let intervention =
        if has_migrations { node.intervention.clone() } else { Intervention::default() };
    let (mut accesses, work) = (AccessLog::default(), |session: &mut Session| {
        session.set_actor(if has_migrations { Actor::System } else { Actor::Check });
        Ok(node.runtime.run_checks(session, checks))
    });
    // A blob runs its checks only within a block, and guards them against writes by itself.
    let must_not_write = !has_migrations && node.description.shipped.is_none();
    logs::take_warnings();
    let executed =
        intervention.execute(node.runtime, &node.state, node.watch(), Some(&mut accesses), work);
    let (result, pending) = match executed {
        Ok((result, pending, _)) => (result, Some(pending).filter(|_| must_not_write)),
        // The limit on accesses is meant for blocks, and a blob's checks read the state several times.
        Err(halt) if halt.kind == HaltKind::Endless && node.description.shipped.is_some() => {
            (Err(Inconclusive::Checks(format!("they {}", halt.cause)).into()), None)
        }
        Err(halt) => (Err(halt.cause), None),
    };
    let changes =
        pending.map(|pending| node.state.clone().commit(pending).changes).unwrap_or_default();
    let write = changes.into_iter().find(|change| {
        change.child.is_some() || node.state.get(&change.key) != change.value.as_deref()
    });
    let has_read_data =
        accesses.touches().any(|touch| touch.actor == Actor::Check && !is_version_key(touch.key));
    let block = node.block_number().saturating_add(has_migrations.into());
    CheckRun { author, when, block, result, logged: logs::take_warnings(), write, has_read_data }
}

impl Witnesses {
    /// Runs the single-block migrations between their checks.
    pub fn starting_on(node: &Node, seen: &Rehearsal) -> Self {
        if seen.needs(Ability::Checks).is_err() {
            return Self::default();
        }
        let first = run(node, Checks::SingleBlock, None, "a check of a single-block migration");
        let deferred = first.result.as_ref().cloned().unwrap_or_default();
        Self { current: None, deferred, runs: vec![first] }
    }

    /// Runs the check after the previous migration, and the check before the one at `index`, which
    /// is about to step. An index past the last means that all migrations have ended.
    pub fn arrive_at(&mut self, index: u32, node: &Node, seen: &Rehearsal) {
        if seen.needs(Ability::Checks).is_err()
            || self.current.as_ref().is_some_and(|(current, _)| *current == index)
        {
            return;
        }
        if let Some((last, Some(witness))) = self.current.replace((index, None)) {
            let (checks, author) = (Checks::After(last, &witness), Author::Stepped(last));
            self.runs.push(run(node, checks, Some(author), "its check afterwards"));
        }
        let planned = seen.start.plan.stepped.get(index as usize);
        if planned.is_some_and(|planned| !node.is_historic(&planned.id)) {
            let author = Some(Author::Stepped(index));
            let before = run(node, Checks::Before(index), author, "its check beforehand");
            self.current = Some((index, before.result.as_ref().ok().cloned()));
            self.runs.push(before);
        }
    }
}

pub fn check(seen: &Rehearsal, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Checks)?;
    seen.needs_blocks()?;
    let (witnesses, mut last) = (&second.witnesses, Vec::new());
    if seen.is_complete() {
        if !witnesses.deferred.is_empty() {
            let checks = Checks::Deferred(&witnesses.deferred);
            last.push(run(&seen.ended, checks, None, "a check after the upgrade"));
        }
        last.push(run(&seen.ended, Checks::State, None, "the check of the whole state"));
    }
    let runs = || witnesses.runs.iter().chain(&last);
    for CheckRun { author, when, block, result, logged, write, .. } in runs() {
        let place = Place { author: *author, ..Place::default() }.in_block(*block);
        if let Some(fault) = result.as_ref().err().filter(|it| !it.is::<Inconclusive>()) {
            let key = fault.downcast_ref::<mbm_primitives::Error>().and_then(|error| error.key());
            // FRAME's tuples log their members' errors, and return only a hint to see the log.
            let log = match logged.is_empty() || seen.description.has(Ability::FailureCauses) {
                true => String::new(),
                false => format!("; it logged: {}", logged.join("; ")),
            };
            let place = Place { key, ..place };
            findings.add(Kind::Violated, place, || format!("{when} failed: {fault}{log}"));
        }
        if let Some(Change { child, key, .. }) = write {
            findings.add(Kind::CheckWrites, place.at(child.as_deref(), key), || {
                format!("{when} wrote to storage")
            });
        }
    }
    seen.migrated()?;
    if let Some(limit) =
        runs().find_map(|run| run.result.as_ref().err()?.downcast_ref::<Inconclusive>())
    {
        return Err(limit.to_string().into());
    }
    if !runs().any(|run| run.has_read_data) {
        return Err("no check that the authors wrote looks at any data".into());
    }
    let left_out = [
        (Ability::PalletChecks, "without the pallets' own checks, such as `try_state`"),
        (Ability::HoldMigration, "without the checks of stepped migrations"),
    ];
    // A blob runs the checks of stepped migrations within their steps.
    let caveats = left_out.into_iter().filter(|_| seen.description.shipped.is_none()).filter_map(
        |(ability, caveat)| Some(format!("{caveat}, as {}", seen.needs(ability).err()?)),
    );
    let caveats = caveats.reduce(|first, second| format!("{first}; {second}"));
    findings.caveats.extend(caveats.map(|caveats| (Check::Invariants, caveats)));
    let has_completed = second.end.is_ok();
    has_completed.then_some(()).ok_or("the run that keeps migrations apart did not complete".into())
}
