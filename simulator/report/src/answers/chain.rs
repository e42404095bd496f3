//! Whether the upgrade can get onto the chain, and the chain goes on afterwards.

use super::{Found, has_run, is_fully_checked, thin_state};
use crate::Rehearsed;
use crate::document::{Answer, Tone};
use crate::glossary::Concern;
use mbm_chain::{Objection, Outcome};
use mbm_check::{Check, Verdict};

/// A gap in one of these leaves open whether the chain gets the code, or goes on.
const DECISIVE: [Check; 4] = [Check::Loading, Check::Enactment, Check::Validators, Check::Time];

fn with_no_finding(result: &Rehearsed, verdict: &Verdict) -> (Tone, String) {
    let has_gap = verdict.gaps.iter().any(|(check, _)| DECISIVE.contains(check));
    let reservation = match thin_state(result) {
        _ if has_gap || !is_fully_checked(verdict, Concern::Chain) => {
            "not all that could stop the chain was checked"
        }
        _ if !has_run(verdict, Check::Enactment) => {
            "governance and nodes are rehearsed only for a `.wasm` file"
        }
        Some(reason) => reason,
        None => {
            let who = if has_run(verdict, Check::Validators) {
                "validators accept its blocks"
            } else {
                "nodes can load it"
            };
            return (
                Tone::Good,
                format!("Yes. Governance can enact it, {who}, and the chain goes on."),
            );
        }
    };
    (Tone::Neutral, format!("The upgrade completes, but {reservation}."))
}

pub fn answer(result: &Rehearsed) -> Answer {
    let (run, found) = (result.run, Found::about(Concern::Chain, result.verdict()));
    let bad = |sentence: &str| (Tone::Bad, sentence.to_owned());
    let (tone, first) = match (found.tone(), result.verdict()) {
        _ if run.has_halted() => bad("No. The chain would stop."),
        _ if matches!(run.outcome(), Some(Outcome::RolledBack(_))) => {
            bad("No. The upgrade failed, and was undone.")
        }
        _ if run.failure().is_some() => bad("No. The upgrade failed."),
        (Some(Tone::Bad), _) => (Tone::Bad, format!("No, not as it is: {}.", found.tally())),
        _ if result.proposal_faults().next().is_some() => bad("No. The proposal is at fault."),
        _ if !result.disagreements().is_empty() => bad("No. Nodes would disagree."),
        _ if result.has_fault() => bad("No. A block is over its limits."),
        (Some(tone), _) => (tone, format!("The upgrade completes, with {}.", found.tally())),
        (None, Some(verdict)) => with_no_finding(result, verdict),
        (None, None) if run.outcome().is_some() => {
            (Tone::Neutral, "The upgrade completes. No checks were run.".into())
        }
        (None, None) => (Tone::Neutral, "Not known, as the upgrade has not ended.".into()),
    };
    let is_refusal =
        |it: &Objection| !matches!(it, Objection::Loading(_) | Objection::NewerWasm(_));
    let forced = run.enacted.enactment.objections.iter().any(is_refusal).then(|| {
        "mbm forced the code in all the same. The other answers say what it would then do."
            .to_owned()
            .into()
    });
    super::answer(Concern::Chain, tone, first, found.lines().into_iter().chain(forced))
}
