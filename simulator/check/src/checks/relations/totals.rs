//! Counters and totals: a number that equalled a map's size, or the sum of a field over it.
//!
//! Every size and sum of the old state goes into one table by its amount, so equal ones are found without
//! comparing each item with each other. A total is reported only if none of the things that it equalled
//! still equals it.

use super::Kind;
use super::profile::{Profile, Profiles};
use crate::comparison::{HANDFUL, Study, area_of};
use crate::findings::{Findings, Place};
use mbm_chain::accesses::Area;
use mbm_primitives::decode_strict;
use mbm_primitives::storage::Item;
use mbm_schema::fields::Field;
use std::collections::BTreeMap;

/// FRAME's counted maps keep their size under this, followed by the map's name.
const COUNTER_PREFIX: &str = "CounterFor";
/// Sums of two fields, such as free and reserved, are tried for an item with at most this many.
const MAX_PAIRED_FIELDS: usize = 12;
/// An amount below `CHANCE_AMOUNT` could equal a sum by chance, so it counts as a total only if its name
/// says so. A total of another pallet's map must be at least `CHANCE_AMOUNT_ACROSS_PALLETS`.
const CHANCE_AMOUNT: u128 = 100;
const CHANCE_AMOUNT_ACROSS_PALLETS: u128 = 10_000;
const TOTAL_WORDS: [&str; 6] = ["count", "total", "sum", "num", "size", "len"];
/// A number with such a word in its name, such as a next id, equals a map's size only until an entry is
/// removed. It is right not to fall then, so it is not taken for a total.
const CURSOR_WORDS: [&str; 8] =
    ["next", "last", "max", "min", "limit", "index", "nonce", "current"];

/// The fields that are added up. With none, it is the number of entries.
type Measure = Vec<Field>;

fn measures(profile: &Profile) -> Vec<(Measure, u128)> {
    let sums = profile.columns.iter().filter(|(_, it)| !it.is_key && it.terms > 0);
    let sums: Vec<_> = sums.map(|(field, column)| (*field, column.sum)).collect();
    let mut measures = vec![(Vec::new(), profile.entries.into())];
    for (position, &(field, sum)) in sums.iter().enumerate() {
        measures.push((vec![field], sum));
        let earlier = sums[..position].iter().filter(|_| sums.len() <= MAX_PAIRED_FIELDS);
        measures.extend(
            earlier.map(|(other, its_sum)| (vec![*other, field], sum.wrapping_add(*its_sum))),
        );
    }
    measures
}

fn terms(profile: &Profile, measure: &Measure) -> u64 {
    measure.iter().map(|field| profile.columns[field].terms).max().unwrap_or(profile.entries)
}

struct Totals<'s, 'a> {
    study: &'s Study<'a>,
    before: &'s Profiles,
    after: Profiles,
}

impl Totals<'_, '_> {
    fn profile_after(&mut self, area: &Area) -> &Profile {
        let study = self.study;
        let profile = || study.new_shape(area).map(|shape| Profile::of(study.after, area, shape));
        self.after.entry(area.clone()).or_insert_with(|| profile().unwrap_or_default())
    }

    /// What the measure comes to in each of the item's homes. It is empty if its fields are gone.
    fn amounts_after(&mut self, area: &Area, measure: &Measure) -> Vec<u128> {
        let study = self.study;
        let amount = |home: Area| {
            let fields = measure
                .iter()
                .map(|field| study.field_in(area, &home, *field))
                .collect::<Option<Vec<_>>>()?;
            let profile = self.profile_after(&home);
            let sum = |field| {
                profile.columns.get(field).map(|it| it.sum).or((profile.entries == 0).then_some(0))
            };
            match measure.is_empty() {
                true => Some(profile.entries.into()),
                false => fields
                    .iter()
                    .try_fold(0, |total: u128, field| Some(total.wrapping_add(sum(field)?))),
            }
        };
        study.homes(area).into_iter().filter_map(amount).collect()
    }

    /// What the measure of `area` has come to, unless that can still be `total`, or cannot be told.
    fn broken(
        &mut self,
        (area, measure): (&Area, &Measure),
        own: &Area,
        total: u128,
    ) -> Option<u128> {
        let amounts = self.amounts_after(area, measure);
        let all = amounts
            .iter()
            .copied()
            .reduce(u128::wrapping_add)
            .filter(|all| *all != total && !amounts.contains(&total))?;
        let homes = self.study.homes(area);
        // A field may have been split in two, or a part of it moved to another item.
        let is_other_measure = homes.iter().any(|home| {
            measures(self.profile_after(home))
                .iter()
                .any(|(it, amount)| *amount == total && it.is_empty() == measure.is_empty())
        });
        let is_own = |gainer: &Area, _| gainer == own || homes.contains(gainer);
        let has_moved = !measure.is_empty()
            && total.checked_sub(all).is_some_and(|it| self.study.went_elsewhere(it, is_own));
        (!is_other_measure && !has_moved).then_some(all)
    }

    fn describe(&self, area: &Area, measure: &Measure) -> String {
        let fields: Vec<_> = measure.iter().map(|field| self.study.paths.name(*field)).collect();
        match (fields.join(" and "), self.study.name(area)) {
            (fields, item) if fields.is_empty() => format!("the number of entries in {item}"),
            (fields, item) => format!("the sum of {fields} over {item}"),
        }
    }

    /// The item's name and the field's, in lower case.
    fn name_of(&self, area: &Area, field: Field) -> String {
        let study = self.study;
        format!("{} {}", study.seen.area_name(area).1, study.paths.path(field)).to_lowercase()
    }

    /// Whether it is more than chance that `field` of `own` equals the measure of `area`.
    fn is_plausible(
        &self,
        (own, field): (&Area, Field),
        (area, measure): (&Area, &Measure),
    ) -> bool {
        let (study, column) = (self.study, &self.before[own].columns[&field]);
        let is_same_pallet = own.prefix()[..16] == area.prefix()[..16];
        let name = self.name_of(own, field);
        let says = |words: &[&str]| words.iter().any(|word| name.contains(word));
        let is_total = says(&TOTAL_WORDS)
            || !says(&CURSOR_WORDS) && !name.trim().ends_with("id") && column.sum >= CHANCE_AMOUNT;
        let varies = |profile: &Profile, field| profile.columns[field].probes.len() > 1;
        match (study.is_map(own), &measure[..]) {
            _ if own == area => false,
            (false, []) => is_same_pallet && is_total,
            (false, _) => {
                is_total && (is_same_pallet || column.sum >= CHANCE_AMOUNT_ACROSS_PALLETS)
            }
            // Totals for each key of another map, or lists that index it. The smaller map sums the larger up.
            (true, fields) => {
                is_same_pallet
                    && column.sum >= CHANCE_AMOUNT
                    && fields.len() <= 1
                    && (varies(&self.before[own], &field) || self.before[own].entries == 1)
                    && fields.iter().all(|it| varies(&self.before[area], it))
                    && (self.before[own].entries, own) < (self.before[area].entries, area)
            }
        }
    }
}

pub fn check(study: &Study, before: &Profiles, findings: &mut Findings) {
    counted_maps(study, findings);
    let mut by_amount = BTreeMap::<u128, Vec<(&Area, Measure)>>::new();
    for (area, profile) in before {
        for (measure, amount) in
            measures(profile).into_iter().filter(|(it, _)| terms(profile, it) >= HANDFUL)
        {
            by_amount.entry(amount).or_default().push((area, measure));
        }
    }
    let mut totals = Totals { study, before, after: Profiles::new() };
    let is_counter = |area: &Area| study.seen.area_name(area).1.starts_with(COUNTER_PREFIX);
    for (own, profile) in before.iter().filter(|(area, _)| !is_counter(area)) {
        let fault =
            profile.columns.iter().filter(|(_, it)| !it.is_key).find_map(|(&field, column)| {
                let equals = by_amount
                    .get(&column.sum)?
                    .iter()
                    .filter(|(area, it)| totals.is_plausible((own, field), (area, it)));
                let equals: Vec<_> = equals.collect();
                (study.is_written(own) || equals.iter().any(|(area, _)| study.is_written(area)))
                    .then_some(())?;
                let total = totals
                    .amounts_after(own, &vec![field])
                    .into_iter()
                    .reduce(u128::wrapping_add)?;
                let broken =
                    equals.iter().map(|(area, measure)| totals.broken((area, measure), own, total));
                let amount = *broken.collect::<Option<Vec<_>>>()?.first()?;
                Some((field, column.sum, total, equals[0], amount))
            });
        let Some((field, was, total, (area, measure), amount)) = fault else { continue };
        let home = study
            .homes(own)
            .into_iter()
            .rfind(|home| totals.profile_after(home).entries > 0)
            .unwrap_or(own.clone());
        let (subject, key) = match study.is_map(own) {
            true => (totals.describe(own, &vec![field]), None),
            false => (study.paths.name(field), Some(home.prefix())),
        };
        let place = Place {
            item: Some(home.prefix()),
            key,
            old_key: key.and(Some(own.prefix())),
            related: Some(area.prefix()),
            ..Place::default()
        };
        // A number that equalled a map's size may be the next id, so it is only a warning. One that
        // equalled a sum and has "total" in its name is surely a total, so it is an error.
        let name = totals.name_of(own, field);
        let is_named_sum = !measure.is_empty() && name.contains("total");
        let kind = if is_named_sum { Kind::NamedTotalBroken } else { Kind::TotalBroken };
        findings.add(kind, place, || {
            format!(
                "{subject} was {was}, as was {}; now it is {total}, and that is {amount}",
                totals.describe(area, measure)
            )
        });
    }
}

/// A counted map's counter must be right, unless it was wrong before. That needs no guess.
fn counted_maps(study: &Study, findings: &mut Findings) {
    for (prefix, item) in &study.new.items {
        let Some(name) = item.name.strip_prefix(COUNTER_PREFIX) else { continue };
        let map = Item::prefix_of(&item.pallet, name);
        let is_new = study.old.owner(prefix).is_none();
        if study.new.owner(&map).is_none()
            || !(is_new || study.is_written(&area_of(prefix)) || study.is_written(&area_of(&map)))
        {
            continue;
        }
        let figures = |state: &mbm_state::State| {
            let wide =
                |bytes| decode_strict::<u32>(bytes).map(u64::from).or(decode_strict(bytes)).ok();
            Some((state.get(prefix).map_or(Some(0), wide)?, state.top().under(&map).count() as u64))
        };
        let was_right =
            is_new || figures(study.before).is_some_and(|(counter, entries)| counter == entries);
        if let Some((counter, entries)) =
            figures(study.after).filter(|(counter, entries)| was_right && counter != entries)
        {
            let place = Place { related: Some(&map), ..Place::default().at(None, prefix) };
            findings.add(Kind::CounterWrong, place, || {
                format!("it says {counter}, and {}.{name} has {entries} entries", item.pallet)
            });
        }
    }
}
