//! What a runtime's metadata says about it.

use super::RehearsalError;
use codec::{Compact, Decode, Encode};
use frame_metadata::{RuntimeMetadata, RuntimeMetadataPrefixed, v14::PalletMetadata};
use frame_system::limits::BlockWeights;
use mbm_primitives::Weight;
use mbm_simulator::schema::Schema;
use scale_info::{TypeDef, TypeDefPrimitive, form::PortableForm};
use sp_version::RuntimeVersion;

pub struct Facts {
    pub encoded: Vec<u8>,
    pub schema: Schema,
    pub version: RuntimeVersion,
    pub block_limit: Weight,
    pub pallets: Vec<String>,
    /// The name of the pallet with the engine's storage, and its index if there is one.
    pub engine: (String, Option<u8>),
    /// The indices of the call `Timestamp.set`.
    timestamp_call: Option<[u8; 2]>,
}

fn has_items(pallet: &PalletMetadata<PortableForm>, names: &[&str]) -> bool {
    let entries = pallet.storage.iter().flat_map(|storage| &storage.entries);
    entries.filter(|entry| names.contains(&&*entry.name)).count() == names.len()
}

impl Facts {
    pub fn read(metadata: RuntimeMetadataPrefixed) -> Result<Self, RehearsalError> {
        let encoded = metadata.encode();
        let (RuntimeMetadata::V14(metadata), Ok(schema)) =
            (metadata.1, Schema::from_bytes(&encoded))
        else {
            return Err(RehearsalError::Metadata(
                "is not of version 14, as that of `Runtime::metadata` is",
            ));
        };
        let pallet = |name: &str| metadata.pallets.iter().find(|pallet| pallet.name == name);
        let system =
            pallet("System").ok_or(RehearsalError::Metadata("has no pallet named `System`"))?;
        let constant = |name| {
            system
                .constants
                .iter()
                .find(|constant| constant.name == name)
                .map_or(&[][..], |constant| &constant.value)
        };
        let definition = |ty: u32| metadata.types.resolve(ty).map(|ty| &ty.type_def);

        let number = system
            .storage
            .iter()
            .flat_map(|storage| &storage.entries)
            .find(|entry| entry.name == "Number");
        let is_u32 = |ty| definition(ty) == Some(&TypeDef::Primitive(TypeDefPrimitive::U32));
        if !matches!(number.map(|entry| &entry.ty), Some(frame_metadata::v14::StorageEntryType::Plain(ty)) if is_u32(ty.id))
        {
            return Err(RehearsalError::Metadata("has block numbers that are not `u32`"));
        }
        let lacking =
            |_| RehearsalError::Metadata("lacks the constants `Version` and `BlockWeights`");
        let version = RuntimeVersion::decode_with_version_hint(&mut constant("Version"), Some(4))
            .map_err(lacking)?;
        let weights = BlockWeights::decode(&mut constant("BlockWeights")).map_err(lacking)?;

        let engine =
            metadata.pallets.iter().find(|pallet| has_items(pallet, &["Cursor", "Historic"]));
        let timestamp_call = pallet("Timestamp").and_then(|pallet| {
            let TypeDef::Variant(calls) = definition(pallet.calls.as_ref()?.ty.id)? else {
                return None;
            };
            Some([pallet.index, calls.variants.iter().find(|call| call.name == "set")?.index])
        });
        Ok(Self {
            encoded,
            schema,
            version,
            block_limit: crate::from_frame(weights.max_block),
            pallets: metadata.pallets.iter().map(|pallet| pallet.name.clone()).collect(),
            engine: engine.map_or((mbm_migrations::Config::default().pallet.into(), None), |it| {
                (it.name.clone(), Some(it.index))
            }),
            timestamp_call,
        })
    }

    /// The inherent that sets the time, if the runtime has pallet-timestamp.
    pub fn timestamp_inherent(&self, now_ms: u64) -> Option<Vec<u8>> {
        const BARE_VERSION_4: u8 = 4;
        Some((BARE_VERSION_4, self.timestamp_call?, Compact(now_ms)).encode().encode())
    }
}
