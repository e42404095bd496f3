//! What each finding means. The first screen, `mbm explain` and the manual's list all take their words from here.
//!
//! A finding's severity and its advice stay with its check, because they can depend on the evidence.

mod chain;
mod data;
mod users;
mod wait;

use mbm_check::{Check, Severity};
use mbm_text::screen::{Screen, wrap};
use serde_json::{Value, json};

const WIDTH: usize = 100;

/// The question of the first screen that a finding bears on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Concern {
    Chain,
    Data,
    Users,
    Wait,
}

impl Concern {
    const ALL: [Self; 4] = [Self::Chain, Self::Data, Self::Users, Self::Wait];

    pub fn question(self) -> &'static str {
        match self {
            Self::Chain => "Can it get onto the chain?",
            Self::Data => "Is anything lost?",
            Self::Users => "What changes for users and wallets?",
            Self::Wait => "How long do users wait?",
        }
    }

    fn entries(self) -> &'static [Entry] {
        match self {
            Self::Chain => chain::ENTRIES,
            Self::Data => data::ENTRIES,
            Self::Users => users::ENTRIES,
            Self::Wait => wait::ENTRIES,
        }
    }
}

pub struct Entry {
    pub name: &'static str,
    /// What goes wrong and for whom, for a reader who is no engineer.
    pub harm: &'static str,
    /// When mbm reports it.
    rule: &'static str,
    example: &'static str,
}

pub fn all() -> impl Iterator<Item = (Concern, &'static Entry)> {
    Concern::ALL.into_iter().flat_map(|it| it.entries().iter().map(move |entry| (it, entry)))
}

/// Panics if no check has a finding of this `name`.
pub fn of(name: &str) -> (Concern, &'static Entry) {
    all().find(|(_, entry)| entry.name == name).expect("a test finds an entry for each finding")
}

/// Whether it is about prices or addresses, which every holder notices.
pub(crate) fn hits_everybody(name: &str) -> bool {
    mbm_text::says(name, "fee deposit amount pay prefix")
}

impl Entry {
    /// Its check, and each severity that it can have, with the advice for that case.
    fn cases(&self) -> impl Iterator<Item = (Check, Severity, &'static str)> {
        let kinds = Check::ALL.into_iter().flat_map(|it| it.kinds().map(move |kind| (it, kind)));
        kinds
            .filter(|(_, (name, ..))| *name == self.name)
            .map(|(check, (_, severity, advice))| (check, severity, advice))
    }

    /// Such as `An error or a warning of the check ledger`.
    fn standing(&self) -> String {
        let severities = std::collections::BTreeSet::from_iter(self.cases().map(|it| it.1));
        let with_article = |it: Severity| match it {
            Severity::Error => "an error".into(),
            _ => format!("a {}", it.name()),
        };
        let severities = Vec::from_iter(severities.into_iter().map(with_article)).join(" or ");
        let check = self.cases().next().map_or("", |it| it.0.name());
        format!("{} of the check `{check}`.", mbm_text::capitalised(&severities))
    }

    /// Labelled paragraphs.
    fn paragraphs(&self) -> Vec<(String, String)> {
        let mut fixes =
            Vec::from_iter(self.cases().map(|(_, severity, advice)| (severity, advice)));
        fixes.sort_by_key(|(severity, _)| *severity);
        fixes.dedup_by_key(|(_, advice)| *advice);
        let has_several = fixes.iter().any(|(severity, _)| *severity != fixes[0].0);
        let fixes = fixes.into_iter().map(|(severity, advice)| match has_several {
            true => (format!("To do ({})", severity.name()), advice.into()),
            false => ("To do".into(), advice.into()),
        });
        let own = [
            ("When", format!("{} {}", self.standing(), self.rule)),
            ("Example", self.example.into()),
        ];
        own.into_iter().map(|(label, text)| (label.into(), text)).chain(fixes).collect()
    }

    fn how_to_allow(&self) -> Option<String> {
        self.cases().any(|(_, severity, _)| severity != Severity::Note).then(|| {
            format!(
                "If it is intended, give `--allow {0}`, or the narrower `{0}:WHERE` that the result prints, which names an item, a call, a pallet or a migration. To keep that with its reason, put this into `mbm.toml`:",
                self.name
            )
        })
    }

    pub fn text(&self) -> String {
        let mut screen = Screen::default();
        screen.lines(wrap(&format!("{}: {}", self.name, self.harm), WIDTH));
        let allow = self.how_to_allow().map(|it| ("To allow".into(), it));
        for (label, text) in self.paragraphs().into_iter().chain(allow.clone()) {
            screen
                .gap()
                .line(label)
                .lines(wrap(&text, WIDTH - 2).iter().map(|it| format!("  {it}")));
        }
        if allow.is_some() {
            let finding = format!("finding = \"{}\"", self.name);
            let entry = ["[[allow]]", &finding, "reason = \"why it is intended\""];
            screen.gap().lines(entry.map(|it| format!("  {it}")));
        }
        screen.into_text()
    }

    pub fn json(&self) -> Value {
        let case = |(_, severity, advice)| json!({ "severity": severity, "advice": advice });
        json!({
            "name": self.name,
            "check": self.cases().next().map(|it| it.0),
            "harm": self.harm,
            "rule": self.rule,
            "example": self.example,
            "cases": Vec::from_iter(self.cases().map(case)),
        })
    }
}

/// Every finding in a line, under its question.
pub fn index() -> String {
    let mut screen = Screen::default();
    for concern in Concern::ALL {
        let rows = concern.entries().iter().map(|it| [it.name.into(), it.harm.into()]);
        screen.gap().table([concern.question(), ""], rows);
    }
    screen.into_text()
}

/// The manual's page of findings.
pub fn manual() -> String {
    let mut blocks = vec![
        "# Findings".to_owned(),
        "These are all that [the checks](checks.md) can find, under the question that each bears on. `mbm explain NAME` prints one.\n\
         An error or a warning that is intended can be [allowed](checks.md#verdicts). `mbm explain --markdown` writes this page."
            .into(),
    ];
    for concern in Concern::ALL {
        blocks.push(format!("## {}", concern.question()));
        for entry in concern.entries() {
            let items =
                entry.paragraphs().into_iter().map(|(label, text)| format!("- {label}: {text}"));
            blocks.push(format!(
                "### {}\n{}\n\n{}",
                entry.name,
                entry.harm,
                Vec::from_iter(items).join("\n")
            ));
        }
    }
    blocks.join("\n\n") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn each_finding_has_one_entry_and_each_entry_a_finding() {
        let mut explained = Vec::from_iter(all().map(|(_, entry)| entry.name));
        explained.sort();
        let found = BTreeSet::from_iter(Check::ALL.into_iter().flat_map(Check::findings));
        assert_eq!(explained, Vec::from_iter(found));
    }
}
