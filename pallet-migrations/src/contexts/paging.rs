//! Reads a range of raw keys one page at a time, and charges for each read.
//!
//! A round of a context migration calls `page`, and puts the returned bookmark into its next
//! context.

use crate::rounds::charge_read;
use alloc::vec::Vec;
use mbm_primitives::{Error, StepContext, Weight};

/// Raw keys from a start, which is included, to an end, which is not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyRange {
    start: Vec<u8>,
    end: Option<Vec<u8>>,
}

impl KeyRange {
    /// The keys from `start` up to `end`.
    pub fn between(start: &[u8], end: &[u8]) -> Self {
        Self { start: start.into(), end: Some(end.into()) }
    }

    /// The keys that start with `prefix`.
    pub fn under(prefix: &[u8]) -> Self {
        let mut end = prefix.to_vec();
        while end.pop_if(|byte| *byte == u8::MAX).is_some() {}
        let has_end = end.last_mut().map(|byte| *byte += 1).is_some();
        Self { start: prefix.into(), end: has_end.then_some(end) }
    }

    fn ends_after(&self, key: &[u8]) -> bool {
        self.end.as_deref().is_none_or(|end| key < end)
    }
}

/// Some entries of a [`KeyRange`], in key order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    /// Their raw keys and values.
    pub entries: Vec<(Vec<u8>, Vec<u8>)>,
    /// Where the next page goes on from. `None` if the range has run out.
    pub bookmark: Option<Vec<u8>>,
}

/// Reads and pays for up to `size` entries after `bookmark`. It sees the block's own writes.
///
/// No bookmark, or an empty one, is the start of the range.
pub fn page(
    cx: &mut StepContext,
    range: &KeyRange,
    bookmark: Option<&[u8]>,
    size: u32,
) -> Result<Page, Error> {
    if size == 0 {
        return Err(Error::rejected("a page must have room for an entry"));
    }
    let mut last =
        bookmark.filter(|last| !last.is_empty() && **last >= *range.start).map(Vec::from);
    let mut entries = Vec::new();
    while entries.len() < size as usize {
        cx.charge(Weight::KEY_READ)?;
        let next = match &last {
            None => Some(range.start.clone()),
            Some(last) => cx.storage.next_key(last)?,
        };
        let Some(key) = next.filter(|key| range.ends_after(key)) else {
            return Ok(Page { entries, bookmark: None });
        };
        if let Some(value) = cx.storage.get(&key)? {
            charge_read(cx, (key.len() + value.len()) as u64).map_err(|error| error.at(&key))?;
            entries.push((key.clone(), value));
        }
        last = Some(key);
    }
    Ok(Page { entries, bookmark: last })
}
