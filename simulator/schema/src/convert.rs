//! Converts decoded metadata of versions 9 to 16 into a `Schema`.
//!
//! `read` finds and decodes the metadata, and then calls `Schema::convert`. Before version 14, only
//! the names of pallets and storage items are kept.

use crate::interface::{Api, Interface, Method};
use crate::{Extension, Extrinsic, Item, Layout, Schema, SchemaError};
use frame_metadata::RuntimeMetadata;
use frame_metadata::decode_different::DecodeDifferent::Decoded;
use frame_metadata::v14::{StorageEntryModifier, StorageEntryType, StorageHasher};
use mbm_primitives::storage::{self, HasherKind, pallet_prefix};
use mbm_text::plain;
use scale_info::form::PortableForm;

fn hasher(hasher: &StorageHasher) -> HasherKind {
    match hasher {
        StorageHasher::Blake2_128 => HasherKind::Blake2_128,
        StorageHasher::Blake2_256 => HasherKind::Blake2_256,
        StorageHasher::Blake2_128Concat => HasherKind::Blake2_128Concat,
        StorageHasher::Twox128 => HasherKind::Twox128,
        StorageHasher::Twox256 => HasherKind::Twox256,
        StorageHasher::Twox64Concat => HasherKind::Twox64Concat,
        StorageHasher::Identity => HasherKind::Identity,
    }
}

impl Schema {
    pub(super) fn convert(metadata: RuntimeMetadata) -> Result<Self, SchemaError> {
        let mut schema = Self { metadata_version: metadata.version(), ..Self::default() };
        // Each version has types of its own, of the same shape as far as they are used here.
        macro_rules! with_types {
            ($metadata:ident) => {{
                schema.types = $metadata.types;
                for pallet in $metadata.pallets {
                    schema.add_pallet(&pallet.name);
                    schema.interfaces.push(Interface {
                        name: plain(&pallet.name),
                        index: pallet.index,
                        calls: pallet.calls.map(|calls| calls.ty.id),
                        events: pallet.event.map(|event| event.ty.id),
                        errors: pallet.error.map(|error| error.ty.id),
                        view_functions: Vec::new(),
                        constants: (pallet.constants.into_iter())
                            .map(|constant| (constant.name, (constant.ty.id, constant.value)))
                            .collect(),
                    });
                    let Some(storage) = pallet.storage else { continue };
                    for entry in storage.entries {
                        let default = (entry.modifier == StorageEntryModifier::Default)
                            .then_some(entry.default);
                        let layout = schema.layout(&entry.ty, default);
                        schema.add_item(&storage.prefix, &entry.name, Some(layout), &entry.docs);
                    }
                }
            }};
        }
        macro_rules! method {
            ($it:expr, $id:expr) => {
                Method {
                    name: plain(&$it.name),
                    id: $id,
                    inputs: $it.inputs.iter().map(|it| (it.name.clone(), it.ty.id)).collect(),
                    output: $it.output.id,
                }
            };
        }
        macro_rules! apis {
            ($metadata:ident) => {
                Some(Vec::from_iter($metadata.apis.iter().map(|api| Api {
                    name: plain(&api.name),
                    methods: api.methods.iter().map(|it| method!(it, None)).collect(),
                })))
            };
        }
        macro_rules! one_pipeline {
            ($own:ident) => {{
                let extensions = $own.signed_extensions.into_iter().map(|it| Extension {
                    name: plain(&it.identifier),
                    explicit: it.ty.id,
                    implicit: it.additional_signed.id,
                });
                [(0, extensions.collect())].into()
            }};
        }
        macro_rules! names_only {
            ($metadata:ident) => {{
                let Decoded(modules) = $metadata.modules else {
                    return Err(SchemaError::NotMetadata);
                };
                for module in modules {
                    let Some(Decoded(storage)) = module.storage else { continue };
                    let (Decoded(prefix), Decoded(entries)) = (storage.prefix, storage.entries)
                    else {
                        continue;
                    };
                    for entry in entries {
                        let Decoded(name) = entry.name else { continue };
                        schema.add_item(&prefix, &name, None, &[]);
                    }
                }
            }};
        }
        match metadata {
            RuntimeMetadata::V9(metadata) => names_only!(metadata),
            RuntimeMetadata::V10(metadata) => names_only!(metadata),
            RuntimeMetadata::V11(metadata) => names_only!(metadata),
            RuntimeMetadata::V12(metadata) => names_only!(metadata),
            RuntimeMetadata::V13(metadata) => names_only!(metadata),
            RuntimeMetadata::V14(metadata) => {
                with_types!(metadata);
                let own = metadata.extrinsic;
                let [address, signature, call] =
                    ["Address", "Signature", "Call"].map(|name| schema.parameter(own.ty.id, name));
                let (versions, pipelines) = (vec![own.version], one_pipeline!(own));
                schema.extrinsic = (address.zip(signature)).map(|(address, signature)| Extrinsic {
                    versions,
                    address,
                    signature,
                    call,
                    pipelines,
                });
            }
            RuntimeMetadata::V15(metadata) => {
                with_types!(metadata);
                let own = metadata.extrinsic;
                schema.apis = apis!(metadata);
                schema.extrinsic = Some(Extrinsic {
                    versions: vec![own.version],
                    address: own.address_ty.id,
                    signature: own.signature_ty.id,
                    call: Some(own.call_ty.id),
                    pipelines: one_pipeline!(own),
                });
            }
            RuntimeMetadata::V16(metadata) => {
                let views = Vec::from_iter(metadata.pallets.iter().map(|pallet| {
                    pallet.view_functions.iter().map(|it| method!(it, Some(it.id))).collect()
                }));
                with_types!(metadata);
                schema
                    .interfaces
                    .iter_mut()
                    .zip(views)
                    .for_each(|(it, own)| it.view_functions = own);
                let own = metadata.extrinsic;
                let pipeline = |positions: &Vec<codec::Compact<u32>>| {
                    let listed = positions
                        .iter()
                        .filter_map(|at| own.transaction_extensions.get(at.0 as usize));
                    Vec::from_iter(listed.map(|it| Extension {
                        name: plain(&it.identifier),
                        explicit: it.ty.id,
                        implicit: it.implicit.id,
                    }))
                };
                let by_version = own.transaction_extensions_by_version.iter();
                schema.apis = apis!(metadata);
                schema.extrinsic = Some(Extrinsic {
                    pipelines: by_version.map(|(version, it)| (*version, pipeline(it))).collect(),
                    versions: own.versions,
                    address: own.address_ty.id,
                    signature: own.signature_ty.id,
                    call: Some(own.call_ty.id),
                });
            }
            other => return Err(SchemaError::Version(other.version())),
        }
        Ok(schema)
    }

    fn layout(&self, ty: &StorageEntryType<PortableForm>, default: Option<Vec<u8>>) -> Layout {
        match ty {
            StorageEntryType::Plain(value) => Layout { keys: Vec::new(), value: value.id, default },
            StorageEntryType::Map { hashers, key, value } => {
                let keys = hashers.iter().map(hasher).zip(self.key_types(hashers.len(), key.id));
                Layout { keys: keys.collect(), value: value.id, default }
            }
        }
    }

    fn add_pallet(&mut self, name: &str) {
        self.pallets.insert(pallet_prefix(name), plain(name));
    }

    fn add_item(&mut self, pallet: &str, name: &str, layout: Option<Layout>, docs: &[String]) {
        self.add_pallet(pallet);
        let paragraph = docs.iter().map(|it| it.trim()).take_while(|it| !it.is_empty());
        let about = plain(&Vec::from_iter(paragraph).join(" "));
        let item = Item { pallet: plain(pallet), name: plain(name), layout, about };
        self.items.insert(storage::Item::prefix_of(pallet, name), item);
    }
}
