//! Subscriptions, and the methods that belong to one.

mod archive;
mod chain_head;
mod legacy;
mod queries;
mod transactions;

pub use chain_head::Follows;
pub use transactions::Broadcasts;

use crate::request::reply;
use crate::server::Registry;
use crate::{Block, Refusal};
use jsonrpsee_server::{
    ConnectionId, PendingSubscriptionSink, SubscriptionCloseResponse, SubscriptionSink,
};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use tokio::sync::broadcast;

pub fn register(registry: &mut Registry) {
    archive::register(registry);
    chain_head::register(registry);
    legacy::register(registry);
    transactions::register(registry);
}

/// One subscription. Its methods return `Refusal::Stopped` once the client has left.
pub struct Stream {
    pub id: String,
    pub connection: ConnectionId,
    pending: Mutex<Option<PendingSubscriptionSink>>,
    sink: OnceLock<SubscriptionSink>,
}

impl Stream {
    pub fn new(pending: PendingSubscriptionSink) -> Self {
        let id =
            serde_json::Value::from(pending.subscription_id()).as_str().unwrap_or_default().into();
        Self {
            id,
            connection: pending.connection_id(),
            pending: Some(pending).into(),
            sink: OnceLock::new(),
        }
    }

    fn take_pending(&self) -> Option<PendingSubscriptionSink> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    /// Answers the request, unless that is done.
    async fn accept(&self) -> Result<&SubscriptionSink, Refusal> {
        if let Some(pending) = self.take_pending() {
            _ = self.sink.set(pending.accept().await.map_err(|_| Refusal::Stopped)?);
        }
        self.sink.get().filter(|it| !it.is_closed()).ok_or(Refusal::Stopped)
    }

    async fn send(&self, event: impl serde::Serialize) -> Result<(), Refusal> {
        let event = reply(event)?;
        self.accept().await?.send(event).await.map_err(|_| Refusal::Stopped)
    }

    /// Waits for `event`, for as long as the client does.
    async fn wait<T>(&self, event: impl Future<Output = T>) -> Result<T, Refusal> {
        let sink = self.accept().await?;
        tokio::select! {
            value = event => Ok(value),
            () = sink.closed() => Err(Refusal::Stopped),
        }
    }

    async fn next_head(
        &self,
        heads: &mut broadcast::Receiver<Arc<Block>>,
    ) -> Result<Arc<Block>, Refusal> {
        self.wait(heads.recv()).await?.map_err(|_| Refusal::Lagging)
    }

    pub async fn close(&self, result: Result<(), Refusal>) -> SubscriptionCloseResponse {
        match (result, self.take_pending()) {
            (Err(refusal), Some(pending)) => pending.reject(refusal).await,
            (Ok(()) | Err(Refusal::Stopped), _) => {}
            (Err(refusal), None) => return SubscriptionCloseResponse::NotifErr(refusal.into()),
        }
        SubscriptionCloseResponse::None
    }
}
