//! The figures in a state that count time in blocks: block numbers that are yet to come, periods, and rates.
//!
//! Metadata has no type for a block number. A field tells by how the source spells its type. Keys and plain
//! values have no such spelling, so they tell by their item's name, or by lying near the chain's own number.

use mbm_schema::{Item, Schema, Spot};
use mbm_state::State;
use mbm_text::{says, words};
use std::collections::BTreeMap;

/// How many entries of each item are read. Keys are hashed, so the first ones are a fair sample.
const MAX_ENTRIES: usize = 2_000;
/// Ten years of 6-second blocks. A later number stands for never.
const HORIZON: u128 = 52_560_000;
/// From this height on, another number is hardly ever near a chain's own by chance.
const TELLING_HEIGHT: u128 = 100_000;
const MOMENT_WORDS: &str =
    "agenda at block deadline due end ends expiration expiry start starts until when";
const SPAN_WORDS: &str = "delay duration interval length period periodic";
const OTHER_WORDS: &str = "count counter era id index max min nonce round session size";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    /// A block that is yet to come.
    Moment,
    /// A number of blocks.
    Span,
    /// An amount for each block.
    Rate,
}

/// An item's prefix, a field's name, and what the field measures. A key or a plain value has no name.
pub type Column = ([u8; 32], String, Measure);

fn measure(item: &Item, spot: &Spot, now: u128) -> Option<Measure> {
    let (number, name) = (
        spot.number.filter(|it| *it > 0)?,
        if spot.name.is_empty() { &item.name } else { spot.name },
    );
    let is_ahead = (now + 1..now + HORIZON).contains(&number);
    let is_typed = spot.spelt.contains("BlockNumber") && (spot.bytes.len() <= 8);
    let is_untyped = spot.spelt.is_empty() && spot.bytes.len() == 4 && !says(name, OTHER_WORDS);
    match () {
        _ if words(name).windows(2).any(|it| it == ["per", "block"]) => Some(Measure::Rate),
        _ if says(name, SPAN_WORDS) && !says(name, "at end start next") => {
            is_typed.then_some(Measure::Span)
        }
        _ if is_typed
            || is_untyped
                && (says(name, MOMENT_WORDS) || now >= TELLING_HEIGHT && number < 2 * now) =>
        {
            is_ahead.then_some(Measure::Moment)
        }
        _ => None,
    }
}

/// The figures of each column, in order. `now` is the chain's block number.
pub fn columns(schema: &Schema, state: &State, now: u32) -> BTreeMap<Column, Vec<u128>> {
    let mut columns = BTreeMap::<_, Vec<_>>::new();
    for (prefix, item) in schema
        .items
        .iter()
        .filter(|(_, item)| !["System", "ParachainSystem"].contains(&item.pallet.as_str()))
    {
        let Some(layout) = &item.layout else { continue };
        for entry in state.top().under(prefix).take(MAX_ENTRIES) {
            let values = schema.spots(layout.value, entry.value).unwrap_or_default();
            for spot in schema.key_spots(entry.key).iter().chain(&values) {
                if let Some((measure, number)) = measure(item, spot, now.into()).zip(spot.number) {
                    columns.entry((*prefix, spot.name.into(), measure)).or_default().push(number);
                }
            }
        }
    }
    columns.values_mut().for_each(|it| it.sort_unstable());
    columns
}

/// The columns in which most figures are the same in both states, with how many of them are.
pub fn unscaled(
    before: (&Schema, &State),
    after: (&Schema, &State),
    now: u32,
) -> Vec<(Column, Vec<u128>)> {
    let later = columns(after.0, after.1, now);
    let kept = |(column, figures): (Column, Vec<u128>)| {
        let (all, later) = (figures.len(), later.get(&column)?);
        let is_unchanged = figures == *later;
        let kept = Vec::from_iter(figures.into_iter().filter(|it| later.binary_search(it).is_ok()));
        // Among few different figures, a scaled one can well equal another's old value.
        let is_telling =
            column.2 != Measure::Span && kept.chunk_by(PartialEq::eq).count() * 2 > all;
        (is_unchanged || is_telling && kept.len() * 10 > all * 9).then_some((column, kept))
    };
    columns(before.0, before.1, now).into_iter().filter_map(kept).collect()
}

/// The plain values that hold a block's own number, or the next, with what they add to it.
pub fn followers(schema: &Schema, state: &State, number: u32) -> BTreeMap<[u8; 32], u32> {
    let lead = |(prefix, item): (&[u8; 32], &Item)| {
        let stored = u32::from_le_bytes(state.get(prefix)?.try_into().ok()?);
        (!says(&item.name, OTHER_WORDS)).then_some(())?;
        Some((*prefix, stored.checked_sub(number).filter(|it| *it <= 1)?))
    };
    schema.items.iter().filter_map(lead).collect()
}
