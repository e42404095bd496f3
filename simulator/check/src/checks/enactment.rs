//! The check `enactment`: the old runtime's own calls bring the code, and the new one's could bring the next.

use super::Check;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use crate::unit::{Evidence, Followed, Rule, Skipped, unit};
use mbm_chain::{
    BlockOutcome, Followup, MAX_SCHEDULED_BLOCKS, Objection, ProposalFault, Run, Runtime,
};
use mbm_text::{count, hex};
use serde_json::Value;

unit! {
    /// Governance can enact it, and another upgrade after it.
    Enactment "enactment" on Blocks with Shipping by ScheduledCalls::of;

    CodeRefused "code-refused" Error
        "Remove the cause before the upgrade is applied.",
    ProposalFails "proposal-fails" Error + Leads
        "Correct that call. If it needs something that happens first, set that with --import-storage.",
    OtherCode "proposal-other-code" Error + Leads
        "Do not vote for it, unless it is this runtime that is the wrong one.",
    Unseen "proposal-acts-later" Warning
        "Read that call in the decoded proposal. Nothing that it does has been checked.",
    NoWayBack "cannot-upgrade-again" Error + Leads
        "Let that call through. Once this release is on the chain, no correction can follow it by that way.",
    OtherWay "governance-changed" Warning
        "Make sure that somebody can really use the new way. mbm has only put the call where a passed proposal would be.",
}

/// The calls that a proposal has scheduled. They may come due under either runtime.
struct ScheduledCalls {
    waiting: Vec<Value>,
    code_hash: Option<String>,
    /// What went wrong with one, and in which block.
    faults: Vec<(Kind, u32, String)>,
}

impl ScheduledCalls {
    fn of(run: &Run) -> Self {
        let waiting =
            run.enacted.enactment.proposal.iter().flat_map(|it| it.tasks.clone()).collect();
        let code_hash = run.description.id.as_ref().and_then(|it| it.code_hash).map(|it| hex(&it));
        let mut calls = Self { waiting, code_hash, faults: Vec::new() };
        run.enacted.blocks.iter().for_each(|block| {
            calls.look_at(run.old_runtime().unwrap_or(run.upgrade.target()), block)
        });
        calls
    }

    fn look_at(&mut self, runtime: &dyn Runtime, block: &BlockOutcome) {
        let events = if self.waiting.is_empty() {
            Vec::new()
        } else {
            runtime.schema().events(&block.events)
        };
        // The Scheduler's event about a task comes after that task's own.
        for own in events.split_inclusive(|event| event.get("task").is_some()) {
            let Some(at) = self
                .waiting
                .iter()
                .position(|task| own.last().is_some_and(|it| it["task"] == *task))
            else {
                continue;
            };
            self.waiting.remove(at);
            for event in own {
                let other_code = event["code_hash"].as_str().filter(|it| {
                    event["name"] == "UpgradeAuthorized" && Some(*it) != self.code_hash.as_deref()
                });
                let other_code = other_code.map(|hash| {
                    (Kind::OtherCode, format!("authorizes the code with the hash {hash}"))
                });
                let failure = runtime
                    .failure_in_event(event)
                    .map(|cause| (Kind::ProposalFails, format!("failed: {cause}")));
                self.faults.extend(
                    other_code.or(failure).map(|(kind, words)| (kind, block.built.number, words)),
                );
            }
        }
    }
}

impl Rule for ScheduledCalls {
    fn follow(&mut self, followed: &Followed, _: &mut Findings) {
        self.look_at(followed.produced.runtime, &followed.produced.outcome);
    }

    fn conclude(
        &mut self,
        Evidence { seen, .. }: &Evidence,
        findings: &mut Findings,
    ) -> Result<(), Skipped> {
        let mut producer = seen.run.producer.fork();
        for _ in 0..MAX_SCHEDULED_BLOCKS {
            let Some(Ok(block)) = (!self.waiting.is_empty()).then(|| producer.produce(None)) else {
                break;
            };
            self.look_at(block.runtime, &block.outcome);
        }
        for (kind, block, words) in &self.faults {
            findings.add(*kind, Place::default().in_block(*block), || {
                format!("a call that the proposal has scheduled {words}")
            });
        }
        if !self.waiting.is_empty() {
            findings.add(Kind::Unseen, Place::default(), || {
                format!("{} that the proposal schedules did not come due in {MAX_SCHEDULED_BLOCKS} blocks", count(self.waiting.len() as u64, "call"))
            });
        }
        check(seen, findings)
    }
}

fn check(seen: &Experiment, findings: &mut Findings) -> Result<(), Skipped> {
    let (enactment, nowhere) = (&seen.start.enacted.enactment, Place::default());
    for objection in enactment.objections.iter().filter(|it| matches!(it, Objection::Refused(_))) {
        findings.add(Kind::CodeRefused, nowhere, || objection.to_string());
    }
    for fault in enactment.proposal.iter().flat_map(|it| &it.faults) {
        let kind = if let ProposalFault::CallFailed(_) | ProposalFault::NotApplied(_) = fault {
            Kind::ProposalFails
        } else {
            Kind::OtherCode
        };
        findings.add(kind, nowhere, || fault.to_string());
    }
    let mut left_out = Vec::from_iter(enactment.shortcuts.iter().map(ToString::to_string));
    if enactment.stages.len() <= 1 {
        return Err(left_out.pop().unwrap_or("the state has this code already".into()).into());
    }
    // What has kept this code out would keep it out again.
    let way = enactment
        .way
        .filter(|_| left_out.is_empty() && seen.is_complete() && seen.run.failure().is_none());
    match way.map(|way| (way, seen.start.upgrade.try_another(&seen.run.producer.chain, way))) {
        Some((_, Followup::Possible)) => {}
        Some((way, Followup::OnlyBy(other))) => findings.add(Kind::OtherWay, nowhere, || {
            format!("the next upgrade cannot come by {way}, as this one did, and can by {other}")
        }),
        Some((way, Followup::Impossible(cause))) => findings.add(Kind::NoWayBack, nowhere, || {
            format!("no further upgrade can come by {way}, as this one did: {cause}")
        }),
        Some((_, Followup::Unknown)) | None => {
            findings.leave_out(Check::Enactment, ["whether a further upgrade can follow this one"])
        }
    }
    let gaps =
        left_out.iter().map(|it| format!("the whole way by which governance enacts it: {it}"));
    findings.leave_out(Check::Enactment, gaps);
    Ok(())
}
