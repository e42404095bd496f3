//! The check `messages`: XCM from the relay chain and from siblings, sent to both chains.

use super::differences;
use crate::findings::Findings;
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_behaviour::{Difference, Nature, messages};
use mbm_interface::token_of;

unit! {
    /// Messages from other chains do what they did.
    Messages "messages" on Blocks with Xcm by |_| Afterwards(check);

    Fails "message-fails" Error
        "Check the barrier, the trusted reserves and teleporters, and the trader in the XCM configuration.",
    Opens "message-opened" Error + Leads
        "Check the origin converters: a user of another chain must not become root.",
    Money "message-moves-other-amounts" Error
        "Check how locations become accounts, and the asset transactors.",
    Traps "assets-trapped" Error
        "Check the asset transactors, and that the beneficiary can take the asset.",
    FeeTenfold "message-fee-changed-tenfold" Error
        "Check the weights of XCM's instructions, and the trader.",
    Fee "message-fee-changed" Warning
        "Tell the chains and wallets that send here, as they choose how much to pay.",
    Governor "message-fails" Warning
        "Make sure that this chain is no longer meant to be governed from there.",
    LetIn "message-let-in" Warning
        "Make sure that this sender is meant to be trusted with that.",
    Other "message-differs" Note
        "Nothing, if it is intended.",
}

/// What is known beside one message.
#[derive(Clone, Copy)]
struct Context {
    calls_cost_more: bool,
    is_far_dearer: bool,
    /// Whether root's calls reach the new chain in a way that they did not before.
    has_new_governor: bool,
}

fn kind(difference: &Difference, context: Context) -> Option<Kind> {
    let Context { calls_cost_more, is_far_dearer, has_new_governor } = context;
    Some(match &difference.nature {
        Nature::Fails(_) if has_new_governor && messages::is_roots(&difference.act) => {
            Kind::Governor
        }
        Nature::Fails(_) | Nature::ShutOut | Nature::Stricter(_) => Kind::Fails,
        Nature::Opens => Kind::Opens,
        Nature::Money => Kind::Money,
        Nature::Traps => Kind::Traps,
        Nature::Fee(old @ 1.., new) if is_far_dearer && new / 10 >= *old => Kind::FeeTenfold,
        // Senders who pay what they did get the rest back.
        Nature::Fee(old, new) if new < old || calls_cost_more => Kind::Other,
        Nature::Fee(..) => Kind::Fee,
        Nature::LetIn => Kind::LetIn,
        Nature::Explained(_) | Nature::Counts | Nature::SendsNothing | Nature::SendsOther => {
            Kind::Other
        }
        Nature::Harmless
        | Nature::Writes
        | Nature::Heavier
        | Nature::Events(_)
        | Nature::RelayClock => return None,
    })
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let observed = evidence.messages()?;
    let is_new_governor =
        |it: &Difference| it.nature == Nature::LetIn && messages::is_roots(&it.act);
    let context = Context {
        calls_cost_more: findings.has_any(super::calls::Kind::Fee),
        is_far_dearer: differences::is_far_dearer(
            observed,
            evidence.survey()?.observed.transfer_fee(),
        ),
        has_new_governor: observed.differences.iter().any(is_new_governor)
            || findings.has_any(super::enactment::Kind::OtherWay),
    };
    differences::report(
        &observed.differences,
        "message",
        &token_of(evidence.seen.before()),
        findings,
        |it| kind(it, context),
    );
    let has_any = !observed.coverage()[1].is_empty();
    findings.exhibits.messages = Some(observed.clone());
    has_any.then_some(()).ok_or("no message succeeded on the old chain".into())
}
