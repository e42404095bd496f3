//! `--show`: finds the entries of an item, a key or an account in both states.

use super::examples::Sample;
use crate::Options;
use crate::experiment::{Experiment, old_names};
use hashbrown::HashMap;
use mbm_chain::Run;
use mbm_primitives::storage::HasherKind;
use mbm_schema::{EncodeError, Schema};
use mbm_state::wasm::CODE_KEY;
use mbm_text::address;
use serde::Serialize;
use std::collections::BTreeSet;

const MAX_ENTRIES: usize = 20;

/// What a person has asked to see.
#[derive(Clone, Debug)]
pub struct Query {
    text: String,
    target: Target,
}

#[derive(Clone, Debug)]
enum Target {
    Item { path: String, key: Option<String> },
    Account(Vec<u8>),
}

#[derive(Debug, thiserror::Error)]
#[error(
    "write Pallet.Item, Pallet.Item:KEY, an SS58 address with a right checksum, or an account as hex"
)]
pub struct NotAQuery;

#[derive(Debug, thiserror::Error)]
#[error("cannot show {query}: {cause}")]
pub struct QueryError {
    query: String,
    cause: Box<EncodeError>,
}

/// The answer to a query.
#[derive(Clone, Debug, Serialize)]
pub struct Lookup {
    pub query: String,
    /// How many entries match, and how many of those are not as they were.
    pub matches: u64,
    pub changed: u64,
    /// The first few, with the changed ones first.
    pub entries: Vec<Sample>,
}

impl std::str::FromStr for Query {
    type Err = NotAQuery;

    fn from_str(text: &str) -> Result<Self, NotAQuery> {
        let text = text.trim();
        let (path, key) =
            text.split_once(':').map_or((text, None), |(path, key)| (path, Some(key.into())));
        let item = || path.contains('.').then(|| Target::Item { path: path.into(), key });
        let target = address::parse(text).map(Target::Account).or_else(item);
        Ok(Self { text: text.into(), target: target.ok_or(NotAQuery)? })
    }
}

/// The prefixes of the wanted entries, by each schema that can make sense of `path` and `key`.
fn prefixes<'s>(
    schemas: impl Iterator<Item = &'s Schema>,
    path: &str,
    key: Option<&str>,
) -> Result<BTreeSet<Vec<u8>>, EncodeError> {
    let (mut found, mut errors) = (BTreeSet::new(), Vec::new());
    for schema in schemas {
        let prefix = match key {
            Some(key) => schema.encode_key_start(path, key),
            None => schema.item(path).map(|(prefix, _)| prefix.into()).map_err(Into::into),
        };
        match prefix {
            Ok(prefix) => _ = found.insert(prefix),
            Err(error) => errors.push((schema.item(path).is_err(), error)),
        }
    }
    // A schema that has the item has more to say than one that lacks it.
    let error = errors.into_iter().min_by_key(|(lacks_item, _)| *lacks_item);
    error.filter(|_| found.is_empty()).map_or(Ok(found), |(_, error)| Err(error))
}

/// Refuses a query that can match nothing, so that nobody waits for the rehearsal to learn of a typo.
pub fn validate_queries(
    queries: &[Query],
    start: &Run,
    options: &Options,
) -> Result<(), QueryError> {
    let old = queries.first().and_then(|_| old_names(start, options));
    for Query { text, target } in queries {
        if let Target::Item { path, key } = target {
            let schemas = [start.schema].into_iter().chain(&old);
            prefixes(schemas, path, key.as_deref())
                .map_err(|cause| QueryError { query: text.clone(), cause: cause.into() })?;
        }
    }
    Ok(())
}

fn contains(bytes: &[u8], wanted: &[u8]) -> bool {
    bytes.windows(wanted.len()).any(|window| window[0] == wanted[0] && window == wanted)
}

/// The account, and what stands for it in a key whose hasher does not keep it.
fn forms_in_keys<'s>(
    account: &[u8],
    schemas: impl Iterator<Item = &'s Schema>,
) -> BTreeSet<Vec<u8>> {
    let layouts =
        schemas.flat_map(|schema| schema.items.values()).filter_map(|item| item.layout.as_ref());
    let opaque = layouts
        .flat_map(|layout| &layout.keys)
        .map(|(hasher, _)| *hasher)
        .filter(|it| !it.keeps_key());
    let hash = |hasher: HasherKind| {
        let mut hash = Vec::new();
        hasher.append(account, &mut hash);
        hash
    };
    opaque.map(hash).chain([account.into()]).collect()
}

impl Query {
    /// Each matching key of either state, and whether only its value matches.
    fn matching<'a>(&self, seen: &'a Experiment) -> BTreeSet<(bool, &'a [u8])> {
        let schemas = [seen.schema].into_iter().chain(&seen.old_names);
        let tries = [seen.before().top(), seen.left().0.top()];
        let mut found = BTreeSet::new();
        match &self.target {
            Target::Item { path, key } => {
                for prefix in prefixes(schemas, path, key.as_deref()).unwrap_or_default() {
                    tries.iter().for_each(|trie| {
                        found.extend(trie.under(&prefix).map(|entry| (false, entry.key)))
                    });
                }
            }
            Target::Account(account) => {
                let forms = forms_in_keys(account, schemas);
                for entry in
                    tries.iter().flat_map(|trie| trie.under(&[])).filter(|it| it.key != CODE_KEY)
                {
                    let is_in_key = forms.iter().any(|form| contains(entry.key, form));
                    found.extend(
                        (is_in_key || contains(entry.value, account))
                            .then_some((!is_in_key, entry.key)),
                    );
                }
            }
        }
        found
    }

    pub fn look_up(&self, seen: &Experiment, moves: &[[Vec<u8>; 2]]) -> Lookup {
        let (before, after) = (seen.before(), seen.left().0);
        let forward: HashMap<_, _> = moves.iter().map(|[old, new]| (&old[..], &new[..])).collect();
        let back: HashMap<_, _> = moves.iter().map(|[old, new]| (&new[..], &old[..])).collect();
        let (mut entries, mut known) = (Vec::new(), BTreeSet::new());
        for (is_mention, key) in self.matching(seen) {
            let old = back.get(key).copied().unwrap_or(key);
            let new = forward.get(old).copied().filter(|_| old == key).unwrap_or(key);
            let is_same = old == new && before.get(old) == after.get(new);
            entries.extend(known.insert((old, new)).then_some((is_mention, is_same, old, new)));
        }
        entries.sort_unstable();
        let sample = |&(_, is_same, old, new): &(bool, bool, &[u8], &[u8])| {
            let history = seen.sweeps.history(None, new);
            let label = match (before.get(old), after.get(new)) {
                _ if is_same => "unchanged",
                _ if seen.lasting_write(history, None, new).is_none() => {
                    "changed by a hook or a made-up transaction, and by no migration"
                }
                _ if history.is_written_by_others => {
                    "migrated, and also written by a hook or a made-up transaction"
                }
                _ if old != new => "moved",
                (None, _) => "created",
                (_, None) => "deleted",
                _ => "rewritten",
            };
            Sample::of(seen, label, (old, before.get(old)), new)
        };
        Lookup {
            query: self.text.clone(),
            matches: entries.len() as u64,
            changed: entries.iter().filter(|(_, is_same, ..)| !is_same).count() as u64,
            entries: entries.iter().take(MAX_ENTRIES).map(sample).collect(),
        }
    }
}
