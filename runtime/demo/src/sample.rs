//! Makes up the state that rehearsals of the demo run on.
//!
//! The pallets call this from `Pallet::sample_state`. Every entry follows from its number, so the
//! same count always gives the same state. Account keys are hashed in batches, as there can be
//! millions.

use crate::accounts::{Account, Funds, v0};
use blake2b_simd::Params;
use blake2b_simd::many::{HashManyJob, hash_many};
use codec::{Codec, Encode};
use mbm_primitives::AccountId;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::{KeyLayout, Table};
use mbm_runtime::Sample;
use rayon::prelude::*;

/// How many accounts are hashed together. A batch stays in the processor's cache.
const BATCH: u64 = 256;
/// How many keys another thread hashes, while the entries before them are handed over.
const HASHED_AHEAD: usize = 16_384;

fn account<B: Funds>(i: u64) -> Account<B> {
    let n = u128::from(i);
    let data = v0::Balances {
        free: 1_000_000_000_000 + n,
        reserved: n % 7,
        misc_frozen: n % 11,
        fee_frozen: n % 13,
    };
    Account {
        nonce: (i % 1000) as u32,
        consumers: 0,
        providers: 1,
        sufficients: 0,
        data: B::from_first(data),
    }
}

/// The id of account number `i`.
pub(crate) fn id(i: u32) -> AccountId {
    blake2_256(&u64::from(i).to_le_bytes())
}

/// Gives `sample` the first `count` entries that `entry` makes.
pub(crate) fn entries<L: KeyLayout, V: Codec>(
    table: Table<L, V>,
    count: u64,
    sample: &mut Sample,
    entry: impl Fn(u32) -> (L::Key, V),
) {
    for (key, value) in (0..u32::MAX).take(count as usize).map(entry) {
        sample.put(table, &key, &value);
    }
}

fn blake2_each<const LEN: usize>(inputs: &[impl AsRef<[u8]>]) -> Vec<[u8; LEN]> {
    let params = Params::new().hash_length(LEN).clone();
    let mut jobs: Vec<_> =
        inputs.iter().map(|input| HashManyJob::new(&params, input.as_ref())).collect();
    hash_many(&mut jobs);
    let digest = |job: &HashManyJob| job.to_hash().as_bytes().try_into().expect("it has LEN bytes");
    jobs.iter().map(digest).collect()
}

/// The ids of these accounts, each after the hash that its key starts with.
fn keys_of(numbers: impl Iterator<Item = u64>) -> impl Iterator<Item = ([u8; 16], AccountId)> {
    let ids: Vec<AccountId> = blake2_each(&numbers.map(u64::to_le_bytes).collect::<Vec<_>>());
    blake2_each(&ids).into_iter().zip(ids)
}

/// An account's number in the low half, and the start of its key in the high half.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u64);

impl Rank {
    fn number(self) -> u64 {
        self.0 & u64::from(u32::MAX)
    }

    fn key_start(self) -> u64 {
        self.0 >> 32
    }
}

/// The accounts `0..count`, sorted by the starts of their keys. Whole keys would take 48 bytes for each.
fn ranks(count: u64) -> Vec<Rank> {
    let mut ranks = vec![Rank::default(); count as usize];
    ranks.par_chunks_mut(BATCH as usize).enumerate().for_each(|(position, batch)| {
        let numbers = (position as u64 * BATCH..).take(batch.len());
        for ((rank, (hash, _)), number) in
            batch.iter_mut().zip(keys_of(numbers.clone())).zip(numbers)
        {
            *rank = Rank(((u128::from_be_bytes(hash) >> 96) as u64) << 32 | number);
        }
    });
    ranks.par_sort_unstable();
    ranks
}

/// Takes about `len` ranks off the front. Keys with the same start stay together, to be sorted as whole keys.
fn take_front<'a>(ranks: &mut &'a [Rank], len: usize) -> Option<&'a [Rank]> {
    let end = (len..ranks.len()).find(|&at| ranks[at - 1].key_start() != ranks[at].key_start());
    ranks.split_off(..end.unwrap_or(ranks.len())).filter(|front| !front.is_empty())
}

/// The keys of these accounts in order, each with its number.
fn sorted_keys(mut ranks: &[Rank]) -> Vec<(([u8; 16], AccountId), u64)> {
    let mut keys = Vec::with_capacity(ranks.len());
    while let Some(batch) = take_front(&mut ranks, BATCH as usize) {
        let numbers = batch.iter().map(|rank| rank.number());
        keys.extend(keys_of(numbers.clone()).zip(numbers));
    }
    keys.sort_by_key(|((hash, _), _)| u128::from_be_bytes(*hash));
    keys
}

/// Gives `sample` the accounts `0..count`, in key order, in which a trie loads them fastest.
pub(crate) fn accounts<B: Funds>(count: u64, sample: &mut Sample) {
    let ranks = ranks(count);
    let (mut rest, mut keys) = (&ranks[..], Vec::new());
    let (mut key, mut value) = (Vec::new(), Vec::new());
    while !(rest.is_empty() && keys.is_empty()) {
        let (ready, next) = (std::mem::take(&mut keys), take_front(&mut rest, HASHED_AHEAD));
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| keys = sorted_keys(next.unwrap_or_default()));
            for ((hash, id), number) in ready {
                key.clear();
                value.clear();
                [v0::ACCOUNT.prefix(), &hash, &id]
                    .iter()
                    .for_each(|part| key.extend_from_slice(part));
                account::<B>(number).encode_to(&mut value);
                sample.put_raw(&key, &value);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batched_hashing_gives_the_keys_that_the_map_computes() {
        const COUNT: u64 = HASHED_AHEAD as u64 + BATCH + 3;
        let mut made = Vec::new();
        crate::chain()
            .first()
            .sample_state(COUNT, &mut |key, value| made.push((key.to_vec(), value.to_vec())));
        let plain = |i: u64| {
            (
                v0::ACCOUNT.raw_key(&blake2_256(&i.to_le_bytes())),
                account::<v0::Balances>(i).encode(),
            )
        };
        let mut expected: Vec<_> = (0..COUNT).map(plain).collect();
        expected.sort();
        assert_eq!(made, expected);
    }
}
