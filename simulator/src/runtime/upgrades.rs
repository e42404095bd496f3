//! The named upgrades that a program offers, and made-up states to run them on.
//!
//! A user's `main` hands an `Upgrades` to the command line, which picks one by `--upgrade`.

use super::{Fault, Runtime, catch_panic};
use crate::text::Unknown;
use mbm_state::{State, StateBuilder, StateVersion};

/// The most accounts in a made-up state. That many take about 35 GB of memory.
pub const MAX_ACCOUNTS: u64 = 100_000_000;

/// A chain's named upgrades. The first is the default.
#[derive(Default)]
pub struct Upgrades {
    all: Vec<Box<dyn Runtime>>,
    pub(crate) is_demo: bool,
}

impl Upgrades {
    /// Adds an upgrade.
    pub fn with(mut self, upgrade: impl Runtime + 'static) -> Self {
        self.all.push(Box::new(upgrade));
        self
    }

    /// Says that these are examples. `check` then never takes one for the upgrade of a given state.
    pub fn into_demo(self) -> Self {
        Self { is_demo: true, ..self }
    }

    pub(crate) fn only(upgrade: Box<dyn Runtime>) -> Self {
        Self { all: vec![upgrade], is_demo: false }
    }

    /// Every upgrade.
    pub fn iter(&self) -> impl Iterator<Item = &dyn Runtime> {
        self.all.iter().map(|upgrade| &**upgrade)
    }

    /// The upgrade called `name`.
    pub fn get(&self, name: &str) -> Result<&dyn Runtime, UnknownUpgrade> {
        let names = || self.iter().map(|upgrade| upgrade.describe().name);
        self.iter()
            .find(|upgrade| {
                // A blob is the only upgrade there is, so a scenario may call it anything.
                let description = upgrade.describe();
                description.name == name || description.shipped.is_some()
            })
            .ok_or_else(|| UnknownUpgrade(Unknown::new("upgrade", name, names())))
    }
}

/// No upgrade has that name. Displaying it suggests those that there are.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct UnknownUpgrade(pub(crate) Unknown);

/// Makes up the state of a chain with `accounts` users, just before `runtime`'s upgrade.
pub fn sample_state(runtime: &dyn Runtime, accounts: u64) -> Result<State, Fault> {
    sample_state_in(runtime, accounts, StateVersion::V1)
}

pub(crate) fn sample_state_in(
    runtime: &dyn Runtime,
    accounts: u64,
    version: StateVersion,
) -> Result<State, Fault> {
    let (mut builder, mut inserted) = (StateBuilder::default(), Ok(()));
    catch_panic(|| {
        runtime.sample_state(accounts, &mut |key, value| {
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
