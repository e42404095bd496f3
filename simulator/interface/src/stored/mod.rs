//! The calls that a chain holds for later, and whether they still mean the same after an upgrade.
//!
//! `find` collects them from a state. A migration may move or rewrite them, so the calls of the two states are
//! matched by their bytes and their readings, and not by their keys.

mod find;
mod reading;

pub use find::{Stored, open_hashes, stored_calls};

use crate::{Alert, Concern};
use mbm_schema::Schema;
use mbm_state::State;
use reading::Reading;
use std::collections::BTreeMap;

/// A stored call that does not do what it did.
pub struct Broken {
    pub stored: Stored,
    pub was: String,
    /// Its reading now, or why it has none.
    pub is: Result<String, mbm_schema::ValueError>,
}

impl Broken {
    /// `wait` says how long it is until a block, for one that is yet to come.
    pub fn sentence(&self, wait: impl Fn(u64) -> Option<String>) -> String {
        let due = self.stored.due.map(|block| {
            let wait = wait(block).map(|it| format!(", in {it}")).unwrap_or_default();
            format!(". It is due at block {}{wait}", mbm_text::number(block))
        });
        let is = match &self.is {
            Ok(reading) => format!("now reads as {reading}"),
            Err(cause) => format!("no longer decodes, as {cause}"),
        };
        format!("the stored call {} {is}{}", self.was, due.unwrap_or_default())
    }
}

/// The calls that `before` holds, and that are misread in `after`. `has_run` tells those that left the state by
/// being dispatched under the new runtime.
pub fn broken(
    (old, before): (&Schema, &State),
    (new, after): (&Schema, &State),
    has_run: impl Fn(&Stored) -> bool,
) -> Vec<Broken> {
    let read = |it: Stored| Some((Reading::of(old, &it.call).ok()?, it));
    let earlier = Vec::from_iter(stored_calls(old, before).into_iter().filter_map(read));
    let mut later = stored_calls(new, after);
    let keys = std::collections::BTreeSet::from_iter(later.iter().map(|it| it.key.clone()));
    // An entry that holds a call as a value does not decode if the call does not.
    let is_unread = |it: &Stored| {
        let value = after.get(&it.key);
        value == before.get(&it.key)
            && value.is_some_and(|value| {
                new.owner(&it.key).is_some() && new.validate(&it.key, value).is_err()
            })
    };
    let left = earlier
        .iter()
        .map(|it| &it.1)
        .filter(|it| !keys.contains(&it.key) && is_unread(it) || has_run(it));
    later.extend(left.cloned());

    let by_bytes = BTreeMap::from_iter(earlier.iter().map(|(reading, it)| (&it.call, reading)));
    let mut by_key = BTreeMap::<_, Vec<_>>::new();
    earlier.iter().for_each(|it| by_key.entry(&it.1.key).or_default().push(it));
    // For each call's name, how many more of it there are than there were. A migration that renumbers two
    // calls can give each the other's old bytes.
    let mut surplus = BTreeMap::<String, i64>::new();
    let readings = Vec::from_iter(later.iter().map(|it| Reading::of(new, &it.call)));
    earlier.iter().for_each(|(it, _)| *surplus.entry(it.name()).or_default() -= 1);
    readings.iter().flatten().for_each(|it| *surplus.entry(it.name()).or_default() += 1);

    let judge = |(stored, reading): (Stored, Result<Reading, _>)| {
        let in_its_place = by_key
            .get(&stored.key)
            .and_then(|all| all.iter().find(|it| it.1.position == stored.position));
        let is_untouched = in_its_place.is_some_and(|it| it.1.call == stored.call);
        let (was, is_sound) = match (by_bytes.get(&stored.call), &reading) {
            (Some(was), Ok(is)) => {
                let is_renumbered =
                    !is_untouched && was.name() != is.name() && surplus[&is.name()] <= 0;
                (*was, was.is_same(is, new) || is_renumbered)
            }
            (Some(was), Err(_)) => (*was, false),
            // Any bytes can be a preimage.
            (None, _) if stored.is_loose => return None,
            (None, Ok(is)) => {
                let was = &in_its_place?.0;
                let is_still_there = old_name_exists(new, was);
                (was, was.name() == is.name() || surplus[&is.name()] <= 0 || !is_still_there)
            }
            (None, Err(_)) => match in_its_place {
                Some(it) => (&it.0, false),
                // It was moved and rewritten, unless it never was a call.
                None if before.get(&stored.key) == after.get(&stored.key) => return None,
                None => (
                    &earlier.iter().find(|it| it.1.call.get(..2) == stored.call.get(..2))?.0,
                    false,
                ),
            },
        };
        (!is_sound).then(|| Broken { was: was.text.clone(), is: reading.map(|it| it.text), stored })
    };
    let mut broken = Vec::from_iter(later.into_iter().zip(readings).filter_map(judge));
    broken.sort_by_key(|it| it.stored.due.unwrap_or(u64::MAX));
    broken
}

/// The calls of `state` that `new` would misread, if no migration touched them.
pub fn alerts(old: &Schema, new: &Schema, state: &State) -> Vec<Alert> {
    let alert = |broken: Broken| {
        let key = &broken.stored.key;
        let message = format!("in {}, {}", old.show_key(key), broken.sentence(|_| None));
        Alert {
            concern: Concern::StoredCall,
            subject: old.owner(key).map(|it| it.path()).unwrap_or_default(),
            message,
        }
    };
    broken((old, state), (new, state), |_| false).into_iter().map(alert).collect()
}

/// A migration that replaces a call which is gone has had no choice.
fn old_name_exists(new: &Schema, was: &Reading) -> bool {
    was.name()
        .split_once('.')
        .is_some_and(|(pallet, call)| new.call_indices(pallet, call).is_some())
}
