//! An upgrade, as something that happens to a chain.

use crate::{Backend, Blockchain, Fault, ReleaseInfo, Runtime, Writes, catch_panic};
use mbm_state::{State, StateBuilder, StateVersion};
use mbm_text::number;

/// The most accounts in a made-up state. That many take about 35 GB of memory.
pub const MAX_ACCOUNTS: u64 = 100_000_000;

/// The way by which one release comes onto a chain.
pub trait RuntimeUpgrade: Sync {
    fn backend(&self) -> &dyn Backend;

    /// The release that it leads to.
    fn target(&self) -> &dyn Runtime;

    fn name(&self) -> &str {
        &self.target().describe().name
    }

    /// The release that it starts from, if that is known with no state.
    fn previous(&self) -> Option<ReleaseInfo> {
        None
    }

    /// Whether its first block has been built.
    fn has_started(&self, state: &State) -> Result<bool, Fault>;

    /// Does to `chain` what governance would, in as many blocks as that takes, so that the next block is
    /// the release's first.
    fn enact(&self, chain: &mut Blockchain) -> Result<Enactment, Fault>;

    /// The writes with which the next block starts a later release that lists the same migrations.
    fn repeat(&self, state: &State) -> Result<Writes, Fault>;

    /// Makes up the entries of a chain with `accounts` users, before the upgrade.
    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault>;
}

/// What came of enacting an upgrade.
#[derive(Default)]
pub struct Enactment {
    /// What the release's first block must write before anything else.
    pub writes: Writes,
    /// Why a real chain would have refused the code.
    pub objections: Vec<Objection>,
}

/// A reason for which a chain, or its nodes, would refuse a runtime.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Objection {
    #[error("the chain runs `{old}`, and would refuse code whose `spec_name` is `{new}`")]
    OtherName { old: String, new: String },
    #[error("the chain is at `spec_version` {old}, and would refuse code with {new}")]
    VersionNotRaised { old: u32, new: u32 },
    #[error("the relay chain allows code of {} bytes, so the chain would refuse this, which has {}", number(*.limit), number(*.len))]
    TooLarge { len: u64, limit: u64 },
    #[error("a node with default settings could not compile this code, and would say: {0}")]
    NewerWasm(String),
}

/// Makes up the state of a chain with `accounts` users, just before `upgrade`.
pub fn sample_state(upgrade: &dyn RuntimeUpgrade, accounts: u64) -> Result<State, Fault> {
    sample_state_in(upgrade, accounts, StateVersion::V1)
}

pub fn sample_state_in(
    upgrade: &dyn RuntimeUpgrade,
    accounts: u64,
    version: StateVersion,
) -> Result<State, Fault> {
    let (mut builder, mut inserted) = (StateBuilder::default(), Ok(()));
    catch_panic(|| {
        upgrade.sample_state(accounts, &mut |key, value| {
            if inserted.is_ok() {
                inserted = builder.insert(key, value);
            }
        })
    })??;
    inserted?;
    let mut state = builder.build(version)?;
    state.marks_mut().made_up = true;
    Ok(state)
}
