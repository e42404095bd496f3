//! Items that the new release adds, that its hooks or calls read, and that nothing ever fills.
//!
//! Many items are rightly empty most of the time. So a read counts only if its call then failed, or if it is
//! of a plain value that has no default and is not named as a flag or as something pending.
//! Under FRAME such a value is an `Option`, whose absence the code must handle, so that alone is only a note.

use super::Kind;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use mbm_chain::accesses::{AccessLog, Area};
use mbm_primitives::storage::Actor;
use mbm_schema::Item;
use mbm_state::Operation;
use mbm_text::count;
use std::collections::BTreeMap;

/// Fewer failed calls than this may be the fault of the made-up traffic.
const MIN_FAILURES: u64 = 10;
const OPTIONAL_WORDS: [&str; 16] = [
    "Authorized",
    "Cursor",
    "Disabled",
    "Force",
    "Halt",
    "Maybe",
    "Migration",
    "Next",
    "Ongoing",
    "Override",
    "Pause",
    "Pending",
    "Progress",
    "Queue",
    "Scheduled",
    "Upgrade",
];

#[derive(Default)]
struct Reads {
    all: u64,
    /// The calls that failed with this as the last thing that they read.
    fatal: u64,
    first: Option<(u32, Vec<u8>)>,
}

pub struct AbsentItems(BTreeMap<Area, Reads>);

fn is_needed(seen: &Experiment, item: &Item) -> bool {
    let Some(layout) = &item.layout else { return false };
    let is_flag = seen.schema.len_of(layout.value).is_some_and(|len| len == 0)
        || seen.schema.decode::<serde_json::Value>(layout.value, &[1]).is_ok_and(|it| it == true);
    layout.keys.is_empty()
        && layout.default.is_none()
        && !is_flag
        && !OPTIONAL_WORDS.iter().any(|word| item.name.contains(word))
}

impl AbsentItems {
    pub fn new(seen: &Experiment) -> Self {
        let is_new =
            |prefix: &[u8]| seen.old_names.as_ref().is_some_and(|old| old.owner(prefix).is_none());
        let is_empty = |prefix: &[u8]| seen.run.state().top().under(prefix).next().is_none();
        let items = seen.schema.items.iter().filter(|(it, item)| {
            is_new(*it) && is_empty(*it) && item.pallet != seen.description.engine_pallet
        });
        Self(items.map(|(prefix, _)| (Area::of(None, prefix), Reads::default())).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn follow(&mut self, accesses: &AccessLog, block: u32) {
        for touch in accesses.touches().filter(|touch| touch.child.is_none()) {
            let area = Area::of(None, touch.key);
            if touch.is_lasting_write() {
                self.0.remove(&area);
            } else if let (Some(reads), Actor::Hook(_) | Actor::Transaction(_), Operation::Read) =
                (self.0.get_mut(&area), touch.actor, touch.operation)
            {
                reads.all += 1;
                reads.first.get_or_insert_with(|| (block, touch.key.into()));
            }
        }
        for key in accesses.fatal_reads() {
            self.0.entry(Area::of(None, key)).and_modify(|reads| reads.fatal += 1);
        }
    }

    pub fn report(self, seen: &Experiment, findings: &mut Findings) {
        for Reads { all, fatal, first } in self.0.into_values() {
            let Some(((block, key), item)) =
                first.as_ref().and_then(|it| Some((it, seen.schema.owner(&it.1)?)))
            else {
                continue;
            };
            let is_fatal = fatal >= MIN_FAILURES && 2 * fatal >= all;
            if is_fatal || is_needed(seen, item) {
                findings.add_many(
                    match (is_fatal, seen.schema.is_frame()) {
                        (true, _) => Kind::FatallyAbsent,
                        (false, false) => Kind::AlwaysAbsent,
                        (false, true) => Kind::OptionAbsent,
                    },
                    Place::default().in_block(*block).at(None, key),
                    all,
                    || {
                        let failures = is_fatal
                            .then(|| format!(", and {} failed right after", count(fatal, "call")));
                        format!(
                            "the item is new, nothing fills it, and all {} found it empty{}",
                            count(all, "read"),
                            failures.unwrap_or_default()
                        )
                    },
                );
            }
        }
    }
}
