//! Migrations that ran and wrote nothing. It is a part of `ledger`.
//!
//! That is a warning, since a stale version guard or a misspelt map looks just so. It is a note where
//! what the migration read shows that there was nothing to do.

use super::Kind;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use codec::Encode;
use mbm_chain::accesses::{AccessLog, Area, Author};
use mbm_chain::{Position, records};
use mbm_primitives::storage::is_version_key;
use mbm_schema::PALLET_PREFIX_LEN;

pub fn check(seen: &Experiment, findings: &mut Findings) {
    let lineup = &seen.start.lineup;
    let stepped = (0..).zip(&lineup.stepped).filter(|(_, planned)| {
        !planned.declarations.only_reads && !seen.start.producer.is_historic(&planned.id)
    });
    let stepped = stepped.map(|(index, it)| (Author::Stepped(index), it.prefixes.as_deref()));
    let single_block =
        (0..lineup.single_block.len() as u32).map(|it| (Author::SingleBlock(it), None));
    for (author, declared) in stepped.chain(single_block).filter(|_| seen.is_complete()) {
        let means_to_write = declared.unwrap_or_default().iter().any(|it| !is_version_key(it));
        let message = match seen.sweeps.written.get(&author) {
            None => "it ran, and wrote nothing",
            Some(areas) if means_to_write && areas.iter().all(|it| is_version_key(it.prefix())) => {
                "it found no entries, and wrote only its version"
            }
            Some(_) => continue,
        };
        let (kind, aside) = match excuse(seen, author) {
            Some(excuse) => (Kind::NothingToDo, excuse),
            None => (Kind::WritesNothing, ""),
        };
        findings.add(kind, Place::by(author), || format!("{message}{aside}"));
    }
}

/// Why `author` rightly had nothing to write, as the end of a sentence.
fn excuse(seen: &Experiment, author: Author) -> Option<&'static str> {
    let looked_at = seen.sweeps.looked_at.get(&author)?.iter().map(Area::prefix);
    let (versions, data): (Vec<_>, Vec<_>) = looked_at.partition(|it| is_version_key(it));
    if data.is_empty() {
        let declared = seen.ended.ask(|_| Ok(seen.ended.runtime.versions())).ok()?;
        let is_current = |key: &&[u8]| {
            let pallet = seen.schema.version_of(key).and_then(|pallet| declared.get(pallet));
            let stored = records::version(seen.before(), key);
            stored.is_some() && stored == pallet.copied()
        };
        let is_done =
            |key: &&[u8]| is_current(key) && works_at_an_earlier_version(seen, author, key);
        return versions.iter().all(is_done).then_some(", as its pallet is at the code's version");
    }
    let is_known_and_empty = |prefix: &&[u8]| {
        let schema = seen.schema_for(prefix);
        let is_pallet = prefix.len() == PALLET_PREFIX_LEN && schema.pallet_of(prefix).is_some();
        (is_pallet || schema.owner(prefix).is_some())
            && seen.before().top().under(prefix).next().is_none()
    };
    data.iter().all(is_known_and_empty).then_some(", as the items that it reads are empty here")
}

/// Whether some lower version under `key` gets `author` past its guard. If none does, the guard is wrong.
fn works_at_an_earlier_version(seen: &Experiment, author: Author, key: &[u8]) -> bool {
    const MAX_VERSIONS: usize = 8;
    let works_at = |version: u16| {
        let mut producer = seen.start.producer.fork();
        producer.next.writes.push((key.into(), Some(version.encode())));
        for _ in 0..seen.blocks().len() {
            let mut accesses = AccessLog::default();
            let position = producer.produce(Some(&mut accesses)).map(|it| it.block.position);
            let mut own = accesses.touches().filter(|it| Author::of(it.actor) == Some(author));
            if own.any(|it| it.is_lasting_write() || !is_version_key(it.key)) {
                return true;
            } else if !matches!(position, Ok(Position::Running(_))) {
                break;
            }
        }
        false
    };
    (0..records::version(seen.before(), key).unwrap_or(0)).rev().take(MAX_VERSIONS).any(works_at)
}
