//! What a parachain's collator sends to the relay chain's validators, and what they make of it.

use mbm_state::Hash;
use std::time::Duration;

/// The time in which a validator must run a block in order to back it.
pub const BACKING_TIME: Duration = Duration::from_secs(2);
/// The time between a relay chain's blocks.
pub const RELAY_SLOT_MS: u64 = 6_000;

/// All that validators need, beside the block itself.
#[derive(Clone, Debug, Default)]
pub struct Candidate {
    pub parent_head: Vec<u8>,
    pub relay_number: u32,
    pub relay_root: Hash,
    pub max_pov_bytes: u32,
    /// The head that the runtime reports in the place of the block's header, if it does.
    pub custom_head: Option<Vec<u8>>,
    /// The items of the compact proof.
    pub proof: Vec<Vec<u8>>,
}

#[derive(Clone, Debug)]
pub struct Validation {
    /// The block and its proof, compressed.
    pub pov_bytes: u64,
    pub max_pov_bytes: u64,
    /// The CPU time, scaled to Polkadot's reference hardware. Only the runtime under test is timed.
    pub time: Option<Duration>,
    /// Whether it was stopped at that time.
    pub was_stopped: bool,
    pub has_stack_limit: bool,
    /// Why `validate_block` did not accept the block.
    pub refusal: Option<String>,
}

/// Why mbm could not put a block before `validate_block`. Each message is a clause.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Unvalidated {
    #[error("the runtime does not export `validate_block`")]
    NoExport,
    #[error("the runtime keeps no `ValidationData` that mbm can read")]
    NoCandidate,
    #[error("mbm cannot make this chain's VRF output, and validators would miss it")]
    NoVrf,
    #[error("the runtime wants a scheduling proof, which mbm cannot make")]
    SchedulingProof,
    #[error("mbm cannot run `validate_block`: {0}")]
    Unsupported(String),
}
