//! Estimates what rewriting one map in place would cost, with no migration written.
//!
//! It sweeps the map on a session to measure the proof. The command `forecast` supplies the
//! assumptions, and prints the result.

use mbm_chain::summary::Limit;
use mbm_primitives::{Error, Storage, Weight};
use mbm_schema::ITEM_PREFIX_LEN;
use mbm_state::State;

/// What the rewrite is assumed to declare, and to be allowed.
#[derive(Clone, Copy, Debug)]
pub struct Assumptions {
    pub item_ref_time: u64,
    /// The proof that the migration declares for each entry, if the user has said.
    pub item_proof_size: Option<u64>,
    /// The greatest length that the item's types allow an entry, if metadata tells.
    pub max_entry_len: Option<u64>,
    /// What a block has for the migration's own step.
    pub step_weight: Weight,
}

/// Where the proof that is declared for each entry comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    Given,
    /// The greatest length of the item's types, which is what FRAME's benchmarks take.
    Type,
    /// The largest entry in the state. A real migration declares more, so this is no worst case.
    LargestEntry,
}

#[derive(Clone, Debug)]
pub struct Forecast {
    pub keys: u64,
    pub value_bytes: u64,
    pub largest: Option<(Vec<u8>, u64)>,
    /// The proof of the whole map, were it swept in one block.
    pub proof_size: u64,
    pub item_weight: Weight,
    pub basis: Basis,
    /// `None` where some entry fits no block.
    pub by_declared: Option<Pause>,
    pub by_measured: Option<Pause>,
}

#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub blocks: u64,
    /// `None` if one block holds it all.
    pub limit: Option<Limit>,
}

/// Estimates the cost of rewriting every entry under `prefix`. It only reads the entries, because
/// rewriting one needs the same trie nodes in the proof as reading it.
pub fn forecast(state: &State, prefix: &[u8], assumed: Assumptions) -> Result<Forecast, Error> {
    let (mut keys, mut value_bytes, mut widest, mut largest) = (0, 0, 0, None::<(&[u8], usize)>);
    let mut session = state.session();
    let mut last = prefix;
    for entry in state.top().under(prefix) {
        read_next(&mut session, last, entry.key)?;
        (keys, value_bytes, last) = (keys + 1, value_bytes + entry.value.len() as u64, entry.key);
        widest = widest.max(entry.key.len() - ITEM_PREFIX_LEN + entry.value.len());
        largest = largest
            .filter(|(_, len)| *len >= entry.value.len())
            .or(Some((entry.key, entry.value.len())));
    }
    session.next_key(last)?;
    let path = Weight::TRIE_PATH.proof_size;
    let (basis, item_proof_size) = match (assumed.item_proof_size, assumed.max_entry_len) {
        (Some(given), _) => (Basis::Given, given),
        // If a stored entry is longer than `max_entry_len`, the metadata does not describe this
        // state, so its bound is not used.
        (_, Some(len)) if len >= widest as u64 => (Basis::Type, path.saturating_add(len)),
        _ => (Basis::LargestEntry, path + widest as u64),
    };
    let item_weight = Weight::new(assumed.item_ref_time, item_proof_size);
    Ok(Forecast {
        keys,
        value_bytes,
        largest: largest.map(|(key, len)| (key.into(), len as u64)),
        proof_size: session.proof_size().unwrap_or_default(),
        item_weight,
        basis,
        by_declared: by_declared(keys, item_weight, assumed.step_weight),
        by_measured: by_measured(state, prefix, assumed)?,
    })
}

fn read_next(session: &mut mbm_state::Session, last: &[u8], key: &[u8]) -> Result<(), Error> {
    session.next_key_in(None, last)?;
    session.get_in(None, key).map(drop)
}

fn by_declared(keys: u64, item: Weight, budget: Weight) -> Option<Pause> {
    let fit = |budget: u64, item| budget.checked_div(item).unwrap_or(u64::MAX);
    let per_block =
        fit(budget.ref_time, item.ref_time).min(fit(budget.proof_size, item.proof_size));
    // The last lookup, which finds no more entries, is charged as one more entry.
    let blocks = keys.checked_div(per_block)? + 1;
    Some(Pause { blocks, limit: (blocks > 1).then(|| Limit::nearest(item, budget).0) })
}

fn by_measured(state: &State, prefix: &[u8], assumed: Assumptions) -> Result<Option<Pause>, Error> {
    let mut pause = Pause { blocks: 1, limit: None };
    let (mut session, mut in_block, mut last) = (state.session(), 0u64, prefix);
    let mut entries = state.top().under(prefix).peekable();
    while let Some(key) = entries.peek().map(|entry| entry.key) {
        read_next(&mut session, last, key)?;
        let time = assumed.item_ref_time.saturating_mul(in_block + 1);
        let used = Weight::new(time, session.proof_size().unwrap_or_default());
        if used.fits_in(assumed.step_weight) {
            (in_block, last) = (in_block + 1, key);
            entries.next();
        } else if in_block == 0 {
            return Ok(None);
        } else {
            pause = Pause {
                blocks: pause.blocks + 1,
                limit: Some(Limit::nearest(used, assumed.step_weight).0),
            };
            (session, in_block) = (state.session(), 0);
        }
    }
    Ok(Some(pause))
}
