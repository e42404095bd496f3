//! `mbm upgrades`: lists the upgrades that are linked into the program.

use super::output::{Answer, ExitStatus, Screen};
use crate::runtime::Upgrades;
use serde_json::json;

pub fn list(upgrades: &Upgrades, json: bool) -> Answer {
    let upgrades =
        upgrades.iter().enumerate().map(|(position, upgrade)| (upgrade.describe(), position == 0));
    if json {
        let upgrades = upgrades.map(
            |(it, is_default)| json!({ "name": it.name, "about": it.about, "default": is_default }),
        );
        return Answer::json(ExitStatus::Well, json!({ "upgrades": upgrades.collect::<Vec<_>>() }));
    }
    let mut screen = Screen::default();
    let rows = upgrades.map(|(it, is_default)| {
        [it.name, it.about + if is_default { " (the default)" } else { "" }]
    });
    screen.table(["Upgrade", "What it does"], rows);
    screen.answer(ExitStatus::Well)
}
