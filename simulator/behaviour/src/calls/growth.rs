//! The later rounds, in which both chains keep the calls that have created something.

use super::lore::Anchor;
use super::{Call, Explorer};
use crate::act::Act;
use crate::twins::Twins;

impl<'r> Explorer<'r> {
    /// Tries a call again if it has not succeeded, or has not been built on.
    pub(super) fn later_round(&mut self, call: Call<'r>, round: usize) {
        let (name, known) = (call.name(), self.successes.get(&call.name()).cloned());
        let (act, next) = match known {
            Some(_) if round > 1 => return,
            Some(act) => {
                let (before, after) = self.twins.old.perform(&act);
                if !(before.is_ok()
                    && after.is_some_and(|it| self.has_created(call.pallet, it.state())))
                {
                    return;
                }
                let next = self.twins.compare(&act, &mut self.observed).1;
                (act, next)
            }
            None => {
                let successes = self.search(call, round).0;
                let Some((act, next)) = self.compare_until_alike(call, &successes, 1) else {
                    return;
                };
                self.vary(&act, true);
                self.doubt(call);
                self.successes.insert(name, act.clone());
                (act, next)
            }
        };
        let next = next.filter(|it| {
            self.has_created(call.pallet, it.old.state()) && self.has_same_keys(call.pallet, it)
        });
        if let Some((next, open)) = next.and_then(|it| it.when_open().map(|open| (it, open))) {
            self.learn(&act, &next);
            self.twins = open;
        }
    }

    /// Whether the pallet has more in `after`, and has lost nothing.
    fn has_created(&self, pallet: &str, after: &mbm_state::State) -> bool {
        let own = self
            .twins
            .old
            .state()
            .differences(after)
            .filter(|it| self.schema.pallet_of(it.key) == Some(pallet));
        let growth =
            Vec::from_iter(own.map(|it| it.other.map(<[u8]>::len).cmp(&it.own.map(<[u8]>::len))));
        growth.iter().any(|it| it.is_gt()) && !growth.iter().any(|it| it.is_lt())
    }

    /// An id that comes from a block's number or hash would be known to one chain only.
    fn has_same_keys(&self, pallet: &str, next: &Twins) -> bool {
        let created =
            self.twins.old.state().differences(next.old.state()).filter(|it| it.own.is_none());
        let mut kept = created.filter(|it| {
            self.schema.pallet_of(it.key) == Some(pallet)
                && next.new.schema().owner(it.key).is_some()
        });
        kept.all(|it| next.new.state().get(it.key).is_some())
    }

    /// Takes the values of a call, and of the entries that it has written, for later calls.
    fn learn(&mut self, act: &Act, next: &Twins<'r>) {
        let (schema, mut anchor) = (
            self.schema,
            Anchor { accounts: Vec::from_iter(act.account().map(Vec::from)), ..Anchor::default() },
        );
        let written = self
            .twins
            .old
            .state()
            .differences(next.old.state())
            .filter(|it| schema.pallet_of(it.key) == Some(act.pallet()));
        let entries =
            Vec::from_iter(written.filter_map(|it| Anchor::of_entry(schema, it.key, it.other?)));
        if let Some((carried, ty)) = act.encode(schema).zip(schema.call_type()) {
            anchor.add(schema, &schema.spots(ty, &carried.bytes).unwrap_or_default(), false);
        }
        anchor
            .samples
            .extend(entries.iter().flat_map(|it| &it.samples).filter(|it| it.is_key).cloned());
        self.lore
            .anchors
            .entry(act.pallet().into())
            .or_default()
            .extend(entries.into_iter().chain([anchor.clone()]));
        self.recent.push(anchor);
    }
}
