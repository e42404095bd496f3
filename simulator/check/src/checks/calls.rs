//! The check `calls`: each call of the old runtime, made on the chain that has upgraded and on the one that has not.

use super::{Check, differences, interface};
use crate::findings::Findings;
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_behaviour::{Difference, Nature, Observations, Outcome, Sender};
use mbm_interface::token_of;
use mbm_text::{count, number};

unit! {
    /// Calls do what they did, for the same people, at a like price.
    Calls "calls" on Blocks with Shipping by |_| Afterwards(check);

    Fails "call-fails" Error
        "Find what now refuses it: a filter, an origin, a weight, or data that was not migrated.",
    Opens "call-opened" Error + Leads
        "Put the check of its origin back.",
    Money "call-moves-other-amounts" Error
        "Find which of the two amounts is right. A migration may have recorded another one than users have paid.",
    FeeTenfold "fee-changed-tenfold" Error
        "Check the weights and the units in the price of weight and length.",
    Traps "call-traps-assets" Error
        "Check the asset transactors and the trader in the XCM configuration.",
    SendsNothing "call-sends-nothing" Error
        "Check the XCM router.",
    Fee "fee-changed" Warning
        "Tell wallets and exchanges, if it is intended.",
    Stricter "call-stricter" Warning
        "Make sure that it is meant to refuse these arguments, which mbm has made up.",
    LetIn "call-let-in" Warning
        "Make sure that the filter is meant to let it through, above all a proxy's.",
    ShutOut "call-shut-out" Warning
        "Tell those who make it in this way, if the filter is meant to keep it out.",
    Writes "call-stores-other" Warning
        "Make sure that the new value is meant.",
    Heavier "call-heavier" Warning
        "Benchmark it again. A busy block would have no room for it.",
    Counts "call-counts-differ" Warning
        "Make sure that each reference that is taken is given back, or the account can never be removed.",
    Doubles "constant-bites" Warning
        "Tell those who make this call, if it is intended.",
    OtherClock "other-clock" Warning
        "Convert these in a migration.",
    Explained "constant-explains" Note
        "Nothing, if that constant is meant to change.",
    Other "call-differs" Note
        "Nothing, unless an indexer or governance relies on it.",
}

/// Whether most calls now cost a tenth or less. One alone may just have been benchmarked better.
fn is_far_cheaper(observed: &Observations) -> bool {
    let fees = observed.rows.iter().filter_map(|it| it.before.fee.zip(it.after.fee));
    let fees = Vec::from_iter(fees.filter(|(old, _)| *old > 0));
    2 * fees.iter().filter(|(old, new)| old / 10 >= *new).count() > fees.len()
}

pub fn kind(difference: &Difference, fees_alarm: bool) -> Option<Kind> {
    Some(match &difference.nature {
        Nature::Fails(_) => Kind::Fails,
        Nature::Stricter(_) if difference.act.sender == Sender::Root => Kind::Other,
        Nature::Stricter(_) => Kind::Stricter,
        Nature::Opens => Kind::Opens,
        Nature::Money => Kind::Money,
        // A fee that is waived, or no longer is, has no factor.
        Nature::Fee(old @ 1.., new @ 1..) if fees_alarm && old.max(new) / 10 >= *old.min(new) => {
            Kind::FeeTenfold
        }
        Nature::Fee(..) => Kind::Fee,
        Nature::Traps => Kind::Traps,
        Nature::SendsNothing => Kind::SendsNothing,
        Nature::ShutOut => Kind::ShutOut,
        Nature::LetIn => Kind::LetIn,
        Nature::Writes => Kind::Writes,
        Nature::Heavier => Kind::Heavier,
        Nature::Counts => Kind::Counts,
        // `interface` warns of an amount that changes tenfold.
        Nature::Explained(it) if it.is_amount && it.differs_by(10) => Kind::Explained,
        Nature::Explained(it) if it.differs_by(2) && !(it.is_amount && it.new < it.old) => {
            Kind::Doubles
        }
        Nature::Explained(_) => Kind::Explained,
        Nature::Harmless | Nature::Events(_) | Nature::SendsOther => Kind::Other,
        Nature::RelayClock => return None,
    })
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let (observed, study) = (&evidence.survey()?.observed, evidence.typed_study()?);
    let fees_alarm =
        differences::is_far_dearer(observed, observed.transfer_fee()) || is_far_cheaper(observed);
    differences::report(&observed.differences, "call", &token_of(study.before), findings, |it| {
        kind(it, fees_alarm)
    });
    let has_moved = |pallet: &str| {
        observed
            .differences
            .iter()
            .any(|it| it.nature == Nature::RelayClock && it.act.pallet() == pallet)
    };
    if !findings.has_any(interface::Kind::UnscaledBlocks)
        && observed.differences.iter().any(|it| it.nature == Nature::RelayClock)
    {
        interface::unscaled(
            study,
            interface::ON_THE_RELAYS_CLOCK,
            has_moved,
            Kind::OtherClock,
            findings,
        );
    }
    findings.exhibits.calls = Some(observed.clone());
    let [tried, succeeded] = observed.coverage().map(|it| it.len() as u64);
    let missed = (succeeded < tried).then(|| {
        format!(
            "{} of the {} of transaction, which mbm could not get to succeed, or which are gone",
            number(tried - succeeded),
            count(tried, "kind")
        )
    });
    let origins = observed.gaps.iter().map(|it| format!("calls by {it}"));
    findings.leave_out(Check::Calls, missed.into_iter().chain(origins));
    observed
        .rows
        .iter()
        .any(|it| it.before.outcome == Outcome::Ok)
        .then_some(())
        .ok_or("no call succeeded on the old chain".into())
}
