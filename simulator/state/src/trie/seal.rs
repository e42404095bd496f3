//! Hashes the nodes that have changed, a level at a time so that SIMD lanes stay full.
//!
//! `build` and `edit` call `Trie::seal` when they are done. Children are sealed before their
//! parents, whose encodings hold their hashes. A large level is split among rayon's threads.

use super::node::{Leaf, Node, Seal, ValueForm};
use super::{Hash, Trie, codec};
use blake2b_simd::Params;
use blake2b_simd::many::{HashManyJob, hash_many};
use triomphe::Arc;

/// The most nodes hashed together. A batch fits in the first-level cache, and is a thread's task.
pub(super) const BATCH: usize = 96;

const STACK_NEEDED_BYTES: usize = 128 * 1024;
const STACK_GROWTH_BYTES: usize = 4 * 1024 * 1024;

/// An unsealed node, and the nibble at which its partial key starts.
pub(super) type Unsealed<'a> = (&'a mut Node, usize);

impl Trie {
    pub(super) fn seal(&mut self) {
        if let Some(root) = self.root.as_mut().filter(|root| !root.is_sealed()) {
            seal_level(&mut [(root, 0)]);
        }
    }
}

pub(super) fn seal_level(nodes: &mut [Unsealed]) {
    if nodes.len() > BATCH {
        let (left, right) = nodes.split_at_mut(nodes.len() / 2);
        rayon::join(|| seal_level(left), || seal_level(right));
        return;
    }
    let mut below = Vec::new();
    for (node, _) in nodes.iter_mut() {
        if let Node::Branch(branch) = node {
            let start = branch.depth() + 1;
            let children = Arc::make_mut(branch).children.iter_mut();
            below.extend(children.filter(|child| !child.is_sealed()).map(|child| (child, start)));
        }
    }
    if !below.is_empty() {
        stacker::maybe_grow(STACK_NEEDED_BYTES, STACK_GROWTH_BYTES, || seal_level(&mut below));
    }
    hash_values(nodes);
    hash_nodes(nodes);
}

fn hash_values(nodes: &mut [Unsealed]) {
    let is_due = |leaf: &&mut Leaf| matches!(leaf.header().form, ValueForm::ToHash);
    let due: Vec<_> =
        nodes.iter_mut().filter_map(|(node, _)| node.value_mut()).filter(is_due).collect();
    let hashes = hash_each(due.iter().map(|leaf| leaf.value()));
    for (leaf, hash) in due.into_iter().zip(hashes) {
        leaf.header_mut().form = ValueForm::Hashed(hash);
    }
}

fn hash_nodes(nodes: &mut [Unsealed]) {
    let mut bytes = Vec::with_capacity(nodes.len() * 128);
    let mut spans = Vec::with_capacity(nodes.len());
    for (node, start) in nodes.iter() {
        let from = bytes.len();
        codec::encode(node.view(), *start, &mut bytes);
        spans.push(from..bytes.len());
    }
    let encoded = spans.iter().map(|span| &bytes[span.clone()]);
    for (((node, _), hash), encoded) in
        nodes.iter_mut().zip(hash_each(encoded.clone())).zip(encoded)
    {
        node.set_seal(Seal::new(encoded, hash));
    }
}

pub(super) fn hash_each<'a>(inputs: impl Iterator<Item = &'a [u8]>) -> Vec<Hash> {
    let mut params = Params::new();
    params.hash_length(size_of::<Hash>());
    let mut jobs: Vec<_> = inputs.map(|input| HashManyJob::new(&params, input)).collect();
    hash_many(&mut jobs);
    let digest = |job: &HashManyJob| job.to_hash().as_bytes().try_into().expect("it has 32 bytes");
    jobs.iter().map(digest).collect()
}
