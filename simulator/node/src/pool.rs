//! The transactions that wait for a block. As in a node, one is ready once others provide the tags that it requires,
//! which puts a sender's in the order of their nonces.

use crate::runtime::Validity;
use crate::{Block, Refusal};
use mbm_primitives::hashing::blake2_256;
use mbm_state::Hash;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};
use tokio::sync::mpsc::UnboundedSender;

const MAX_TRANSACTIONS: usize = 8_192;
/// Each that is not ready is validated again after every block.
const MAX_FUTURE: usize = 512;
const MAX_BYTES: usize = 20 << 20;

#[derive(Clone, Debug)]
pub enum Status {
    Future,
    Ready,
    Included {
        block: Hash,
        index: usize,
    },
    /// Another with the same nonce has taken its place.
    Usurped(Hash),
    Invalid(String),
}

pub struct Waiting {
    pub hash: Hash,
    pub bytes: Vec<u8>,
    validity: Validity,
    /// As its sender was last told.
    is_ready: Option<bool>,
    watcher: UnboundedSender<Status>,
}

impl Waiting {
    pub fn new(bytes: Vec<u8>, validity: Validity, watcher: UnboundedSender<Status>) -> Self {
        Self { hash: blake2_256(&bytes), bytes, validity, is_ready: None, watcher }
    }

    fn tell(&self, status: Status) {
        _ = self.watcher.send(status);
    }
}

/// Oldest first.
#[derive(Default)]
pub struct Pool(Vec<Waiting>);

impl Pool {
    pub fn provides(&self, tag: &[u8]) -> bool {
        self.0.iter().any(|it| {
            it.is_ready == Some(true) && it.validity.provides.iter().any(|own| own == tag)
        })
    }

    pub fn has_ready(&self) -> bool {
        self.0.iter().any(|it| it.is_ready == Some(true))
    }

    /// The positions of those that are ready, in the order in which a block is offered them.
    fn order(&self) -> Vec<usize> {
        let (mut lacking, mut waiters) = (Vec::new(), HashMap::<&[u8], Vec<usize>>::new());
        for (at, waiting) in self.0.iter().enumerate() {
            lacking.push(waiting.validity.requires.len());
            waiting
                .validity
                .requires
                .iter()
                .for_each(|tag| waiters.entry(tag).or_default().push(at));
        }
        let rank = |at: usize| (self.0[at].validity.priority, Reverse(at));
        let (mut best, mut order) = (
            BinaryHeap::from_iter((0..lacking.len()).filter(|at| lacking[*at] == 0).map(rank)),
            Vec::new(),
        );
        while let Some((_, Reverse(at))) = best.pop() {
            order.push(at);
            for next in self.0[at]
                .validity
                .provides
                .iter()
                .filter_map(|tag| waiters.remove(&tag[..]))
                .flatten()
            {
                lacking[next] -= 1;
                best.extend((lacking[next] == 0).then(|| rank(next)));
            }
        }
        order
    }

    pub fn ready(&self) -> impl Iterator<Item = &Waiting> {
        self.order().into_iter().map(|at| &self.0[at])
    }

    fn announce(&mut self) {
        let ready = HashSet::<_>::from_iter(self.order());
        for (at, waiting) in self.0.iter_mut().enumerate() {
            if waiting.is_ready.replace(ready.contains(&at)) != waiting.is_ready {
                waiting.tell(if ready.contains(&at) { Status::Ready } else { Status::Future });
            }
        }
    }

    pub fn add(&mut self, new: Waiting) -> Result<(), Refusal> {
        let is_rival = |other: &Waiting| {
            other.validity.provides.iter().any(|tag| new.validity.provides.contains(tag))
        };
        let rivals = self
            .0
            .iter()
            .filter(|it| is_rival(it))
            .map(|it| it.validity.priority)
            .reduce(u64::saturating_add);
        let is_future = !new.validity.requires.iter().all(|tag| self.provides(tag));
        if self.0.iter().any(|it| it.hash == new.hash) {
            return Err(Refusal::AlreadyImported);
        } else if let Some(old) = rivals.filter(|old| *old >= new.validity.priority) {
            return Err(Refusal::LowPriority { old, new: new.validity.priority });
        } else if self.0.len() >= MAX_TRANSACTIONS
            || self.0.iter().chain([&new]).map(|it| it.bytes.len()).sum::<usize>() > MAX_BYTES
            || is_future
                && self.0.iter().filter(|it| it.is_ready == Some(false)).count() >= MAX_FUTURE
        {
            return Err(Refusal::PoolFull);
        }
        self.0.extract_if(.., |it| is_rival(it)).for_each(|it| it.tell(Status::Usurped(new.hash)));
        self.0.push(new);
        self.announce();
        Ok(())
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, hash: &Hash) -> bool {
        let removed = self.0.extract_if(.., |it| it.hash == *hash).next();
        self.announce();
        removed.inspect(|it| it.tell(Status::Invalid("it was removed".into()))).is_some()
    }

    /// Takes out what the new `head` has, and what it has `refused` for good.
    pub fn follow(&mut self, head: &Block, refused: &HashMap<Hash, String>) {
        let indices =
            HashMap::<_, _>::from_iter(head.raw.extrinsics.iter().map(|it| &it.0).zip(0..));
        let mut provided = HashSet::new();
        for included in self.0.extract_if(.., |it| indices.contains_key(&it.bytes)) {
            included.tell(Status::Included { block: head.hash, index: indices[&included.bytes] });
            provided.extend(included.validity.provides);
        }
        self.0.iter_mut().for_each(|it| it.validity.requires.retain(|tag| !provided.contains(tag)));
        self.revalidate(head, |it| it.is_ready == Some(false) || refused.contains_key(&it.hash));
        // A refused transaction is dropped only if it requires no earlier nonce. One that was refused
        // because its predecessor was stays in the pool, and waits for that nonce again.
        let is_hopeless =
            |it: &mut Waiting| refused.contains_key(&it.hash) && it.validity.requires.is_empty();
        self.0
            .extract_if(.., is_hopeless)
            .for_each(|it| it.tell(Status::Invalid(refused[&it.hash].clone())));
        self.announce();
    }

    /// For a `head` that is not the child of the last one.
    pub fn start_over(&mut self, head: &Block) {
        self.revalidate(head, |_| true);
        self.announce();
    }

    fn revalidate(&mut self, head: &Block, is_due: impl Fn(&Waiting) -> bool) {
        self.0.retain_mut(|waiting| {
            match is_due(waiting).then(|| head.validate(&waiting.bytes)) {
                // A lane answers so for what has to wait.
                None | Some(Err(Refusal::UnknownValidity(_))) => {}
                Some(Ok(validity)) => waiting.validity = validity,
                Some(Err(refusal)) => {
                    waiting.tell(Status::Invalid(
                        refusal.detail().map_or_else(|| refusal.to_string(), String::from),
                    ));
                    return false;
                }
            }
            true
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tokio::sync::mpsc::unbounded_channel;

    #[test]
    fn nonces_come_before_priorities_and_a_higher_tip_takes_a_nonce() {
        let (mut pool, (watcher, mut statuses)) = (Pool::default(), unbounded_channel());
        let mut add = |sender: u8, nonce: u8, priority: u8| {
            let requires = Vec::from_iter(nonce.checked_sub(1).map(|it| vec![sender, it]));
            let validity = Validity {
                priority: priority.into(),
                requires,
                provides: vec![vec![sender, nonce]],
            };
            pool.add(Waiting::new(vec![sender, nonce, priority], validity, watcher.clone()))
        };
        for (sender, nonce, priority) in [(1, 1, 9), (2, 0, 5), (1, 0, 1), (3, 2, 9), (1, 0, 2)] {
            add(sender, nonce, priority).unwrap();
        }
        assert!(matches!(add(2, 0, 4), Err(Refusal::LowPriority { old: 5, new: 4 })));
        assert!(pool.ready().map(|it| &it.bytes).eq(&[[2, 0, 5], [1, 0, 2], [1, 1, 9]]));
        let usurped = std::iter::from_fn(|| statuses.try_recv().ok())
            .filter(|it| matches!(it, Status::Usurped(_)));
        assert_eq!(usurped.count(), 1);
    }
}
