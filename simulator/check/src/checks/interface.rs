//! The check `interface`: what wallets and indexers see, the calls that the chain has stored, and the figures
//! that count time in blocks.

use super::Check;
use crate::Severity;
use crate::comparison::Study;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use crate::unit::{AnyKind, Evidence, Followed, Rule, Skipped, unit};
use mbm_chain::accesses::Author;
use mbm_chain::records::{block_number, relay_number};
use mbm_interface::clocks::{self, Measure};
use mbm_interface::stored::{self, Holdings};
use mbm_interface::{Concern, Interface, token_of};
use mbm_text::{count, duration, length_of, number};

unit! {
    /// Wallets, indexers and stored calls are understood as before.
    Interface "interface" on Blocks with Shipping by |_| Dispatched::default();

    VersionNotRaised "transaction-version-not-raised" Error
        "Raise `transaction_version`, so that a transaction which was signed for the old runtime is refused.",
    ApiChanged "api-changed" Error
        "Raise the API's version with `#[api_version]`, or keep its types.",
    HashMissing "metadata-hash-missing" Error
        "Build with `enable_metadata_hash`, which is usually behind the feature `on-chain-release-build`. Hardware wallets cannot sign without it.",
    HashWrong "metadata-hash-wrong" Error
        "Build again from a clean folder, and give `enable_metadata_hash` the chain's own symbol and decimals.",
    StoredCall "stored-call-broken" Error as Origin
        "Encode it anew in a migration, or have it cancelled before the upgrade.",
    StalePreimage "stored-call-broken" Warning
        "Nothing waits for this preimage. Tell its owner, who may mean to propose it.",
    CallRemoved "call-removed" Warning
        "Tell those who make this call. Never give its index to another under the same `transaction_version`.",
    VariantRemoved "variant-removed" Warning
        "Make sure that no wallet and no other chain still sends it.",
    ApiRemoved "api-removed" Warning
        "Make sure that no node and no client still calls it.",
    DepositRaised "existential-deposit-raised" Warning
        "Tell holders of small balances and exchanges. An account that falls below it loses what it has.",
    PrefixChanged "ss58-prefix-changed" Warning
        "Tell wallets and exchanges, as every address will be spelt in another way.",
    AmountChanged "amount-changed-tenfold" Warning
        "Check its unit.",
    UnscaledBlocks "unscaled-blocks" Warning
        "Convert these in a migration, unless they are meant to come at another time.",
    OpenHashes "open-call-hashes" Note
        "Tell their owners. One that is for a changed call must be cancelled and started again.",
}

fn kind(concern: Concern) -> Kind {
    match concern {
        Concern::VersionNotRaised => Kind::VersionNotRaised,
        Concern::ApiChanged => Kind::ApiChanged,
        Concern::HashMissing => Kind::HashMissing,
        Concern::HashWrong => Kind::HashWrong,
        Concern::StoredCall => Kind::StoredCall,
        Concern::StalePreimage => Kind::StalePreimage,
        Concern::CallRemoved => Kind::CallRemoved,
        Concern::VariantRemoved => Kind::VariantRemoved,
        Concern::ApiRemoved => Kind::ApiRemoved,
        Concern::DepositRaised => Kind::DepositRaised,
        Concern::PrefixChanged => Kind::PrefixChanged,
        Concern::AmountChanged => Kind::AmountChanged,
    }
}

/// The name and the severity of the finding that `concern` is, for `diff` too.
pub fn finding_of(concern: Concern) -> (&'static str, Severity) {
    let facts = AnyKind::from(kind(concern)).facts();
    (facts.name, facts.severity)
}

/// The calls that the old runtime puts into a block by itself.
fn inherents(seen: &Experiment) -> Option<Vec<String>> {
    let block = seen.control()?.fork_apart().produce(None).ok()?;
    Some(block.outcome.inherents(block.runtime.schema()))
}

/// The agendas that a scheduler has come to during the upgrade. The state after it no longer has them.
#[derive(Default)]
struct Dispatched(Vec<(Vec<u8>, Vec<u8>)>);

impl Rule for Dispatched {
    fn follow(&mut self, Followed { produced, state, migrating }: &Followed, _: &mut Findings) {
        let (Some((parent, accesses)), schema) = (migrating, produced.runtime.schema()) else {
            return;
        };
        let is_agenda = |key| schema.owner(key).is_some_and(|it| it.name == "Agenda");
        let is_due = |key| {
            schema
                .key_spots(key)
                .first()
                .is_some_and(|it| it.number <= Some(produced.block.built.number.into()))
        };
        let mut migrated = Vec::new();
        for touch in accesses
            .touches()
            .filter(|it| it.is_lasting_write() && is_agenda(it.key) && is_due(it.key))
        {
            // What a migration has written earlier in this block is in no state.
            migrated.extend(Author::of(touch.actor).map(|_| touch.key));
            let is_new =
                !migrated.contains(&touch.key) && self.0.iter().all(|it| it.0 != touch.key);
            let found = parent
                .state()
                .get(touch.key)
                .filter(|it| is_new && state.get(touch.key) != Some(it));
            self.0.extend(found.map(|value| (touch.key.into(), value.into())));
        }
    }

    fn conclude(&mut self, evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
        check(evidence, &self.0, findings)
    }
}

fn check(
    evidence: &Evidence,
    dispatched: &[(Vec<u8>, Vec<u8>)],
    findings: &mut Findings,
) -> Result<(), Skipped> {
    const NO_TYPES: &str = "it needs the types before and after; give --old-metadata";
    let seen = evidence.seen;
    let (old, token) = (seen.old_schema.as_ref().ok_or(NO_TYPES)?, token_of(seen.before()));
    let inherents = inherents(seen).unwrap_or_default();
    let mut interface = Interface::between(old, seen.schema, &token, &inherents).ok_or(NO_TYPES)?;
    for alert in interface.alerts() {
        let call = Some(&*alert.subject).filter(|it| !it.is_empty());
        findings
            .add(kind(alert.concern), Place { call, ..Place::default() }, || alert.message.clone());
    }
    match evidence.typed_study() {
        Ok(study) => {
            stored_calls(study, dispatched, &interface, findings);
            block_time(study, findings);
        }
        Err(_) => interface
            .unchecked
            .push("stored calls and block numbers, as the upgrade did not complete"),
    }
    findings.leave_out(Check::Interface, interface.unchecked.iter().copied());
    findings.exhibits.interface = Some(interface);
    Ok(())
}

fn stored_calls(
    study: &Study,
    dispatched: &[(Vec<u8>, Vec<u8>)],
    interface: &Interface,
    findings: &mut Findings,
) {
    let (now, interval) =
        (u64::from(study.seen.ended.block_number()), study.seen.description.block_interval);
    let before = Holdings { schema: study.old, state: study.before, dispatched: &[] };
    for broken in
        stored::broken(before, Holdings { schema: study.new, state: study.after, dispatched })
    {
        let wait = |block: u64| Some(length_of(block.checked_sub(now)?, interval));
        findings.add(kind(broken.concern()), Place::default().at(None, &broken.stored.key), || {
            broken.sentence(wait)
        });
    }
    let changed = Vec::from_iter(interface.changed_calls());
    for (prefix, open) in
        stored::open_hashes(study.new, study.after).into_iter().filter(|_| !changed.is_empty())
    {
        findings.add(Kind::OpenHashes, Place { item: Some(prefix), ..Place::default() }, || {
            format!(
                "it has only the hash of {}, and this upgrade changes {}",
                count(open, "open call"),
                Interface::members_of(&changed)
            )
        });
    }
}

fn block_time(study: &Study, findings: &mut Findings) {
    let paces = study
        .old_runtime
        .map(|it| (it.describe().slot, study.seen.description.pace_after(it.describe())));
    if let Some((old, new)) = paces.filter(|(old, new)| old != new) {
        let cause = format!("a slot now lasts {} and lasted {}", duration(new), duration(old));
        return unscaled(study, &cause, |_| true, Kind::UnscaledBlocks, findings);
    }
    // A value that kept up with the chain's own blocks, and now keeps up with the relay chain's.
    let (Ok(before), Ok(now)) = (block_number(study.before), block_number(study.after)) else {
        return;
    };
    let Some(relay) = relay_number(study.new, study.after).filter(|it| it.abs_diff(now) > 1) else {
        return;
    };
    let followed = clocks::followers(study.old, study.before, before);
    let moved = clocks::followers(study.new, study.after, relay)
        .into_keys()
        .filter(|it| followed.contains_key(it));
    let pallets = Vec::from_iter(moved.filter_map(|it| study.new.pallet_of(&it)));
    unscaled(
        study,
        ON_THE_RELAYS_CLOCK,
        |pallet| pallets.contains(&pallet),
        Kind::UnscaledBlocks,
        findings,
    );
}

pub const ON_THE_RELAYS_CLOCK: &str = "its pallet now goes by the relay chain's block number";

/// Reports the figures in blocks that no migration has changed, in the pallets that `cause` is about.
pub fn unscaled(
    study: &Study,
    cause: &str,
    is_affected: impl Fn(&str) -> bool,
    kind: impl Into<AnyKind> + Copy,
    findings: &mut Findings,
) {
    // A block that the upgrade itself has passed is no longer to come.
    let now = study.seen.ended.block_number();
    for ((prefix, field, measure), kept) in
        clocks::unscaled((study.old, study.before), (study.new, study.after), now)
    {
        if !study.new.pallet_of(&prefix).is_some_and(&is_affected) {
            continue;
        }
        let noun = match measure {
            Measure::Moment => "future block number",
            Measure::Span => "period",
            Measure::Rate => "rate",
        };
        let field = if field.is_empty() { String::new() } else { format!(" in `{field}`") };
        let first = number(kept[0].try_into().unwrap_or(u64::MAX));
        findings.add(kind, Place { item: Some(&prefix), ..Place::default() }, || {
            format!(
                "{cause}, and no migration changed {}{field}, such as {first}",
                count(kept.len() as u64, noun)
            )
        });
    }
}
