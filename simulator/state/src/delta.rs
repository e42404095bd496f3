//! What turns one state into another, exactly: also where only the way in which a value is stored differs.

use crate::{CHILD_PREFIX, Change, Hash, State, StateVersion};
use codec::{Decode, Encode};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A child trie's id, or `None` for the top trie, and a key.
type Place = (Option<Vec<u8>>, Vec<u8>);

/// Each place's new value and whether its node holds that by hash, or `None` for a removal. The roots of child tries are
/// among the top trie's.
#[derive(Clone, Debug, Default, Encode, Decode)]
pub struct Delta(pub BTreeMap<Place, Option<(Vec<u8>, bool)>>);

impl State {
    /// What makes `other` of this state.
    #[doc(hidden)]
    pub fn delta_to(&self, other: &Self) -> Delta {
        let of_trie = |child| {
            self.trie(child).changes(other.trie(child)).map(move |(key, [_, new])| {
                ((child.map(Vec::from), key.into()), new.map(|it| (it.value.into(), it.hashed)))
            })
        };
        Delta(self.trie_ids(other).flat_map(of_trie).collect())
    }

    /// Whether it has this root, and each child trie the root that the top trie states.
    #[doc(hidden)]
    pub fn is_whole_under(&self, root: &Hash) -> bool {
        let stated = self
            .top
            .under(CHILD_PREFIX)
            .map(|it| (&it.key[CHILD_PREFIX.len()..], it.value.to_vec()));
        self.root() == *root
            && stated.eq(self.children.iter().map(|(id, trie)| (&id[..], trie.root().to_vec())))
    }

    /// The caller compares the root with the one that it expects.
    #[doc(hidden)]
    pub fn apply_delta(&mut self, delta: Delta) {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for ((child, key), value) in delta.0 {
            let (value, hashed) = value.unzip();
            groups.entry((child, hashed == Some(true))).or_default().push(Change {
                child: None,
                key,
                value,
            });
        }
        for ((child, hashed), changes) in groups {
            let version = if hashed { StateVersion::V1 } else { StateVersion::V0 };
            let Some(id) = child else {
                self.top.apply(&changes, version, &mut ());
                continue;
            };
            let children = Arc::make_mut(&mut self.children);
            let mut trie = children.remove(&id).unwrap_or_default();
            trie.apply(&changes, version, &mut ());
            children.extend((!trie.is_empty()).then_some((id, trie)));
        }
        self.pack_if_due();
    }
}
