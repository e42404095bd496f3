//! Turns what acts did differently on the two chains into findings, with one for each cause.

use crate::findings::{Findings, Place};
use crate::unit::AnyKind;
use mbm_behaviour::{Difference, Nature, Observations};
use mbm_text::{Token, count, some_of};
use std::collections::{BTreeMap, BTreeSet};

const NAMED: usize = 4;

/// What differences of one kind must have in common to be one finding.
fn cause(Difference { nature, act, .. }: &Difference) -> String {
    match nature {
        Nature::Fails(error) | Nature::Stricter(error) => error.clone(),
        Nature::Explained(figure) => figure.name(),
        Nature::Fee(..)
        | Nature::Writes
        | Nature::Heavier
        | Nature::Counts
        | Nature::LetIn
        | Nature::ShutOut
        | Nature::Events(_)
        | Nature::SendsOther
        | Nature::Traps => String::new(),
        Nature::Opens => act.name.clone(),
        _ => act.pallet().into(),
    }
}

/// Whether something now costs ten times as much, and no less than a transfer. What stays cheaper than that
/// keeps nobody from doing it.
pub fn is_far_dearer(observed: &Observations, transfer_fee: Option<u128>) -> bool {
    let is_it = |it: &Difference| matches!(it.nature, Nature::Fee(old @ 1.., new) if new / 10 >= old && Some(new) >= transfer_fee);
    observed.differences.iter().any(is_it)
}

/// What an allowance can name: the constant, the one call, or the one pallet.
fn subject(group: &[&Difference]) -> Option<String> {
    let (first, all) = (&group[0].act, || group.iter().map(|it| &it.act));
    match &group[0].nature {
        Nature::Explained(figure) => Some(figure.name()),
        _ if !first.name.contains('.') => None,
        _ if all().all(|it| it.name == first.name) => Some(first.name.clone()),
        _ => all().all(|it| it.pallet() == first.pallet()).then(|| first.pallet().into()),
    }
}

/// Reports each difference that has a `kind`. `noun` is what an act is called.
pub fn report<K: Into<AnyKind>>(
    differences: &[Difference],
    noun: &str,
    token: &Token,
    findings: &mut Findings,
    kind: impl Fn(&Difference) -> Option<K>,
) {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for difference in differences {
        kind(difference).into_iter().for_each(|kind| {
            groups.entry((kind.into(), cause(difference))).or_default().push(difference)
        });
    }
    for ((kind, _), mut group) in groups {
        // The plainest act shows it best, and everybody knows what a transfer is.
        group.sort_by_key(|it| {
            (
                it.act.record.as_ref().map(|it| (it.block, it.index)),
                it.detail.starts_with("got past"),
                it.act.origin != "user",
                !it.act.name.starts_with("Balances.transfer_keep"),
                it.steps.as_ref().map(String::len),
            )
        });
        let (first, names) = (group[0], BTreeSet::from_iter(group.iter().map(|it| &it.act.name)));
        let others = Vec::from_iter(names.iter().filter(|it| ***it != first.act.name));
        let also = (!others.is_empty()).then(|| {
            format!(
                ". The same goes for {}: {}",
                count(others.len() as u64, &format!("more {noun}")),
                some_of(&others, NAMED)
            )
        });
        let lead = if let Nature::Explained(figure) = &first.nature {
            format!("{} changes, {}, and so ", figure.name(), figure.course(token))
        } else {
            String::new()
        };
        let subject = subject(&group);
        let place =
            Place { call: subject.as_deref(), steps: first.steps.as_deref(), ..Place::default() };
        let record = first
            .act
            .record
            .as_ref()
            .map(|it| format!(" (block {}, extrinsic {})", it.block, it.index));
        findings.add_many(
            kind,
            place,
            if record.is_some() { group.len() as u64 } else { 1 },
            || {
                format!(
                    "{lead}{}{} {}{}",
                    first.act.title(),
                    record.unwrap_or_default(),
                    first.detail,
                    also.unwrap_or_default()
                )
            },
        );
    }
}
