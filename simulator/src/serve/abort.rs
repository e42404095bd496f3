//! Answers `POST /abort`: has governance stop the upgrade in the next block.
//!
//! The runtime supplies the transaction. It is tried on a fork first, to tell the caller what it
//! will lead to.

use crate::chain::{Node, Position, UpgradeState};
use crate::runtime::Queue;

/// Where the answer goes. It is the state that the abort leads to.
pub type AbortRequest = tokio::sync::oneshot::Sender<Result<UpgradeState, AbortError>>;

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

pub fn submit(node: &mut Node) -> Result<UpgradeState, AbortError> {
    match node.upgrade_state() {
        UpgradeState::Migrating | UpgradeState::Suspended => {}
        aborted @ (UpgradeState::Stuck | UpgradeState::RollingBack) => return Ok(aborted),
        _ => return Err(AbortError::NotRunning),
    }
    // Migrations step before transactions. If the next step ends the upgrade, the abort is too
    // late.
    if !node
        .fork()
        .produce(None)
        .is_ok_and(|next| matches!(next.block.position, Position::Running(_)))
    {
        return Err(AbortError::TooLate);
    }
    let transaction = node.runtime.stop_transaction().ok_or(AbortError::NoGovernance)?;
    let mut trial = node.fork();
    trial.submit(Queue::Governance, transaction.clone());
    let state = trial.produce(None).map_err(|_| AbortError::NoGovernance)?.block.state;
    node.submit(Queue::Governance, transaction);
    Ok(state)
}
