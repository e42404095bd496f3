//! The result of `diff`: what needs a person's attention first, and the rest folded to a line each.

use crate::document::{Document, Notice, Part, Section, Tone};
use crate::{interface, provenance};
use mbm_chain::provenance::{Provenance, StateKind};
use mbm_check::{Severity, finding_of, unmatched_sentence};
use mbm_interface::{Alert, Interface};
use mbm_schema::diff::{Change, ChangeKind, unmatched};
use mbm_text::{count, hex, number, some_of};
use serde_json::{Value, json};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

const SCREEN: (usize, usize) = (100, 60);
/// The most pallets that the line about harmless changes names.
const NAMED: usize = 4;
/// How many changed constants a terminal shows with their values.
const SHOWN_CONSTANTS: usize = 4;
const HEADINGS: &[&str] = &["Change", "Item", "Detail"];

pub struct Compared {
    /// What the old side and the new one are called.
    pub names: [String; 2],
    pub provenance: Provenance,
    pub changes: Vec<Change>,
    /// Only FRAME runtimes with types have one.
    pub interface: Option<Interface>,
    pub alerts: Vec<Alert>,
    pub has_types: bool,
    pub has_versions: bool,
    pub allow: Vec<String>,
    pub reasons: BTreeMap<String, String>,
}

/// One item, or all the items of a removed pallet.
#[derive(Clone, Copy)]
struct Group<'a>(&'a [&'a Change]);

fn groups<'a>(changes: &'a [&'a Change]) -> Vec<Group<'a>> {
    changes.chunk_by(|a, b| a.pallet_removed && a.pallet == b.pallet).map(Group).collect()
}

impl Group<'_> {
    fn name(self) -> String {
        let Change { pallet, item, pallet_removed, .. } = self.0[0];
        if *pallet_removed { format!("{pallet} (the pallet)") } else { format!("{pallet}.{item}") }
    }

    fn sum(self, figure: fn(&Change) -> Option<u64>) -> Option<u64> {
        self.0.iter().map(|change| figure(change)).sum()
    }

    fn row(self, tone: Tone, reasons: &BTreeMap<String, String>) -> (Tone, Vec<String>) {
        let Change { difference, notes, pallet_removed, allowed_by, .. } = self.0[0];
        let stored = self.sum(|it| it.entries).map(|entries| {
            match (difference.kind, self.sum(|it| it.undecodable)) {
                _ if entries == 0 => "no entries".into(),
                (ChangeKind::Removed, _) => {
                    format!("{} would stay behind", count(entries, "entry"))
                }
                (ChangeKind::Added, _) | (_, None) => count(entries, "entry"),
                (_, Some(0)) => format!("{}, all of which decode", count(entries, "entry")),
                (_, Some(misfits)) => {
                    format!("{} of {} would not decode", number(misfits), count(entries, "entry"))
                }
            }
        });
        let items = pallet_removed
            .then(|| self.0.iter().map(|it| &*it.item).collect::<Vec<_>>().join(", "));
        let detail = difference.detail.as_ref().map(|detail| match &*difference.path {
            "value" => detail.clone(),
            path => format!("{}: {detail}", path.strip_prefix("value.").unwrap_or(path)),
        });
        let reason = allowed_by.as_ref().and_then(|name| reasons.get(name)).cloned();
        let words: Vec<_> = stored
            .into_iter()
            .chain(items)
            .chain(detail)
            .chain(notes.clone())
            .chain(reason)
            .collect();
        (tone, vec![difference.kind.name().into(), self.name(), words.join("; ")])
    }
}

fn allows(allowance: &str, alert: &Alert) -> bool {
    let name = finding_of(alert.concern).0;
    allowance == name || allowance.split_once(':') == Some((name, &alert.subject))
}

impl Compared {
    pub fn needs_attention(&self) -> bool {
        self.changes.iter().any(|change| change.needs_attention)
            || self.open_alerts().next().is_some()
    }

    /// The entry of `--allow` that names the alert's finding, alone or with its subject.
    fn allowance(&self, alert: &Alert) -> Option<&String> {
        self.allow.iter().find(|it| allows(it, alert))
    }

    fn open_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.alerts.iter().filter(|it| self.allowance(it).is_none())
    }

    fn unmatched(&self) -> Vec<&String> {
        let mut names = unmatched(&self.allow, &self.changes);
        names.retain(|name| !self.alerts.iter().any(|it| allows(name, it)));
        names
    }

    fn severity(&self, alert: &Alert) -> Severity {
        if self.allowance(alert).is_some() { Severity::Note } else { finding_of(alert.concern).1 }
    }

    /// One row for each kind of finding. A page has each by itself too.
    fn alert_parts(&self) -> Vec<Part> {
        let row = |alerts: &[&Alert]| {
            let (first, name) = (alerts[0], finding_of(alerts[0].concern).0);
            let (tone, word) = match self.severity(first) {
                Severity::Error => (Tone::Bad, "error"),
                Severity::Warning => (Tone::Warning, "warning"),
                _ => (Tone::Neutral, "allowed"),
            };
            let subjects =
                Vec::from_iter(alerts.iter().map(|it| &*it.subject).collect::<BTreeSet<_>>());
            let text = match alerts {
                [only] => only.message.clone(),
                _ if subjects.len() == 1 => {
                    format!("{}; and {} more", first.message, alerts.len() - 1)
                }
                _ => some_of(subjects, 2 * NAMED),
            };
            let reason = self.allowance(first).and_then(|it| self.reasons.get(it));
            (
                tone,
                vec![
                    word.into(),
                    format!(
                        "{name}: {text}{}",
                        reason.map(|it| format!("; {it}")).unwrap_or_default()
                    ),
                ],
            )
        };
        let table = |rows| Part::Table { headings: &["Severity", "Finding"], rows };
        let mut alerts = Vec::from_iter(&self.alerts);
        alerts.sort_by_key(|it| (self.severity(it), it.concern));
        let kinds = Vec::from_iter(
            alerts
                .chunk_by(|a, b| (a.concern, self.severity(a)) == (b.concern, self.severity(b)))
                .map(row),
        );
        let each = (kinds.len() < alerts.len()).then(|| Part::Fold {
            summary: "Each of them".into(),
            parts: vec![table(alerts.chunks(1).map(row).collect())],
            is_in_terminal: false,
        });
        (!kinds.is_empty()).then(|| table(kinds)).into_iter().chain(each).collect()
    }

    pub fn json(&self) -> Value {
        let finding = |alert: &Alert| {
            let (name, subject) =
                (finding_of(alert.concern).0, Some(&alert.subject).filter(|it| !it.is_empty()));
            json!({ "name": name, "severity": self.severity(alert), "subject": subject, "message": alert.message, "allowed_by": self.allowance(alert) })
        };
        let own = json!({
            "findings": Vec::from_iter(self.alerts.iter().map(finding)),
            "provenance": provenance::json(&self.provenance),
            "state_kind": self.provenance.state.as_ref().map(|state| StateKind::of(&state.marks)),
            "types_compared": self.has_types,
            "changes": self.changes,
            "unmatched_allow": self.unmatched(),
        });
        mbm_text::json::merged(
            [own].into_iter().chain(self.interface.as_ref().map(interface::json)),
        )
    }

    fn table(&self, groups: &[Group], tone: Tone) -> Option<Part> {
        let rows = groups.iter().map(|group| group.row(tone, &self.reasons)).collect();
        (!groups.is_empty()).then_some(Part::Table { headings: HEADINGS, rows })
    }

    /// A line, and on a page the table behind it.
    fn folded(&self, line: String, groups: &[Group]) -> Vec<Part> {
        let fold = |table| Part::Fold {
            summary: "Each of them".into(),
            parts: vec![table],
            is_in_terminal: false,
        };
        self.table(groups, Tone::Neutral)
            .map(|table| vec![Part::Prose(line), fold(table)])
            .unwrap_or_default()
    }

    fn having(&self, is_wanted: impl Fn(&Change) -> bool) -> Vec<&Change> {
        self.changes.iter().filter(|change| is_wanted(change)).collect()
    }

    fn parts(&self) -> Vec<Part> {
        let (urgent, allowed) =
            (self.having(|it| it.needs_attention), self.having(|it| it.allowed_by.is_some()));
        let (empty, mut filled): (Vec<_>, Vec<_>) =
            groups(&urgent).into_iter().partition(|group| group.sum(|it| it.entries) == Some(0));
        filled
            .sort_by_key(|group| Reverse((group.sum(|it| it.entries), group.0[0].difference.kind)));
        let mut parts = Vec::from_iter(self.table(&filled, Tone::Bad));
        let names: Vec<_> = empty.iter().map(|group| group.name()).collect();
        parts.extend(self.folded(
            format!("Changed or removed, but empty in this state: {}.", names.join(", ")),
            &empty,
        ));
        parts.extend(self.table(&groups(&allowed), Tone::Warning));
        let others = |kinds: &[ChangeKind]| {
            self.having(|it| {
                !it.needs_attention
                    && it.allowed_by.is_none()
                    && kinds.contains(&it.difference.kind)
            })
        };
        for (words, changes) in [
            (
                "Emptied by every block",
                others(&[ChangeKind::Renamed, ChangeKind::Removed, ChangeKind::Breaking]),
            ),
            ("Changed, but old bytes read the same", others(&[ChangeKind::Compatible])),
            ("Added", others(&[ChangeKind::Added])),
        ] {
            let pallets = some_of(BTreeSet::from_iter(changes.iter().map(|it| &it.pallet)), NAMED);
            parts.extend(self.folded(
                format!("{words}: {} in {pallets}.", count(changes.len() as u64, "item")),
                &groups(&changes),
            ));
        }
        parts
    }

    fn headline(&self) -> String {
        let urgent = self.having(|it| it.needs_attention);
        let filled = urgent.iter().filter(|it| it.entries != Some(0)).count();
        let stored = if self.provenance.state.is_some() {
            format!(" This state has entries in {filled}.")
        } else {
            String::new()
        };
        match (urgent.len(), self.has_types) {
            (0, false) => "No item was removed. Types were not compared.".into(),
            (0, _) if self.changes.iter().any(|it| it.allowed_by.is_some()) => {
                "Nothing needs a migration, beside what is allowed by name.".into()
            }
            (0, _) => "Nothing needs a migration.".into(),
            (1, _) => format!("1 item needs a migration, or a person's judgement.{stored}"),
            (many, _) => format!("{many} items need a migration, or a person's judgement.{stored}"),
        }
    }

    fn for_wallets(&self) -> String {
        let with = |severity, noun| {
            let found = self.open_alerts().filter(|it| self.severity(it) == severity).count();
            (found > 0).then(|| count(found as u64, noun))
        };
        let found = Vec::from_iter(
            [with(Severity::Error, "error"), with(Severity::Warning, "warning")]
                .into_iter()
                .flatten(),
        );
        if found.is_empty() {
            String::new()
        } else {
            format!(" The interface has {}.", found.join(" and "))
        }
    }

    pub fn document(&self) -> Document {
        let stale = self.unmatched().into_iter();
        let stale =
            stale.map(|name| unmatched_sentence(name, &self.reasons, "change that needs it"));
        let versions = if self.has_versions { "" } else { "Metadata has no storage versions. " };
        let footnote = match self.changes.iter().any(|it| it.needs_attention) {
            true => format!(
                "{versions}`mbm check --runtime NEW --state STATE` shows whether the release migrates these."
            ),
            false => {
                "Nothing was run. `mbm check --runtime NEW --state STATE` runs the upgrade.".into()
            }
        };
        let [old, new] = &self.names;
        Document {
            title: "Release notes".into(),
            tone: if self.needs_attention() { Tone::Bad } else { Tone::Good },
            headline: format!("From {old} to {new}: {}{}", self.headline(), self.for_wallets()),
            gist: None,
            now: Vec::new(),
            subject: None,
            code_hash: self
                .provenance
                .new_runtime
                .as_ref()
                .and_then(|it| it.code_hash)
                .map(|it| hex(&it)),
            notices: self
                .provenance
                .caveat()
                .into_iter()
                .chain(stale)
                .map(|it| Notice(Tone::Warning, it))
                .collect(),
            answers: Vec::new(),
            featured: None,
            provenance: provenance::facts(&self.provenance),
            sections: (Some(Section::new("Storage", self.parts()))
                .filter(|it| !it.parts.is_empty())
                .into_iter())
            .chain(
                self.interface
                    .iter()
                    .map(|it| interface::section(it, self.alert_parts(), SHOWN_CONSTANTS)),
            )
            .collect(),
            footnote,
            screen: Some(SCREEN),
        }
    }
}
