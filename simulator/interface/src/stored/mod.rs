//! The calls that a chain holds for later, and whether they still mean the same after an upgrade.
//!
//! `find` collects them from a state. A migration may move or rewrite them, so each call of the later state is
//! first paired with the one that it was. `reading` then compares the two.

mod find;
mod reading;

pub use find::{Holdings, Stored, open_hashes};

use crate::{Alert, Concern};
use mbm_schema::{ITEM_PREFIX_LEN, Schema, ValueError};
use mbm_state::State;
use reading::Reading;
use std::collections::{BTreeMap, BTreeSet};

pub enum Fate {
    ReadsAs(String),
    Undecodable(ValueError),
    PreimageGone,
}

/// A stored call that does not do what it did.
pub struct Broken {
    pub stored: Stored,
    pub was: String,
    pub fate: Fate,
}

impl Broken {
    /// A preimage that nothing waits for, and that can no longer run at all, does no harm by itself.
    pub fn concern(&self) -> Concern {
        let is_harmless = self.stored.is_loose && matches!(self.fate, Fate::Undecodable(_));
        if is_harmless { Concern::StalePreimage } else { Concern::StoredCall }
    }

    /// `wait` says how long it is until a block, for one that is yet to come.
    pub fn sentence(&self, wait: impl Fn(u64) -> Option<String>) -> String {
        let due = self.stored.due.map(|block| {
            let wait = wait(block).map(|it| format!(", in {it}")).unwrap_or_default();
            format!(". It is due at block {}{wait}", mbm_text::number(block))
        });
        let is = match &self.fate {
            Fate::ReadsAs(reading) => format!("now reads as {reading}"),
            Fate::Undecodable(cause) => format!("no longer decodes, as {cause}"),
            Fate::PreimageGone => "has lost its preimage".into(),
        };
        format!("the stored call {} {is}{}", self.was, due.unwrap_or_default())
    }
}

/// For each of the `later` calls, the one of the `earlier` that it was: by its task's name, by its place in an
/// agenda that has kept its length, by its entry, or else by its bytes.
fn origins<'a>(earlier: &'a [Stored], later: &[Stored]) -> Vec<Option<&'a Stored>> {
    let item = |it: &Stored| it.key[..ITEM_PREFIX_LEN].to_vec();
    let by_task =
        BTreeMap::from_iter(earlier.iter().filter_map(|it| Some((it.task.as_ref()?, it))));
    let by_entry = BTreeMap::from_iter(earlier.iter().map(|it| ((&it.key, it.position), it)));
    let by_bytes = BTreeMap::from_iter(earlier.iter().map(|it| (&it.call, it)));
    let unnamed = |all: &[Stored], prefix: &[u8]| {
        Vec::from_iter((0..all.len()).filter(|at| {
            all[*at].due.is_some() && all[*at].task.is_none() && all[*at].key.starts_with(prefix)
        }))
    };
    let mut by_order = BTreeMap::new();
    for prefix in BTreeSet::from_iter(later.iter().map(item)) {
        let (was, is) = (unnamed(earlier, &prefix), unnamed(later, &prefix));
        by_order.extend(
            is.iter()
                .zip(&was)
                .filter(|_| was.len() == is.len())
                .map(|(is, was)| (*is, &earlier[*was])),
        );
    }
    let origin = |(at, it): (usize, &Stored)| {
        let in_its_entry = by_entry.get(&(&it.key, it.position));
        let untouched = in_its_entry.filter(|was| was.call == it.call);
        let named = it.task.as_ref().and_then(|task| by_task.get(task));
        named
            .or(untouched)
            .or(by_order.get(&at))
            .or(by_bytes.get(&it.call))
            .or(in_its_entry.filter(|_| it.due.is_none()))
            .copied()
    };
    later.iter().enumerate().map(origin).collect()
}

/// The calls that `before` holds, and that are misread in `after`.
pub fn broken(before: Holdings, after: Holdings) -> Vec<Broken> {
    let (old, new) = (before.schema, after.schema);
    let (earlier, mut later) = (before.calls(None), after.calls(Some(before)));
    // An entry that holds a call as a value does not decode if the call does not.
    let is_unread = |it: &&Stored| {
        let value = after.state.get(&it.key);
        value == before.state.get(&it.key)
            && value.is_some_and(|value| new.validate(&it.key, value).is_err())
    };
    later.extend(earlier.iter().filter(is_unread).cloned());
    let judge = |(stored, origin): (&Stored, Option<&Stored>)| {
        let was = Reading::of(old, &origin?.call).ok()?;
        let still_exists = || {
            was.name()
                .split_once('.')
                .is_some_and(|(pallet, call)| new.call_indices(pallet, call).is_some())
        };
        let fate = match Reading::of(new, &stored.call) {
            _ if stored.has_lost_preimage => Fate::PreimageGone,
            Err(cause) => Fate::Undecodable(cause),
            Ok(is) if stored.call == origin?.call && was.is_same(&is) => return None,
            // A migration has re-encoded the call. That is fine if it is still the same call, or if the
            // new runtime no longer has the old call, so that the migration had to store another.
            Ok(is)
                if stored.call != origin?.call && (was.name() == is.name() || !still_exists()) =>
            {
                return None;
            }
            Ok(is) => Fate::ReadsAs(is.text),
        };
        Some(Broken { stored: stored.clone(), was: was.text, fate })
    };
    let mut broken = Vec::from_iter(later.iter().zip(origins(&earlier, &later)).filter_map(judge));
    broken.sort_by_key(|it| it.stored.due.unwrap_or(u64::MAX));
    broken
}

/// The calls of `state` that `new` would misread, if no migration touched them.
pub fn alerts(old: &Schema, new: &Schema, state: &State) -> Vec<Alert> {
    let alert = |broken: Broken| {
        let key = &broken.stored.key;
        let message = format!("in {}, {}", old.show_key(key), broken.sentence(|_| None));
        Alert {
            concern: broken.concern(),
            subject: old.owner(key).map(|it| it.path()).unwrap_or_default(),
            message,
        }
    };
    let [before, after] = [old, new].map(|schema| Holdings { schema, state, dispatched: &[] });
    broken(before, after).into_iter().map(alert).collect()
}
