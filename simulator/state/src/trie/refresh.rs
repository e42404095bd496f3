//! Finds what another state has in the place of a known one, from read proofs alone.
//!
//! The walk goes down from the other root, and stops at each node whose hash the known state has at the same place.
//! It does no input or output: the caller takes a `Request`, and gives its proof back.

use super::codec::{self, EMPTY_NODE, Held};
use super::proof::{ProofError, key_of};
use super::view::View;
use super::{Hash, Trie, nibbles};
use crate::{CHILD_PREFIX, Delta, State};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::MAX_KEY_LEN;
use std::collections::BTreeMap;

/// The topmost known node whose keys all start with some path, and the nibble at which that node starts.
type Known<'a> = Option<(View<'a>, usize)>;
type Nodes<'p> = hashbrown::HashMap<Hash, &'p [u8]>;

/// Something of which only the hash is known.
struct Gap<'a> {
    /// One nibble to a byte.
    path: Vec<u8>,
    hash: Hash,
    /// `None` for a value.
    known: Option<Known<'a>>,
}

/// Some gaps of one trie.
pub struct Request<'a> {
    /// The child trie's id.
    pub child: Option<Vec<u8>>,
    gaps: Vec<Gap<'a>>,
}

impl Request<'_> {
    /// The keys whose proof fills them.
    pub fn keys(&self) -> Vec<Vec<u8>> {
        let key = |gap: &Gap| match gap.known {
            // A leaf is likely still there, and its own key brings its value along.
            Some(Some((leaf, _))) if leaf.is_leaf() => leaf.path.into(),
            _ => key_of(&[&gap.path[..], &[0]].concat()),
        };
        self.gaps.iter().map(key).collect()
    }

    /// Its second half, if it has more than one key.
    pub fn split_off(&mut self) -> Option<Self> {
        (self.gaps.len() > 1).then(|| Self {
            child: self.child.clone(),
            gaps: self.gaps.split_off(self.gaps.len() / 2),
        })
    }
}

/// One such walk.
pub struct Refresh<'a> {
    known: &'a State,
    waiting: BTreeMap<Option<Vec<u8>>, Vec<Gap<'a>>>,
    /// What it has found so far.
    pub delta: Delta,
    /// How many nodes it has read.
    pub visits: u64,
}

/// What is known under `path`. Each subtree and each value that is beside the way there goes to `beside`.
fn narrow<'a>(
    mut known: Known<'a>,
    path: &[u8],
    mut beside: impl FnMut(View<'a>, bool),
) -> Known<'a> {
    loop {
        let (node, start) = known?;
        if !(start..node.depth.min(path.len())).all(|at| nibbles::at(node.path, at) == path[at]) {
            beside(node, true);
            return None;
        } else if node.depth >= path.len() {
            return known;
        }
        beside(node, false);
        known = None;
        for (nibble, child) in children(node) {
            if nibble == path[node.depth] {
                known = Some((child, node.depth + 1))
            } else {
                beside(child, true)
            }
        }
    }
}

fn children(node: View<'_>) -> impl Iterator<Item = (u8, View<'_>)> {
    (0..16).filter(move |nibble| node.bitmap & (1 << nibble) != 0).zip(node.children())
}

/// Whether the `known` node would have this hash, if it started at the nibble `start`.
fn has_hash(known: Known, start: usize, hash: &Hash) -> bool {
    known.is_some_and(|(node, own_start)| {
        match node.seal().filter(|it| own_start == start && !it.is_inline()) {
            Some(seal) => seal.hash() == *hash,
            None => {
                let mut encoded = Vec::new();
                codec::encode(node, start, &mut encoded);
                blake2_256(&encoded) == *hash
            }
        }
    })
}

impl<'a> Refresh<'a> {
    /// From `known` to the state with this `root`.
    pub fn new(known: &'a State, root: Hash) -> Self {
        let mut refresh =
            Self { known, waiting: BTreeMap::new(), delta: Delta::default(), visits: 0 };
        refresh.start(None, root);
        refresh
    }

    fn start(&mut self, child: Option<Vec<u8>>, root: Hash) {
        let known = self.known.trie(child.as_deref());
        let top = known.root.as_ref().map(|it| (it.view(), 0));
        if root == Trie::default().root() {
            top.into_iter().for_each(|(node, _)| self.remove(&child, node, true));
        } else if root != known.root() {
            self.waiting.entry(child).or_default().push(Gap {
                path: Vec::new(),
                hash: root,
                known: Some(top),
            });
        }
    }

    /// How many gaps no request has taken.
    pub fn waiting(&self) -> usize {
        self.waiting.values().map(Vec::len).sum()
    }

    /// The next request, with at most `most` keys.
    pub fn request(&mut self, most: usize) -> Option<Request<'a>> {
        let (child, mut gaps) = self.waiting.pop_first()?;
        let own = gaps.split_off(gaps.len().saturating_sub(most));
        self.waiting.extend((!gaps.is_empty()).then(|| (child.clone(), gaps)));
        Some(Request { child, gaps: own })
    }

    fn set(&mut self, child: &Option<Vec<u8>>, key: Vec<u8>, value: Option<(Vec<u8>, bool)>) {
        if let Some(id) = key.strip_prefix(CHILD_PREFIX).filter(|_| child.is_none()) {
            let root = value.as_ref().and_then(|(root, _)| Hash::try_from(&root[..]).ok());
            self.start(Some(id.into()), root.unwrap_or_else(|| Trie::default().root()));
        }
        self.delta.0.insert((child.clone(), key), value);
    }

    fn remove(&mut self, child: &Option<Vec<u8>>, node: View<'a>, with_children: bool) {
        let mut left = vec![node];
        while let Some(node) = left.pop() {
            node.value().into_iter().for_each(|it| self.set(child, it.entry.key.into(), None));
            left.extend(node.children().filter(|_| with_children));
        }
    }

    /// Takes the `proof` of a request's keys, and goes down as far as it reaches.
    pub fn fill(
        &mut self,
        Request { child, gaps }: Request<'a>,
        proof: &[Vec<u8>],
    ) -> Result<(), ProofError> {
        /// Equal subtrees are in a proof once, so a few nodes could unfold without end.
        const MAX_VISITS: u64 = 1 << 20;
        let nodes = Nodes::from_iter(
            proof.iter().map(|it| &it[..]).chain([EMPTY_NODE]).map(|it| (blake2_256(it), it)),
        );
        let (mut to_visit, most) = (Vec::new(), self.visits + MAX_VISITS);
        for Gap { path, hash, known } in gaps {
            match (nodes.get(&hash), known) {
                (None, _) => return Err(ProofError::Gap(path)),
                (Some(value), None) => {
                    self.set(&child, key_of(&path), Some((value.to_vec(), true)))
                }
                (Some(node), Some(known)) => to_visit.push((path, *node, known)),
            }
        }
        while let Some((mut path, node, known)) = to_visit.pop() {
            let node = codec::decode(node).map_err(|_| ProofError::Malformed)?;
            path.extend(&node.partial);
            self.visits += 1;
            if self.visits > most
                || path.len() > 2 * MAX_KEY_LEN
                || node.value.is_some() && path.len() % 2 == 1
            {
                return Err(ProofError::Malformed);
            }
            let known = narrow(known, &path, |node, is_whole| self.remove(&child, node, is_whole));
            let here = known.map(|it| it.0).filter(|it| it.depth == path.len());
            self.take_value(&child, &path, node.value, here, &nodes);
            let mut below = [None; 16];
            match here {
                Some(node) => children(node).for_each(|(nibble, it)| {
                    below[usize::from(nibble)] = Some((it, path.len() + 1))
                }),
                None => known
                    .into_iter()
                    .for_each(|it| below[usize::from(nibbles::at(it.0.path, path.len()))] = known),
            }
            for (nibble, held) in node.children {
                let (known, own) =
                    (below[usize::from(nibble)].take(), || [&path[..], &[nibble]].concat());
                match held {
                    Held::Inline(node) => to_visit.push((own(), node, known)),
                    Held::Hashed(hash) if has_hash(known, path.len() + 1, hash) => {}
                    Held::Hashed(hash) if let Some(node) = nodes.get(hash) => {
                        to_visit.push((own(), node, known))
                    }
                    Held::Hashed(hash) => self
                        .waiting
                        .entry(child.clone())
                        .or_default()
                        .push(Gap { path: own(), hash: *hash, known: Some(known) }),
                }
            }
            below.into_iter().flatten().for_each(|(node, _)| self.remove(&child, node, true));
        }
        Ok(())
    }

    fn take_value(
        &mut self,
        child: &Option<Vec<u8>>,
        path: &[u8],
        held: Option<Held>,
        known: Option<View<'a>>,
        nodes: &Nodes,
    ) {
        let old = known.and_then(|it| it.value()).map(|it| (it.entry.value, it.entry.hashed));
        let new = match held {
            None => None,
            Some(Held::Inline(value)) => Some((value, false)),
            Some(Held::Hashed(hash)) => match nodes
                .get(hash)
                .copied()
                .or(old.map(|it| it.0).filter(|it| blake2_256(it) == *hash))
            {
                Some(value) => Some((value, true)),
                None => {
                    return self.waiting.entry(child.clone()).or_default().push(Gap {
                        path: path.into(),
                        hash: *hash,
                        known: None,
                    });
                }
            },
        };
        if new != old {
            self.set(child, key_of(path), new.map(|(value, hashed)| (value.into(), hashed)));
        }
    }
}
