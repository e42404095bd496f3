//! A runtime that shows no more than a node would see of another.

use mbm_simulator::runtime::*;
use mbm_simulator::state::Session;

pub struct Opaque<'r> {
    pub inner: &'r dyn Runtime,
    /// Whether it owns up to the abilities that it lacks.
    pub is_honest: bool,
}

impl Runtime for Opaque<'_> {
    fn describe(&self) -> Description {
        let mut description = self.inner.describe();
        let lacking =
            [Ability::ChangeBudget, Ability::HoldMigration, Ability::PlanAhead, Ability::Checks];
        description
            .lacks
            .extend(lacking.map(|it| (it, "it is opaque")).into_iter().filter(|_| self.is_honest));
        description
    }

    fn metadata(&self) -> Vec<u8> {
        self.inner.metadata()
    }

    fn versions(&self) -> Versions {
        self.inner.versions()
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        self.inner.previous()
    }

    fn integrity_check(&self) -> Result<(), Fault> {
        Ok(())
    }

    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        self.inner.sample_state(accounts, put)
    }

    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        self.inner.sample_transaction(session, entropy)
    }

    fn has_started(&self, session: &mut Session) -> Result<bool, Fault> {
        self.inner.has_started(session)
    }

    fn enact(&self, session: &mut Session) -> Result<(), Fault> {
        self.inner.enact(session)
    }

    fn enact_again(&self, session: &mut Session) -> Result<(), Fault> {
        self.inner.enact_again(session)
    }

    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        self.inner.build_block(session, only_time(request), pool)
    }

    fn import_block(
        &self,
        session: &mut Session,
        request: Request,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        self.inner.import_block(session, only_time(request), block)
    }

    fn run_checks(&self, _: &mut Session, _: Checks) -> Result<Vec<u8>, Fault> {
        Err("it has none".into())
    }
}

fn only_time(mut request: Request) -> Request {
    (request.step_budget, request.hold_migration) = (None, None);
    request
}
