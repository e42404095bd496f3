use super::output::{Answer, Screen, Status};
use crate::Upgrades;
use serde_json::json;

pub fn list(upgrades: &Upgrades, json: bool) -> Answer {
    let upgrades =
        upgrades.iter().enumerate().map(|(position, upgrade)| (upgrade.describe(), position == 0));
    if json {
        let upgrades = upgrades.map(
            |(it, is_default)| json!({ "name": it.name, "about": it.about, "default": is_default }),
        );
        return Answer::json(Status::Well, json!({ "upgrades": upgrades.collect::<Vec<_>>() }));
    }
    let mut screen = Screen::default();
    let rows = upgrades.map(|(it, is_default)| {
        [it.name, it.about + if is_default { " (the default)" } else { "" }]
    });
    screen.table(["Upgrade", "What it does"], rows);
    screen.answer(Status::Well)
}
