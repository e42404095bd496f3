use crate::node::catch_panic;
use crate::runtime::{Fault, Runtime};
use mbm_state::{State, StateBuilder, StateVersion};

/// A chain's named upgrades. The first is the default.
#[derive(Default)]
pub struct Upgrades(Vec<Box<dyn Runtime>>);

impl Upgrades {
    /// Adds an upgrade.
    pub fn with(mut self, upgrade: impl Runtime + 'static) -> Self {
        self.0.push(Box::new(upgrade));
        self
    }

    /// Every upgrade.
    pub fn iter(&self) -> impl Iterator<Item = &dyn Runtime> {
        self.0.iter().map(|upgrade| &**upgrade)
    }

    /// The upgrade called `name`.
    pub fn get(&self, name: &str) -> Option<&dyn Runtime> {
        self.iter().find(|upgrade| upgrade.describe().name == name)
    }
}

/// Makes up the state of a chain with `accounts` users, just before `runtime`'s upgrade.
pub fn generate_state(runtime: &dyn Runtime, accounts: u64) -> Result<State, Fault> {
    generate_state_in(runtime, accounts, StateVersion::V1)
}

pub(crate) fn generate_state_in(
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
    Ok(builder.build(version)?)
}
