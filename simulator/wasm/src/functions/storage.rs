//! The host functions for storage, child tries and storage transactions.
//!
//! A function for a child trie has the same arguments as its twin for the top trie, after the child's
//! id. `CHILD` is 1 for those, and shifts the other arguments' positions.

use super::{Call, Function, Reply, encoded, flag};
use crate::storage::with;
use crate::{Cleared, Stop};
use mbm_primitives::storage::Ending;

/// Bounds the memory that one call can make the simulator hold, in writes and in records of accesses.
const MAX_STORAGE_BYTES: u64 = 1 << 30;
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
            charge(call, 2)?;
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
        "get_version_1" => |call| encoded(get::<CHILD>(call)?),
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
            let child = (CHILD == 1).then(|| call.bytes(0)).transpose()?;
            encoded(with(|storage| storage.root(child))?)
        },
        _ => return None,
    })
}

/// Counts the bytes of the first `arguments` towards the call's limit.
fn charge(call: &mut Call, arguments: usize) -> Result<(), Stop> {
    call.instance.storage_bytes +=
        call.arguments[..arguments].iter().map(|span| span >> 32).sum::<u64>();
    let is_within = call.instance.storage_bytes <= MAX_STORAGE_BYTES;
    is_within.then_some(()).ok_or(Stop::TooMuchStorage(MAX_STORAGE_BYTES))
}

/// The child's id and the key, which count towards the call's limit.
fn place<'a, const CHILD: usize>(call: &'a mut Call) -> Result<(Option<&'a [u8]>, &'a [u8]), Stop> {
    charge(call, CHILD + 1)?;
    Ok(((CHILD == 1).then(|| call.bytes(0)).transpose()?, call.bytes(CHILD)?))
}

fn get<const CHILD: usize>(call: &mut Call) -> Result<Option<Vec<u8>>, Stop> {
    let (child, key) = place::<CHILD>(call)?;
    Ok(with(|storage| storage.get(child, key))?)
}

/// Copies a value from an offset into the caller's buffer, and returns how long the rest of it is.
fn read<const CHILD: usize>(call: &mut Call) -> Result<Reply, Stop> {
    let Some(value) = get::<CHILD>(call)? else { return encoded(None::<u32>) };
    let rest = value.get(call.arguments[CHILD + 2] as usize..).unwrap_or_default();
    let len = rest.len().min(call.bytes(CHILD + 1)?.len());
    let address = call.arguments[CHILD + 1] as u32 as usize;
    call.memory[address..address + len].copy_from_slice(&rest[..len]);
    encoded(Some(rest.len() as u32))
}

fn write<const CHILD: usize>(call: &mut Call, has_value: bool) -> Result<Reply, Stop> {
    charge(call, CHILD + 1 + usize::from(has_value))?;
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
    let child = place::<0>(call)?.1;
    Ok(with(|storage| storage.clear(Some(child), &[], limit))?)
}

/// The SDK's `KillStorageResult`.
fn removal(cleared: Cleared) -> Result<Reply, Stop> {
    encoded((u8::from(!cleared.is_complete), cleared.count))
}

fn start_transaction(call: &mut Call) -> Result<Reply, Stop> {
    if call.instance.open_transactions == MAX_OPEN_TRANSACTIONS {
        return Err(Stop::Misuse("it nested storage transactions too deeply"));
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
