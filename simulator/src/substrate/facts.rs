//! What a FRAME runtime's metadata says about the chain: its version, its limits and its pallets.
//!
//! The facts are read once. The driver builds blocks by them, and they fill in the `Description`.

use super::LastUpgrade;
use super::system::keys;
use crate::runtime::{Ability, BLOCK_INTERVAL_MS, Description};
use crate::schema::{Schema, SchemaError};
use codec::{Compact, Encode};
use mbm_primitives::Weight;
use mbm_primitives::storage::Item;
use mbm_state::StateVersion;
use std::time::Duration;

/// A shorter `Timestamp.MinimumPeriod` is a placeholder, and says nothing about the interval.
const LEAST_MINIMUM_PERIOD_MS: u64 = 125;

/// Why a runtime cannot be driven.
#[derive(Debug, thiserror::Error)]
pub enum FactsError {
    /// The metadata does not decode.
    #[error("the runtime's metadata cannot be read: {0}")]
    Unreadable(#[from] SchemaError),
    /// The named constant of the system pallet is missing, or has an unknown form.
    #[error("the runtime's metadata has no usable constant `System.{0}`")]
    NoConstant(&'static str),
    /// `System.Number` is missing, or of another type.
    #[error("the runtime's block numbers are not `u32`")]
    BlockNumber,
}

/// The facts about one runtime.
pub struct Facts {
    /// The encoded metadata.
    pub metadata: Vec<u8>,
    /// The runtime's name and number.
    pub version: LastUpgrade,
    /// The name of the pallet that has the engine's storage, or else the usual name.
    pub engine_pallet: String,
    /// That pallet's index, if the runtime has such a pallet.
    pub engine_index: Option<u8>,
    /// The most that a block may weigh.
    pub block_limit: Weight,
    /// The time from one block to the next.
    pub block_interval: Duration,
    pub(super) base_block: Weight,
    pub(super) state_version: StateVersion,
    pub(super) schema: Schema,
}

impl Facts {
    /// Reads encoded metadata of version 14 or later.
    pub fn read(metadata: Vec<u8>) -> Result<Self, FactsError> {
        let schema = Schema::from_bytes(&metadata)?;
        if schema.owner(&keys::NUMBER).is_none() || schema.validate(&keys::NUMBER, &[0; 4]).is_err()
        {
            return Err(FactsError::BlockNumber);
        }
        let (version, state_version) = version(&schema).ok_or(FactsError::NoConstant("Version"))?;
        let weights = schema.constant("System", "BlockWeights").unwrap_or_default();
        let weight = |name: &str| {
            let [time, proof] = ["ref_time", "proof_size"].map(|part| weights[name][part].as_u64());
            let weight = time.zip(proof).map(|(time, proof)| Weight::new(time, proof));
            weight.ok_or(FactsError::NoConstant("BlockWeights"))
        };
        // Chains give the engine any name, so it is told by its two items.
        let has = |pallet: &str, item| schema.owner(&Item::prefix_of(pallet, item)).is_some();
        let engine = schema.pallets.values().find(|it| has(it, "Cursor") && has(it, "Historic"));
        Ok(Self {
            metadata,
            version,
            engine_pallet: engine.map_or(mbm_migrations::Config::default().pallet, |it| it).into(),
            engine_index: engine.and_then(|name| schema.pallet_index(name)),
            block_limit: weight("max_block")?,
            block_interval: block_interval(&schema),
            base_block: weight("base_block")?,
            state_version,
            schema,
        })
    }

    /// The names of the pallets.
    pub fn pallets(&self) -> impl Iterator<Item = &str> {
        self.schema.pallets.values().map(String::as_str)
    }

    /// The description of an upgrade to this runtime, with what no FRAME runtime can do.
    pub fn describe(&self, name: &str, about: &str) -> Description {
        let mut description = Description {
            chain: Some(format!("{} {}", self.version.spec_name, self.version.spec_version)),
            block_interval: self.block_interval,
            engine_pallet: self.engine_pallet.clone(),
            block_limit: self.block_limit,
            service_weight: self.block_limit.percent(80),
            state_version: Some(self.state_version),
            ..Description::new(name, about)
        };
        description.lacks.extend([
            (Ability::FallibleStorage, "FRAME's storage cannot refuse an access"),
            (Ability::FailureCauses, "FRAME's errors have no room for a cause"),
        ]);
        description
    }

    /// The inherent that sets the time, if the runtime has pallet-timestamp.
    pub fn timestamp_inherent(&self, now_ms: u64) -> Option<Vec<u8>> {
        const BARE_VERSION_4: u8 = 4;
        let call = self.schema.call_indices("Timestamp", "set")?;
        Some((BARE_VERSION_4, call, Compact(now_ms)).encode().encode())
    }
}

fn version(schema: &Schema) -> Option<(LastUpgrade, StateVersion)> {
    let constant = schema.constant("System", "Version")?;
    let version = LastUpgrade {
        spec_version: constant["spec_version"].as_u64()?.try_into().ok()?,
        spec_name: constant["spec_name"].as_str()?.into(),
    };
    // The field was renamed, and before 2022 there was none.
    let number = constant["system_version"].as_u64().or(constant["state_version"].as_u64());
    Some((version, if number.unwrap_or(0) == 0 { StateVersion::V0 } else { StateVersion::V1 }))
}

fn block_interval(schema: &Schema) -> Duration {
    let millis = |pallet, name| schema.constant(pallet, name)?.as_u64().filter(|ms| *ms > 0);
    // By convention the minimum period is half of a slot.
    let by_period = millis("Timestamp", "MinimumPeriod")
        .filter(|period| *period >= LEAST_MINIMUM_PERIOD_MS)
        .map(|period| period.saturating_mul(2));
    let slot = millis("Aura", "SlotDuration").or(millis("Babe", "ExpectedBlockTime"));
    Duration::from_millis(slot.or(by_period).unwrap_or(BLOCK_INTERVAL_MS))
}
