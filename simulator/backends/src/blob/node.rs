//! The code of a chain that serves clients: whatever its state names, and any runtime that it is to be upgraded to.

use super::backend::WasmChain;
use super::{BlobError, Options, enact, file, in_file};
use mbm_chain::{Backend, Blockchain, Delivery, Fault};
use mbm_state::State;
use std::path::Path;

pub struct NodeCode {
    backend: WasmChain,
    next: Option<Vec<u8>>,
}

impl NodeCode {
    pub fn new(next: Option<&Path>, options: Options) -> Result<Self, BlobError> {
        let backend = WasmChain::of_any_state(options);
        let load = |path| {
            let code = file::read(path).and_then(|bytes| backend.code(&bytes).map(|_| bytes));
            code.map_err(in_file(path))
        };
        Ok(Self { next: next.map(load).transpose()?, backend })
    }

    pub fn backend(&self) -> &dyn Backend {
        &self.backend
    }

    /// What brings the next runtime onto `state`, unless that is there or on its way. The error can be an `Objection`.
    pub fn delivery(&self, state: &State) -> Result<Option<Delivery>, Fault> {
        let running = self.backend.code_for(state).map_err(BlobError::Stored)?;
        let Some(next) = &self.next else { return Ok(None) };
        let chain = Blockchain::new(&self.backend, state.clone());
        Ok(enact::delivery_of(self.backend.code(next)?, &chain, running)?)
    }
}
