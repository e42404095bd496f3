//! What was written to a chain's state between two blocks.

use super::{Writes, with_writes};
use mbm_primitives::Error;
use mbm_state::{State, StateVersion};

/// Each batch keeps the state version under which it was stored, since that decides the root. New code
/// among the writes changes the version of those after it.
#[derive(Clone, Debug, Default)]
pub struct Edits(Vec<(StateVersion, Writes)>);

impl Edits {
    pub(crate) fn push(&mut self, version: StateVersion, writes: Writes) {
        self.0.push((version, writes));
    }

    /// All writes, in their order.
    pub fn writes(&self) -> Writes {
        self.0.iter().flat_map(|(_, writes)| writes).cloned().collect()
    }

    /// The same state results whether or not `state` has them already.
    pub(crate) fn apply(&self, state: &State) -> Result<State, Error> {
        let mut edited = state.clone();
        for (version, writes) in &self.0 {
            edited.set_version(*version);
            edited = with_writes(&edited, writes)?;
        }
        Ok(edited)
    }
}
