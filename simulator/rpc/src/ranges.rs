//! Ranges of keys, and where to cut one so that its halves are about equal work.
//!
//! Nearly all keys lie under the 32-byte prefixes of a few storage maps, so cutting the whole key space
//! evenly would leave one request with all the work. Within a map, though, keys are hashes and lie
//! evenly. So the distance that one page covered tells how many pages the rest of a range has.

use codec::{Decode, Encode};
use mbm_state::proof::KeyRange;

/// A storage item's keys share this many bytes.
pub const ITEM_PREFIX_LEN: usize = 32;
/// A longer estimate comes from a cluster, such as the entries under one key of a double map.
const MAX_PLAUSIBLE_PAGES: u128 = 100_000;

/// The keys of one trie that a download wants: all under a prefix, or one key.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub struct Part {
    /// The id of a child trie.
    pub child: Option<Vec<u8>>,
    pub prefix: Vec<u8>,
    pub is_one_key: bool,
}

/// A stretch of a part. `None` stands for the part's start, or its end.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub struct Range {
    pub part: Part,
    pub after: Option<Vec<u8>>,
    pub through: Option<Vec<u8>>,
}

/// A range that is still to be listed.
pub struct Unlisted {
    pub range: Range,
    /// `None` where nothing is known of what lies there.
    pub expected_keys: Option<u64>,
}

fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

impl Range {
    pub fn keys(&self) -> KeyRange<'_> {
        let only = self.part.is_one_key.then_some(&self.part.prefix[..]);
        KeyRange {
            prefix: &self.part.prefix,
            after: self.after.as_deref(),
            through: self.through.as_deref().or(only),
        }
    }

    /// The longest prefix of all its keys. Listing under it keeps a page from running far past the end.
    pub fn shared_prefix(&self) -> &[u8] {
        match (&self.after, &self.through) {
            // Chopsticks ignores a start key that is no longer than the prefix.
            (Some(after), Some(through)) if after.len() > self.part.prefix.len() => {
                &after[..shared_len(after, through).min(after.len() - 1)]
            }
            _ => &self.part.prefix,
        }
    }

    /// Ends this range at `key`, and returns what followed.
    pub fn split_after(&mut self, key: &[u8]) -> Self {
        let through = self.through.replace(key.into());
        Self { part: self.part.clone(), after: Some(key.into()), through }
    }

    /// Cuts a range that starts just after a full `page` of keys.
    ///
    /// It is always cut where the page's storage item ends, so that the items beyond are soon found.
    /// With `reach`, the rest of the item is cut in half, or that many pages ahead if that is nearer.
    pub fn divide(mut self, page: &[Vec<u8>], reach: Option<u128>) -> Vec<Unlisted> {
        let [first, .., last] = page else {
            return vec![Unlisted { range: self, expected_keys: None }];
        };
        let mut pieces = Vec::new();
        let is_one_item = shared_len(first, last) >= ITEM_PREFIX_LEN;
        if is_one_item && self.part.prefix.len() < ITEM_PREFIX_LEN {
            let end = [&last[..ITEM_PREFIX_LEN], &[0xff; 16]].concat();
            if end > *last && self.through.as_ref().is_none_or(|through| end < *through) {
                pieces.push(Unlisted { range: self.split_after(&end), expected_keys: None });
            }
        }
        let ruler = Ruler::new(first, last, self.part.prefix.len());
        let (start, end) =
            (ruler.place(last), self.through.as_deref().map_or(u128::MAX, |it| ruler.place(it)));
        let stride = start.saturating_sub(ruler.place(first)).max(1);
        let mut pages = end.saturating_sub(start) / stride;
        let is_even = is_one_item && pages <= MAX_PLAUSIBLE_PAGES;
        let expected =
            |pages: u128| is_even.then(|| pages as u64 * page.len() as u64 + page.len() as u64 / 2);
        if let Some(near) = reach.map(|reach| reach.min(pages / 2)).filter(|near| *near >= 2) {
            let far = self.split_after(&ruler.key(start + near * stride));
            pieces.push(Unlisted { range: far, expected_keys: expected(pages - near) });
            pages = near - 1;
        }
        pieces.push(Unlisted { range: self, expected_keys: expected(pages) });
        pieces
    }
}

/// Reads keys as numbers, by 16 bytes around the place where two keys of a page first differ.
struct Ruler<'k> {
    fixed: &'k [u8],
}

impl<'k> Ruler<'k> {
    fn new(first: &[u8], last: &'k [u8], prefix_len: usize) -> Self {
        // Four shared bytes leave room for 2^32 pages ahead.
        Self { fixed: &last[..shared_len(first, last).saturating_sub(4).max(prefix_len)] }
    }

    /// A key that does not start with the fixed bytes must be beyond them.
    fn place(&self, key: &[u8]) -> u128 {
        let digits = |rest: &[u8]| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
        key.strip_prefix(self.fixed).map_or(u128::MAX, |rest| u128::from_be_bytes(digits(rest)))
    }

    fn key(&self, place: u128) -> Vec<u8> {
        [self.fixed, &place.to_be_bytes()].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_cover_the_range_in_order_whatever_the_keys() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let stem = vec![7; [0, 3, 31, 32, 48][random.usize(..5)]];
            let mut key = || {
                let tail: Vec<_> = (0..random.usize(..24))
                    .map(|_| [0, 0, 1, 0xfe, 0xff][random.usize(..5)])
                    .collect();
                [&stem[..], &tail].concat()
            };
            let mut keys = [key(), key(), key()];
            keys.sort();
            if keys[0] == keys[1] || keys[1] == keys[2] {
                continue;
            }
            let part =
                Part { prefix: stem[..random.usize(..=stem.len())].into(), ..Part::default() };
            let through = random.bool().then(|| keys[2].clone());
            let range = Range { part, after: Some(keys[1].clone()), through };
            let mut after = range.after.clone();
            for Unlisted { range: piece, .. } in
                range.clone().divide(&keys[..2], Some(32)).iter().rev()
            {
                assert_eq!(piece.after, after);
                assert!(piece.through.is_none() || piece.through > piece.after, "{piece:?}");
                assert!(piece.shared_prefix().starts_with(&range.part.prefix), "{piece:?}");
                after = piece.through.clone();
            }
            assert_eq!(after, range.through);
        }
    }

    #[test]
    fn one_page_of_a_map_tells_its_size() {
        let key = |start: u16| [&[7; 32][..], &start.to_be_bytes(), &[0; 14]].concat();
        let page: Vec<_> = (0..1000).map(key).collect();
        let range = Range { after: page.last().cloned(), ..Range::default() };
        let expected: u64 =
            range.divide(&page, Some(8)).iter().filter_map(|it| it.expected_keys).sum();
        assert!(expected.abs_diff(65_536 - 1_000) < 1_500, "{expected}");
    }
}
