//! The result of `diff`: what needs a person's attention first, and the rest folded to a line each.

use crate::document::{Document, Notice, Part, Section, Tone};
use crate::provenance;
use mbm_chain::provenance::{Provenance, StateKind};
use mbm_check::unmatched_sentence;
use mbm_schema::diff::{Change, ChangeKind, unmatched};
use mbm_text::{count, hex, number, some_of};
use serde_json::{Value, json};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

const WIDTH: usize = 100;
/// The most pallets that the line about harmless changes names.
const NAMED: usize = 4;
const HEADINGS: &[&str] = &["Change", "Item", "Detail"];

pub struct Compared {
    /// What the old side and the new one are called.
    pub names: [String; 2],
    pub provenance: Provenance,
    pub changes: Vec<Change>,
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

impl Compared {
    pub fn needs_attention(&self) -> bool {
        self.changes.iter().any(|change| change.needs_attention)
    }

    pub fn json(&self) -> Value {
        json!({
            "provenance": provenance::json(&self.provenance),
            "state_kind": self.provenance.state.as_ref().map(|state| StateKind::of(&state.marks)),
            "types_compared": self.has_types,
            "changes": self.changes,
            "unmatched_allow": unmatched(&self.allow, &self.changes),
        })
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

    pub fn document(&self) -> Document {
        let stale = unmatched(&self.allow, &self.changes).into_iter();
        let stale =
            stale.map(|name| unmatched_sentence(name, &self.reasons, "change that needs it"));
        let versions = if self.has_versions { "" } else { "Metadata has no storage versions. " };
        let footnote = match self.needs_attention() {
            true => format!("{versions}`mbm check --runtime NEW --state STATE` shows whether the release migrates these."),
            false => "Only storage types were compared. `mbm check --runtime NEW --state STATE` runs the upgrade.".into(),
        };
        let [old, new] = &self.names;
        Document {
            title: "Storage changes".into(),
            tone: if self.needs_attention() { Tone::Bad } else { Tone::Good },
            headline: format!("From {old} to {new}: {}", self.headline()),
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
            sections: Vec::from_iter(
                Some(Section::new("Items", self.parts())).filter(|it| !it.parts.is_empty()),
            ),
            footnote,
            width: Some(WIDTH),
        }
    }
}
