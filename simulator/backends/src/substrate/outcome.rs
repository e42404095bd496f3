//! Reads off what a finished block did: its weight, its migrations' steps, and any failure.
//!
//! FRAME reports none of this directly. It comes from the `Trace` of the block's accesses, from its
//! events, or from mbm's engine if that stepped in the pallet's place.

use super::attribution::Trace;
use super::{Driver, Host, RuntimeApi};
use mbm_chain::system::{keys, total_time, total_weight};
use mbm_chain::{Built, Cause, Fault, StepCost, UpgradeFailure};
use mbm_migrations::policy::HELD;
use mbm_migrations::{ActiveCursor, Report};
use mbm_primitives::storage::Actor;
use mbm_primitives::{Label, Weight};
use serde_json::Value;

impl Driver<'_> {
    /// What reads this chain's `System.BlockWeight`.
    pub(super) fn total_weight(self) -> fn(&[u8]) -> Option<Weight> {
        if self.0.declares_proof { total_weight } else { total_time }
    }

    /// Fills in `built`, whose number and pause are set. `report` is that of mbm's engine, if it ran.
    pub(super) fn read_outcome(
        self,
        api: &mut dyn RuntimeApi,
        host: &mut Host,
        is_first: bool,
        report: Option<Report>,
        built: &mut Built,
    ) -> Result<(), Fault> {
        host.enter(Actor::System);
        let weight = host.get(None, &keys::BLOCK_WEIGHT)?;
        built.declared = weight.as_deref().and_then(self.total_weight()).unwrap_or_default();
        let (trace, overhead) =
            (std::mem::take(&mut host.attribution.trace), api.engine_overhead());
        // The engine's onboarding is registered with the single-block migrations. Like an idle
        // block, it declares the proof of the cursor.
        built.single_block_proof =
            host.attribution.first_weight.filter(|_| is_first).zip(overhead).map(
                |(first, engine)| first.minus(self.0.base_block).minus(engine.idle).proof_size,
            );
        match report {
            Some(report) => {
                built.steps = report.steps.into_iter().map(StepCost::from).collect();
                built.failure = report.failure.map(Into::into);
            }
            None => {
                built.steps = trace.stepped.iter().map(|&index| StepCost::new(index)).collect();
                // The pallet reports one weight for all steps, which is put down to the last.
                built.steps_share_weight = true;
                if let Some(last) = built.steps.last_mut() {
                    let (engine, attempts) =
                        (overhead.unwrap_or_default(), trace.observed.len() as u64);
                    let own = engine.attempt.times(attempts + u64::from(trace.has_ended));
                    last.weight = trace.weight.minus(engine.idle.plus(own));
                }
            }
        }
        let held = if self.0.has_lane { host.get(None, HELD.raw_key())? } else { None };
        // Decoding events is slow, and an upgrade can only fail as it starts or while it holds users.
        if built.failure.is_none() && (built.paused || is_first || held.is_some()) {
            let events = host.get(None, &keys::EVENTS)?.unwrap_or_default();
            built.failure = self.failure_in(&events, api, &trace);
        }
        built.observed = trace.observed;
        Ok(())
    }

    fn failure_in(
        self,
        events: &[u8],
        api: &mut dyn RuntimeApi,
        trace: &Trace,
    ) -> Option<UpgradeFailure> {
        let events = self.0.schema.events(events);
        let of_engine = || events.iter().filter(|event| event["pallet"] == *self.0.engine_pallet);
        let find = |name: &str| of_engine().find(|event| event["name"] == *name);
        find("UpgradeFailed")?;
        if let Some(fault) = find("UpgradeFault") {
            return Some(reported(fault, trace));
        }
        let failed = find("MigrationFailed").and_then(|event| {
            let migration = trace.observed.iter().find(|it| event["index"] == it.index)?;
            Some((migration, event["took"].as_u64()?))
        });
        let Some((migration, took)) = failed else {
            let message =
                "no step is to blame, as happens when a release starts while a cursor exists";
            return Some(UpgradeFailure::new(Cause::Error, message));
        };
        // A step that returns an error is undone. One that is kept can only have been too late.
        let (cause, reason) = match api.max_steps(migration.index) {
            _ if !trace.is_last_step_kept => {
                (Cause::Error, "its step returned an error, of which FRAME keeps no cause".into())
            }
            Some(most) => (Cause::TimedOut, format!("it has outlasted its `max_steps` of {most}")),
            None => {
                (Cause::TimedOut, format!("it has outlasted its `max_steps` after {took} blocks"))
            }
        };
        let message = format!("migration `{}` failed: {reason}", Label(&migration.id));
        Some(UpgradeFailure {
            key: trace.last_key.clone().filter(|_| cause == Cause::Error),
            migration: Some(migration.id.clone()),
            ..UpgradeFailure::new(cause, message)
        })
    }
}

/// The failure that mbm's own pallet tells of in its event `fault`.
fn reported(fault: &Value, trace: &Trace) -> UpgradeFailure {
    let bytes = |value: &Value| const_hex::decode(value.as_str()?).ok();
    let (stored, migration) = (&fault["cursor"], bytes(&fault["migration"]));
    let number = |name: &str| stored[name].as_u64()?.try_into().ok();
    let cursor = number("index").zip(number("started_at")).map(|(index, started_at)| {
        ActiveCursor { index, inner_cursor: bytes(&stored["inner_cursor"]), started_at }
    });
    let has_stepped = migration.is_some() && !trace.stepped.is_empty();
    let cause = if has_stepped && trace.is_last_step_kept { Cause::TimedOut } else { Cause::Error };
    let last_key = trace.last_key.clone().filter(|_| has_stepped && cause == Cause::Error);
    let message = fault["message"].as_str().unwrap_or_default();
    UpgradeFailure {
        migration,
        key: bytes(&fault["key"]).or(last_key),
        cursor,
        ..UpgradeFailure::new(cause, message)
    }
}
