//! Compares what an act writes to the pallets' own storage.

use super::money::ROUNDING;
use super::{Difference, Nature, Trial, stems};
use crate::scenario::Expected;
use mbm_interface::Figure;
use mbm_schema::ITEM_PREFIX_LEN;
use mbm_schema::diff::{ChangeKind, compare_item};
use mbm_schema::show::{Row, side_by_side};
use mbm_text::some_of;

fn numbers(row: &Row) -> Option<(i128, i128)> {
    let number = |text: &Option<String>| text.as_deref()?.parse().ok();
    number(&row.before).zip(number(&row.after))
}

impl Trial<'_, '_> {
    /// The first entry that the act leaves in another way on the new chain, although it found the same on both.
    pub(super) fn writes(&self) -> Option<Difference> {
        let (old, new) = (self.twins.old.schema(), self.twins.new.schema());
        let (old_after, new_after) = (self.old_after?.state(), self.new_after?.state());
        let differing = self.before.writes.iter().filter_map(|(key, found)| {
            let change = compare_item((old, old.owner(key)?), (new, new.owner(key)?));
            let is_alike = change.as_ref().is_none_or(|it| it.kind == ChangeKind::Compatible);
            let (was, is, is_written) =
                (old_after.get(key), new_after.get(key), self.after.writes.get(key));
            let found_now = is_written.map_or(is, Option::as_deref);
            let differs = match is_alike {
                true => found_now == found.as_deref() && was != is,
                // Under another type, only that it is not written at all can be told.
                false => {
                    change?.path.starts_with("value")
                        && is_written.is_none()
                        && found_now.is_some() == found.is_some()
                        && found.is_some() != was.is_some()
                }
            };
            differs.then_some((key, was, is))
        });
        let mut differing = differing.peekable();
        differing.peek()?;
        // A counter that stood elsewhere gives other ids.
        let is_apart = |(key, found): (&Vec<u8>, _)| {
            key.len() == ITEM_PREFIX_LEN && self.after.writes.get(key).is_some_and(|it| it != found)
        };
        (!self.before.writes.iter().any(is_apart)).then_some(())?;
        // What depends on the block's number, its time or its hash differs on the old chain too, a block later.
        let later = self.twins.old.later()?.perform(self.act).1?;
        let with_rows = |(key, was, is): (&Vec<u8>, Option<&[u8]>, Option<&[u8]>)| {
            // Both values are shown by the old release's types where they fit, so that a new SS58 prefix
            // does not make equal accounts look different.
            let spelt = |value: &[u8]| {
                if old.validate(key, value).is_ok() { old } else { new }.rows(key, value)
            };
            let [before, after] = [was, is].map(|it| it.map(spelt).unwrap_or_default());
            let is_rounded = |row: &Row| {
                numbers(row)
                    .is_some_and(|(old, new)| old.abs_diff(new) <= old.unsigned_abs() / ROUNDING)
            };
            let rows = Vec::from_iter(
                side_by_side(before, after)
                    .into_iter()
                    .filter(|it| it.differs() && !is_rounded(it)),
            );
            (!rows.is_empty()).then(|| (key.clone(), was.map(Vec::from), rows))
        };
        let (key, was, rows) =
            differing.filter(|(key, was, _)| later.state().get(key) == *was).find_map(with_rows)?;
        let key = &key;
        let told = |row: &Row| {
            let [was, is] = [&row.before, &row.after].map(|it| it.as_deref().unwrap_or("nothing"));
            format!("{} {was} -> {is}", row.field).trim_start().to_owned()
        };
        let figures = rows.iter().map(|row| self.figure_behind(old.owner(key)?, row));
        let figure = figures.collect::<Option<Vec<_>>>().and_then(|all| all.into_iter().next());
        let detail = format!(
            "now leaves another value in {}: {}",
            old.show_key(key),
            some_of(rows.iter().map(told), 2)
        );
        let expected = Expected::Entry(key.clone(), was);
        Some(self.difference(figure.map_or(Nature::Writes, Nature::Explained), detail, expected))
    }

    /// A changed price that accounts for the two figures, or a constant of the pallet that is named like the field.
    fn figure_behind(&self, item: &mbm_schema::Item, row: &Row) -> Option<Figure> {
        let numbers = numbers(row);
        // A bound shows in which parts there are, and any other constant in the field itself.
        let own = if numbers.is_some() {
            row.field.rsplit('.').next().unwrap_or_default()
        } else {
            &row.field
        };
        let names = stems(if own.is_empty() { &item.name } else { own });
        let is_it = |it: &&Figure| {
            let step = (it.new as i128).wrapping_sub(it.old as i128);
            it.pallet == item.pallet
                && (!it.is_amount && !stems(&it.constant).is_disjoint(&names)
                    || numbers.is_some_and(|(old, new)| new.wrapping_sub(old) == step))
        };
        numbers
            .and_then(|(old, new)| self.price_behind(old, new))
            .or_else(|| self.twins.setting.figures.iter().find(is_it).cloned())
    }
}
