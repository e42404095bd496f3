//! One blob, as the simulator sees a runtime.

use super::code::Code;
use super::{checks, genesis};
use mbm_chain::{
    Authored, BACKING_TIME, BlockInput, BlockOutcome, Blocks, Calls, Candidate, Checks,
    Description, EncodedBlock, Fault, InnerFailure, Insight, Log, Outbound, Pool, Refusal, Runtime,
    Unvalidated, Validation, Writes,
};
use mbm_primitives::Origin;
use mbm_schema::{Schema, Versions};
use mbm_state::{Session, State};
use serde_json::Value;
use std::sync::Arc;
use std::time::Duration;

impl Runtime for Code {
    fn describe(&self) -> &Description {
        &self.description
    }

    fn schema(&self) -> &Arc<Schema> {
        &self.facts.schema
    }
}

impl Blocks for Code {
    fn build_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
        log: &mut Log,
    ) -> Result<Authored, Fault> {
        let mut api = self.api();
        std::mem::swap(&mut api.log, log);
        let result = self.driver().build_block(&mut api, session, input, pool);
        std::mem::swap(&mut api.log, log);
        let (mut block, mut execution) = (api.conclude(result)?, api.execution);
        // A busy machine can slow one execution down, but hardly two.
        let time = Duration::from_micros(execution.micros);
        let is_late = time > BACKING_TIME / 3 && self.on_reference_hardware(time) > BACKING_TIME;
        if execution.is_far_over(block.built.declared) || is_late {
            let (mut again, session) = (self.api(), &mut session.state().session());
            input.open(session)?;
            if self.driver().import_block(&mut again, session, &block.encoded).is_ok() {
                execution.micros = execution.micros.min(again.execution.micros);
            }
        }
        block.built.execution = Some(execution);
        Ok(block)
    }

    fn import_block(
        &self,
        session: &mut Session,
        _: &BlockInput,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        let mut api = self.api();
        let result = self.driver().import_block(&mut api, session, block);
        api.conclude(result)
    }

    fn outbound(&self, state: &State) -> Outbound {
        self.facts.outbound(state)
    }

    fn candidate(&self, state: &State) -> Option<Candidate> {
        self.facts.candidate(state)
    }
}

impl Calls for Code {
    fn transaction(&self, session: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        self.facts.signed_call(session.state(), origin, call)
    }

    fn call_of(&self, transaction: &[u8]) -> Option<[u8; 2]> {
        self.facts.call_of(transaction)
    }

    fn schedule_root_call(&self, state: &State, call: &[u8]) -> Option<Writes> {
        self.facts.scheduled_call(state, call)
    }

    fn failure_in_event(&self, event: &Value) -> Option<InnerFailure> {
        self.facts.failure_in_event(event)
    }

    fn root_call_failure(&self, events: &[Value], was_scheduled: bool) -> Option<Refusal> {
        self.facts.root_call_failure(events, was_scheduled)
    }
}

// FRAME's own integrity tests are not in a blob. Loading it has checked all that can be.
impl Insight for Code {
    fn versions(&self) -> Versions {
        self.genesis.as_ref().map(|state| genesis::versions(self, state)).unwrap_or_default()
    }

    fn call_api(
        &self,
        session: &mut Session,
        function: &str,
        arguments: &[u8],
    ) -> Result<Vec<u8>, Fault> {
        Ok(self.api().call(&mut self.driver().host(session), function, arguments)?)
    }

    fn validate(&self, block: &BlockOutcome) -> Result<Validation, Unvalidated> {
        self.validation_of(block)
    }

    fn answer_nodes(
        &self,
        parent: &State,
        block: &BlockOutcome,
        state: &State,
    ) -> Vec<(&'static str, Option<String>)> {
        self.node_calls(parent, block, state)
    }

    fn on_reference_hardware(&self, time: Duration) -> Duration {
        time.mul_f64(mbm_wasm::machine_speed())
    }

    fn genesis(&self) -> Option<State> {
        self.genesis.clone()
    }

    fn run_checks(
        &self,
        session: &mut Session,
        checks: Checks,
        log: &mut Log,
    ) -> Result<Vec<u8>, Fault> {
        self.with_checks().map_or(Ok(()), |code| checks::run(code, session, checks, log))?;
        Ok(Vec::new())
    }
}
