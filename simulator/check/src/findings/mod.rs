//! Collects what the checks find, and groups it by kind, migration and storage item.
//!
//! A check calls `Findings::add` for each occurrence, with raw keys and positions. `finish` then
//! puts names to the groups, folds consequences into their causes, and applies `--allow`.

mod causes;
mod wording;

use crate::comparison::examples::Sample;
use crate::experiment::Experiment;
use crate::unit::{AnyKind, KindFacts, Quirk, Skipped, Topic};
use crate::{Check, Options};
use causes::{Subject, explains};
use mbm_chain::accesses::{Area, Author};
use mbm_text::{hex, short_hex};
use serde::Serialize;
use std::collections::BTreeMap;

pub const MAX_EXAMPLES: usize = 3;

/// How serious a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// Harm that was shown. It fails the verdict.
    Error,
    /// A change that a person must accept. Until it is allowed, the verdict is to review it.
    Warning,
    /// It was allowed by name, needs no decision, or holds for the chain whatever the upgrade.
    Note,
}

/// Everything of one kind that one migration did to one item.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The check that found it.
    pub check: Check,
    /// The name by which it can be allowed.
    pub name: &'static str,
    /// How serious it is.
    pub severity: Severity,
    /// The exact id of the migration at fault, where there is one.
    pub migration: Option<String>,
    /// That id as its author wrote it, such as `pallet-identity v1 to v2`.
    pub migration_name: Option<String>,
    /// The storage item, where there is one.
    pub item: Option<String>,
    /// How many times it was seen.
    pub count: u64,
    /// The first time.
    #[serde(flatten)]
    pub first: Example,
    /// A few later times.
    pub examples: Vec<Example>,
    /// What to do.
    pub advice: &'static str,
    /// The findings that follow from this one. They are not listed by themselves.
    pub consequences: Vec<Finding>,
    /// The call that it is about, where there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call: Option<String>,
    /// A scenario that repeats it, where there is one. The command puts its `[start]` before these steps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    /// The allowance that made it a note, and the reason that was given for that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_by: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// One time that a [`Finding`] was seen.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Example {
    /// The block's number.
    pub block: Option<u32>,
    /// The raw key, as hex.
    pub key: Option<String>,
    /// The key, decoded.
    pub key_name: Option<String>,
    /// The same for people, with an account as its address.
    #[serde(skip)]
    pub shown_key: Option<String>,
    /// What happened.
    pub message: String,
    /// The entry before the upgrade, decoded: the fields that differ from `after`, or all of them.
    pub before: Option<String>,
    /// The same, after the upgrade. An entry that is absent or is not shown has none.
    pub after: Option<String>,
    /// The same entry, field by field.
    #[serde(skip)]
    pub sample: Option<Sample>,
}

impl Finding {
    /// Itself, and what follows from it.
    pub fn with_consequences(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.consequences)
    }

    /// The narrowest allowance that matches it.
    pub fn allowance(&self) -> String {
        let subject = [&self.call, &self.item, &self.migration_name].into_iter().flatten().next();
        subject.map_or(self.name.into(), |subject| format!("{}:{subject}", self.name))
    }

    /// `allowance` is a finding's name, alone or followed by `:` and an item or a migration.
    pub(super) fn is_allowed_by(&self, allowance: &str) -> bool {
        let Some((name, subject)) = allowance.split_once(':') else {
            return allowance == self.name;
        };
        let subjects = [&self.migration, &self.migration_name, &self.item, &self.call];
        name == self.name && subjects.iter().any(|own| own.as_deref() == Some(subject))
    }
}

impl Serialize for Check {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// Where something was seen.
#[derive(Clone, Copy, Default)]
pub struct Place<'a> {
    pub author: Option<Author>,
    pub block: Option<u32>,
    pub child: Option<&'a [u8]>,
    pub key: Option<&'a [u8]>,
    /// The key that the entry had before it moved.
    pub old_key: Option<&'a [u8]>,
    /// The prefix of the item at fault, where that is not the key's.
    pub item: Option<&'a [u8]>,
    /// The prefix of a second item, whose findings may have the same cause.
    pub related: Option<&'a [u8]>,
    pub call: Option<&'a str>,
    /// The steps of a scenario that repeats it.
    pub steps: Option<&'a str>,
}

impl<'a> Place<'a> {
    pub fn by(author: Author) -> Self {
        Self { author: Some(author), ..Self::default() }
    }

    pub fn in_block(self, block: u32) -> Self {
        Self { block: Some(block), ..self }
    }

    pub fn at(self, child: Option<&'a [u8]>, key: &'a [u8]) -> Self {
        Self { child, key: Some(key), ..self }
    }
}

struct Occurrence {
    block: Option<u32>,
    key: Option<Vec<u8>>,
    old_key: Option<Vec<u8>>,
    message: String,
    sample: Option<Sample>,
}

#[derive(Default)]
struct Group {
    count: u64,
    related: Option<Area>,
    steps: Option<String>,
    examples: Vec<Occurrence>,
}

/// A kind, a migration, an item and a call.
type GroupKey = (AnyKind, Option<Author>, Option<Area>, Option<String>);

#[derive(Default)]
pub struct Findings {
    groups: BTreeMap<GroupKey, Group>,
    pub gaps: Vec<(Check, String)>,
    /// The checks that nothing could make run on this upgrade.
    pub moot: Vec<Check>,
    pub exhibits: Exhibits,
}

/// What checks have seen, whether or not it is at fault. Results list it.
#[derive(Clone, Debug, Default)]
pub struct Exhibits {
    /// The blocks that the check `validators` has run.
    pub validated: Vec<crate::Validated>,
    pub interface: Option<mbm_interface::Interface>,
    pub calls: Option<mbm_behaviour::Observations>,
    pub messages: Option<mbm_behaviour::Observations>,
    pub openness: Option<mbm_behaviour::openness::Openness>,
    pub replayed: Option<mbm_behaviour::replay::Replayed>,
    pub moments: Option<Vec<mbm_behaviour::moments::Moment>>,
}

impl Findings {
    /// `message` is called only for the few that are kept as examples.
    pub fn add(
        &mut self,
        kind: impl Into<AnyKind>,
        place: Place,
        message: impl FnOnce() -> String,
    ) {
        self.add_many(kind, place, 1, message);
    }

    pub fn add_many(
        &mut self,
        kind: impl Into<AnyKind>,
        place: Place,
        count: u64,
        message: impl FnOnce() -> String,
    ) {
        let area = place.item.or(place.key).map(|key| Area::of(place.child, key));
        let group = self
            .groups
            .entry((kind.into(), place.author, area, place.call.map(String::from)))
            .or_default();
        group.count += count;
        group.steps = group.steps.take().or(place.steps.map(String::from));
        if group.examples.len() < MAX_EXAMPLES {
            let [key, old_key] = [place.key, place.old_key].map(|key| key.map(Vec::from));
            group.related = place.related.map(|prefix| Area::of(None, prefix));
            group.examples.push(Occurrence {
                block: place.block,
                key,
                old_key,
                message: message(),
                sample: None,
            });
        }
    }

    /// Notes what `check` has left out, in words that can follow "Not checked:".
    pub fn leave_out(&mut self, check: Check, what: impl IntoIterator<Item: Into<String>>) {
        self.gaps.extend(what.into_iter().map(|it| (check, it.into())));
    }

    /// Skips a check that nothing could make run on this upgrade.
    pub fn pass_over(&mut self, check: Check, reason: impl Into<Skipped>) -> Skipped {
        self.moot.push(check);
        reason.into()
    }

    /// Adds those of other checks.
    pub fn merge(&mut self, other: Self) {
        self.groups.extend(other.groups);
        self.gaps.extend(other.gaps);
        self.moot.extend(other.moot);
        self.exhibits.validated.extend(other.exhibits.validated);
    }

    /// Whether there is a finding of this `kind` about `call`.
    pub fn has(&self, kind: impl Into<AnyKind>, call: &str) -> bool {
        let kind = kind.into();
        self.groups.keys().any(|(own, .., about)| *own == kind && about.as_deref() == Some(call))
    }

    pub fn has_any(&self, kind: impl Into<AnyKind>) -> bool {
        let kind = kind.into();
        self.groups.keys().any(|(own, ..)| *own == kind)
    }

    /// Decodes the entries of the findings that are about data. `seen` must still have its start state.
    pub fn illustrate(&mut self, seen: &Experiment) {
        let is_about_data = |kind: &AnyKind| {
            matches!(kind.check.unit().topic, Topic::Keys | Topic::Values)
                || kind.has(Quirk::ShowsEntry)
        };
        let groups = self.groups.iter_mut().filter(|((kind, _, area, _), _)| {
            is_about_data(kind) && matches!(area, Some(Area::Item(..)))
        });
        for example in groups.flat_map(|(_, group)| &mut group.examples) {
            let Some(key) = example.key.as_deref() else { continue };
            let old_key = example.old_key.as_deref().unwrap_or(key);
            example.sample =
                Some(Sample::of(seen, "an example", (old_key, seen.before().get(old_key)), key));
        }
    }

    /// Puts names to everything, the gravest first. What `options` allows becomes a note.
    pub fn finish(mut self, seen: &Experiment, options: &Options) -> Vec<Finding> {
        self.groups.retain(|(kind, _, area, _), group| {
            let mut areas = area.iter().chain(&group.related);
            !(kind.has(Quirk::RestsOnAbsence) && areas.any(|area| seen.lacks(area.prefix())))
        });
        let subjects: Vec<_> = self
            .groups
            .iter()
            .map(|((kind, _, item, _), group)| Subject {
                kind: *kind,
                item: item.as_ref(),
                related: group.related.as_ref(),
            })
            .collect();
        let cause_of =
            |at: &usize| subjects.iter().position(|cause| explains(cause, &subjects[*at]));
        let mut findings = BTreeMap::<_, Vec<_>>::new();
        for (at, (key, group)) in self.groups.iter().enumerate() {
            let root = std::iter::successors(Some(at), cause_of).last().unwrap_or(at);
            let Some(finding) = name(seen, key, group) else { continue };
            let family = findings.entry(root).or_default();
            family.insert(if root == at { 0 } else { family.len() }, finding);
        }
        let allowance = |finding: &Finding| {
            let matching = options.allow.iter().filter(|it| finding.is_allowed_by(it));
            matching.max_by_key(|it| options.reasons.contains_key(*it))
        };
        let fold = |mut family: Vec<Finding>| {
            let of_root = allowance(&family[0]);
            for finding in &mut family {
                let Some(allowance) = allowance(finding).or(of_root) else { continue };
                (finding.severity, finding.allowed_by) = (Severity::Note, Some(allowance.clone()));
                finding.reason = options.reasons.get(allowance).cloned();
            }
            family[0].severity =
                family.iter().map(|it| it.severity).min().unwrap_or(Severity::Note);
            // An entry that no migration wrote has none to blame, unless one passed it over.
            if let Some(at) =
                family.iter().position(|it| it.migration.is_some() && it.item == family[0].item)
            {
                (family[0].migration, family[0].migration_name) =
                    (family[at].migration.clone(), family[at].migration_name.clone());
            }
            Finding { consequences: family.split_off(1), ..family.remove(0) }
        };
        let mut findings: Vec<_> = findings.into_values().map(fold).collect();
        let leaders = self.groups.keys().filter(|(kind, ..)| kind.has(Quirk::Leads));
        let leading = Vec::from_iter(leaders.map(|(kind, ..)| kind.facts().name));
        findings.sort_by_key(|finding| (finding.severity, !leading.contains(&finding.name)));
        findings
    }
}

fn name(
    seen: &Experiment,
    (kind, author, area, call): &GroupKey,
    group: &Group,
) -> Option<Finding> {
    let (check, &KindFacts { name, severity, advice, .. }) = (kind.check, kind.facts());
    let (migration, migration_name) = author.map(|author| seen.author_names(author)).unzip();
    let item = area
        .as_ref()
        .map(|area| seen.area_name(area))
        .map(|(pallet, item)| format!("{pallet}.{item}"));
    let mut examples =
        group.examples.iter().map(|Occurrence { block, key, message, sample, .. }| {
            let names = key.as_deref().map(|key| match area {
                Some(Area::Child(_)) => [short_hex(key), short_hex(key)],
                _ => [seen.schema_for(key).name_key(key), seen.schema_for(key).show_key(key)],
            });
            let [before, after] = sample.as_ref().map(Sample::lines).unwrap_or_default();
            let (key, sample) = (key.as_deref().map(hex), sample.clone());
            // A runtime's own message has the key as hex.
            let message = key
                .as_ref()
                .zip(names.as_ref())
                .map_or(message.clone(), |(key, [_, shown])| message.replace(key, shown));
            let (key_name, shown_key) = names.map(Into::into).unzip();
            Example { block: *block, key, key_name, shown_key, message, before, after, sample }
        });
    let (first, examples, consequences) = (examples.next()?, examples.collect(), Vec::new());
    let (count, call) = (group.count, call.clone());
    Some(Finding {
        check,
        name,
        severity,
        migration,
        migration_name,
        item,
        count,
        first,
        examples,
        advice,
        consequences,
        call,
        scenario: group.steps.clone(),
        allowed_by: None,
        reason: None,
    })
}
