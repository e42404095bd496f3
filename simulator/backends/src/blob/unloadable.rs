//! Stands for a runtime that no node could load, so that a rehearsal of it ends in a verdict.

use super::code::CodeError;
use super::loading::Inspection;
use mbm_chain::*;
use mbm_schema::Schema;
use mbm_state::{Session, State};
use std::sync::Arc;

pub struct Unloadable {
    description: Description,
    schema: Arc<Schema>,
    misfit: Misfit,
}

impl Unloadable {
    /// `None` if the file may not be meant as a runtime, or if `cause` may be one of mbm's own limits.
    pub fn of(inspection: &Inspection, cause: &CodeError) -> Option<Self> {
        let misfit = match (cause, &inspection.newer_feature) {
            _ if !inspection.is_runtime => return None,
            (CodeError::Load(mbm_wasm::LoadError::Invalid(_)), Some(feature)) => feature.clone(),
            (CodeError::Load(_) | CodeError::NoFunction(_), _) => cause.to_string(),
            (CodeError::Call(error), _)
                if !matches!(error.stop, mbm_wasm::Stop::Unsupported(_)) =>
            {
                cause.to_string()
            }
            _ => return None,
        };
        let mut description = Description::new("unloadable", "A runtime that no node could load");
        let lacking = [Ability::Validation, Ability::PlanAhead, Ability::Versions, Ability::Checks];
        description.lacks.extend(lacking.map(|it| (it, "the code cannot be loaded")));
        Some(Self { description, schema: Arc::default(), misfit: Misfit::Unloadable(misfit) })
    }
}

impl Runtime for Unloadable {
    fn describe(&self) -> &Description {
        &self.description
    }

    fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }
}

impl Blocks for Unloadable {
    fn build_block(
        &self,
        _: &mut Session,
        _: &BlockInput,
        _: &mut Pool,
        _: &mut Log,
    ) -> Result<Authored, Fault> {
        Err(self.misfit.clone().into())
    }

    fn import_block(&self, _: &mut Session, _: &BlockInput, _: &EncodedBlock) -> Result<(), Fault> {
        Err(self.misfit.clone().into())
    }
}

impl Calls for Unloadable {}

impl Insight for Unloadable {}

impl Backend for Unloadable {
    fn runtime_for(&self, _: &State) -> Result<&dyn Runtime, Fault> {
        Ok(self)
    }

    fn traffic(&self) -> Vec<&dyn Source> {
        Vec::new()
    }
}

impl RuntimeUpgrade for Unloadable {
    fn backend(&self) -> &dyn Backend {
        self
    }

    fn target(&self) -> &dyn Runtime {
        self
    }

    fn has_started(&self, _: &State) -> Result<bool, Fault> {
        Ok(false)
    }

    fn enact(&self, _: &mut Blockchain) -> Result<Enactment, Fault> {
        Ok(Enactment {
            objections: vec![Objection::Loading(self.misfit.clone())],
            ..Enactment::default()
        })
    }

    fn repeat(&self, _: &State) -> Result<Writes, Fault> {
        Ok(Writes::new())
    }

    fn sample_state(&self, _: u64, _: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        Err(super::BlobError::NoState.into())
    }
}
