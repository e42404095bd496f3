//! An upgrade, as something that happens to a chain.

use crate::{
    Backend, Blockchain, Enactment, Fault, Followup, ReleaseInfo, Runtime, Way, Writes, catch_panic,
};
use mbm_state::{State, StateBuilder, StateVersion};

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

    /// Tries one more upgrade on `chain`, on which this one has come by `way` and has ended.
    fn try_another(&self, _chain: &Blockchain, _way: Way) -> Followup {
        Followup::Unknown
    }

    /// The writes with which the next block starts a later release that lists the same migrations.
    fn repeat(&self, state: &State) -> Result<Writes, Fault>;

    /// Makes up the entries of a chain with `accounts` users, before the upgrade.
    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault>;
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
