//! Puts the changes that need a person into words, with one alert for each cause.

use crate::{Change, Concern, Interface, Kind, Part};
use mbm_text::{count, some_of};
use std::collections::{BTreeMap, BTreeSet};

/// The most members or causes that a sentence names.
const NAMED: usize = 4;

#[derive(Clone, Debug)]
pub struct Alert {
    pub concern: Concern,
    /// What an allowance can name, such as a call or a constant. It is empty if there is nothing to tell apart.
    pub subject: String,
    pub message: String,
}

impl Interface {
    /// Groups `changes` that have one cause, in the order of their first members.
    pub fn by_cause<'a>(changes: impl IntoIterator<Item = &'a Change>) -> Vec<Vec<&'a Change>> {
        let (mut groups, mut places) = (Vec::<Vec<_>>::new(), BTreeMap::new());
        for change in changes {
            // Only a type is shared across pallets.
            let is_of_a_type =
                matches!(change.kind, Kind::Changed | Kind::Narrowed | Kind::Compatible)
                    && change.part != Part::Constant
                    && change.name.contains('.');
            let cause =
                (change.part, change.kind, &change.detail, (!is_of_a_type).then(|| change.owner()));
            let at = *places.entry(cause).or_insert(groups.len());
            groups.resize_with(groups.len().max(at + 1), Vec::new);
            groups[at].push(change);
        }
        groups
    }

    /// A group's members in a few words.
    pub fn members_of(group: &[&Change]) -> String {
        let names = BTreeSet::from_iter(group.iter().map(|it| &it.name));
        let owners = BTreeSet::from_iter(group.iter().map(|it| it.owner()));
        let noun = match group[0].part {
            _ if names.len() <= 2 => return some_of(names, NAMED),
            _ if group.iter().any(|it| it.part != group[0].part) => "function",
            Part::Call => "call",
            Part::Extension | Part::Extrinsic => "part",
            Part::Api | Part::ViewFunction => "method",
            Part::Constant => "constant",
            Part::Event => "event",
            Part::Error => "error",
        };
        format!("{} of {}", count(names.len() as u64, noun), some_of(owners, NAMED))
    }

    fn causes<'a>(changes: impl IntoIterator<Item = &'a Change>, most: usize) -> String {
        let told =
            |group: &Vec<&Change>| format!("{}: {}", Self::members_of(group), group[0].detail);
        let groups = Self::by_cause(changes);
        let rest = (groups.len() > most).then(|| format!("and {} more", groups.len() - most));
        Vec::from_iter(groups.iter().take(most).map(told).chain(rest)).join("; ")
    }

    /// The gravest come first.
    pub fn alerts(&self) -> Vec<Alert> {
        let version = self.transaction_version;
        let stays =
            (version.old.zip(version.new)).filter(|(old, new)| version.must_rise && new <= old);
        let mut alerts = Vec::from_iter(stays.map(|(old, new)| {
            let course = if old == new {
                format!("stays at {old}")
            } else {
                format!("falls from {old} to {new}")
            };
            let causes =
                Self::causes(self.changes.iter().filter(|it| it.breaks_transactions), NAMED);
            let message = format!(
                "`transaction_version` {course}, although transactions have changed. {causes}"
            );
            Alert { concern: Concern::VersionNotRaised, subject: String::new(), message }
        }));
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for change in &self.changes {
            change.concern.iter().for_each(|it| groups.entry(it).or_default().push(change));
        }
        alerts.extend(groups.into_iter().map(|((concern, subject), group)| {
            let message = match concern {
                Concern::ApiChanged => format!(
                    "its types have changed, and its version has not. {}",
                    Self::causes(group, 2)
                ),
                Concern::VariantRemoved => {
                    let details = BTreeSet::from_iter(
                        group.iter().map(|it| it.detail.trim_end_matches(" is gone")),
                    );
                    format!(
                        "{} can no longer be given {}",
                        Self::members_of(&group),
                        some_of(details, 2)
                    )
                }
                _ => Self::causes(group, 2),
            };
            Alert { concern: *concern, subject: subject.clone(), message }
        }));
        alerts
    }
}
