//! An upgrade whose runtime shows no more than a node would see of another's.

use mbm_chain::*;
use mbm_schema::{Schema, Versions};
use mbm_simulator::state::{Session, State};
use std::sync::Arc;

pub struct Opaque<'r> {
    inner: &'r dyn RuntimeUpgrade,
    description: Description,
}

impl<'r> Opaque<'r> {
    /// `is_honest` says whether it owns up to the abilities that it lacks.
    pub fn new(inner: &'r dyn RuntimeUpgrade, is_honest: bool) -> Self {
        let mut description = inner.target().describe().clone();
        let lacking =
            [Ability::ChangeBudget, Ability::HoldMigration, Ability::PlanAhead, Ability::Checks];
        description
            .lacks
            .extend(lacking.map(|it| (it, "it is opaque")).into_iter().filter(|_| is_honest));
        Self { inner, description }
    }
}

impl Backend for Opaque<'_> {
    fn runtime_for(&self, state: &State) -> Result<&dyn Runtime, Fault> {
        let runtime = self.inner.backend().runtime_for(state)?;
        Ok(if runtime.describe().name == self.name() { self } else { runtime })
    }

    fn traffic(&self) -> Vec<&dyn Source> {
        self.inner.backend().traffic()
    }
}

impl RuntimeUpgrade for Opaque<'_> {
    fn backend(&self) -> &dyn Backend {
        self
    }

    fn target(&self) -> &dyn Runtime {
        self
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        self.inner.previous()
    }

    fn has_started(&self, state: &State) -> Result<bool, Fault> {
        self.inner.has_started(state)
    }

    fn enact(&self, chain: &mut Blockchain) -> Result<Enactment, Fault> {
        self.inner.enact(chain)
    }

    fn repeat(&self, state: &State) -> Result<Writes, Fault> {
        self.inner.repeat(state)
    }

    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        self.inner.sample_state(accounts, put)
    }
}

impl Runtime for Opaque<'_> {
    fn describe(&self) -> &Description {
        &self.description
    }

    fn schema(&self) -> &Arc<Schema> {
        self.inner.target().schema()
    }
}

fn as_on_a_node(input: &BlockInput) -> BlockInput {
    BlockInput { step_budget: None, hold_migration: None, ..input.clone() }
}

impl Blocks for Opaque<'_> {
    fn build_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
        log: &mut Log,
    ) -> Result<Authored, Fault> {
        self.inner.target().build_block(session, &as_on_a_node(input), pool, log)
    }

    fn import_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        self.inner.target().import_block(session, &as_on_a_node(input), block)
    }
}

impl Calls for Opaque<'_> {
    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        self.inner.target().sample_transaction(session, entropy)
    }
}

impl Insight for Opaque<'_> {
    fn versions(&self) -> Versions {
        self.inner.target().versions()
    }
}
