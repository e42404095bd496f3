//! The authors' own checks, each on the state just before or just after its migration.

use super::findings::{Findings, Place};
use super::resume::SecondRun;
use super::{Kind, Rehearsal, Skipped};
use crate::node::journal::{Author, Journal};
use crate::node::{Node, catch_panic};
use crate::records::is_version_key;
use crate::runtime::{Ability, Checks, Fault};
use mbm_primitives::storage::Actor;
use mbm_state::{Change, Session};

struct Outcome {
    author: Option<Author>,
    when: &'static str,
    block: u32,
    fault: Option<Fault>,
    write: Option<Change>,
    /// Whether it looked at anything but versions. The default check does not.
    is_real: bool,
}

/// The checks that have run, and the witness of the migration under way.
pub struct Witnesses {
    current: Option<(u32, Option<Vec<u8>>)>,
    outcomes: Vec<Outcome>,
}

/// Runs checks on a session that is thrown away.
fn run(
    node: &Node,
    checks: Checks,
    author: Option<Author>,
    when: &'static str,
) -> (Option<Vec<u8>>, Outcome) {
    let mut journal = Journal::default();
    let result = catch_panic(|| {
        let mut session = node.state.session();
        session.observe(&mut journal);
        (node.runtime.run_checks(&mut session, checks), session.finish())
    });
    let (result, pending) = result.map_or_else(
        |panic| (Err(panic.into()), None),
        |(result, pending)| (result, Some(pending)),
    );
    let changes =
        pending.map(|pending| node.state.clone().commit(pending).changes).unwrap_or_default();
    let write = changes.into_iter().find(|change| {
        change.child.is_some() || node.state.get(&change.key) != change.value.as_deref()
    });
    let (witness, fault) =
        result.map_or_else(|fault| (None, Some(fault)), |witness| (Some(witness), None));
    let is_real = journal.touches().any(|touch| !is_version_key(touch.key));
    (witness, Outcome { author, when, block: node.block_number(), fault, write, is_real })
}

impl Witnesses {
    /// Runs the single-block migrations between their checks.
    pub fn starting_on(node: &Node, seen: &Rehearsal) -> Self {
        let mut journal = Journal::default();
        let check = |session: &mut Session| node.runtime.run_checks(session, Checks::SingleBlock);
        let result = seen.needs(Ability::Checks).map(|()| {
            node.intervention.execute(node.runtime, &node.state, Some(&mut journal), check)
        });
        let outcome = Outcome {
            author: None,
            when: "a check of a single-block migration",
            block: node.block_number().saturating_add(1),
            fault: result.ok().and_then(Result::err).map(|halt| halt.cause),
            write: None,
            is_real: journal
                .touches()
                .any(|touch| touch.actor == Actor::Check && !is_version_key(touch.key)),
        };
        Self { current: None, outcomes: vec![outcome] }
    }

    /// The migration at `index` is about to step, or all have ended if there is none.
    pub fn arrive_at(&mut self, index: u32, node: &Node, seen: &Rehearsal) {
        if seen.needs(Ability::Checks).is_err()
            || self.current.as_ref().is_some_and(|(current, _)| *current == index)
        {
            return;
        }
        if let Some((last, Some(witness))) = self.current.replace((index, None)) {
            self.outcomes.push(
                run(
                    node,
                    Checks::After(last, &witness),
                    Some(Author::Stepped(last)),
                    "its check afterwards",
                )
                .1,
            );
        }
        if seen
            .start
            .plan
            .stepped
            .get(index as usize)
            .is_some_and(|planned| !node.is_historic(&planned.id))
        {
            let (witness, outcome) = run(
                node,
                Checks::Before(index),
                Some(Author::Stepped(index)),
                "its check beforehand",
            );
            self.current = Some((index, witness));
            self.outcomes.push(outcome);
        }
    }
}

pub fn check(seen: &Rehearsal, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Checks)?;
    seen.needs_blocks()?;
    let whole = seen
        .is_complete()
        .then(|| run(&seen.ended, Checks::State, None, "the check of the whole state").1);
    for Outcome { author, when, block, fault, write, .. } in
        second.witnesses.outcomes.iter().chain(&whole)
    {
        let place = Place { author: *author, ..Place::default() }.in_block(*block);
        if let Some(fault) = fault {
            let key = fault.downcast_ref::<mbm_primitives::Error>().and_then(|error| error.key());
            findings
                .add(Kind::Violated, Place { key, ..place }, || format!("{when} failed: {fault}"));
        }
        if let Some(Change { child, key, .. }) = write {
            findings.add(Kind::CheckWrites, place.at(child.as_deref(), key), || {
                format!("{when} wrote to storage")
            });
        }
    }
    seen.migrated()?;
    if !second.witnesses.outcomes.iter().chain(&whole).any(|outcome| outcome.is_real) {
        return Err("the migrations have no checks of their own");
    }
    second
        .end
        .as_ref()
        .map(drop)
        .map_err(|_| "the run that keeps migrations apart did not complete")
}
