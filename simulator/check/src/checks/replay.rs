//! The check `replay`: what the chain's last real blocks had, given to the old runtime and to the new one.
//!
//! Those transactions fit only the state from before them, so the upgrade is run once more, on that state.

use super::{Check, calls, differences};
use crate::findings::Findings;
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_behaviour::{Difference, Nature, Observations, Twins, Unpaired};
use mbm_chain::{Outcome, Recording, Run, Settings};
use mbm_text::count;
use std::mem::discriminant;

unit! {
    /// What users have really sent does what it did.
    Replay "replay" on Blocks with Shipping by |_| Afterwards(check);

    Fails "replay-fails" Error
        "Find what now refuses it: a filter, a bound, an origin, or data that was not migrated.",
    Opens "replay-opened" Error + Leads
        "Put the check of its origin back.",
    Money "replay-moves-other-amounts" Error
        "Find which of the two amounts is right, and where any assets or messages have gone.",
    Differs "replay-differs" Warning
        "Make sure that the new behaviour is meant, and tell those who send this.",
    Fee "replay-fee-changed" Warning
        "Tell wallets and exchanges, if it is intended.",
    Other "replay-changed" Note
        "Nothing, unless an indexer or a user relies on it.",
}

fn kind(difference: &Difference) -> Option<Kind> {
    use calls::Kind::*;
    Some(match calls::kind(difference, false)? {
        Fails => Kind::Fails,
        Opens => Kind::Opens,
        Money | Traps | SendsNothing => Kind::Money,
        Fee | FeeTenfold => Kind::Fee,
        Explained | Other => Kind::Other,
        _ => Kind::Differs,
    })
}

fn twins_before<'r>(recording: &Recording, run: &Run<'r>) -> Result<Twins<'r>, Skipped> {
    let mut earlier = Run::new(run.upgrade, recording.start.clone(), Settings::new(0, 0));
    earlier.max_blocks = run.max_blocks;
    let control = earlier.without_upgrade().ok_or(Unpaired::OldHalts);
    if earlier.finish() != Outcome::Completed {
        return Err("the upgrade does not complete on the state from before the blocks".into());
    }
    control.and_then(|it| Twins::new(&it, &earlier.producer)).map_err(|it| it.to_string().into())
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let recording =
        evidence.options.replay.clone().unwrap_or(Err("no blocks were given".into()))?;
    evidence.typed_study()?;
    let mut replayed =
        twins_before(&recording, &evidence.seen.run)?.replay(&recording, &evidence.seen.run);
    // What a made-up call has shown already is one cause, and has its finding.
    let made_up = [&findings.exhibits.calls, &findings.exhibits.messages].into_iter().flatten();
    let known = Vec::from_iter(made_up.flat_map(|it: &Observations| &it.differences));
    let is_known = |own: &Difference| {
        known.iter().any(|it| match (&it.nature, &own.nature) {
            // A change in the price of weight or length hits all calls by about the same factor.
            (Nature::Fee(a, b), Nature::Fee(c, d))
                if (0.5..2.0).contains(&(*b as f64 / *a as f64 / (*d as f64 / *c as f64))) =>
            {
                true
            }
            (Nature::Fails(_), _) => it.nature == own.nature && it.act.name == own.act.name,
            _ => {
                discriminant(&it.nature) == discriminant(&own.nature) && it.act.name == own.act.name
            }
        })
    };
    replayed.differences.retain(|it| !is_known(it));
    differences::report(
        &replayed.differences,
        "call",
        &mbm_interface::token_of(&recording.start),
        findings,
        kind,
    );
    let (all, omitted) =
        (replayed.transactions + replayed.messages, replayed.omitted.values().sum::<u64>());
    let gap = match omitted {
        _ if all == 0 => Some(format!(
            "real transactions and messages, as the {} had none",
            count(replayed.compared_blocks, "block")
        )),
        0 => None,
        _ => Some(format!("{omitted} of the {all} real transactions and messages")),
    };
    findings.leave_out(Check::Replay, gap);
    findings.exhibits.replayed = Some(replayed);
    Ok(())
}
