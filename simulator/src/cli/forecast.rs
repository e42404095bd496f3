use super::CliError;
use super::input::{Opened, StateSource, linked_schemas};
use super::output::{Answer, Screen, Status};
use crate::Upgrades;
use crate::forecast::{Assumptions, Pause};
use crate::text::{self, bytes, count, hex, number};
use mbm_migrations::Config;
use mbm_primitives::{Weight, storage::Item};
use serde_json::json;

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
    /// The proof declared for each entry, in bytes [default: 2475 and the largest entry]
    #[arg(long, value_name = "N")]
    item_proof: Option<u64>,
    /// A block's time, in microseconds
    #[arg(long, value_name = "N", default_value_t = 2_000_000)]
    block_micros: u64,
    /// A block's proof, in bytes
    #[arg(long, value_name = "N", default_value_t = Weight::BLOCK.proof_size)]
    block_proof: u64,
    /// The share of a block that migrations get
    #[arg(long, value_name = "N", default_value_t = 80, value_parser = clap::value_parser!(u8).range(1..=100))]
    service_percent: u8,
    /// The time from one block to the next
    #[arg(long, value_name = "N", default_value_t = 6)]
    block_seconds: u32,
}

impl Arguments {
    fn assumptions(&self) -> Assumptions {
        let mut config = Config::default();
        config.max_service_weight =
            Weight::from_micros(self.block_micros, self.block_proof).percent(self.service_percent);
        let item_ref_time = Weight::from_micros(self.item_micros, 0).ref_time;
        Assumptions {
            item_ref_time,
            item_proof_size: self.item_proof,
            step_weight: config.step_weight(),
        }
    }

    fn minutes(&self, pause: Pause) -> f64 {
        pause.blocks as f64 * f64::from(self.block_seconds) / 60.0
    }

    fn describe(&self, pause: Option<Pause>) -> String {
        let Some(pause) = pause else {
            return "never ends: an entry does not fit in a block".into();
        };
        let limit =
            pause.limit.map(|limit| format!(", bound by {}", limit.name())).unwrap_or_default();
        format!(
            "pauses {} ({:.1} minutes){limit}",
            count(pause.blocks, "block"),
            self.minutes(pause)
        )
    }
}

pub fn forecast(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Answer, CliError> {
    let name = &arguments.item;
    let parts = name
        .split_once("::")
        .or(name.split_once('.'))
        .filter(|(pallet, item)| !pallet.is_empty() && !item.is_empty());
    let (pallet, item) = parts.ok_or_else(|| CliError::NotAnItem(name.clone()))?;
    let Opened { state, schema, .. } = arguments.source.open()?;
    let (prefix, assumed) = (Item::prefix_of(pallet, item), arguments.assumptions());
    let found = crate::forecast::forecast(&state, &prefix, assumed)?;

    // An item that the metadata knows may be empty. Any other empty prefix is likelier a typing error.
    if found.keys == 0 && schema.as_ref().is_none_or(|schema| schema.owner(&prefix).is_none()) {
        let schemas = schema.map_or_else(|| linked_schemas(upgrades), |schema| vec![schema]);
        let names = schemas.iter().flat_map(|schema| schema.items.values().map(|item| item.path()));
        let nearest = text::nearest(name, names).filter(|nearest| nearest != name);
        return Err(CliError::UnknownItem { name: name.clone(), nearest });
    }
    let status = if found.by_declared.and(found.by_measured).is_some() {
        Status::Well
    } else {
        Status::Fault
    };
    if json {
        let pause = |pause: Option<Pause>| {
            pause.map(|pause| json!({ "blocks": pause.blocks, "minutes": arguments.minutes(pause), "bound_by": pause.limit }))
        };
        let document = json!({
            "pallet": pallet,
            "item": item,
            "keys": found.keys,
            "value_bytes": found.value_bytes,
            "largest_value": found.largest.map(|(key, bytes)| json!({ "key": hex(&key), "bytes": bytes })),
            "proof_size": found.proof_size,
            "item_weight": { "ref_time": found.item_weight.ref_time, "proof_size": found.item_weight.proof_size },
            "blocks": found.by_declared.map(|pause| pause.blocks),
            "worst_case": pause(found.by_declared),
            "measured": pause(found.by_measured),
        });
        return Ok(Answer::json(status, document));
    }
    let mut screen = Screen::default();
    let largest = found.largest.map_or(0, |(_, len)| len);
    screen.line(format!("Rewriting {pallet}.{item} in place")).gap().facts([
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
        ("Worst case", arguments.describe(found.by_declared)),
        ("As measured", arguments.describe(found.by_measured)),
    ]);
    screen.gap().line("A plain migration takes the worst case, and a `Packed` one comes near the measured. Time is assumed.");
    Ok(screen.answer(status))
}
