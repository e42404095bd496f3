//! All that is known of a block once it is built.

use super::{BlockInput, Built, Candidate, Edits, EncodedBlock, Log};
use crate::Refusal;
use codec::{Compact, Decode};
use mbm_primitives::Weight;
use mbm_schema::Schema;
use mbm_state::Hash;
use serde_json::Value;
use std::sync::Arc;

/// The messages that a parachain's block sends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outbound {
    pub upward: Vec<Vec<u8>>,
    /// Each with the id of the parachain that it is for.
    pub horizontal: Vec<(u32, Vec<u8>)>,
}

#[derive(Clone, Debug)]
pub struct BlockOutcome {
    pub hash: Hash,
    pub parent_hash: Hash,
    /// What was written to its parent's state outside any block.
    pub edits: Arc<Edits>,
    /// Its input, less the transactions that arrived. Those that got in are in `encoded`.
    pub input: BlockInput,
    pub encoded: EncodedBlock,
    /// What became of each of its extrinsics.
    pub results: Vec<Result<(), Refusal>>,
    pub built: Built,
    /// As in `Authored`.
    pub unfinished: Vec<mbm_migrations::policy::Record>,
    /// The bytes of `System.Events`.
    pub events: Vec<u8>,
    pub log: Log,
    pub outbound: Outbound,
    pub state_root: Hash,
    /// Its measured proof in bytes, with what computing the root needed.
    pub proof_size: u64,
    /// On a parachain, if its input asked for it.
    pub candidate: Option<Candidate>,
}

/// What one extrinsic did.
#[derive(Clone, Debug, PartialEq)]
pub struct Receipt {
    pub result: Result<(), Refusal>,
    /// What its sender paid, and what it weighed, where the runtime's events say.
    pub fee: Option<u128>,
    pub weight: Option<Weight>,
    pub events: Vec<Value>,
}

/// The weight that `event` says its extrinsic had.
pub fn weight_in(event: &Value) -> Option<Weight> {
    let weight = &event["dispatch_info"]["weight"];
    // Before 2023 a weight was only a time.
    Some(Weight::new(
        weight["ref_time"].as_u64().or(weight.as_u64())?,
        weight["proof_size"].as_u64().unwrap_or(0),
    ))
}

impl Receipt {
    fn add(&mut self, event: Value) {
        self.weight = weight_in(&event).or(self.weight);
        self.fee = self.fee.or(mbm_schema::whole_number(&event["actual_fee"]));
        self.events.push(event);
    }
}

impl BlockOutcome {
    /// The calls of its extrinsics that nobody has signed, as `Pallet.call`.
    pub fn inherents(&self, schema: &Schema) -> Vec<String> {
        const SIGNED: u8 = 0xc0;
        let call = |extrinsic: &Vec<u8>| {
            let (_, version, indices) =
                <(Compact<u32>, u8, [u8; 2])>::decode(&mut &extrinsic[..]).ok()?;
            (version & SIGNED == 0).then(|| schema.name_call(indices))
        };
        self.encoded.extrinsics.iter().filter_map(call).collect()
    }

    /// One for each extrinsic. Decoding events is slow, so they are made only on request.
    pub fn receipts(&self, schema: &Schema) -> Vec<Receipt> {
        let empty = |result| Receipt { result, fee: None, weight: None, events: Vec::new() };
        let mut receipts: Vec<_> = self.results.iter().cloned().map(empty).collect();
        for (extrinsic, event) in schema.events_by_extrinsic(&self.events) {
            if let Some(receipt) = extrinsic.and_then(|at| receipts.get_mut(at as usize)) {
                receipt.add(event);
            }
        }
        receipts
    }
}
