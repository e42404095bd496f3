//! The pallets that could have stayed open during the migration, and the Rust that leaves them open.

use crate::document::{Fact, Part, Section};
use mbm_behaviour::openness::Openness;
use mbm_check::Exhibits;
use mbm_text::{count, number};
use serde_json::{Value, json};

pub const TITLE: &str = "What could stay open";

/// How many of users' transactions the list would have let in, of how many, and what kind those are.
fn let_in(openness: &Openness, exhibits: &Exhibits) -> (u64, u64, &'static str) {
    let real =
        exhibits.replayed.as_ref().map(|it| (&it.by_pallet, "real")).filter(|it| !it.0.is_empty());
    let (by_pallet, kind) = real.unwrap_or((&openness.transactions, "made-up"));
    let open = by_pallet.iter().filter(|(pallet, _)| openness.could_stay_open.contains(*pallet));
    (open.map(|(_, count)| count).sum(), by_pallet.values().sum(), kind)
}

fn rust(openness: &Openness, has_lane: bool) -> Vec<String> {
    let migrating = Vec::from_iter(openness.migrating.iter().map(String::as_str)).join(", ");
    let pallets = if openness.migrating.len() > 1 { format!("({migrating})") } else { migrating };
    let list = format!("type Migrations = (mbm_frame::Within<YourMigration, {pallets}>,);");
    let open = Vec::from_iter(&openness.could_stay_open);
    let pairs = Vec::from_iter(openness.migrating.iter().map(|it| format!("({it:?}, &{open:?})")));
    let scope = format!("pub const WhoWaits: Scope = Scope::Open(&[{}]);", pairs.join(", "));
    (!has_lane)
        .then_some(list)
        .into_iter()
        .chain([format!("parameter_types! {{ {scope} }}")])
        .collect()
}

/// The first screen's line about it.
pub fn hint(exhibits: &Exhibits) -> Option<String> {
    let openness = exhibits.openness.as_ref().filter(|it| !it.held_needlessly.is_empty())?;
    let (admitted, all, kind) = let_in(openness, exhibits);
    Some(format!(
        "The authors could change the release so that {} stay open, and {} of {} get in.",
        count(openness.could_stay_open.len() as u64, "pallet"),
        number(admitted),
        count(all, &format!("{kind} transaction"))
    ))
}

pub fn json(exhibits: &Exhibits, has_lane: bool) -> Option<Value> {
    let openness = exhibits.openness.as_ref()?;
    let (admitted, all, kind) = let_in(openness, exhibits);
    let more = json!({ "let_in": admitted, "transactions": all, "traffic": kind, "rust": rust(openness, has_lane) });
    Some(json!({ "openness": mbm_text::json::merged([json!(openness), more]) }))
}

pub fn section(exhibits: &Exhibits, has_lane: bool) -> Option<Section> {
    let openness = exhibits.openness.as_ref()?;
    let facts = [
        ("Safe to leave open", Vec::from_iter(openness.could_stay_open.iter().cloned())),
        (
            "Must wait",
            openness
                .must_wait
                .iter()
                .map(|(pallet, call)| format!("{pallet} (for `{call}`)"))
                .collect(),
        ),
        ("Not shown to be safe", openness.unproven.keys().cloned().collect()),
    ];
    let facts = facts
        .into_iter()
        .filter(|it| !it.1.is_empty())
        .map(|(label, all)| Fact::prose(label, all.join(", ")));
    let how = hint(exhibits).into_iter().flat_map(|hint| {
        let means = if has_lane {
            "This list does that:"
        } else {
            "mbm's pallet and its lane do that, with these lines:"
        };
        [Part::Prose(format!("{hint} {means}")), Part::Lines(rust(openness, has_lane))]
    });
    Some(Section::new(TITLE, [Part::Facts(facts.collect())].into_iter().chain(how)))
}
