//! The named upgrades that a program offers.
//!
//! A user's `main` hands an `Upgrades` to the command line, which picks one by `--upgrade`.

use crate::{Fault, RuntimeUpgrade};
use mbm_backends::{blob, native};
use mbm_text::Unknown;
use std::path::Path;

/// A chain's named upgrades. The first is the default.
#[derive(Default)]
pub struct Upgrades {
    all: Vec<Box<dyn RuntimeUpgrade>>,
    pub(crate) is_demo: bool,
    /// A Wasm file is the only upgrade that there is, so a scenario may call it anything.
    takes_any_name: bool,
}

impl Upgrades {
    /// The upgrade of a Polkadot SDK chain to the runtime in a `.wasm` file, as `--runtime` gives it.
    pub fn from_wasm(path: impl AsRef<Path>) -> Result<Self, Fault> {
        Ok(Self::only(blob::from_file(path.as_ref(), blob::Options::default())?))
    }

    pub(crate) fn only(upgrade: Box<dyn RuntimeUpgrade>) -> Self {
        Self { all: vec![upgrade], is_demo: false, takes_any_name: true }
    }

    /// Adds an upgrade.
    pub fn with(mut self, upgrade: impl RuntimeUpgrade + 'static) -> Self {
        self.all.push(Box::new(upgrade));
        Self { takes_any_name: false, ..self }
    }

    /// Says that these are examples. `check` then never takes one for the upgrade of a given state.
    pub fn into_demo(self) -> Self {
        Self { is_demo: true, ..self }
    }

    /// Every upgrade.
    pub fn iter(&self) -> impl Iterator<Item = &dyn RuntimeUpgrade> {
        self.all.iter().map(|upgrade| &**upgrade)
    }

    /// The upgrade called `name`. That of [`from_wasm`](Self::from_wasm) answers to any.
    pub fn get(&self, name: &str) -> Result<&dyn RuntimeUpgrade, UnknownUpgrade> {
        let found = self.iter().find(|upgrade| self.takes_any_name || upgrade.name() == name);
        found.ok_or_else(|| {
            UnknownUpgrade(Unknown::new("upgrade", name, self.iter().map(RuntimeUpgrade::name)))
        })
    }
}

impl From<mbm_runtime::Chain> for Upgrades {
    fn from(chain: mbm_runtime::Chain) -> Self {
        native::upgrades(chain).fold(Self::default(), Self::with)
    }
}

/// No upgrade has that name. Displaying it suggests those that there are.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct UnknownUpgrade(pub(crate) Unknown);
