//! Puts the methods on one port, for WebSocket and HTTP, and keeps one client from holding up another.

use crate::author::{Author, Handle};
use crate::request::{Arguments, MAX_MESSAGE_BYTES, Reply, reply};
use crate::streams::{self, Broadcasts, Follows, Stream};
use crate::{Ledger, Refusal, dev, reads};
use jsonrpsee_server::middleware::http::{AuthorityError, HostFilterLayer};
use jsonrpsee_server::{
    BatchRequestConfig, ConnectionId, Extensions, RandomStringIdProvider, ResponsePayload,
    RpcModule, ServerBuilder, ServerConfig,
};
use mbm_chain::Delivery;
use std::collections::HashMap;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MAX_CONNECTIONS: u32 = 100;
const MAX_SUBSCRIPTIONS: u32 = 1_024;
const MAX_BATCH: u32 = 1_000;
/// How many of one connection's requests are worked on at once, and how many may wait for that.
const MAX_RUNNING: usize = 8;
const MAX_WAITING: usize = 10_000;
/// How many messages are kept for a client that does not read.
const MAX_UNSENT: u32 = 32;
const DISTINCT: &str = "each method has a name of its own";

#[derive(Debug, thiserror::Error)]
pub enum NodeError {
    #[error("cannot listen on {address}: {cause}; give another --port")]
    Listen { address: SocketAddr, cause: std::io::Error },
    #[error("--allow-host takes a host's name, such as fork.example.org: {0}")]
    Host(#[from] AuthorityError),
    #[error("cannot start the server: {0}")]
    Start(#[from] std::io::Error),
}

pub struct Options {
    pub delivery: Option<Delivery>,
    pub block_time: Option<Duration>,
    /// It gets the errors that no request gets, such as that of a timer's block.
    pub report: fn(&Refusal),
}

/// What every request reaches.
pub struct Node {
    pub ledger: Arc<Ledger>,
    pub author: Handle,
    pub follows: Follows,
    pub broadcasts: Broadcasts,
    turns: Mutex<HashMap<Option<ConnectionId>, Weak<Turns>>>,
}

/// One connection's share of the node.
struct Turns {
    free: Arc<Semaphore>,
    taken: AtomicU64,
}

pub struct Turn {
    _permit: OwnedSemaphorePermit,
    _of: Arc<Turns>,
}

impl Node {
    fn turns_of(&self, connection: Option<ConnectionId>) -> Arc<Turns> {
        let mut all = self.turns.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|_, it| it.strong_count() > 0);
        let new = || Turns { free: Semaphore::new(MAX_RUNNING).into(), taken: 0.into() }.into();
        let own = all.get(&connection).and_then(Weak::upgrade).unwrap_or_else(new);
        all.insert(connection, Arc::downgrade(&own));
        own
    }

    /// Waits until the connection may have one more request worked on.
    pub async fn turn(&self, connection: Option<ConnectionId>) -> Result<Turn, Refusal> {
        let turns = Some(self.turns_of(connection))
            .filter(|it| Arc::strong_count(it) <= MAX_WAITING)
            .ok_or(Refusal::Busy)?;
        turns.taken.fetch_add(1, Relaxed);
        Ok(Turn {
            _permit: turns.free.clone().acquire_owned().await.map_err(|_| Refusal::Stopped)?,
            _of: turns,
        })
    }

    /// Waits until the connection has asked nothing for a moment, and at most a second.
    pub async fn lull(&self, connection: ConnectionId) {
        let turns = self.turns_of(Some(connection));
        for _ in 0..10 {
            let before = turns.taken.load(Relaxed);
            tokio::time::sleep(Duration::from_millis(100)).await;
            if turns.taken.load(Relaxed) == before {
                return;
            }
        }
    }
}

/// Runs `work` where it may take long, as a call of the runtime can.
pub async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Refusal::Stopped)?
}

/// Work that must not start before its request's reply is on its way.
pub type Sequel = futures_util::future::BoxFuture<'static, ()>;

pub struct Registry(RpcModule<Node>);

impl Registry {
    pub fn method_with_sequel<F: Future<Output = (Reply, Option<Sequel>)> + Send>(
        &mut self,
        name: &'static str,
        answer: impl Fn(Arc<Node>, Arguments, Option<ConnectionId>) -> F + Copy + Send + Sync + 'static,
    ) {
        let respond = move |params, node: Arc<Node>, extensions: Extensions| async move {
            let connection = extensions.get().copied();
            let turn = match node.turn(connection).await {
                Ok(turn) => turn,
                Err(refusal) => return ResponsePayload::error(refusal),
            };
            let (result, sequel) = answer(node, Arguments::of(&params), connection).await;
            let (payload, sent) = result
                .map_or_else(ResponsePayload::error, ResponsePayload::success)
                .notify_on_completion();
            // A client that does not read keeps its turns, and so cannot pile replies up.
            tokio::spawn(async move {
                _ = sent.await;
                drop(turn);
                futures_util::future::OptionFuture::from(sequel).await;
            });
            payload
        };
        self.0.register_async_method(name, respond).expect(DISTINCT);
    }

    pub fn method<F: Future<Output = Reply> + Send>(
        &mut self,
        name: &'static str,
        answer: impl Fn(Arc<Node>, Arguments) -> F + Copy + Send + Sync + 'static,
    ) {
        self.method_with_sequel(name, move |node, arguments, _| async move {
            (answer(node, arguments).await, None)
        });
    }

    /// A method that the author answers.
    pub fn job(&mut self, name: &'static str, job: fn(&mut Author, Arguments) -> Reply) {
        self.method(name, move |node, arguments| async move {
            node.author.ask(move |author| job(author, arguments)).await
        });
    }

    /// Registers a subscription, by the names of its subscribe method, its notification and its
    /// unsubscribe method. If `run` fails before `Stream::accept`, the subscribe request gets the error.
    pub fn stream<F: Future<Output = Result<(), Refusal>> + Send>(
        &mut self,
        [start, notify, end]: [&'static str; 3],
        run: impl Fn(Arc<Node>, Arguments, Arc<Stream>) -> F + Copy + Send + Sync + 'static,
    ) {
        let respond = move |params, pending, node, _| async move {
            let stream = Arc::new(Stream::new(pending));
            let result = run(node, Arguments::of(&params), stream.clone()).await;
            stream.close(result).await
        };
        self.0.register_subscription(start, notify, end, respond).expect(DISTINCT);
    }

    pub fn alias(&mut self, alias: &'static str, name: &'static str) {
        self.0.register_alias(alias, name).expect(DISTINCT);
    }
}

/// A port that is open, and not yet served.
pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    hosts: HostFilterLayer,
}

impl Listener {
    /// It answers to loopback's names, to its own address, and to `hosts`. Any other name could be that of a web page's own server.
    pub fn bind(address: SocketAddr, hosts: &[String]) -> Result<Self, NodeError> {
        let own = address.to_string().rsplit_once(':').map(|(ip, _)| ip.to_owned());
        let names = ["localhost", "127.0.0.1", "[::1]"]
            .into_iter()
            .chain(own.iter().chain(hosts).map(String::as_str));
        let hosts = HostFilterLayer::new(names.map(|name| format!("{name}:*")))?;
        let socket =
            TcpListener::bind(address).map_err(|cause| NodeError::Listen { address, cause })?;
        Ok(Self { address: socket.local_addr()?, socket, hosts })
    }

    /// Serves until the process ends.
    pub fn serve(self, ledger: Ledger, options: Options) -> Result<(), NodeError> {
        let ledger = Arc::new(ledger);
        let author =
            Handle::start(ledger.clone(), options.delivery, options.block_time, options.report);
        let (follows, broadcasts, turns) = Default::default();
        let mut registry =
            Registry(RpcModule::new(Node { ledger, author, follows, broadcasts, turns }));
        for (name, read) in reads::all() {
            registry
                .method(name, move |node, arguments| aside(move || read(&node.ledger, arguments)));
        }
        streams::register(&mut registry);
        dev::register(&mut registry);
        let mut names = Vec::from_iter(registry.0.method_names().chain(["rpc_methods"]));
        names.sort();
        let names = &*names.leak();
        registry.method("rpc_methods", move |_, _| async move {
            reply(serde_json::json!({ "methods": names }))
        });

        let config = ServerConfig::builder()
            .max_request_body_size(MAX_MESSAGE_BYTES)
            .max_response_body_size(MAX_MESSAGE_BYTES)
            .max_connections(MAX_CONNECTIONS)
            .max_subscriptions_per_connection(MAX_SUBSCRIPTIONS)
            .set_batch_request_config(BatchRequestConfig::Limit(MAX_BATCH))
            .set_message_buffer_capacity(MAX_UNSENT)
            .set_id_provider(RandomStringIdProvider::new(16));
        let server = ServerBuilder::with_config(config.build())
            .set_http_middleware(tower::ServiceBuilder::new().layer(self.hosts));
        self.socket.set_nonblocking(true)?;
        tokio::runtime::Runtime::new()?.block_on(async {
            server.build_from_tcp(self.socket)?.start(registry.0).stopped().await;
            Ok(())
        })
    }
}
