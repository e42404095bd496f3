//! References: a field of one item, or a part of its key, whose values were all keys of a map.
//!
//! A handful of each field's values go into one table, and one pass over all keys finds the maps that have
//! the whole handful. Only those few candidates are then checked on every entry, and only where the upgrade
//! has written to one side.

use super::Kind;
use super::profile::{Class, Profiles};
use crate::comparison::Delta;
use crate::comparison::flows::Flow;
use crate::comparison::{HANDFUL, Study, digest};
use crate::findings::{Findings, Place};
use hashbrown::{HashMap, HashSet};
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Field, Shape};
use mbm_state::State;
use std::collections::BTreeMap;

/// A field is checked against at most this many maps.
const MAX_TARGETS: usize = 4;
/// The last words of a field that holds another map's key.
const ID_WORDS: [&str; 3] = ["id", "index", "key"];

/// All parts of some maps' keys, and their classes.
#[derive(Default)]
struct Keys {
    digests: HashSet<u64>,
    classes: HashSet<Class>,
}

impl Keys {
    fn add<'a>(&mut self, state: &'a State, area: &Area, shape: Option<Shape<'a>>) {
        let Some(mut shape) = shape else { return };
        for entry in state.top().under(area.prefix()) {
            for leaf in shape.key(entry.key).unwrap_or_default() {
                self.digests.insert(digest(leaf.datum));
                self.classes.extend(Class::of(leaf));
            }
        }
    }

    /// The entries whose `field` is no key. A blank field refers to nothing.
    fn dangling<'a>(
        &self,
        state: &'a State,
        area: &Area,
        mut shape: Shape<'a>,
        field: Field,
    ) -> Vec<&'a [u8]> {
        let dangles = |entry: &mbm_state::Entry<'a>| {
            let (key, value) = shape.entry(entry.key, entry.value).unwrap_or_default();
            let mut own =
                key.iter().chain(value).filter(|leaf| leaf.field == field && !leaf.is_blank);
            // With keys of another class now, the field was not meant to follow them.
            let can_refer = |class| self.classes.is_empty() || self.classes.contains(&class);
            own.any(|leaf| {
                Class::of(leaf).is_some_and(can_refer)
                    && !self.digests.contains(&digest(leaf.datum))
            })
        };
        state.top().under(area.prefix()).filter(dangles).map(|entry| entry.key).collect()
    }
}

/// For each field, the maps whose keys have all of its probes.
fn candidates<'p>(
    study: &Study,
    profiles: &'p Profiles,
) -> BTreeMap<(&'p Area, Field), Vec<&'p Area>> {
    let mut probes = HashMap::<_, Vec<_>>::new();
    for (area, profile) in profiles {
        for (field, column) in
            profile.columns.iter().filter(|(_, it)| it.probes.len() as u64 == HANDFUL)
        {
            let Some(class) = column.class else { continue };
            // Small numbers are in every map, so those are looked for in their own pallet only.
            let scope = (class == Class::Number).then(|| &area.prefix()[..16]);
            column
                .probes
                .iter()
                .for_each(|probe| probes.entry((scope, *probe)).or_default().push((area, *field)));
        }
    }
    let mut found = BTreeMap::<_, Vec<_>>::new();
    for target in profiles.iter().filter(|(_, it)| it.entries >= HANDFUL).map(|(area, _)| area) {
        let Some(mut shape) = study.old_shape(target) else { continue };
        let (mut hits, mut met) = (BTreeMap::<_, u64>::new(), HashSet::new());
        for entry in study.before.top().under(target.prefix()) {
            for leaf in shape.key(entry.key).unwrap_or_default() {
                let probe = (
                    (Class::of(leaf) == Some(Class::Number)).then(|| &target.prefix()[..16]),
                    digest(leaf.datum),
                );
                let columns = probes.get(&probe).filter(|_| met.insert(probe));
                columns
                    .into_iter()
                    .flatten()
                    .for_each(|column| *hits.entry(*column).or_default() += 1);
            }
        }
        hits.into_iter()
            .filter(|(_, hits)| *hits == HANDFUL)
            .for_each(|(column, _)| found.entry(column).or_default().push(target));
    }
    found
}

/// Whether the upgrade could have broken the reference, and it is more than chance that it held.
fn is_at_risk(
    study: &Study,
    profiles: &Profiles,
    (area, field): (&Area, Field),
    target: &Area,
) -> bool {
    let column = &profiles[area].columns[&field];
    let (path, target_name) =
        (study.paths.path(field).to_lowercase(), study.seen.area_name(target).1.to_lowercase());
    let last_word = path
        .trim_end_matches(['[', ']'])
        .rsplit(['.', '_'])
        .next()
        .unwrap_or_default()
        .trim_end_matches('s');
    let is_named_so =
        ID_WORDS.contains(&last_word) || last_word.len() > 2 && target_name.contains(last_word);
    let is_near = area.prefix()[..16] == target.prefix()[..16]
        || target_name.starts_with("account")
        || is_named_so;
    let has_lost_keys = study.deltas.get(target).is_some_and(|it| !it.deleted.is_empty());
    let has_new_entries = study
        .homes(area)
        .iter()
        .any(|home| study.deltas.get(home).is_some_and(|it| !it.created.is_empty()));
    let in_place = study.flows.get(&(area.clone(), area.clone()));
    let has_new_values =
        in_place.and_then(|flow| flow.fields.get(&field)).is_some_and(|fate| fate.changed() > 0);
    let is_touched = has_lost_keys || has_new_entries || has_new_values;
    match (column.class == Some(Class::Number), column.is_key) {
        _ if study.folded.contains(target) || area == target && column.is_key => false,
        (_, true) => is_near && is_touched,
        (false, false) => has_lost_keys || is_near && is_touched,
        // An unnamed number must have been an index: about one value for each key.
        (true, false) => {
            let is_index = area != target
                && column.terms.abs_diff(profiles[target].entries) <= 1
                && !path.contains(char::is_alphabetic);
            is_named_so && is_touched || is_index && (has_lost_keys || has_new_entries)
        }
    }
}

pub fn check(study: &Study, profiles: &Profiles, findings: &mut Findings) {
    let has_changed_values = |flow: &Flow| flow.fields.values().any(|fate| fate.changed() > 0);
    let has_other_keys = |(area, it): (&Area, &Delta)| {
        study.is_map(area)
            && area.prefix().len() == 32
            && !mbm_primitives::storage::is_version_key(area.prefix())
            && it.created.len() + it.deleted.len() > 0
    };
    if !study.deltas.iter().any(has_other_keys) && !study.flows.values().any(has_changed_values) {
        return;
    }
    let (mut old_keys, mut new_keys) = (BTreeMap::<_, Keys>::new(), BTreeMap::<_, Keys>::new());
    let mut reported = std::collections::BTreeSet::new();
    for ((area, field), mut targets) in candidates(study, profiles) {
        targets.retain(|target| {
            is_at_risk(study, profiles, (area, field), target) && !study.homes(target).is_empty()
        });
        targets.sort_by_key(|target| profiles[*target].entries);
        for (target, home) in targets
            .into_iter()
            .take(MAX_TARGETS)
            .flat_map(|it| study.homes(area).into_iter().map(move |home| (it, home)))
        {
            let is_own_entries = home == *area || !study.folded.contains(area);
            let now = study
                .field_in(area, &home, field)
                .zip(study.new_shape(&home))
                .filter(|_| is_own_entries && !reported.contains(&home));
            let (Some((new_field, new_shape)), Some(old_shape)) = (now, study.old_shape(area))
            else {
                continue;
            };
            let keys = new_keys.entry(target).or_insert_with(|| {
                let mut keys = Keys::default();
                study
                    .homes(target)
                    .iter()
                    .for_each(|it| keys.add(study.after, it, study.new_shape(it)));
                keys
            });
            let mut dangling = keys.dangling(study.after, &home, new_shape, new_field);
            // The entries that another map had of its own never promised this.
            dangling.retain(|key| home == *area || study.before.get(key).is_none());
            if dangling.is_empty() {
                continue;
            }
            let keys = old_keys.entry(target).or_insert_with(|| {
                let mut keys = Keys::default();
                keys.add(study.before, target, study.old_shape(target));
                keys
            });
            if keys.dangling(study.before, area, old_shape, field).is_empty() {
                let place = Place {
                    related: Some(target.prefix()),
                    ..Place::default().at(None, dangling[0])
                };
                findings.add_many(Kind::Dangling, place, dangling.len() as u64, || {
                    format!(
                        "{} was a key of {} in every entry, and is none in this one",
                        study.paths.name(field),
                        study.name(target)
                    )
                });
                reported.insert(home);
            }
        }
    }
}
