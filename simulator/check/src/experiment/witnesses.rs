//! Runs the checks that the authors wrote, on sessions that are thrown away, and keeps what came of each.

use super::Experiment;
use mbm_chain::accesses::{AccessLog, Author};
use mbm_chain::{Ability, BlockInput, Checks, Fault, HaltKind, Inconclusive, Log, Producer};
use mbm_primitives::Storage;
use mbm_primitives::storage::{Actor, is_version_key};
use mbm_state::{Change, Session};

/// What came of running some of the authors' checks.
pub struct CheckRun {
    pub author: Option<Author>,
    pub when: &'static str,
    pub block: u32,
    /// The bytes that the check passes on to a later one (its witness), or why it failed.
    pub result: Result<Vec<u8>, Fault>,
    /// The warnings that it logged.
    pub logged: Option<String>,
    pub write: Option<Change>,
    /// Whether it looked at anything but versions and the system's bookkeeping.
    pub has_read_data: bool,
}

/// The checks that have run, and the witnesses that later ones need.
#[derive(Default)]
pub struct Witnesses {
    /// The migration under way, and the witness of its check beforehand.
    current: Option<(u32, Option<Vec<u8>>)>,
    /// The witness of the checks that are deferred until the upgrade's end.
    pub deferred: Vec<u8>,
    pub runs: Vec<CheckRun>,
}

pub fn run_checks(
    producer: &Producer,
    checks: Checks,
    author: Option<Author>,
    when: &'static str,
) -> CheckRun {
    // `Checks::SingleBlock` also runs the migrations themselves. Only it needs the upgrade to be
    // enacted, and only its writes are not reported as `check-writes`.
    let has_migrations = matches!(checks, Checks::SingleBlock);
    let input = if has_migrations { producer.next.lasting_part() } else { BlockInput::default() };
    let (mut accesses, mut log) = (AccessLog::default(), Log::default());
    let work = |session: &mut Session| {
        session.set_actor(if has_migrations { Actor::System } else { Actor::Check });
        Ok(producer.runtime.run_checks(session, checks, &mut log))
    };
    // A runtime that runs its checks within a block guards them against writes by itself.
    let are_apart = producer.description.has(Ability::ChecksApart);
    let (result, pending) = match producer.chain.fork_apart().try_out(
        producer.runtime,
        &input,
        Some(&mut accesses),
        work,
    ) {
        Ok((result, pending, _)) => {
            (result, Some(pending).filter(|_| are_apart && !has_migrations))
        }
        // The limit on accesses is meant for blocks, and such checks read the state several times.
        Err(halt) if halt.kind == HaltKind::Endless && !are_apart => {
            (Err(Inconclusive::Checks(format!("they {}", halt.cause)).into()), None)
        }
        Err(halt) => (Err(halt.cause), None),
    };
    let changes =
        pending.map(|pending| producer.state().clone().commit(pending).changes).unwrap_or_default();
    let write = changes.into_iter().find(|change| {
        change.child.is_some() || producer.state().get(&change.key) != change.value.as_deref()
    });
    let has_read_data =
        accesses.touches().any(|touch| touch.actor == Actor::Check && !is_version_key(touch.key));
    let block = producer.block_number().saturating_add(has_migrations.into());
    CheckRun { author, when, block, result, logged: log.last_warnings(), write, has_read_data }
}

impl Witnesses {
    /// Runs the single-block migrations between their checks.
    pub fn starting_on(producer: &Producer, seen: &Experiment) -> Self {
        if seen.needs(Ability::Checks).is_err() {
            return Self::default();
        }
        let first =
            run_checks(producer, Checks::SingleBlock, None, "a check of a single-block migration");
        let deferred = first.result.as_ref().cloned().unwrap_or_default();
        Self { current: None, deferred, runs: vec![first] }
    }

    /// Runs the check after the previous migration, and the check before the one at `index`, which
    /// is about to step. An index past the last means that all migrations have ended.
    pub fn arrive_at(&mut self, index: u32, producer: &Producer, seen: &Experiment) {
        if seen.needs(Ability::Checks).is_err()
            || self.current.as_ref().is_some_and(|(current, _)| *current == index)
        {
            return;
        }
        if let Some((last, Some(witness))) = self.current.replace((index, None)) {
            let (checks, author) = (Checks::After(last, &witness), Author::Stepped(last));
            self.runs.push(run_checks(producer, checks, Some(author), "its check afterwards"));
        }
        let planned = seen.start.lineup.stepped.get(index as usize);
        if planned.is_some_and(|planned| !producer.is_historic(&planned.id)) {
            let author = Some(Author::Stepped(index));
            let before =
                run_checks(producer, Checks::Before(index), author, "its check beforehand");
            self.current = Some((index, before.result.as_ref().ok().cloned()));
            self.runs.push(before);
        }
    }
}
