//! The metadata of a small runtime, whose pallet `Shop` and whose API have any types.
#![allow(dead_code, reason = "these types exist for their metadata")]

use codec::Encode;
use frame_metadata::RuntimeMetadataPrefixed;
use frame_metadata::v14::{
    PalletCallMetadata, PalletConstantMetadata, PalletEventMetadata, PalletStorageMetadata,
};
use frame_metadata::v14::{
    StorageEntryMetadata, StorageEntryModifier, StorageEntryType, StorageHasher,
};
use frame_metadata::v15::*;
use mbm_schema::Schema;
use scale_info::{MetaType, TypeInfo, meta_type};
use std::marker::PhantomData;

#[derive(Encode, TypeInfo)]
struct Version {
    apis: Vec<([u8; 8], u32)>,
    transaction_version: u32,
}

#[derive(TypeInfo)]
enum RuntimeCall<C> {
    #[codec(index = 1)]
    Shop(C),
}

#[derive(TypeInfo)]
enum Bounded<T> {
    Legacy(PhantomData<T>),
    Inline(Vec<u8>),
    Lookup { hash: [u8; 32], len: u32 },
}

#[derive(TypeInfo)]
struct Task<C: 'static> {
    maybe_id: Option<u8>,
    call: Bounded<RuntimeCall<C>>,
}

#[derive(Clone)]
pub struct Release {
    pub pallet: &'static str,
    pub transaction_version: u32,
    pub events: MetaType,
    pub constants: Vec<(&'static str, u128)>,
    pub extensions: Vec<(&'static str, MetaType)>,
    /// The version of `ShopApi`, and what its one method returns.
    pub api: (u32, MetaType),
    /// The pallet's calls, all calls, and an agenda.
    pub calls: [MetaType; 3],
}

fn pallet(name: &'static str, index: u8) -> PalletMetadata {
    PalletMetadata {
        name,
        index,
        storage: None,
        calls: None,
        event: None,
        constants: Vec::new(),
        error: None,
        docs: Vec::new(),
    }
}

fn constant<T: Encode + TypeInfo + 'static>(
    name: &'static str,
    value: T,
) -> PalletConstantMetadata {
    PalletConstantMetadata { name, ty: meta_type::<T>(), value: value.encode(), docs: Vec::new() }
}

fn with_map(
    name: &'static str,
    index: u8,
    item: &'static str,
    [key, value]: [MetaType; 2],
) -> PalletMetadata {
    let ty = StorageEntryType::Map { hashers: vec![StorageHasher::Identity], key, value };
    let entry = StorageEntryMetadata {
        name: item,
        modifier: StorageEntryModifier::Optional,
        ty,
        default: vec![0],
        docs: Vec::new(),
    };
    PalletMetadata {
        storage: Some(PalletStorageMetadata { prefix: name, entries: vec![entry] }),
        ..pallet(name, index)
    }
}

impl Release {
    pub fn with_calls<C: TypeInfo + 'static>() -> Self {
        Self {
            pallet: "Shop",
            transaction_version: 1,
            events: meta_type::<Option<u8>>(),
            constants: Vec::new(),
            extensions: vec![("CheckNonce", meta_type::<u32>())],
            api: (1, meta_type::<u32>()),
            calls: [meta_type::<C>(), meta_type::<RuntimeCall<C>>(), meta_type::<Vec<Task<C>>>()],
        }
    }

    pub fn schema(&self) -> Schema {
        let ([own, all, agenda], unit) = (self.calls, meta_type::<()>());
        let id = blake2b_simd::Params::new().hash_length(8).hash(b"ShopApi");
        let version = Version {
            apis: vec![(id.as_bytes().try_into().unwrap(), self.api.0)],
            transaction_version: self.transaction_version,
        };
        let pallets = vec![
            PalletMetadata { constants: vec![constant("Version", version)], ..pallet("System", 0) },
            PalletMetadata {
                calls: Some(PalletCallMetadata { ty: own }),
                event: Some(PalletEventMetadata { ty: self.events }),
                constants: self
                    .constants
                    .iter()
                    .map(|(name, value)| constant(name, *value))
                    .collect(),
                ..pallet(self.pallet, 1)
            },
            with_map("Scheduler", 2, "Agenda", [meta_type::<u32>(), agenda]),
            with_map(
                "Preimage",
                3,
                "PreimageFor",
                [meta_type::<([u8; 32], u32)>(), meta_type::<Vec<u8>>()],
            ),
            with_map("Council", 4, "ProposalOf", [meta_type::<u8>(), all]),
        ];
        let extension = |&(identifier, ty): &(_, _)| SignedExtensionMetadata {
            identifier,
            ty,
            additional_signed: unit,
        };
        let signed_extensions = self.extensions.iter().map(extension).collect();
        let extrinsic = ExtrinsicMetadata {
            version: 4,
            address_ty: unit,
            call_ty: all,
            signature_ty: unit,
            extra_ty: unit,
            signed_extensions,
        };
        let method = RuntimeApiMethodMetadata {
            name: "price",
            inputs: Vec::new(),
            output: self.api.1,
            docs: Vec::new(),
        };
        let apis =
            vec![RuntimeApiMetadata { name: "ShopApi", methods: vec![method], docs: Vec::new() }];
        let outer = OuterEnums { call_enum_ty: all, event_enum_ty: unit, error_enum_ty: unit };
        let metadata = RuntimeMetadataV15::new(
            pallets,
            extrinsic,
            unit,
            apis,
            outer,
            CustomMetadata { map: Default::default() },
        );
        Schema::from_bytes(&RuntimeMetadataPrefixed::from(metadata).encode()).unwrap()
    }
}
