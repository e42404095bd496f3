//! The shapes over typed maps and double maps: translating, moving, splitting, merging and
//! indexing.
//!
//! Each function wraps the author's closure in a `Handler` that decodes an entry and writes the
//! result, and returns a `Sweep` that runs it. Shapes that change keys go through `draining`.

use super::sweep::{Growth, Handler, KEPT, Pass, REMOVED, Sweep, insert_new, under};
use crate::rounds::{KEY_WEIGHT, charge_read};
use alloc::{boxed::Box, format, vec::Vec};
use codec::Codec;
use mbm_primitives::storage::{Item, KeyLayout, ReversibleKeys, Table};
use mbm_primitives::{Error, StepContext};

/// Converts each value. If `to` has another name than `from`, the entry moves there.
///
/// It needs no key, so it also works with hashers that do not keep one.
pub fn translate<L: KeyLayout + 'static, V: Codec + 'static, W: Codec + 'static>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<L, W>,
    convert: impl Fn(V, &mut StepContext) -> Result<W, Error> + Send + Sync + 'static,
) -> Sweep {
    let sweep = keeping_keys(id, from.item(), to.item(), move |key, value, cx| {
        from.validate_key(key)?;
        Ok(Some(convert(from.decode_value(key, value)?, cx)?.encode()))
    });
    if from.item() == to.item() { sweep.keeping_count() } else { sweep }
}

/// As [`translate`], for a conversion that needs the key, or that drops entries by returning
/// `None`.
pub fn translate_keyed<L: ReversibleKeys + 'static, V: Codec + 'static, W: Codec + 'static>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<L, W>,
    convert: impl Fn(L::Key, V, &mut StepContext) -> Result<Option<W>, Error> + Send + Sync + 'static,
) -> Sweep {
    keeping_keys(id, from.item(), to.item(), move |key, value, cx| {
        Ok(convert(from.decode_key(key)?, from.decode_value(key, value)?, cx)?
            .map(|new| new.encode()))
    })
}

/// Moves a map to another name, another hasher, or both.
pub fn move_map<
    L: ReversibleKeys + 'static,
    M: KeyLayout<Key = L::Key> + 'static,
    V: Codec + 'static,
>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<M, V>,
) -> Sweep {
    rekey(id, from, to, |key, value, _| Ok((key, value)))
}

/// Gives each entry a new key and value. `to` may have the same name as `from`.
pub fn rekey<
    L: ReversibleKeys + 'static,
    V: Codec + 'static,
    M: KeyLayout + 'static,
    W: Codec + 'static,
>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<M, W>,
    convert: impl Fn(L::Key, V, &mut StepContext) -> Result<(M::Key, W), Error> + Send + Sync + 'static,
) -> Sweep {
    fan_out(id, from, to, move |key, value, cx| convert(key, value, cx).map(|entry| [entry]))
}

/// Replaces each entry by any number of entries in `to`, which may have the same name as `from`.
pub fn fan_out<L, V, M, W, I>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<M, W>,
    split: impl Fn(L::Key, V, &mut StepContext) -> Result<I, Error> + Send + Sync + 'static,
) -> Sweep
where
    L: ReversibleKeys + 'static,
    V: Codec + 'static,
    M: KeyLayout + 'static,
    W: Codec + 'static,
    I: IntoIterator<Item = (M::Key, W)>,
{
    draining(id, from.item(), to.item(), move |target, key, value, cx| {
        let parts: Vec<_> =
            split(from.decode_key(key)?, from.decode_value(key, value)?, cx)?.into_iter().collect();
        // Check the weight of all parts at once, so that an entry with too many parts reports its
        // whole cost.
        let needed = KEY_WEIGHT.times(parts.len() as u64);
        if !cx.meter.can_consume(needed) {
            return cx.charge(needed).map(|()| KEPT);
        }
        parts.iter().try_for_each(|(key, value)| {
            insert_new(cx, &under(target, &to.raw_key(key)), &value.encode())
        })?;
        Ok(parts.len() as Growth)
    })
}

/// Folds each entry into the one of `to` that `group` picks, which may already exist.
///
/// `merge` meets a group's entries in the order of their raw keys.
pub fn fan_in<
    L: ReversibleKeys + 'static,
    V: Codec + 'static,
    M: KeyLayout + 'static,
    W: Codec + 'static,
>(
    id: impl Into<Vec<u8>>,
    from: Table<L, V>,
    to: Table<M, W>,
    group: impl Fn(&L::Key, &V) -> M::Key + Send + Sync + 'static,
    merge: impl Fn(Option<W>, L::Key, V) -> Result<W, Error> + Send + Sync + 'static,
) -> Sweep {
    draining(id, from.item(), to.item(), move |target, key, value, cx| {
        let (key, value) = (from.decode_key(key)?, from.decode_value(key, value)?);
        let destination = under(target, &to.raw_key(&group(&key, &value)));
        cx.charge(KEY_WEIGHT)?;
        let so_far = cx.storage.get(&destination)?;
        charge_read(cx, so_far.as_ref().map_or(0, |bytes| bytes.len() as u64))?;
        let so_far = so_far.map(|bytes| to.decode_value(&destination, &bytes)).transpose()?;
        let added = Growth::from(so_far.is_none());
        cx.storage.put(&destination, &merge(so_far, key, value)?.encode()).map(|()| added)
    })
}

/// Adds an entry to `index` for each entry of `source` that `entry_for` gives one. `source` stays.
///
/// An index entry that is already right is left alone. One that differs fails the migration.
pub fn backfill<
    L: ReversibleKeys + 'static,
    V: Codec + 'static,
    M: KeyLayout + 'static,
    W: Codec + 'static,
>(
    id: impl Into<Vec<u8>>,
    source: Table<L, V>,
    index: Table<M, W>,
    entry_for: impl Fn(L::Key, V) -> Option<(M::Key, W)> + Send + Sync + 'static,
) -> Sweep {
    let handler: Handler = Box::new(move |key, value, cx| {
        if source.prefix() == index.prefix() {
            return Err(Error::rejected("an index needs another name than its source"));
        }
        let Some((key, value)) =
            entry_for(source.decode_key(key)?, source.decode_value(key, value)?)
        else {
            return Ok(KEPT);
        };
        let (destination, value) = (index.raw_key(&key), value.encode());
        cx.charge(KEY_WEIGHT)?;
        match cx.storage.get(&destination)? {
            None => cx.storage.put(&destination, &value),
            Some(found) if found == value => charge_read(cx, found.len() as u64),
            Some(_) => Err(mbm_primitives::ErrorKind::Occupied { destination }.into()),
        }
        .map(|()| KEPT)
    });
    let pass = Pass { prefix: source.prefix().into(), handler: Some(handler) };
    Sweep::new(id, pass)
        .over(source.item())
        .keeping_count()
        .leaving_source()
        .with_destination(index.prefix())
}

/// A sweep in which each entry keeps the part of its key after the prefix.
fn keeping_keys(
    id: impl Into<Vec<u8>>,
    from: Item,
    to: Item,
    convert: impl Fn(&[u8], &[u8], &mut StepContext) -> Result<Option<Vec<u8>>, Error>
    + Send
    + Sync
    + 'static,
) -> Sweep {
    if from != to {
        return draining(id, from, to, move |target, key, value, cx| {
            let Some(new) = convert(key, value, cx)? else { return Ok(KEPT) };
            insert_new(cx, &under(target, key), &new).map(|()| 1)
        });
    }
    let handler: Handler = Box::new(move |key, value, cx| match convert(key, value, cx)? {
        Some(new) => cx.storage.put(key, &new).map(|()| KEPT),
        None => cx.storage.remove(key).map(|()| REMOVED),
    });
    Sweep::new(id, Pass { prefix: from.prefix().into(), handler: Some(handler) }).over(from)
}

/// A sweep that empties `from`, while `place` writes under the prefix that it is given, and says how many entries it added.
///
/// A new key under the swept prefix could be met again, or land on an entry that has not moved yet.
/// So when both have one name, entries go to a staging prefix, and a second pass brings them back.
fn draining(
    id: impl Into<Vec<u8>>,
    from: Item,
    to: Item,
    place: impl Fn(&[u8], &[u8], &[u8], &mut StepContext) -> Result<Growth, Error>
    + Send
    + Sync
    + 'static,
) -> Sweep {
    let staging = Item::prefix_of(to.pallet(), &format!(":staging:{}", to.name()));
    let target = if from == to { staging } else { *to.prefix() };
    let out: Handler = Box::new(move |key, value, cx| {
        let added = place(&target, key, value, cx)?;
        cx.storage.remove(key).map(|()| if from == to { added + REMOVED } else { REMOVED })
    });
    let sweep = Sweep::new(id, Pass { prefix: from.prefix().into(), handler: Some(out) })
        .over(from)
        .with_destination(&target);
    if from != to {
        return sweep;
    }
    let back: Handler = Box::new(move |key, value, cx| {
        insert_new(cx, &under(to.prefix(), key), value)?;
        cx.storage.remove(key).map(|()| KEPT)
    });
    sweep.then(Pass { prefix: staging.into(), handler: Some(back) })
}
