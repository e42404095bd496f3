//! Finds the keys at which two tries differ, and passes over every subtree that they have alike.

use super::view::View;
use super::{Entry, Trie};

/// What is left of one trie, with the next thing last.
struct Rest<'a>(Vec<Part<'a>>);

#[derive(Clone, Copy)]
enum Part<'a> {
    Subtree(View<'a>),
    Entry(Entry<'a>),
}

impl<'a> Rest<'a> {
    fn of(trie: &'a Trie) -> Self {
        Self(trie.root.iter().map(|root| Part::Subtree(root.view())).collect())
    }

    fn open(&mut self, node: View<'a>) {
        self.0.pop();
        self.0.extend(node.children().rev().map(Part::Subtree));
        self.0.extend(node.value().map(|stored| Part::Entry(stored.entry)));
    }

    fn take_if(&mut self, key: &[u8]) -> Option<Entry<'a>> {
        match self.0.pop_if(|part| matches!(part, Part::Entry(entry) if entry.key == key))? {
            Part::Entry(entry) => Some(entry),
            Part::Subtree(_) => None,
        }
    }
}

/// A hash covers only the end of a node's path, so the whole paths are compared too.
fn are_alike(one: View, other: View) -> bool {
    one.depth == other.depth && one.seal() == other.seal() && one.is_on_path_of(other.path, 0)
}

impl Trie {
    /// Each key whose value differs, in order, with its value here and in `other`.
    pub(crate) fn differences<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a [u8], [Option<&'a [u8]>; 2])> {
        let values =
            self.changes(other).map(|(key, entries)| (key, entries.map(|it| Some(it?.value))));
        values.filter(|(_, [own, other])| own != other)
    }

    /// The same, with the keys whose value is only stored in another way.
    pub(crate) fn changes<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a [u8], [Option<Entry<'a>>; 2])> {
        let (mut own, mut other) = (Rest::of(self), Rest::of(other));
        std::iter::from_fn(move || {
            loop {
                let key = match (own.0.last().copied(), other.0.last().copied()) {
                    (Some(Part::Subtree(a)), Some(Part::Subtree(b))) if are_alike(a, b) => {
                        _ = (own.0.pop(), other.0.pop());
                        continue;
                    }
                    // The larger subtree is opened, as it may hold the smaller.
                    (Some(Part::Subtree(a)), b) if !matches!(b, Some(Part::Subtree(b)) if b.depth < a.depth) =>
                    {
                        own.open(a);
                        continue;
                    }
                    (_, Some(Part::Subtree(b))) => {
                        other.open(b);
                        continue;
                    }
                    (Some(Part::Entry(a)), Some(Part::Entry(b))) => a.key.min(b.key),
                    (Some(Part::Entry(only)), _) | (_, Some(Part::Entry(only))) => only.key,
                    _ => return None,
                };
                let values = [own.take_if(key), other.take_if(key)];
                if values[0] != values[1] {
                    return Some((key, values));
                }
            }
        })
    }
}
