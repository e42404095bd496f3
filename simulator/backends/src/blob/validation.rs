//! Puts a parachain's block before its runtime's own `validate_block`, as a collator and a validator would.

use super::code::Code;
use crate::substrate::Consensus;
use codec::{Compact, Decode, Encode};
use mbm_chain::{BACKING_TIME, BlockOutcome, Candidate, EncodedBlock, Unvalidated, Validation};
use mbm_state::Hash;
use mbm_state::block::SEAL;
use mbm_state::wasm::{COMPRESSED_PREFIX, forged_signature};
use mbm_wasm::{Blob, Cache, CallError, Effort, Limits, Role, Stop, machine_speed};
use std::time::Duration;

/// As in sp-maybe-compressed-blob.
const COMPRESSION_LEVEL: i32 = 3;
/// A busy machine can slow one run down, but hardly all of these.
const MAX_RUNS: usize = 3;

/// `header` with its author's seal as the last digest item.
fn sealed(header: &[u8], consensus: Consensus) -> Option<Vec<u8>> {
    let engine = match consensus {
        Consensus::Aura(_) => *b"aura",
        Consensus::Nimbus => *b"nmbs",
        Consensus::Babe(_) | Consensus::None => return Some(header.into()),
    };
    let mut items = header;
    let (start, Compact(count)) =
        <((Hash, Compact<u32>, [Hash; 2]), Compact<u32>)>::decode(&mut items).ok()?;
    Some(
        [
            &(start, Compact(count + 1)).encode(),
            items,
            &(SEAL, engine, forged_signature(&[], 64)).encode(),
        ]
        .concat(),
    )
}

/// The size of the PoV that holds `data`.
fn pov_bytes(data: &[u8]) -> u64 {
    let compressed = zstd::stream::encode_all(data, COMPRESSION_LEVEL);
    let len = compressed.map_or(data.len(), |it| COMPRESSED_PREFIX.len() + it.len());
    (Compact(len as u64).encoded_size() + len) as u64
}

impl Code {
    /// Cumulus' `ParachainBlockData`. A collator takes its version from that of this API.
    fn block_data(&self, block: &EncodedBlock, proof: &[Vec<u8>]) -> Vec<u8> {
        const ONE_BLOCK_IN_VERSION_1: &[u8] = b"VERSIONEDPBD\x01\x04";
        let is_versioned = self.version.of_api("CollectCollationInfo") >= Some(3);
        [if is_versioned { ONE_BLOCK_IN_VERSION_1 } else { &[] }, &block.encode(), &proof.encode()]
            .concat()
    }

    fn prepare_for_validator(&self) -> Result<Blob, Unvalidated> {
        const SCHEDULING: &str = "SchedulingV3EnabledApi_scheduling_v3_enabled";
        if !self.blob.has("validate_block") {
            return Err(Unvalidated::NoExport);
        } else if self.facts.vrf_pallet().is_some() {
            return Err(Unvalidated::NoVrf);
        } else if self.blob.has(SCHEDULING)
            && self.blob.answer(SCHEDULING, &[], Limits::default()).unwrap_or(false)
        {
            return Err(Unvalidated::SchedulingProof);
        }
        let compile =
            || Blob::compile(&self.bytes, &Cache::of_user(), self.effort, Role::Validator);
        self.blob
            .shared_with_validator()
            .map_or_else(compile, Ok)
            .map_err(|it| Unvalidated::Unsupported(it.to_string()))
    }

    pub(super) fn validation_of(&self, block: &BlockOutcome) -> Result<Validation, Unvalidated> {
        let prepared = self.for_validator.get_or_init(|| self.prepare_for_validator());
        let blob = prepared.as_ref().map_err(Clone::clone)?;
        let Candidate { parent_head, relay_number, relay_root, max_pov_bytes, custom_head, proof } =
            block.candidate.as_ref().ok_or(Unvalidated::NoCandidate)?;
        let header = sealed(&block.encoded.header, self.facts.authoring.consensus)
            .ok_or(Unvalidated::NoCandidate)?;
        let whole = EncodedBlock { header, extrinsics: block.encoded.extrinsics.clone() };
        let data = self.block_data(&whole, proof);
        let parameters = (parent_head, &data, relay_number, relay_root).encode();
        let mut validation = Validation {
            pov_bytes: pov_bytes(&data),
            max_pov_bytes: (*max_pov_bytes).into(),
            time: None,
            was_stopped: false,
            has_stack_limit: blob.has_stack_limit(),
            refusal: None,
        };

        // Code that was compiled with less effort is too slow for its time to mean anything.
        let speed = (self.effort == Effort::Full).then(machine_speed);
        let patience = speed.map_or(self.call_time, |speed| (2 * BACKING_TIME).div_f64(speed));
        for _ in 0..MAX_RUNS {
            let time: Duration = match blob.validate(&parameters, patience) {
                Ok(answer) => {
                    let head = Vec::<u8>::decode(&mut &answer.bytes[..]).ok();
                    let is_right = head.as_ref() == custom_head.as_ref().or(Some(&whole.header));
                    validation.refusal =
                        (!is_right).then(|| "it did not answer with the block's head".into());
                    answer.time
                }
                Err(CallError { stop: Stop::TooSlow(_), .. }) if speed.is_some() => {
                    validation.was_stopped = validation.time.is_none();
                    patience
                }
                Err(CallError {
                    stop: stop @ (Stop::Unsupported(_) | Stop::TooSlow(_)), ..
                }) => {
                    return Err(Unvalidated::Unsupported(format!("it {stop}")));
                }
                Err(error) => {
                    return Ok(Validation {
                        refusal: Some(format!("it {}", error.stop)),
                        ..validation
                    });
                }
            };
            validation.time =
                speed.map(|speed| time.mul_f64(speed)).into_iter().chain(validation.time).min();
            if validation.was_stopped || validation.time.is_none_or(|time| time <= BACKING_TIME) {
                break;
            }
        }
        Ok(validation)
    }
}
