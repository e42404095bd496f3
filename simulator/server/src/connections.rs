//! Accepts connections, and bounds their number and their time.
//!
//! `Listener::serve` calls `spawn`, which starts the server's thread. Each connection carries one
//! request, which `routes::answer` handles.

use crate::routes;
use crate::routes::Shared;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::io::{self, Write};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};

const MAX_CONNECTIONS: u32 = 128;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// A connection has this long for its request and its answer, and a stream for each event.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long streams get to deliver their last events when the server closes.
const GRACE: Duration = Duration::from_secs(1);
/// Accepting fails when the process is out of descriptors, which waiting mends.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\ncontent-length: 0\r\nconnection: close\r\n\r\n";

/// One client's connection, which carries one request.
#[derive(Default)]
pub struct Connection {
    /// Notifying this restarts the connection's `PATIENCE` timeout.
    pub is_alive: Notify,
    /// A stream's place, which is free again as soon as the connection ends.
    pub stream_slot: OnceLock<OwnedSemaphorePermit>,
}

/// Serves on a thread of its own, until the producer's side is gone.
pub fn spawn(socket: std::net::TcpListener, shared: Shared) -> io::Result<JoinHandle<()>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    socket.set_nonblocking(true)?;
    let listener = runtime.block_on(async { TcpListener::from_std(socket) })?;
    let (shared, slots) = (Arc::new(shared), Arc::new(Semaphore::new(MAX_CONNECTIONS as usize)));
    std::thread::Builder::new().spawn(move || {
        runtime.block_on(async {
            let accepting = tokio::spawn(accept(listener, shared.clone(), slots.clone()));
            shared.closed().await;
            accepting.abort();
            _ = timeout(GRACE, slots.acquire_many(MAX_CONNECTIONS)).await;
        })
    })
}

async fn accept(listener: TcpListener, shared: Arc<Shared>, slots: Arc<Semaphore>) {
    loop {
        match (listener.accept().await, slots.clone().try_acquire_owned()) {
            (Ok((stream, _)), Ok(slot)) => _ = tokio::spawn(converse(stream, shared.clone(), slot)),
            (Ok((stream, _)), Err(_)) => {
                _ = stream.into_std().and_then(|mut stream| stream.write(BUSY))
            }
            (Err(_), _) => sleep(ACCEPT_RETRY).await,
        }
    }
}

async fn converse(stream: TcpStream, shared: Arc<Shared>, _slot: OwnedSemaphorePermit) {
    let connection = Arc::new(Connection::default());
    let service = service_fn(|request| async {
        Ok::<_, Infallible>(routes::answer(request, &shared, &connection).await)
    });
    let http = http1::Builder::new()
        .keep_alive(false)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let lapse = async { while timeout(PATIENCE, connection.is_alive.notified()).await.is_ok() {} };
    tokio::select! {
        _ = http => {}
        () = lapse => {}
    }
}
