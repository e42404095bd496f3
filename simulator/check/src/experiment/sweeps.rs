//! Follows what migrations do to each key, and to each item that they sweep.
//!
//! A *pass* is one migration's walk over one item. It ends when `next_key` leaves the item.

use super::histories::{Histories, KeyHistory, KeyId};
use super::{Irregularities, Irregularity};
use crate::findings::Place;
use mbm_chain::Lineup;
use mbm_chain::accesses::{AccessLog, Area, Author, Touch};
use mbm_migrations::policy::Record;
use mbm_primitives::storage::Actor;
use mbm_primitives::storage::is_version_key;
use mbm_schema::ITEM_PREFIX_LEN;
use mbm_state::{Operation, State};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct Swept {
    passes: u16,
    is_open: bool,
    /// The last listed key that was written, and the block.
    last_converted: Option<(KeyId, u32)>,
    /// The last migration that changed entries as it listed them.
    pub converter: Option<Author>,
}

/// The distinct keys that a migration used in one block.
#[derive(Clone, Copy, Default)]
pub struct Work {
    pub reads: u64,
    pub writes: u64,
}

#[derive(Default)]
pub struct Sweeps {
    keys: Histories,
    pub swept: BTreeMap<Area, Swept>,
    /// The migration that last listed a key, and that key's item.
    sweeping: Option<(Author, Area)>,
    /// Where each migration wrote.
    pub written: BTreeMap<Author, BTreeSet<Area>>,
    /// Where each migration read or listed keys.
    pub looked_at: BTreeMap<Author, BTreeSet<Area>>,
    /// Those of these items that the state has nothing in.
    vacant: BTreeMap<Author, BTreeSet<Area>>,
    /// What the system and the engine write, in any block.
    pub bookkeeping: BTreeSet<Area>,
    pub irregularities: Irregularities,
    /// The maps that are converted on access under FRAME, with their counters and their former names.
    pub online: BTreeSet<Area>,
    /// The prefixes that a lane has for each migration, by id. A blob tells them in no other way.
    locked: BTreeMap<Vec<u8>, Vec<Vec<u8>>>,
}

impl Sweeps {
    pub fn learn(&mut self, unfinished: &[Record]) {
        for (record, prefixes) in unfinished.iter().filter_map(|it| Some((it, it.lock().prefixes?)))
        {
            let online = prefixes.iter().filter(|_| record.shared_map().is_some());
            self.online.extend(online.map(|prefix| Area::of(None, prefix)));
            self.locked.insert(record.migration.clone(), prefixes);
        }
    }

    /// The items that hold a migration's data: those that it wrote to, and the empty ones that it read in
    /// a pallet whose version it raises. An empty item counts because the migration would convert any
    /// entry that a user put there first.
    pub fn data_of(&self, author: Author) -> impl Iterator<Item = &Area> {
        let written = move || self.written.get(&author).into_iter().flatten();
        let is_own = move |area: &&Area| {
            written().any(|it| {
                is_version_key(it.prefix())
                    && it.prefix().first_chunk::<16>() == area.prefix().first_chunk()
            })
        };
        written().chain(self.vacant.get(&author).into_iter().flatten().filter(is_own))
    }

    pub fn history(&self, child: Option<&[u8]>, key: &[u8]) -> KeyHistory {
        self.keys.get(KeyId::of(child, key))
    }

    pub fn follow(
        &mut self,
        accesses: &AccessLog,
        block: u32,
        start: &State,
        lineup: &Lineup,
    ) -> BTreeMap<Author, Work> {
        let (mut all_work, mut last_look) = (BTreeMap::<_, Work>::new(), None);
        for touch in accesses.touches() {
            let Some(author) = Author::of(touch.actor) else {
                self.follow_other(touch);
                continue;
            };
            let work = all_work.entry(author).or_default();
            if matches!(touch.operation, Operation::Read | Operation::Next) {
                let look =
                    (author, touch.child, touch.key.get(..ITEM_PREFIX_LEN).unwrap_or(touch.key));
                if last_look.replace(look) != Some(look) {
                    let area = Area::of(touch.child, touch.key);
                    if self.looked_at.entry(author).or_default().insert(area.clone())
                        && touch.child.is_none()
                        && start.top().under(area.prefix()).next().is_none()
                    {
                        self.vacant.entry(author).or_default().insert(area);
                    }
                }
            }
            match touch.operation {
                _ if touch.is_undone => {}
                Operation::Next => self.list(author, touch),
                Operation::Read => {
                    let history = self.keys.get_mut(KeyId::of(touch.child, touch.key));
                    let stamp = (block % 256) as u16 + 1;
                    work.reads +=
                        u64::from(std::mem::replace(&mut history.read_in, stamp) != stamp);
                    history.seen_by = Some(author);
                }
                _ => {
                    let before = self.write(author, touch, block, (start, lineup));
                    work.writes += u64::from(before.written.is_none_or(|(_, last)| last != block));
                    let declared = if let Author::Stepped(index) = author {
                        lineup.stepped.get(index as usize)
                    } else {
                        None
                    };
                    let declared = declared
                        .and_then(|it| it.prefixes.as_ref().or(self.locked.get(&it.id)))
                        .filter(|_| touch.child.is_none());
                    if declared
                        .is_some_and(|all| !all.iter().any(|prefix| touch.key.starts_with(prefix)))
                        && !is_version_key(touch.key)
                    {
                        let place = Place::by(author).in_block(block).at(None, touch.key);
                        self.irregularities.note(Irregularity::OutsidePrefixes, place, block);
                    }
                }
            }
        }
        all_work
    }

    /// Notes only what hooks and transactions wrote, for a block after the upgrade's end.
    pub fn follow_bystanders(&mut self, accesses: &AccessLog) {
        let is_bystander = |it: &Touch| matches!(it.actor, Actor::Hook(_) | Actor::Transaction(_));
        accesses.touches().filter(is_bystander).for_each(|touch| self.follow_other(touch));
    }

    fn follow_other(&mut self, touch: Touch) {
        match touch.actor {
            _ if !touch.is_lasting_write() => {}
            Actor::System | Actor::Engine => {
                _ = self.bookkeeping.insert(Area::of(touch.child, touch.key))
            }
            _ => self.keys.get_mut(KeyId::of(touch.child, touch.key)).is_written_by_others = true,
        }
    }

    fn list(&mut self, author: Author, Touch { child, key, found, .. }: Touch) {
        let (from, to) = (Area::of(child, key), found.map(|found| Area::of(child, found)));
        if to.as_ref() != Some(&from) {
            self.swept.entry(from.clone()).and_modify(|swept| swept.is_open = false);
        }
        // A key that lies past the prefix being swept only tells the migration to stop.
        let prefix = &key[..key.len().min(from.prefix().len())];
        let is_wider_sweep =
            || key.len() >= 16 && found.is_some_and(|found| found.starts_with(&key[..16]));
        let Some((found, to)) =
            found.zip(to).filter(|(found, _)| found.starts_with(prefix) || is_wider_sweep())
        else {
            return;
        };
        let history = self.keys.get_mut(KeyId::of(child, found));
        history.seen_by = Some(author);
        if found.starts_with(prefix) {
            self.sweeping = Some((author, to.clone()));
            let swept = self.swept.entry(to).or_default();
            if !std::mem::replace(&mut swept.is_open, true) {
                swept.passes = swept.passes.saturating_add(1);
            }
            history.is_met_again = history.written_in_pass == swept.passes
                && history.written.is_some_and(|(last, _)| last == author);
        }
        history.is_listed = true;
    }

    /// Returns the key's history before this write.
    fn write(
        &mut self,
        author: Author,
        touch: Touch,
        block: u32,
        (start, lineup): (&State, &Lineup),
    ) -> KeyHistory {
        let (Touch { child, key, .. }, is_removal) = (touch, touch.operation == Operation::Remove);
        let (id, area) = (KeyId::of(child, key), Area::of(child, key));
        let history = self.keys.get_mut(id);
        let (before, mut swept) =
            (*history, self.swept.get_mut(&area).filter(|swept| swept.is_open));
        let pass = swept.as_ref().map_or(0, |swept| swept.passes);
        *history = KeyHistory {
            written: Some((author, block)),
            written_in_pass: if is_removal { 0 } else { pass },
            is_removed: is_removal,
            seen_by: None,
            is_met_again: false,
            ..before
        };
        let mut resumes_on_last = false;
        if let Some(swept) = swept.as_mut().filter(|_| before.is_listed) {
            resumes_on_last = swept
                .last_converted
                .replace((id, block))
                .is_some_and(|(last, then)| last == id && then != block);
            swept.converter = Some(author);
        }
        // A migration that writes this key while it sweeps another item is taken to keep a counter or a
        // total in it, so repeated writes are expected.
        let is_tally = self
            .sweeping
            .as_ref()
            .is_some_and(|(sweeper, item)| *sweeper == author && *item != area);
        // A map that moves under its own name comes to its moved entries again, and leaves them as they are.
        let is_online = self.online.contains(&area);
        self.written.entry(author).or_default().insert(area);

        let Some((last, then)) = before.written.filter(|(last, _)| {
            !(before.is_removed || is_version_key(key) || is_online && *last == author)
        }) else {
            return before;
        };
        let place = Place::by(author).in_block(block).at(child, key);
        // FRAME's single-block migrations all count as one, and several may rightly write one entry.
        if matches!(author, Author::SingleBlock(_))
            && lineup.single_block.is_empty()
            && !before.is_met_again
        {
            return before;
        }
        if last == author
            && (before.is_met_again || (resumes_on_last && before.written_in_pass == pass))
        {
            self.irregularities.note(Irregularity::OwnOutput, place, then);
        } else if last == author && !is_removal && !is_tally && start.get_in(child, key).is_some() {
            self.irregularities.note(Irregularity::WrittenTwice, place, then);
        } else if last != author
            && before.seen_by != Some(author)
            && !matches!(last, Author::Genesis(_))
        {
            self.irregularities.note(Irregularity::Overwritten, place, then);
        }
        before
    }
}
