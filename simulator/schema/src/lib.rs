//! Names and types for raw storage, from FRAME's metadata.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod carry;
mod code;
mod convert;
pub mod diff;
mod encode;
pub mod fields;
mod ids;
mod import;
pub mod interface;
mod lengths;
pub mod metadata_hash;
mod read;
pub mod show;
mod transaction;
mod value;
mod xcm;

pub use carry::Carried;
pub use code::version_of_code;
pub use encode::EncodeError;
pub use import::ImportError;
pub use read::SchemaError;
pub use transaction::{Extension, Extrinsic, Signing};
pub use value::{Decoded, Spot, ValueError, integer, whole_number};
pub use xcm::{Junction, Xcm};

use mbm_primitives::Label;
use mbm_primitives::storage::{self, HasherKind, STORAGE_VERSION_ITEM};
use mbm_text::{Unknown, short_hex};
use scale_info::{PortableRegistry, Type, TypeDef, form::PortableForm};
use serde_json::Value;
use std::collections::BTreeMap;

pub type TypeId = u32;
/// Storage versions, by pallet.
pub type Versions = BTreeMap<String, u16>;
pub const PALLET_PREFIX_LEN: usize = 16;
pub const ITEM_PREFIX_LEN: usize = storage::Item::PREFIX_LEN;

/// What metadata says about a runtime.
#[derive(Clone, Debug)]
pub struct Schema {
    /// Empty before version 14 of the metadata, which has names but no types.
    pub types: PortableRegistry,
    pub items: BTreeMap<[u8; ITEM_PREFIX_LEN], Item>,
    /// The names that storage is under, by their hashes.
    pub pallets: BTreeMap<[u8; PALLET_PREFIX_LEN], String>,
    pub interfaces: Vec<interface::Interface>,
    /// Metadata has the runtime APIs from version 15 on.
    pub apis: Option<Vec<interface::Api>>,
    pub metadata_hash: metadata_hash::MetadataHash,
    pub metadata_version: u32,
    pub extrinsic: Option<Extrinsic>,
    /// The hash of the code that gave the metadata, if it came from code.
    pub code_hash: Option<mbm_state::Hash>,
}

#[derive(Clone, Debug)]
pub struct Item {
    pub pallet: String,
    pub name: String,
    pub layout: Option<Layout>,
    /// The first paragraph of its authors' documentation. Many builds have none.
    pub about: String,
}

#[derive(Clone, Debug)]
pub struct Layout {
    /// Each part of a map's key. A plain value has none.
    pub keys: Vec<(HasherKind, TypeId)>,
    pub value: TypeId,
    /// What a read of an absent key gives, for an item that is not optional.
    pub default: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum EntryError {
    #[error("the key does not decode: {0}")]
    Key(ValueError),
    #[error("the {len}-byte value does not decode: {cause}")]
    Value { len: usize, cause: ValueError },
}

impl Item {
    pub fn path(&self) -> String {
        format!("{}.{}", self.pallet, self.name)
    }
}

impl Default for Schema {
    /// A schema that knows nothing.
    fn default() -> Self {
        let types = PortableRegistry { types: Vec::new() };
        Self {
            types,
            items: BTreeMap::new(),
            pallets: BTreeMap::new(),
            interfaces: Vec::new(),
            apis: None,
            metadata_hash: Default::default(),
            metadata_version: 0,
            extrinsic: None,
            code_hash: None,
        }
    }
}

impl Schema {
    pub fn ty(&self, id: TypeId) -> Option<&Type<PortableForm>> {
        self.types.resolve(id)
    }

    /// The last part of its path, which is empty for a type that has none.
    pub fn type_name(&self, id: TypeId) -> &str {
        self.ty(id).and_then(|ty| ty.path.segments.last()).map_or("", String::as_str)
    }

    /// The first type whose path ends with `name`.
    pub fn type_named(&self, name: &str) -> Option<TypeId> {
        self.types.types.iter().map(|it| it.id).find(|id| self.type_name(*id) == name)
    }

    /// None, unless it is an enum.
    pub fn variants(&self, id: TypeId) -> &[scale_info::Variant<PortableForm>] {
        match self.ty(id).map(|ty| &ty.type_def) {
            Some(TypeDef::Variant(choice)) => &choice.variants,
            _ => &[],
        }
    }

    /// The type that stands for its generic parameter `name`.
    pub fn parameter(&self, id: TypeId, name: &str) -> Option<TypeId> {
        Some(self.ty(id)?.type_params.iter().find(|it| it.name == name)?.ty?.id)
    }

    /// The type of `sp_runtime` that has this name.
    pub fn runtime_type(&self, name: &str) -> Option<TypeId> {
        let is_it = |path: &[String]| matches!(path, [first, .., last] if first == "sp_runtime" && last == name);
        self.types.types.iter().find(|it| is_it(&it.ty.path.segments)).map(|it| it.id)
    }

    pub fn owner(&self, key: &[u8]) -> Option<&Item> {
        self.items.get(key.first_chunk()?)
    }

    /// The prefix and the layout of the item called `path`, such as `System.Account`.
    pub fn item(&self, path: &str) -> Result<(&[u8], &Layout), Unknown> {
        let found = self.items.iter().find(|(_, item)| item.path() == path);
        found
            .and_then(|(prefix, item)| Some((&prefix[..], item.layout.as_ref()?)))
            .ok_or_else(|| Unknown::new("storage item", path, self.items.values().map(Item::path)))
    }

    /// The name of the first pallet that has all of these storage items.
    pub fn pallet_with(&self, items: &[&str]) -> Option<&str> {
        let has = |pallet, item| self.owner(&storage::Item::prefix_of(pallet, item)).is_some();
        self.pallets.values().map(String::as_str).find(|it| items.iter().all(|item| has(it, item)))
    }

    /// The decoded value under `key`, or the item's default if there is none.
    pub fn stored(&self, state: &mbm_state::State, key: &[u8]) -> Option<Value> {
        let layout = self.owner(key)?.layout.as_ref()?;
        self.decode(layout.value, state.get(key).or(layout.default.as_deref())?).ok()
    }

    pub fn pallet_of(&self, key: &[u8]) -> Option<&str> {
        self.pallets.get(key.first_chunk()?).map(String::as_str)
    }

    /// The pallet whose storage version `key` holds.
    pub fn version_of(&self, key: &[u8]) -> Option<&str> {
        self.pallet_of(key)
            .filter(|pallet| key == storage::Item::prefix_of(pallet, STORAGE_VERSION_ITEM))
    }

    /// Checks an entry strictly. One that no item with types owns is not at fault.
    pub fn validate(&self, key: &[u8], value: &[u8]) -> Result<(), EntryError> {
        let Some((item, layout)) =
            self.owner(key).and_then(|item| Some((item, item.layout.as_ref()?)))
        else {
            return Ok(());
        };
        self.decode_key::<()>(item, key).map_err(EntryError::Key)?;
        self.decode(layout.value, value)
            .map_err(|cause| EntryError::Value { len: value.len(), cause })
    }

    /// Whether it is a FRAME runtime's, and not that of mbm's own executive.
    pub fn is_frame(&self) -> bool {
        self.constants("System").any(|(name, _)| name == "Version")
    }

    pub fn has_types(&self) -> bool {
        !self.types.types.is_empty()
    }

    /// A raw key as people know it, such as `Staking.Bonded[0x12…]`.
    pub fn name_key(&self, key: &[u8]) -> String {
        match (self.owner(key), self.version_of(key)) {
            (Some(item), _) => match self.decode_key(item, key) {
                _ if key.len() == ITEM_PREFIX_LEN => item.path(),
                Ok(parts) => {
                    let show =
                        |part: &Value| part.as_str().map_or_else(|| part.to_string(), String::from);
                    format!(
                        "{}[{}]",
                        item.path(),
                        parts.iter().map(show).collect::<Vec<_>>().join(", ")
                    )
                }
                Err(_) => format!("{}[raw {}]", item.path(), short_hex(&key[ITEM_PREFIX_LEN..])),
            },
            (_, Some(pallet)) => format!("{pallet}'s storage version"),
            _ if key.starts_with(b":") => Label(key).to_string(),
            _ => short_hex(key),
        }
    }

    /// The types of a map's key parts. With several hashers, the key is a tuple of as many.
    fn key_types(&self, hashers: usize, key: TypeId) -> Vec<TypeId> {
        match self.ty(key).map(|ty| &ty.type_def) {
            Some(TypeDef::Tuple(tuple)) if hashers > 1 => {
                tuple.fields.iter().map(|field| field.id).collect()
            }
            _ => vec![key],
        }
    }
}
