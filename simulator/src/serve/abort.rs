//! Governance's stop: a rollback where the upgrade has a journal, and otherwise a stuck cursor.

use crate::node::{Node, Position, Queue};
use crate::releases::Releases;
use crate::status::Stage;
use mbm_primitives::Origin;
use serde_json::Value;

/// Where the answer goes. It is the stage that the abort leads to.
pub type AbortRequest = tokio::sync::oneshot::Sender<Result<Stage, AbortError>>;

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum AbortError {
    #[error("no migration is running")]
    NotRunning,
    #[error("the upgrade ends in the next block, before any transaction")]
    TooLate,
    #[error("this runtime takes no call from governance during an upgrade")]
    NoGovernance,
    #[error("the run has ended, and no more blocks will come")]
    Ended,
}

pub fn submit(node: &mut Node, releases: &Releases) -> Result<Stage, AbortError> {
    match Stage::of(node) {
        Stage::Migrating | Stage::Suspended => {}
        aborted @ (Stage::Stuck | Stage::RollingBack) => return Ok(aborted),
        _ => return Err(AbortError::NotRunning),
    }
    // The step comes before transactions, so the call would find the upgrade over.
    if !node
        .fork()
        .produce(None)
        .is_ok_and(|next| matches!(next.block.position, Position::Running(_)))
    {
        return Err(AbortError::TooLate);
    }
    let call = releases.get(&node.next_release()).schema.encode_call("stop_upgrade", &Value::Null);
    let transaction = call.ok().and_then(|call| node.transaction(Origin::Root, &call));
    let transaction = transaction.ok_or(AbortError::NoGovernance)?;
    let mut trial = node.fork();
    trial.submit(Queue::Governance, transaction.clone());
    let stage = trial.produce(None).map_err(|_| AbortError::NoGovernance)?.block.stage;
    node.submit(Queue::Governance, transaction);
    Ok(stage)
}
