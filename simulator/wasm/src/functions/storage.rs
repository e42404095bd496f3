//! The host functions for storage, child tries and storage transactions.
//!
//! A function for a child trie has the same arguments as its twin for the top trie, after the child's
//! id. `CHILD` is 1 for those, and shifts the other arguments' positions.

use super::{Call, Function, Reply, encoded, flag};
use crate::storage::with;
use crate::{Cleared, Stop, Unsupported};
use mbm_primitives::storage::Ending;
use xxhash_rust::xxh3::xxh3_64;

/// Bounds the memory that one call can make the simulator hold, in writes and in records of accesses.
const MAX_STORAGE_BYTES: u64 = 1 << 30;
/// Each takes about 1.5 KB, however little it holds. No block has the weight for a fifth as many.
const MAX_CHILD_TRIES: usize = 100_000;
/// FRAME allows 255 levels, and the executive opens a few more.
const MAX_OPEN_TRANSACTIONS: u32 = 1_024;

pub(super) fn find(name: &str) -> Option<Function> {
    if let Some(name) = name.strip_prefix("default_child_storage_") {
        return in_any_trie::<1>(name).or(match name {
            "storage_kill_version_1" => Some(|call| kill(call, false).map(|_| Reply::Nothing)),
            "storage_kill_version_2" => Some(|call| flag(kill(call, true)?.is_complete)),
            "storage_kill_version_3" => Some(|call| removal(kill(call, true)?)),
            _ => None,
        });
    }
    let name = name.strip_prefix("storage_")?;
    in_any_trie::<0>(name).or(match name {
        "append_version_1" => Some(|call| {
            charge::<0>(call, 2)?;
            let (key, item) = (call.bytes(0)?, call.bytes(1)?);
            Ok(with(|storage| storage.append(key, item)).map(|()| Reply::Nothing)?)
        }),
        "start_transaction_version_1" => Some(start_transaction),
        "commit_transaction_version_1" => Some(|call| end_transaction(call, Ending::Commit)),
        "rollback_transaction_version_1" => Some(|call| end_transaction(call, Ending::Rollback)),
        // No chain has used changes tries.
        "changes_root_version_1" => Some(|_| encoded(None::<()>)),
        "proof_size_storage_proof_size_version_1" => {
            Some(|_| Ok(Reply::Number(with(|storage| storage.proof_size()))))
        }
        _ => None,
    })
}

fn in_any_trie<const CHILD: usize>(name: &str) -> Option<Function> {
    Some(match name {
        "get_version_1" => |call| {
            let (child, key) = place::<CHILD>(call)?;
            with(|storage| encoded(storage.get(child, key)?))
        },
        "read_version_1" => read::<CHILD>,
        "exists_version_1" => |call| {
            let (child, key) = place::<CHILD>(call)?;
            flag(with(|storage| storage.exists(child, key))?)
        },
        "next_key_version_1" => |call| {
            let (child, key) = place::<CHILD>(call)?;
            encoded(with(|storage| storage.next_key(child, key))?)
        },
        "set_version_1" => |call| write::<CHILD>(call, true),
        "clear_version_1" => |call| write::<CHILD>(call, false),
        "clear_prefix_version_1" => |call| clear::<CHILD>(call, None).map(|_| Reply::Nothing),
        "clear_prefix_version_2" => |call| {
            let limit = call.decoded(CHILD + 1)?;
            removal(clear::<CHILD>(call, limit)?)
        },
        // The state version is the runtime's own, which the storage has been given already.
        "root_version_1" | "root_version_2" => |call| {
            charge::<CHILD>(call, 0)?;
            let child = (CHILD == 1).then(|| call.bytes(0)).transpose()?;
            encoded(with(|storage| storage.root(child))?)
        },
        _ => return None,
    })
}

/// Counts any child's id, and the `arguments` after it, towards the call's limits.
fn charge<const CHILD: usize>(call: &mut Call, arguments: usize) -> Result<(), Stop> {
    let child = (CHILD == 1).then(|| call.bytes(0).map(xxh3_64)).transpose()?;
    let (instance, spans) = (&mut *call.instance, &call.arguments[..CHILD + arguments]);
    instance.child_tries.extend(child);
    instance.storage_bytes += spans.iter().map(|span| span >> 32).sum::<u64>();
    if instance.storage_bytes > MAX_STORAGE_BYTES {
        Err(Unsupported::StorageBytes(MAX_STORAGE_BYTES).into())
    } else if instance.child_tries.len() > MAX_CHILD_TRIES {
        Err(Unsupported::ChildTries(MAX_CHILD_TRIES).into())
    } else {
        Ok(())
    }
}

/// The child's id and the key, which count towards the call's limit.
fn place<'a, const CHILD: usize>(call: &'a mut Call) -> Result<(Option<&'a [u8]>, &'a [u8]), Stop> {
    charge::<CHILD>(call, 1)?;
    Ok(((CHILD == 1).then(|| call.bytes(0)).transpose()?, call.bytes(CHILD)?))
}

/// Copies a value from an offset into the caller's buffer, and returns how long the rest of it is.
fn read<const CHILD: usize>(call: &mut Call) -> Result<Reply, Stop> {
    let (offset, room) = (call.arguments[CHILD + 2] as usize, call.bytes(CHILD + 1)?.len());
    let (child, key) = place::<CHILD>(call)?;
    // A runtime reads the length of a long list in this way, so only what fits is copied.
    let part = |value: &[u8]| {
        let rest = value.get(offset..).unwrap_or_default();
        (rest[..rest.len().min(room)].to_vec(), rest.len() as u32)
    };
    let found = with(|storage| storage.get(child, key).map(|value| value.map(part)))?;
    let Some((bytes, rest_len)) = found else { return encoded(None::<u32>) };
    let address = call.arguments[CHILD + 1] as u32 as usize;
    call.memory[address..address + bytes.len()].copy_from_slice(&bytes);
    encoded(Some(rest_len))
}

fn write<const CHILD: usize>(call: &mut Call, has_value: bool) -> Result<Reply, Stop> {
    charge::<CHILD>(call, 1 + usize::from(has_value))?;
    let (child, key) = ((CHILD == 1).then(|| call.bytes(0)).transpose()?, call.bytes(CHILD)?);
    let value = has_value.then(|| call.bytes(CHILD + 1)).transpose()?;
    with(|storage| storage.write(child, key, value))?;
    Ok(Reply::Nothing)
}

fn clear<const CHILD: usize>(call: &mut Call, limit: Option<u32>) -> Result<Cleared, Stop> {
    let (child, prefix) = place::<CHILD>(call)?;
    Ok(with(|storage| storage.clear(child, prefix, limit))?)
}

fn kill(call: &mut Call, has_limit: bool) -> Result<Cleared, Stop> {
    let limit = if has_limit { call.decoded(1)? } else { None };
    charge::<1>(call, 0)?;
    let child = call.bytes(0)?;
    Ok(with(|storage| storage.clear(Some(child), &[], limit))?)
}

/// The SDK's `KillStorageResult`.
fn removal(cleared: Cleared) -> Result<Reply, Stop> {
    encoded((u8::from(!cleared.is_complete), cleared.count))
}

fn start_transaction(call: &mut Call) -> Result<Reply, Stop> {
    if call.instance.open_transactions == MAX_OPEN_TRANSACTIONS {
        return Err(Unsupported::Nesting(MAX_OPEN_TRANSACTIONS).into());
    }
    call.instance.open_transactions += 1;
    with(|storage| storage.start_transaction());
    Ok(Reply::Nothing)
}

/// A runtime cannot close a transaction that its caller has opened.
fn end_transaction(call: &mut Call, ending: Ending) -> Result<Reply, Stop> {
    let open = call.instance.open_transactions.checked_sub(1);
    call.instance.open_transactions = open.ok_or(Stop::Misuse("it closed no open transaction"))?;
    with(|storage| storage.end_transaction(ending))?;
    Ok(Reply::Nothing)
}
