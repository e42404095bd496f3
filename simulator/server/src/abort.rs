//! Answers `POST /abort`: has governance stop the upgrade in the next block.
//!
//! The runtime supplies the transaction, or under FRAME's lane Sudo or the Scheduler makes the call.
//! It is tried on a fork first, to tell the caller what it will lead to.

use mbm_chain::{Position, Producer, Queue, UpgradeState};
use mbm_primitives::Origin;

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

/// Whether the runtime has any way for governance's call to get in during an upgrade.
pub fn is_possible(producer: &Producer) -> bool {
    producer.description.has_lane || producer.runtime.stop_transaction().is_some()
}

pub fn submit(producer: &mut Producer) -> Result<UpgradeState, AbortError> {
    match producer.upgrade_state() {
        UpgradeState::Migrating | UpgradeState::Suspended => {}
        aborted @ (UpgradeState::Stuck | UpgradeState::RollingBack) => return Ok(aborted),
        _ => return Err(AbortError::NotRunning),
    }
    // Migrations step before transactions. If the next step ends the upgrade, the abort is too
    // late.
    if !producer
        .fork()
        .produce(None)
        .is_ok_and(|next| matches!(next.block.position, Position::Running(_)))
    {
        return Err(AbortError::TooLate);
    }
    let mut trial = producer.fork();
    send_stop(&mut trial).ok_or(AbortError::NoGovernance)?;
    match trial.produce(None).map(|produced| produced.block.state) {
        // The lane may hold Sudo's call like any other.
        Ok(UpgradeState::Migrating) | Err(_) => Err(AbortError::NoGovernance),
        Ok(state) => send_stop(producer).map(|()| state).ok_or(AbortError::NoGovernance),
    }
}

/// Has governance's call arrive for the next block, if the chain has a way to make it.
fn send_stop(producer: &mut Producer) -> Option<()> {
    if let Some(transaction) = producer.runtime.stop_transaction() {
        producer.submit(Queue::Governance, transaction);
        return Some(());
    }
    let call = producer.lane_call_to_set_cursor("Stuck".into())?;
    let Some(through_sudo) = producer.transaction(Origin::Root, &call) else {
        return producer.schedule_root_call(&call).then_some(());
    };
    producer.submit(Queue::Governance, through_sudo);
    Some(())
}
