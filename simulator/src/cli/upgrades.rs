//! `mbm upgrades`: lists the upgrades that are linked into the program.

use super::output::{ExitStatus, Output};
use crate::Upgrades;
use mbm_text::screen::Screen;
use serde_json::json;

pub fn list(upgrades: &Upgrades, json: bool) -> Output {
    let upgrades = upgrades
        .iter()
        .enumerate()
        .map(|(position, upgrade)| (upgrade.target().describe(), position == 0));
    if json {
        let upgrades = upgrades.map(
            |(it, is_default)| json!({ "name": it.name, "about": it.about, "default": is_default }),
        );
        return Output::json(ExitStatus::Well, json!({ "upgrades": upgrades.collect::<Vec<_>>() }));
    }
    let mut screen = Screen::default();
    let rows = upgrades.map(|(it, is_default)| {
        [it.name.clone(), it.about.clone() + if is_default { " (the default)" } else { "" }]
    });
    screen.table(["Upgrade", "What it does"], rows);
    Output::screen(ExitStatus::Well, screen)
}
