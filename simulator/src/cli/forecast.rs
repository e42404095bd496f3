//! `mbm forecast`: turns its flags into assumptions for `analysis::forecast`, and prints the result.

use super::error::CliError;
use super::input::{Opened, StateSource, linked_schemas};
use super::output::{ExitStatus, Output};
use super::values::duration;
use crate::Upgrades;
use crate::analysis::forecast::{Assumptions, Basis, Pause};
use mbm_chain::provenance::{StateKind, caveat};
use mbm_migrations::Config;
use mbm_primitives::{Weight, storage::Item};
use mbm_text as text;
use mbm_text::screen::Screen;
use mbm_text::{bytes, hex, number};
use serde_json::json;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: StateSource,
    /// The map to rewrite, such as System.Account
    #[arg(value_name = "PALLET.ITEM")]
    item: String,
    /// The time declared for each entry, in microseconds
    #[arg(long, value_name = "N", default_value_t = 135)]
    item_micros: u64,
    /// The proof declared for each entry, in bytes [default: 2475 and the type's greatest length]
    #[arg(long, value_name = "N")]
    item_proof: Option<u64>,
    /// Both of those, as a weights file has them: picoseconds and bytes
    #[arg(long, value_name = "REF_TIME,PROOF_SIZE", value_parser = weight, conflicts_with_all = ["item_micros", "item_proof"])]
    item_weight: Option<Weight>,
    /// A block's time, in microseconds
    #[arg(long, value_name = "N", default_value_t = 2_000_000)]
    block_micros: u64,
    /// A block's proof, in bytes
    #[arg(long, value_name = "N", default_value_t = Weight::BLOCK.proof_size)]
    block_proof: u64,
    /// The share of a block that migrations get
    #[arg(long, value_name = "N", default_value_t = 80, value_parser = clap::value_parser!(u8).range(1..=100))]
    service_percent: u8,
    /// The time from one block to the next, such as 6 or 0.5
    #[arg(long, value_name = "SECONDS", default_value = "6", value_parser = duration)]
    block_seconds: Duration,
    #[command(flatten)]
    remote: super::remote::Arguments,
}

fn weight(text: &str) -> Result<Weight, &'static str> {
    let figure = |text: &str| text.trim().replace('_', "").parse().ok();
    text.split_once(',')
        .and_then(|(time, proof)| Some(Weight::new(figure(time)?, figure(proof)?)))
        .ok_or("write it as 135_000_000,2603")
}

impl Arguments {
    fn assumptions(&self, max_entry_len: Option<u64>) -> Assumptions {
        let mut config = Config::default();
        config.max_service_weight =
            Weight::from_micros(self.block_micros, self.block_proof).percent(self.service_percent);
        let item_time = self.item_weight.unwrap_or(Weight::from_micros(self.item_micros, 0));
        Assumptions {
            item_ref_time: item_time.ref_time,
            item_proof_size: self.item_weight.map(|weight| weight.proof_size).or(self.item_proof),
            max_entry_len,
            step_weight: config.step_weight(),
        }
    }

    fn minutes(&self, pause: Pause) -> f64 {
        text::minutes(pause.blocks, self.block_seconds)
    }

    fn describe(&self, pause: Option<Pause>) -> String {
        let Some(pause) = pause else {
            return "never ends: an entry does not fit in a block".into();
        };
        let limit =
            pause.limit.map(|limit| format!(", bound by {}", limit.name())).unwrap_or_default();
        format!("pauses {}{limit}", text::pause(pause.blocks, self.block_seconds))
    }
}

pub fn forecast(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Output, CliError> {
    let name = &arguments.item;
    let parts = name
        .split_once("::")
        .or(name.split_once('.'))
        .filter(|(pallet, item)| !pallet.is_empty() && !item.is_empty());
    let (pallet, item) = parts.ok_or_else(|| CliError::NotAnItem(name.clone()))?;
    let Opened { state, schema, .. } = arguments.source.open(&arguments.remote)?;
    let (prefix, has_own_schema) = (Item::prefix_of(pallet, item), schema.is_some());
    let schemas = schema.map_or_else(|| linked_schemas(upgrades), |schema| vec![schema]);
    // Linked releases can differ in the item's type, and the worst case is the longest of them.
    let lens =
        schemas.iter().filter_map(|it| Some(it.max_entry_len(it.owner(&prefix)?.layout.as_ref()?)));
    let max_entry_len = lens.collect::<Option<Vec<_>>>().and_then(|lens| lens.into_iter().max());
    let assumed = arguments.assumptions(max_entry_len);
    let found = crate::analysis::forecast::forecast(&state, &prefix, assumed)?;

    // An item that the metadata knows may be empty. Any other empty prefix is likelier a typing error.
    if found.keys == 0 && !(has_own_schema && schemas[0].owner(&prefix).is_some()) {
        let names = schemas.iter().flat_map(|schema| schema.items.values().map(|item| item.path()));
        let nearest = text::nearest(name, names).filter(|nearest| nearest != name);
        return Err(CliError::UnknownItem { name: name.clone(), nearest });
    }
    let status = if found.by_declared.and(found.by_measured).is_some() {
        ExitStatus::Well
    } else {
        ExitStatus::Fault
    };
    let is_worst_case = found.basis != Basis::LargestEntry;
    if json {
        let pause = |pause: Option<Pause>| {
            pause.map(|pause| json!({ "blocks": pause.blocks, "minutes": arguments.minutes(pause), "bound_by": pause.limit }))
        };
        let document = json!({
            "pallet": pallet,
            "item": item,
            "state_kind": StateKind::of(state.marks()),
            "keys": found.keys,
            "value_bytes": found.value_bytes,
            "largest_value": found.largest.map(|(key, bytes)| json!({ "key": hex(&key), "bytes": bytes })),
            "proof_size": found.proof_size,
            "item_weight": { "ref_time": found.item_weight.ref_time, "proof_size": found.item_weight.proof_size },
            "blocks": found.by_declared.map(|pause| pause.blocks),
            "basis": found.basis,
            "declared": pause(found.by_declared),
            "worst_case": pause(found.by_declared.filter(|_| is_worst_case)),
            "measured": pause(found.by_measured),
        });
        return Ok(Output::json(status, document));
    }
    let mut screen = Screen::default();
    let largest = found.largest.map_or(0, |(_, len)| len);
    screen
        .line(format!("Rewriting {pallet}.{item} in place"))
        .lines(caveat(state.marks()))
        .gap()
        .facts([
            (
                "Entries",
                format!(
                    "{}, with {} of values; the largest has {}",
                    number(found.keys),
                    bytes(found.value_bytes),
                    bytes(largest)
                ),
            ),
            (
                "Proof",
                format!(
                    "{} measured, {} an entry",
                    bytes(found.proof_size),
                    bytes(found.proof_size.checked_div(found.keys).unwrap_or(0))
                ),
            ),
            (
                "Declared",
                format!(
                    "{} an entry, of a step's {}",
                    text::weight(found.item_weight),
                    text::weight(assumed.step_weight)
                ),
            ),
            (
                if is_worst_case { "Worst case" } else { "At the least" },
                arguments.describe(found.by_declared),
            ),
            ("As measured", arguments.describe(found.by_measured)),
        ]);
    screen.gap().line(match is_worst_case {
        true => "A plain migration takes the worst case, and a `Packed` one comes near the measured. Time is assumed.",
        false => "Metadata gives no bound for this type, so the largest entry stands in. A real migration declares the bound, and can pause far longer: give its weight with --item-weight.",
    });
    Ok(Output::screen(status, screen))
}
