//! The check `enactment`: the old runtime's own calls bring the code, and the new one's could bring the next.

use super::Check;
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::{Followup, Objection, ProposalFault};

unit! {
    /// Governance can enact it, and another upgrade after it.
    Enactment "enactment" on Blocks with Shipping by |_| Afterwards(check);

    CodeRefused "code-refused" Error
        "Remove the cause before the upgrade is applied.",
    ProposalFails "proposal-fails" Error + Leads
        "Correct that call. If it needs something that happens first, set that with --import-storage.",
    OtherCode "proposal-other-code" Error + Leads
        "Do not vote for it, unless it is this runtime that is the wrong one.",
    NoWayBack "cannot-upgrade-again" Error + Leads
        "Let that call through. Once this release is on the chain, no correction can follow it by that way.",
    OtherWay "governance-changed" Warning
        "Make sure that somebody can really use the new way. mbm has only put the call where a passed proposal would be.",
}

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let (enactment, nowhere) = (&seen.start.enacted.enactment, Place::default());
    for objection in enactment.objections.iter().filter(|it| matches!(it, Objection::Refused(_))) {
        findings.add(Kind::CodeRefused, nowhere, || objection.to_string());
    }
    for fault in enactment.proposal.iter().flat_map(|it| &it.faults) {
        let kind = if let ProposalFault::CallFailed(_) = fault {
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
            left_out.push("a further upgrade was not tried".into())
        }
    }
    findings
        .caveats
        .extend((!left_out.is_empty()).then(|| (Check::Enactment, left_out.join("; "))));
    Ok(())
}
