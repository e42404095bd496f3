//! Collects what the checks find, and groups it by kind, migration and storage item.
//!
//! A check calls `Findings::add` for each occurrence, with raw keys and positions. `finish` then
//! puts names to the groups, and applies `--allow`.

use super::{Check, Kind, Options, Rehearsal};
use crate::chain::accesses::{Area, Author};
use crate::text::{hex, short_hex};
use serde::Serialize;
use std::collections::BTreeMap;

const MAX_EXAMPLES: usize = 3;

/// How serious a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// A proven fault. It fails the verdict.
    Error,
    /// A guess at intent. It fails the verdict only on request.
    Warning,
    /// It was allowed by name, or holds for the chain whatever the upgrade.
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
    /// What happened.
    pub message: String,
}

impl Finding {
    /// `allowance` is a finding's name, alone or followed by `:` and an item or a migration.
    pub(super) fn is_allowed_by(&self, allowance: &str) -> bool {
        let Some((name, subject)) = allowance.split_once(':') else {
            return allowance == self.name;
        };
        let subjects = [&self.migration, &self.migration_name, &self.item];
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

#[derive(Default)]
struct Group {
    count: u64,
    examples: Vec<(Option<u32>, Option<Vec<u8>>, String)>,
}

#[derive(Default)]
pub struct Findings {
    groups: BTreeMap<(Kind, Option<Author>, Option<Area>), Group>,
    /// For a check that ran only in part, what it left out.
    pub caveats: BTreeMap<Check, String>,
}

impl Findings {
    /// `message` is called only for the few that are kept as examples.
    pub fn add(&mut self, kind: Kind, place: Place, message: impl FnOnce() -> String) {
        self.add_many(kind, place, 1, message);
    }

    pub fn add_many(
        &mut self,
        kind: Kind,
        place: Place,
        count: u64,
        message: impl FnOnce() -> String,
    ) {
        let area = place.key.map(|key| Area::of(place.child, key));
        let group = self.groups.entry((kind, place.author, area)).or_default();
        group.count += count;
        if group.examples.len() < MAX_EXAMPLES {
            group.examples.push((place.block, place.key.map(Vec::from), message()));
        }
    }

    /// Puts names to everything, the gravest first. What `options` allows becomes a note.
    pub fn finish(self, seen: &Rehearsal, options: &Options) -> Vec<Finding> {
        let mut findings = Vec::new();
        for ((kind, author, area), Group { count, examples }) in self.groups {
            let (check, name, severity, advice) = kind.facts();
            let (migration, migration_name) =
                author.map(|author| seen.author_names(author)).unzip();
            let item = area
                .as_ref()
                .map(|area| seen.area_name(area))
                .map(|(pallet, item)| format!("{pallet}.{item}"));
            let key_name = |key: &[u8]| {
                if matches!(area, Some(Area::Child(_))) {
                    short_hex(key)
                } else {
                    seen.schema_for(key).name_key(key)
                }
            };
            let mut examples = examples.into_iter().map(|(block, key, message)| Example {
                block,
                key: key.as_deref().map(hex),
                key_name: key.as_deref().map(key_name),
                message,
            });
            if let Some(first) = examples.next().filter(|_| options.checks.contains(&check)) {
                let examples = examples.collect();
                let mut finding = Finding {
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
                };
                if options.allow.iter().any(|allowance| finding.is_allowed_by(allowance)) {
                    finding.severity = Severity::Note;
                }
                findings.push(finding);
            }
        }
        // Within a severity, deleted entries and divergences come first. Lost data matters most,
        // and a divergence can explain other findings.
        let leading = [Kind::Deleted, Kind::Diverges].map(|kind| kind.facts().1);
        findings.sort_by_key(|finding| (finding.severity, !leading.contains(&finding.name)));
        findings
    }
}
