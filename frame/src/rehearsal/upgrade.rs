//! How an `Upgrade` comes onto a chain. Only its new code is linked, so that builds every block, and its
//! executive starts the upgrade by itself.

use super::{RehearsalError, Upgrade};
use mbm_chain::*;
use mbm_schema::Schema;
use mbm_simulator::state::{State, StateVersion};

impl Backend for Upgrade {
    fn runtime_for(&self, _: &State) -> Result<&dyn Runtime, Fault> {
        Ok(self)
    }

    fn traffic(&self) -> Vec<&dyn Source> {
        vec![&*self.source]
    }
}

impl RuntimeUpgrade for Upgrade {
    fn backend(&self) -> &dyn Backend {
        self
    }

    fn target(&self) -> &dyn Runtime {
        self
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        let schema = Schema::from_bytes(self.old_metadata.as_ref()?).unwrap_or_default().into();
        Some(ReleaseInfo {
            name: format!("before-{}", self.name),
            schema,
            ..ReleaseInfo::default()
        })
    }

    // A state that has run this `spec_version` but none of its migrations does not count as started.
    // More likely the version was not raised, which `enact` then reports.
    fn has_started(&self, state: &State) -> Result<bool, Fault> {
        let session = &mut state.session();
        let is_done = |id: Vec<u8>| state.get(&self.config.historic().raw_key(&id)).is_some();
        let are_done = !self.migrations.is_empty()
            && self.migrations.iter().all(|migration| is_done(migration.id()));
        Ok(!self.driver().is_due(session)? && (are_done || self.config.cursor().exists(session)?))
    }

    fn enact(&self, chain: &mut Blockchain) -> Result<Enactment, Fault> {
        self.driver().ensure_due(chain.state()).map(|()| Enactment::default())
    }

    fn repeat(&self, _: &State) -> Result<Writes, Fault> {
        Ok(self.driver().repeat())
    }

    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        let (write, mut state) = (
            self.sample_state.as_ref().ok_or(RehearsalError::NoSample)?,
            State::empty(StateVersion::V1),
        );
        let mut session = state.session();
        self.run(&mut session, || write(accounts));
        state.commit(session.finish());
        state.top().iter().for_each(|entry| put(entry.key, entry.value));
        Ok(())
    }
}
