//! Reads the bytes of an entry into leaves.

use super::unfold::{Form, TypeNode, Unfolded};
use super::{Datum, Field, FieldType, Leaf, Paths};
use crate::{ITEM_PREFIX_LEN, Schema};
use codec::{Compact, Decode};
use mbm_primitives::storage::HasherKind;

const MAX_DEPTH: u32 = 128;
/// As in `value`, a limit for values that take no bytes.
const STEPS_PER_BYTE: usize = 64;
const FREE_STEPS: usize = 10_000;

/// Reads the entries of one storage item.
pub struct Shape<'a> {
    /// The value's node is first, and those of the key's parts follow.
    unfolded: Unfolded<'a>,
    hashers: Vec<HasherKind>,
    leaves: Vec<Leaf<'a>>,
    steps_left: usize,
}

impl<'a> Shape<'a> {
    /// `None` if no item with types owns `key`.
    pub fn of(schema: &'a Schema, paths: &'a Paths, key: &[u8]) -> Option<Self> {
        let layout = schema.owner(key)?.layout.as_ref()?;
        let hashers = layout.keys.iter().map(|(hasher, _)| *hasher).collect();
        let mut unfolded = Unfolded::new(schema, paths);
        unfolded.add("", Form::Folded(layout.value, FieldType::default()));
        for (position, (_, ty)) in layout.keys.iter().enumerate() {
            let path = if layout.keys.len() == 1 {
                "(key)".into()
            } else {
                format!("(key {})", position + 1)
            };
            unfolded.add(&path, Form::Folded(*ty, FieldType::default()));
        }
        Some(Self { unfolded, hashers, leaves: Vec::new(), steps_left: 0 })
    }

    /// The type of a field that some entry has had.
    pub fn type_of(&self, field: Field) -> FieldType<'a> {
        self.unfolded.types.get(&field).copied().unwrap_or_default()
    }

    /// The leaves of a value, unless it does not decode.
    pub fn value(&mut self, value: &'a [u8]) -> Option<&[Leaf<'a>]> {
        self.leaves.clear();
        self.read_value(value).map(|()| &self.leaves[..])
    }

    /// The leaves of a raw key. A part that its hasher does not keep is its hash.
    pub fn key(&mut self, key: &'a [u8]) -> Option<&[Leaf<'a>]> {
        self.leaves.clear();
        self.read_key(key, |_, _, _| {}).map(|()| &self.leaves[..])
    }

    /// The leaves of the key, and those of the value.
    pub fn entry(&mut self, key: &'a [u8], value: &'a [u8]) -> Option<(&[Leaf<'a>], &[Leaf<'a>])> {
        let key_leaves = self.key(key)?.len();
        self.read_value(value).map(|()| self.leaves.split_at(key_leaves))
    }

    /// Whether each part of `key` starts with the hash that its hasher gives. `None` if it does not decode.
    pub fn is_hashed_rightly(&mut self, key: &'a [u8]) -> Option<bool> {
        let (mut is_right, mut expected) = (true, Vec::new());
        self.leaves.clear();
        self.read_key(key, |hasher, hash, part| {
            expected.clear();
            hasher.append(part, &mut expected);
            is_right &= expected.starts_with(hash);
        })?;
        Some(is_right)
    }

    fn read_value(&mut self, mut value: &'a [u8]) -> Option<()> {
        self.steps_left = FREE_STEPS + value.len() * STEPS_PER_BYTE;
        self.read(0, &mut value, 0).filter(|()| value.is_empty())
    }

    fn read_key(
        &mut self,
        key: &'a [u8],
        mut on_part: impl FnMut(HasherKind, &[u8], &[u8]),
    ) -> Option<()> {
        let mut input = key.get(ITEM_PREFIX_LEN..)?;
        self.steps_left = FREE_STEPS;
        for part in 0..self.hashers.len() {
            let hasher = self.hashers[part];
            let (hash, start) = (input.split_off(..hasher.hash_len())?, input);
            if hasher.keeps_key() {
                self.read(part as u32 + 1, &mut input, 0)?;
                on_part(hasher, hash, &start[..start.len() - input.len()]);
            } else {
                self.push(self.unfolded.nodes[part + 1].field, Datum::Bytes(hash), false);
            }
        }
        input.is_empty().then_some(())
    }

    fn push(&mut self, field: Field, datum: Datum<'a>, is_blank: bool) {
        self.leaves.push(Leaf { field, datum, is_blank, is_length: false });
    }

    fn read(&mut self, at: u32, input: &mut &'a [u8], depth: u32) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(1).filter(|_| depth < MAX_DEPTH)?;
        let length = |input: &mut &[u8]| Compact::<u32>::decode(input).ok().map(u32::from);
        let TypeNode { field, form } = self.unfolded.nodes[at as usize];
        match form {
            Form::Folded(..) | Form::FoldedVariant(_) => {
                self.unfolded.nodes[at as usize] = self.unfolded.unfold(field, form)?;
                self.read(at, input, depth + 1)?;
            }
            Form::Integer { width, is_signed } => {
                let bytes = input.split_off(..width)?;
                let is_negative = is_signed && bytes[width - 1] >= 0x80;
                let mut wide = [if is_negative { 0xff } else { 0 }; 16];
                wide[..width].copy_from_slice(bytes);
                let number = u128::from_le_bytes(wide);
                let datum = if is_negative {
                    Datum::Negative(number as i128)
                } else {
                    Datum::Number(number)
                };
                self.push(field, datum, number == 0);
            }
            Form::Compact => {
                let Compact(number) = Compact::<u128>::decode(input).ok()?;
                self.push(field, Datum::Number(number), number == 0);
            }
            Form::Bool => {
                let flag = *input.split_off_first()?;
                self.push(field, Datum::Tag(["false", "true"].get(usize::from(flag))?), flag == 0);
            }
            Form::Bytes(fixed) => {
                let len = fixed.or_else(|| length(input))?;
                let bytes = input.split_off(..len as usize)?;
                let is_blank = len == 0 || fixed.is_some() && bytes.iter().all(|byte| *byte == 0);
                self.push(field, Datum::Bytes(bytes), is_blank);
            }
            Form::Bits { word_bytes } => {
                let words = (length(input)? as usize).div_ceil(8 * word_bytes);
                self.push(field, Datum::Bytes(input.split_off(..words * word_bytes)?), words == 0);
            }
            Form::Parts(start, end) => {
                (start..end).try_for_each(|part| self.read(part, input, depth + 1))?
            }
            Form::Choice(variants, first) => {
                let index = *input.split_off_first()?;
                let position = variants.iter().position(|variant| variant.index == index)?;
                self.push(field, Datum::Tag(&variants[position].name), position == 0);
                self.read(first + position as u32, input, depth + 1)?;
            }
            Form::List(Some(len), item) => {
                (0..len).try_for_each(|_| self.read(item, input, depth + 1))?
            }
            Form::List(None, item) => {
                let len = length(input)?;
                self.leaves.push(Leaf {
                    field,
                    datum: Datum::Number(len.into()),
                    is_blank: len == 0,
                    is_length: true,
                });
                (0..len).try_for_each(|_| self.read(item, input, depth + 1))?;
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Item, Layout};
    use codec::Encode;
    use scale_info::{Registry, TypeInfo, meta_type};

    #[derive(Encode, TypeInfo)]
    enum Tree {
        Leaf,
        Fork { weight: Compact<u64>, below: Vec<Tree> },
    }

    #[derive(Encode, TypeInfo)]
    struct Entry {
        owner: ([u8; 2],),
        debt: Option<i16>,
        tree: Tree,
    }

    fn schema() -> Schema {
        let mut registry = Registry::new();
        let value = registry.register_type(&meta_type::<Entry>()).id;
        let layout = Some(Layout { keys: Vec::new(), value, default: None });
        let items = [(
            [0; 32],
            Item { pallet: String::new(), name: String::new(), layout, about: String::new() },
        )]
        .into();
        Schema { types: registry.into(), items, ..Schema::default() }
    }

    #[test]
    fn each_leaf_has_its_path_and_it_accepts_what_the_strict_decoder_does() {
        let tree = Tree::Fork { weight: 300.into(), below: vec![Tree::Leaf] };
        let bytes = Entry { owner: ([1, 2],), debt: Some(-3), tree }.encode();
        let (schema, paths) = (schema(), Paths::default());
        let mut shape = Shape::of(&schema, &paths, &[0; 32]).unwrap();
        let shown = |leaf: &Leaf| format!("{} {:?}", paths.path(leaf.field), leaf.datum);
        assert_eq!(
            shape.value(&bytes).unwrap().iter().map(shown).collect::<Vec<_>>(),
            [
                "owner Bytes([1, 2])",
                "debt? Tag(\"Some\")",
                "debt Negative(-3)",
                "tree Tag(\"Fork\")",
                "tree::Fork.weight Number(300)",
                "tree::Fork.below Number(1)",
                "tree::Fork.below[] Tag(\"Leaf\")",
            ]
        );
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..5_000 {
            let bytes: Vec<_> =
                (0..random.usize(..12)).map(|_| [0, 1, 1, 4, 8][random.usize(..5)]).collect();
            let accepts = Shape::of(&schema, &paths, &[0; 32]).unwrap().value(&bytes).is_some();
            assert_eq!(accepts, schema.validate(&[0; 32], &bytes).is_ok(), "{bytes:?}");
        }
    }
}
