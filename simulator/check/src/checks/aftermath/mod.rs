//! The check `aftermath`: the chain must keep working in the blocks after the upgrade, with
//! traffic.
//!
//! A fault that takes more blocks to show, or needs other traffic, is not found.

mod absent;
mod added_calls;
mod calls;

use super::Check;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use crate::unit::{Evidence, Followed, Rule, Skipped, unit};
use absent::AbsentItems;
use added_calls::AddedCalls;
use calls::Trial;
use mbm_chain::accesses::AccessLog;
use mbm_chain::summary::commonest_refusal;
use mbm_chain::{
    Ability, Block, Produced, Producer, Run, Transactions, Unreadable, UpgradeFailure,
};
use mbm_primitives::storage::Actor;
use mbm_state::Operation;
use mbm_text::count;
use std::collections::BTreeSet;

unit! {
    /// The chain keeps working afterwards.
    Aftermath "aftermath" on Traffic by AfterTheUpgrade::new;

    HaltsLater "halts-later" Error
        "Migrate the data that this block meets.",
    OverLimitLater "over-limit-later" Error
        "Bound the work that the migration leaves for hooks.",
    Unreadable "unreadable" Error as Symptom + ShowsEntry
        "Migrate this entry, and list its item among the pallet's storage.",
    AlwaysAbsent "always-absent" Warning as Symptom + RestsOnAbsence
        "Fill the item in a migration, unless it is meant to start empty.",
    FatallyAbsent "always-absent" Error as Symptom + RestsOnAbsence + ShowsHarm
        "Fill the item in a migration.",
    OptionAbsent "always-absent" Note as Symptom + RestsOnAbsence
        "Nothing, if the item is meant to start empty.",
    CallRefused "call-refused" Error as FailedCall + ShowsHarm
        "Migrate the data that this call needs. If the release is meant to refuse it, allow this finding.",
    TransactionsFail "transactions-fail" Warning as FailedCall
        "Unless the made-up traffic is at fault, the upgrade has broken this call.",
    TransactionsBroken "transactions-fail" Error as FailedCall + ShowsHarm
        "Migrate the data that they need.",
    CallNotRun "call-not-run" Warning
        "Correct --call or --senders. Nothing that this call does has been checked.",
}

/// Fewer transactions than this could all fail by chance.
const MIN_REFUSED: u64 = 10;

/// A blob's transfers are all alike, and slow. So after these first blocks, only one in `FULL_EVERY` has more than one.
const FULL_BLOCKS: u32 = 10;
const FULL_EVERY: u32 = 100;

/// The added calls may have had their only success during the upgrade, so they are followed from its start.
struct AfterTheUpgrade(AddedCalls);

impl AfterTheUpgrade {
    fn new(run: &Run) -> Self {
        Self(AddedCalls::of(run))
    }
}

impl Rule for AfterTheUpgrade {
    fn follow(&mut self, followed: &Followed, _: &mut Findings) {
        self.0.follow(&followed.produced.pool_change);
    }

    fn conclude(&mut self, evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
        check(evidence.seen, evidence.options.aftermath_blocks, &mut self.0, findings)
    }
}

fn check(
    seen: &Experiment,
    blocks: u32,
    added_calls: &mut AddedCalls,
    findings: &mut Findings,
) -> Result<(), Skipped> {
    seen.needs(Ability::Hooks)?;
    seen.migrated()?;

    if blocks == 0 {
        added_calls.report(seen, findings);
        return Err("no blocks were asked for".into());
    }
    let mut later = seen.run.blocks()[seen.blocks().len()..].to_vec();
    later.iter_mut().for_each(|block| examine(block, seen, findings));
    let (mut producer, mut halt) = (seen.run.producer.fork(), seen.run.failure().cloned());
    // A runtime without `FallibleStorage` reads a corrupt value as absent, and at most logs that.
    // Its transactions' reads are therefore recorded, and decoded here.
    let reads_leniently = !seen.description.has(Ability::FallibleStorage);
    if let Some(reason) = seen.description.why_no_log().filter(|_| reads_leniently) {
        findings.leave_out(Check::Aftermath, [format!("what the runtime logs, as {reason}")]);
    }
    let mut absent = AbsentItems::new(seen);
    let (full, tapers) = (
        producer.settings.tx_per_block,
        seen.description.has(Ability::Shipping) && added_calls.is_empty(),
    );
    for later_by in 0..blocks {
        if halt.is_some() {
            break;
        }
        let is_full = !tapers || later_by < FULL_BLOCKS || later_by % FULL_EVERY == 0;
        producer.settings.tx_per_block = if is_full { full } else { full.min(1) };
        producer.receive_traffic();
        let mut accesses = AccessLog::default();
        match producer
            .produce((reads_leniently || !absent.is_empty()).then_some(&mut accesses as _))
        {
            Ok(Produced { mut block, pool_change, .. }) => {
                added_calls.follow(&pool_change);
                if reads_leniently {
                    add_undecodable_reads(&accesses, &producer, &mut block);
                }
                absent.follow(&accesses, block.built.number);
                examine(later.push_mut(block), seen, findings);
            }
            Err(cause) => halt = Some(seen.failure_of(cause)),
        }
    }
    absent.report(seen, findings);
    let sum = |figure: fn(&Transactions) -> u32| {
        later.iter().map(|block| u64::from(figure(&block.transactions))).sum::<u64>()
    };
    let refused = sum(|it| it.failed + it.dropped);
    let trial = if refused >= MIN_REFUSED {
        Trial::of(seen.ended.fork(), blocks)
    } else {
        Trial::default()
    };
    // Some transactions always fail, such as for lack of funds. Unless all do, the old release is the measure.
    if refused < MIN_REFUSED || refused < sum(|it| it.included + it.dropped) {
        trial.compare(seen, blocks, findings);
    } else {
        let reason =
            commonest_refusal(&later, seen.schema).map(|(reason, _)| reason).unwrap_or_default();
        trial.explain_total_failure(seen, blocks, (refused, &reason), findings);
    }
    added_calls.report(seen, findings);
    if let Some(failure) = halt {
        if halts_without_upgrade(seen, producer.height + 1, &failure) {
            return Err(
                format!("the old release halts on this state too: {}", failure.message).into()
            );
        }
        let later = count((producer.height + 1 - seen.ended.height).into(), "block");
        let place = Place::default().in_block(producer.block_number().saturating_add(1));
        findings.add(Kind::HaltsLater, place, || {
            format!("{later} after the upgrade, {}", failure.message)
        });
    }
    Ok(())
}

/// Whether the old release meets the same `failure` within as many blocks. The fault is then the state's,
/// or that of mbm's made-up surroundings.
fn halts_without_upgrade(seen: &Experiment, blocks: u32, failure: &UpgradeFailure) -> bool {
    let Some(mut producer) = seen.control() else { return false };
    let halt = (0..blocks).find_map(|_| {
        producer.receive_traffic();
        producer.produce(None).err()
    });
    halt.is_some_and(|halt| gist(&seen.failure_of(halt).message) == gist(&failure.message))
}

/// A panic's words, with its crate and its file. The line, the version and the builder's folders differ
/// between releases.
fn gist(message: &str) -> (&str, String) {
    let (words, place) = message.split_once(", at ").unwrap_or((message, ""));
    let path = place.split(':').next().unwrap_or_default().rsplit('/').take(3);
    (words, path.flat_map(str::chars).filter(char::is_ascii_alphabetic).collect())
}

/// Adds the entries that the block's transactions read, and that do not decode under the metadata.
fn add_undecodable_reads(accesses: &AccessLog, producer: &Producer, block: &mut Block) {
    let reads = accesses.touches().filter(|touch| {
        matches!(
            (touch.actor, touch.operation, touch.child),
            (Actor::Transaction(_), Operation::Read, None)
        )
    });
    let reported: BTreeSet<_> = block.built.unreadable.iter().map(|it| it.key.clone()).collect();
    for key in reads.map(|touch| touch.key).filter(|key| !reported.contains(*key)) {
        if let Some(Err(cause)) =
            producer.state().get(key).map(|value| producer.schema.validate(key, value))
        {
            block.built.unreadable.push(Unreadable::new(key.into(), cause.to_string()));
        }
    }
}

/// Adds findings for a block that is over its limits or met unreadable entries. It then leaves the
/// block without those entries, so that hundreds of blocks need little memory.
fn examine(block: &mut Block, seen: &Experiment, findings: &mut Findings) {
    let place = Place::default().in_block(block.built.number);
    if let Some(message) = block.excess(seen.description.block_limit) {
        findings.add(Kind::OverLimitLater, place, || message);
    }

    for Unreadable { key, cause } in std::mem::take(&mut block.built.unreadable) {
        let was_corrupt = seen
            .old_schema
            .as_ref()
            .zip(seen.before().get(&key))
            .is_some_and(|(old, before)| old.validate(&key, before).is_err());
        if !was_corrupt {
            findings.add(Kind::Unreadable, place.at(None, &key), || {
                format!("the runtime could not use this entry: {cause}")
            });
        }
    }
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let on_initialize = |_: &mut dyn mbm_primitives::Storage, block| match block {
        10 => Err(mbm_primitives::Error::rejected("the payout is due")),
        _ => Ok(()),
    };
    (Gallery { on_initialize, ..Gallery::unchanged() }.release(), Kind::HaltsLater)
}

#[cfg(test)]
mod tests {
    use super::gist;

    #[test]
    fn two_panics_are_alike_only_in_the_same_file_of_the_same_crate() {
        let old = gist("it is None, at /a/pallet-aura-37.0.0/src/lib.rs:10:5");
        assert_eq!(old, gist("it is None, at /b/c/pallet-aura-38.1.0/src/lib.rs:12:9"));
        assert_ne!(old, gist("it is None, at /a/pallet-session-37.0.0/src/lib.rs:10:5"));
    }
}
