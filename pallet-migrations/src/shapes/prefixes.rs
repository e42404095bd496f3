//! The shapes that need no types: clearing an item or a pallet, and renaming a pallet.
//!
//! Each builds a `Sweep` over a raw prefix, and decodes nothing. A release uses `rename_pallet` for
//! a pallet that has a `former_name`.

use super::sweep::{Handler, Pass, REMOVED, Sweep, insert_new, under};
use crate::rounds::KEY_WEIGHT;
use alloc::{boxed::Box, vec::Vec};
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM, pallet_prefix};

/// Removes a value, or every entry of a map.
pub fn clear_item(id: impl Into<Vec<u8>>, item: Item) -> Sweep {
    Sweep::new(id, Pass { prefix: item.prefix().into(), handler: None }).over(item)
}

/// Removes everything that a pallet stores, its version included.
pub fn clear_pallet(id: impl Into<Vec<u8>>, pallet: &str) -> Sweep {
    Sweep::new(id, Pass { prefix: pallet_prefix(pallet).into(), handler: None })
}

/// Moves everything that a pallet stores to another name.
///
/// A runtime that takes `to` for a new pallet has already written a storage version for it. The
/// version of `from` replaces that one. Any other key that is taken fails the migration.
pub fn rename_pallet(id: impl Into<Vec<u8>>, from: &str, to: &str) -> Sweep {
    let (source, target) = (pallet_prefix(from), pallet_prefix(to));
    let version_key = Item::prefix_of(to, STORAGE_VERSION_ITEM);
    let handler: Handler = Box::new(move |key, value, cx| {
        let destination = under(&target, key);
        cx.storage.remove(key)?;
        match destination == version_key {
            true => cx.charge(KEY_WEIGHT).and_then(|()| cx.storage.put(&destination, value)),
            false => insert_new(cx, &destination, value),
        }
        .map(|()| REMOVED)
    });
    Sweep::new(id, Pass { prefix: source.into(), handler: Some(handler) }).with_destination(&target)
}
