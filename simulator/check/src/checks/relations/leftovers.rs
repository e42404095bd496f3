//! What a removed pallet has left in other pallets' storage: locks, holds and reserves under its id, and
//! its own account.
//!
//! An id is the pallet's if one of its constants has it, if it reads like the pallet's name and like no other's,
//! or else if just the pallet's own users have it.

use super::Kind;
use crate::comparison::{HANDFUL, Study, area_of};
use crate::findings::{Findings, Place};
use hashbrown::HashSet;
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Datum, Leaf};
use mbm_text::plain;
use std::collections::BTreeMap;

/// FRAME's lock and reserve identifiers have 8 bytes, and so does a `PalletId`.
const ID_LENS: std::ops::RangeInclusive<usize> = 4..=16;
/// A pallet's account is this, its `PalletId`, and zeros.
const PALLET_ACCOUNT: &[u8] = b"modl";
const MIN_LETTERS: usize = 4;

fn letters(text: &[u8]) -> Vec<u8> {
    text.iter().filter(|it| it.is_ascii_alphabetic()).map(u8::to_ascii_lowercase).collect()
}

/// Whether `id` is a start or an abbreviation of the pallet's name, such as `democrac` or `py/trsry`.
fn resembles(id: &[u8], pallet: &str) -> bool {
    let name = letters(pallet.as_bytes());
    id.split(|byte| b"/:_-".contains(byte)).chain([id]).map(letters).any(|word| {
        let mut rest = name.iter();
        let is_abbreviation =
            word.first() == name.first() && word.iter().all(|it| rest.any(|own| own == it));
        word.len() >= MIN_LETTERS
            && (is_abbreviation || name.len() >= MIN_LETTERS && word.starts_with(&name))
    })
}

fn as_id<'a>(leaf: &Leaf<'a>) -> Option<&'a [u8]> {
    let is_text =
        |id: &[u8]| id.iter().all(|byte| byte.is_ascii_graphic() || b" \0".contains(byte));
    let Datum::Bytes(id) = leaf.datum else { return None };
    (ID_LENS.contains(&id.len()) && !leaf.is_blank && is_text(id)).then_some(id)
}

struct Removed<'s, 'a> {
    study: &'s Study<'a>,
    name: &'a str,
    index: Option<u8>,
    constants: Vec<&'a [u8]>,
    /// The accounts in its keys.
    users: HashSet<Datum<'a>>,
}

impl<'a> Removed<'_, 'a> {
    /// How `leaf` names the pallet, if it does.
    fn label(&self, leaf: &Leaf<'a>, is_id_field: bool) -> Option<String> {
        let survivors = || self.study.new.pallets.values();
        let is_own = |id: &[u8]| {
            let is_theirs = |it: &String| {
                resembles(id, it) || self.study.new.constants(it).any(|(_, value)| value == id)
            };
            (self.constants.contains(&id) || is_id_field && resembles(id, self.name))
                && !survivors().any(is_theirs)
        };
        let quoted = |id: &[u8]| format!("\"{}\"", plain(&String::from_utf8_lossy(id)));
        let is_index_field = || {
            ["pallet", "module", "pallet_index"]
                .iter()
                .any(|it| self.study.paths.path(leaf.field).ends_with(it))
        };
        match leaf.datum {
            Datum::Tag(name) if name == self.name => Some(format!("the variant {name}")),
            Datum::Number(number)
                if Some(number) == self.index.map(u128::from) && is_index_field() =>
            {
                Some(format!("the index {number}"))
            }
            Datum::Bytes(account) if account.len() >= 20 => {
                let id = account
                    .strip_prefix(PALLET_ACCOUNT)?
                    .get(..8)
                    .filter(|id| self.constants.contains(id) && is_own(id))?;
                Some(format!("the account of {}", quoted(id)))
            }
            _ => as_id(leaf).filter(|id| is_own(id)).map(|id| format!("the id {}", quoted(id))),
        }
    }

    fn search(&self, area: &Area, findings: &mut Findings) -> Option<()> {
        /// A field with more values than this holds users' text, and no ids.
        const MAX_IDS: usize = 32;
        let (study, mut shape) = (self.study, self.study.new_shape(area)?);
        let mut holders = BTreeMap::<_, BTreeMap<_, (u64, u64)>>::new();
        for entry in study.after.top().under(area.prefix()) {
            let (key, value) = shape.entry(entry.key, entry.value).unwrap_or_default();
            let is_user = key.iter().any(|leaf| self.users.contains(&leaf.datum));
            for (field, id) in
                key.iter().chain(value).filter_map(|leaf| Some((leaf.field, as_id(leaf)?)))
            {
                if let Some(ids) =
                    Some(holders.entry(field).or_default()).filter(|ids| ids.len() <= MAX_IDS)
                {
                    let (all, users) = ids.entry(id).or_default();
                    (*all, *users) = (*all + 1, *users + u64::from(is_user));
                }
            }
        }
        holders.retain(|_, ids| ids.len() <= MAX_IDS);
        // If a migration has cleaned up here, an id that merely has the same holders is another pallet's.
        let is_users_own = |leaf: &Leaf<'a>| {
            let (id, users) =
                (as_id(leaf).filter(|_| !study.is_written(area))?, self.users.len() as u64);
            let &(all, own) = holders.get(&leaf.field)?.get(id)?;
            let is_nameless = !study.new.pallets.values().any(|it| resembles(id, it));
            let has_rival = holders[&leaf.field].keys().any(|id| resembles(id, self.name));
            (is_nameless && !has_rival && all == own && own >= HANDFUL && own * 10 >= users * 9)
                .then(|| {
                    format!(
                        "the id \"{}\", which just its users have,",
                        plain(&String::from_utf8_lossy(id))
                    )
                })
        };
        for entry in study.after.top().under(area.prefix()) {
            let (key, value) = shape.entry(entry.key, entry.value).unwrap_or_default();
            let label = |leaf| {
                self.label(leaf, holders.contains_key(&leaf.field)).or_else(|| is_users_own(leaf))
            };
            if let Some(label) = key.iter().chain(value).find_map(label) {
                findings.add(Kind::Leftover, Place::default().at(None, entry.key), || {
                    format!("it has {label} of the pallet {}, which the release removes", self.name)
                });
            }
        }
        Some(())
    }
}

pub fn check(study: &Study, findings: &mut Findings) {
    for (prefix, name) in
        study.old.pallets.iter().filter(|(prefix, _)| !study.new.pallets.contains_key(*prefix))
    {
        let items = || {
            study.old.items.keys().filter(|item| item.starts_with(prefix)).map(|item| area_of(item))
        };
        // A pallet that is only renamed keeps its ids, whether or not its entries have followed it.
        let is_new_pallet = |item: &[u8]| study.old.pallet_of(item).is_none();
        let has_heir = |area: Area| {
            let mut same_name = study.new.items.keys().filter(|it| it[16..] == area.prefix()[16..]);
            same_name.any(|it| is_new_pallet(it))
        };
        if items().next().is_some() && items().all(has_heir) {
            continue;
        }
        let mut users = HashSet::new();
        for (area, mut shape) in
            items().filter_map(|area| Some((area.clone(), study.old_shape(&area)?)))
        {
            for entry in study.before.top().under(area.prefix()) {
                let key = shape.key(entry.key).unwrap_or_default().iter().map(|leaf| leaf.datum);
                users.extend(
                    key.filter(|it| matches!(it, Datum::Bytes(account) if account.len() >= 20)),
                );
            }
        }
        let ids = study.old.constants(name).filter(|(constant, _)| constant.contains("Id"));
        let index =
            study.old.pallet_index(name).filter(|index| study.new.pallet_at(*index).is_none());
        let removed =
            Removed { study, name, index, constants: ids.map(|(_, value)| value).collect(), users };
        for area in study
            .new
            .items
            .keys()
            .map(|item| area_of(item))
            .filter(|it| !study.seen.sweeps.bookkeeping.contains(it) || study.is_written(it))
        {
            removed.search(&area, findings);
        }
    }
}
