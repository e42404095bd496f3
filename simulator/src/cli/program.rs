//! What every command works with, beside its own arguments.

use super::destination::DestinationError;
use super::error::CliError;
use super::invocation::Invocation;
use super::output::{ExitStatus, Output};
use crate::{RuntimeUpgrade, Upgrades};
use mbm_chain::{Blockchain, StallPolicy};
use mbm_report::Document;
use mbm_state::State;
use serde_json::Value;

pub struct Program {
    pub upgrades: Upgrades,
    pub invocation: Invocation,
    pub json: bool,
    pub stall_policy: StallPolicy,
}

impl Program {
    /// A chain on `state` that can take `upgrade`.
    pub fn chain<'r>(&self, upgrade: &'r dyn RuntimeUpgrade, state: State) -> Blockchain<'r> {
        let mut chain = Blockchain::new(upgrade.backend(), state);
        chain.stall_policy = self.stall_policy.clone();
        chain
    }

    /// Prints a result at once, and then why some files could not be written. What it returns has nothing
    /// left to print.
    pub fn deliver(
        &self,
        status: ExitStatus,
        (document, json): (&Document, &dyn Fn() -> Value),
        unwritten: Vec<DestinationError>,
    ) -> Result<Output, CliError> {
        let output = if self.json {
            Output::json(status, json())
        } else {
            Output { status, text: document.text() }
        };
        output.print().map_err(CliError::Stdout)?;
        unwritten.iter().for_each(|error| self.invocation.report(error));
        let status = if unwritten.is_empty() { status } else { ExitStatus::Unusable };
        Ok(Output { status, text: String::new() })
    }
}
