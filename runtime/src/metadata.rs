//! Describes a release in FRAME's metadata format, version 14.
//!
//! The simulator decodes storage, calls and events by it, as it does for a FRAME runtime. The types
//! come from each pallet's `PalletInfo`. The engine and mbm's records appear as two more pallets.

use crate::pallet::PalletInfo;
use crate::release::RECORDS_INDEX;
use crate::system::RuntimeEvent;
use crate::{ENGINE_INDEX, Never, Release, Transaction};
use alloc::{vec, vec::Vec};
use codec::{Decode, Encode};
use frame_metadata::{RuntimeMetadataPrefixed, v14::*};
use mbm_migrations::records;
use mbm_primitives::storage::{HasherKind, ItemInfo};
use scale_info::{Field, TypeDef, TypeInfo, Variant, meta_type};

/// Why the engine refused a call, as transactions record it.
#[derive(Clone, Copy, Encode, Decode, TypeInfo)]
pub(crate) enum EngineError {
    Ongoing,
    TooLong,
}

fn hasher(kind: HasherKind) -> StorageHasher {
    match kind {
        HasherKind::Blake2_128 => StorageHasher::Blake2_128,
        HasherKind::Blake2_256 => StorageHasher::Blake2_256,
        HasherKind::Blake2_128Concat => StorageHasher::Blake2_128Concat,
        HasherKind::Twox128 => StorageHasher::Twox128,
        HasherKind::Twox256 => StorageHasher::Twox256,
        HasherKind::Twox64Concat => StorageHasher::Twox64Concat,
        HasherKind::Identity => StorageHasher::Identity,
    }
}

fn entry(info: &ItemInfo) -> StorageEntryMetadata {
    let ty = match &info.key {
        None => StorageEntryType::Plain(info.value),
        Some((kinds, key)) => {
            let hashers = kinds.iter().copied().map(hasher).collect();
            StorageEntryType::Map { hashers, key: *key, value: info.value }
        }
    };
    let (name, modifier) = (info.item.name(), StorageEntryModifier::Optional);
    StorageEntryMetadata { name, modifier, ty, default: None::<()>.encode(), docs: vec![] }
}

fn pallet_metadata(info: &PalletInfo) -> PalletMetadata {
    let entries = info.storage.iter().map(entry).collect();
    PalletMetadata {
        name: info.name,
        index: info.index,
        storage: Some(PalletStorageMetadata { prefix: info.name, entries }),
        calls: Some(PalletCallMetadata { ty: info.call }),
        event: Some(PalletEventMetadata { ty: info.event }),
        error: Some(PalletErrorMetadata { ty: info.error }),
        constants: vec![],
    }
}

impl Release {
    /// The names and types of its storage, calls and events, encoded as FRAME's metadata 14.
    pub fn metadata(&self) -> Vec<u8> {
        let engine = PalletInfo {
            name: self.engine.pallet,
            former_name: None,
            index: ENGINE_INDEX,
            version: 0,
            storage: self.engine.storage(),
            call: meta_type::<mbm_migrations::Call>(),
            event: meta_type::<mbm_migrations::Event>(),
            error: meta_type::<EngineError>(),
        };
        let never = meta_type::<Never>();
        let records = PalletInfo {
            name: records::PALLET,
            index: RECORDS_INDEX,
            storage: [records::storage(), crate::records::storage()].concat(),
            call: never,
            event: never,
            error: never,
            ..engine
        };
        let own = self.pallets.iter().map(|installed| &installed.info);
        let mut pallets: Vec<_> = own.chain([&engine, &records]).map(pallet_metadata).collect();
        pallets.sort_by_key(|pallet| pallet.index);
        let ty = meta_type::<Transaction>();
        let extrinsic = ExtrinsicMetadata { ty, version: 0, signed_extensions: vec![] };
        // Nothing reads the metadata's runtime type, so it is set to `RuntimeEvent`.
        // `fill_event_enum` finds that enum's id there.
        let mut metadata = RuntimeMetadataV14::new(pallets, extrinsic, meta_type::<RuntimeEvent>());
        fill_event_enum(&mut metadata);
        RuntimeMetadataPrefixed::from(metadata).encode()
    }
}

fn fill_event_enum(metadata: &mut RuntimeMetadataV14) {
    let variants = metadata.pallets.iter().filter_map(|pallet| {
        let field = Field::new(None, pallet.event.as_ref()?.ty, None, vec![]);
        Some(Variant::new(pallet.name.clone(), vec![field], pallet.index, vec![]))
    });
    let id = metadata.ty.id;
    let slot = metadata.types.types.iter_mut().find(|ty| ty.id == id);
    if let Some(TypeDef::Variant(outer)) = slot.map(|slot| &mut slot.ty.type_def) {
        outer.variants = variants.collect();
    }
}
