//! The compact proof of a block, as a parachain's collator sends it to the validators.
//!
//! It lists the touched nodes from the root down. A validator can hash a node that follows, so each
//! leaves out the hashes of its children that do, and of its value if that comes next.

use super::codec::{Held, encode_own, encode_reference};
use super::recorder::{Touched, id_of};
use super::view::View;
use super::{Hash, Trie};
use crate::{CHILD_PREFIX, State};
use hashbrown::HashSet;

/// Comes before a node whose value is the next item.
const VALUE_FOLLOWS: u8 = 1;

struct Writer<'a> {
    touched: &'a Touched,
    items: Vec<Vec<u8>>,
    /// Equal subtrees and values are sent once.
    sent_nodes: HashSet<Hash>,
    sent_values: HashSet<Hash>,
    /// The child tries whose roots the proof shows.
    children: Vec<&'a [u8]>,
}

impl<'a> Writer<'a> {
    fn add_trie(&mut self, trie: &'a Trie) {
        if let Some(root) = trie.root.as_ref().filter(|_| self.touched.has(id_of(&trie.root()))) {
            self.sent_nodes.insert(trie.root());
            self.add(root.view(), 0);
        }
    }

    fn add(&mut self, node: View<'a>, start: usize) {
        let (stored, hash, place) = (node.value(), node.value_hash(), self.items.len());
        let is_touched = stored.and_then(|it| it.id).is_some_and(|id| self.touched.has(id));
        let follows = is_touched && hash.is_some_and(|hash| self.sent_values.insert(hash));
        let value = stored.map(|stored| match &hash {
            _ if follows => Held::Inline(&[]),
            Some(hash) => Held::Hashed(hash),
            None => Held::Inline(stored.entry.value),
        });
        let mut encoded = Vec::from_iter(follows.then_some(VALUE_FOLLOWS));
        let bitmap = (!node.is_leaf()).then_some(node.bitmap);
        encode_own(node.path, start..node.depth, bitmap, value, &mut encoded);

        self.items.push(Vec::new());
        self.items.extend(stored.filter(|_| follows).map(|it| it.entry.value.to_vec()));
        self.children.extend(stored.and_then(|it| it.entry.key.strip_prefix(CHILD_PREFIX)));
        for position in 0..node.child_count() {
            let seal = node.child_seal(position).expect("a committed trie is sealed");
            let is_sent = !seal.is_inline()
                && self.touched.has(id_of(&seal.hash()))
                && self.sent_nodes.insert(seal.hash());
            encode_reference(if is_sent { &[] } else { seal.reference() }, &mut encoded);
            if is_sent {
                self.add(node.child(position), node.depth + 1);
            }
        }
        self.items[place] = encoded;
    }
}

/// The proof of what a block on `parent` has `touched`.
pub fn compact_proof(parent: &State, touched: &Touched) -> Vec<Vec<u8>> {
    let (items, sent_nodes, sent_values, children) = Default::default();
    let mut writer = Writer { touched, items, sent_nodes, sent_values, children };
    writer.add_trie(parent.top());
    for id in std::mem::take(&mut writer.children) {
        writer.add_trie(parent.trie(Some(id)));
    }
    writer.items
}
