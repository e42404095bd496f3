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

/// How many accounts are hashed together. A batch stays in the processor's cache.
const BATCH: u64 = 256;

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

/// Gives `sample` the accounts `0..count`, in key order, in which a trie loads them fastest.
///
/// Keeping every key would take 48 bytes for each. So only the start of each key is kept, in the high half
/// of a `u64` beside the account's number, and the keys are hashed again once those are sorted.
pub(crate) fn accounts<B: Funds>(count: u64, sample: &mut Sample) {
    let (start_of, number_of) =
        (|entry: &u64| entry >> 32, |entry: &u64| entry & u64::from(u32::MAX));
    let mut order = Vec::with_capacity(count as usize);
    for start in (0..count).step_by(BATCH as usize) {
        let keys = keys_of(start..count.min(start + BATCH)).zip(start..);
        order.extend(
            keys.map(|((hash, _), number)| {
                ((u128::from_be_bytes(hash) >> 96) as u64) << 32 | number
            }),
        );
    }
    order.sort_unstable();
    let (mut key, mut value, mut rest) = (Vec::new(), Vec::new(), &order[..]);
    while !rest.is_empty() {
        // Keys with the same start must be in one batch, which is sorted by whole keys.
        let end =
            (BATCH as usize..rest.len()).find(|&at| start_of(&rest[at - 1]) != start_of(&rest[at]));
        let batch;
        (batch, rest) = rest.split_at(end.unwrap_or(rest.len()));
        let mut keys: Vec<_> =
            keys_of(batch.iter().map(number_of)).zip(batch.iter().map(number_of)).collect();
        keys.sort_by_key(|((hash, _), _)| u128::from_be_bytes(*hash));
        for ((hash, id), number) in keys {
            key.clear();
            value.clear();
            [v0::ACCOUNT.prefix(), &hash, &id].iter().for_each(|part| key.extend_from_slice(part));
            account::<B>(number).encode_to(&mut value);
            sample.put_raw(&key, &value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batched_hashing_gives_the_keys_that_the_map_computes() {
        let mut made = Vec::new();
        crate::chain()
            .first()
            .sample_state(BATCH + 3, &mut |key, value| made.push((key.to_vec(), value.to_vec())));
        let plain = |i: u64| {
            (
                v0::ACCOUNT.raw_key(&blake2_256(&i.to_le_bytes())),
                account::<v0::Balances>(i).encode(),
            )
        };
        let mut expected: Vec<_> = (0..BATCH + 3).map(plain).collect();
        expected.sort();
        assert_eq!(made, expected);
    }
}
