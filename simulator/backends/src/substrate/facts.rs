//! What a FRAME runtime's metadata says about the chain: its version, its limits and its pallets.
//!
//! The facts are read once. The driver builds blocks by them, and they fill in the `Description`.

use super::signer::Signer;
use super::{Authoring, Consensus};
use codec::{Compact, Encode};
use mbm_chain::system::{LastUpgrade, keys};
use mbm_chain::{Ability, BLOCK_INTERVAL_MS, Description};
use mbm_migrations::policy::HELD;
use mbm_primitives::Weight;
use mbm_schema::{Schema, SchemaError};
use mbm_state::StateVersion;
use std::sync::Arc;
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
    /// What a block's author must supply.
    pub authoring: Authoring,
    /// Whether mbm's lane pallet steps the migrations and holds users, in the executive's place.
    pub has_lane: bool,
    pub(super) base_block: Weight,
    /// Whether its weights have a proof size.
    pub(super) declares_proof: bool,
    /// On a parachain, the name of cumulus-pallet-parachain-system.
    pub parachain_pallet: Option<String>,
    pub(super) signer: Option<Signer>,
    pub state_version: StateVersion,
    pub schema: Arc<Schema>,
}

impl Facts {
    /// Reads a linked runtime's metadata.
    pub fn read(metadata: &[u8]) -> Result<Self, FactsError> {
        let schema = Schema::from_bytes(metadata)?;
        let (version, state_version) = version(&schema).ok_or(FactsError::NoConstant("Version"))?;
        let millis = |pallet, name| schema.constant(pallet, name)?.as_u64();
        let aura = millis("Aura", "SlotDuration").map(Consensus::Aura);
        let consensus = aura.or(millis("Babe", "ExpectedBlockTime").map(Consensus::Babe));
        Self::new(schema, version, state_version, consensus.unwrap_or_default())
    }

    /// The facts about a runtime whose API has told its version and its consensus.
    pub fn new(
        schema: Schema,
        version: LastUpgrade,
        state_version: StateVersion,
        consensus: Consensus,
    ) -> Result<Self, FactsError> {
        if schema.owner(&keys::NUMBER).is_none() || schema.validate(&keys::NUMBER, &[0; 4]).is_err()
        {
            return Err(FactsError::BlockNumber);
        }
        // Before 2023 a weight was only a time, and before version 14 metadata had no types to read it by.
        let weights = schema.constant("System", "BlockWeights").unwrap_or_default();
        let time = |name: &str| weights[name]["ref_time"].as_u64().or(weights[name].as_u64());
        let proof = |name: &str| weights[name]["proof_size"].as_u64();
        // Chains give the engine any name, so it is told by its two items.
        let engine = schema.pallet_with(&["Cursor", "Historic"]);
        Ok(Self {
            version,
            engine_pallet: engine.unwrap_or(mbm_migrations::Config::default().pallet).into(),
            engine_index: engine.and_then(|name| schema.pallet_index(name)),
            block_limit: Weight::new(
                time("max_block").unwrap_or(Weight::BLOCK.ref_time),
                proof("max_block").unwrap_or(u64::MAX),
            ),
            block_interval: block_interval(&schema, consensus),
            authoring: Authoring { consensus, ..Authoring::default() },
            base_block: Weight::new(
                time("base_block").unwrap_or(0),
                proof("base_block").unwrap_or(0),
            ),
            has_lane: schema.owner(HELD.raw_key()).is_some(),
            declares_proof: proof("max_block").is_some(),
            parachain_pallet: schema
                .pallet_with(&["ValidationData", "LastDmqMqcHead"])
                .map(Into::into),
            signer: Signer::of(&schema),
            state_version,
            schema: schema.into(),
        })
    }

    /// The longest cursor and the longest id that the engine's pallet takes, if it says.
    pub fn max_lengths(&self) -> Option<(usize, usize)> {
        let limit =
            |name| self.schema.constant(&self.engine_pallet, name)?.as_u64()?.try_into().ok();
        limit("CursorMaxLen").zip(limit("IdentifierMaxLen"))
    }

    /// The names of the pallets.
    pub fn pallets(&self) -> impl Iterator<Item = &str> {
        self.schema.pallets.values().map(String::as_str)
    }

    /// The description of this runtime, with what no FRAME runtime can do.
    pub fn describe(&self, name: &str, about: &str) -> Description {
        let mut description = Description {
            chain: Some(format!("{} {}", self.version.spec_name, self.version.spec_version)),
            id: Some(self.version.id(self.schema.code_hash)),
            senders: self.signer.as_ref().map(Signer::senders),
            ties_to_the_past: self.ties_to_the_past(),
            has_lane: self.has_lane,
            block_interval: self.block_interval,
            slot: self.block_interval,
            engine_pallet: self.engine_pallet.clone(),
            block_limit: self.block_limit,
            service_weight: self.block_limit.percent(80),
            state_version: Some(self.state_version),
            ..Description::new(name, about)
        };
        description.lacks.extend([
            (Ability::FallibleStorage, "FRAME's storage cannot refuse an access"),
            (Ability::FailureCauses, "FRAME's errors have no room for a cause"),
            (Ability::Decoders, "FRAME offers no decoder for an item"),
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

fn block_interval(schema: &Schema, consensus: Consensus) -> Duration {
    // By convention the minimum period is half of a slot.
    let by_period = (schema.constant("Timestamp", "MinimumPeriod").and_then(|it| it.as_u64()))
        .filter(|period| *period >= LEAST_MINIMUM_PERIOD_MS)
        .map(|period| period.saturating_mul(2));
    Duration::from_millis(consensus.slot_ms().or(by_period).unwrap_or(BLOCK_INTERVAL_MS))
}
