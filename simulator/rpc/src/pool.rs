//! Sends a request to the first node that is fit for it, and again until it has an answer.
//!
//! A node that cannot be reached, lacks the block or answers nonsense is given up, and the next takes
//! over. One that only rests is passed over meanwhile. The last node's fault ends the download.

use crate::failure::RequestError;
use crate::pace::Pace;
use crate::transport::{Connection, Params};
use crate::{Address, FetchError, NodeFault, Notice, Options, Watcher};
use serde::de::DeserializeOwned;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;
use tokio::sync::{Mutex, Notify};
use tokio::time::Instant;

/// Setbacks in a row after which a node is given up. The rests between them add up to about a minute.
const MAX_SETBACKS: u32 = 13;
/// The same where the address is likely wrong, or where another node is waiting.
const MAX_QUICK_SETBACKS: u32 = 5;
/// How often a node may answer one request with an error.
const MAX_REFUSALS: u32 = 8;
/// How often a request fails, for no clear reason, before a smaller one is tried.
const FAILURES_BEFORE_SHRINKING: u32 = 2;
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);
const NOTICED_WAIT: Duration = Duration::from_secs(5);

/// What may be done about a request that keeps failing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Leeway {
    None,
    /// The caller can ask for less, or in another way.
    Shrink,
    /// The caller can do without, so a node is not given up for it.
    Omit,
}

/// What a request came to, short of an error, with the position of the node that was asked.
pub enum Served<T> {
    Given(T, usize),
    TooLarge(usize),
    NoMethod(usize),
    /// Only for `Leeway::Omit`.
    Omitted,
}

struct Peer {
    address: Address,
    /// The lock is held while connecting, so that all requests share one connection.
    connection: Mutex<Option<Rc<Connection>>>,
    pace: RefCell<Pace>,
    fault: RefCell<Option<NodeFault>>,
}

pub struct Pool<'w> {
    nodes: Vec<Peer>,
    timeout: Duration,
    /// Wakes the requests that wait for their turn.
    changed: Notify,
    last_given_up: Cell<usize>,
    pub watcher: &'w dyn Watcher,
}

/// One of a node's open requests.
struct Turn<'p>(&'p Peer, &'p Notify);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.pace.borrow_mut().open -= 1;
        self.1.notify_waiters();
    }
}

impl Peer {
    async fn send<T: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Params,
        timeout: Duration,
    ) -> Result<T, RequestError> {
        let mut slot = self.connection.lock().await;
        let connection = match &*slot {
            Some(open) => open.clone(),
            // The request before this one has just failed to connect.
            None if self.pace.borrow().rests_until > Instant::now() => {
                return Err(RequestError::Postponed);
            }
            None => slot.insert(Connection::open(&self.address, timeout).await?.into()).clone(),
        };
        drop(slot);
        let error = match connection.request(method, params).await {
            Ok(reply) => match serde_json::from_str(reply.get()) {
                Ok(reply) => return Ok(reply),
                Err(cause) => {
                    return Err(RequestError::Garbled(format!("in its `{method}`: {cause}")));
                }
            },
            Err(error) => error,
        };
        // A WebSocket that failed or fell silent is of no more use. An HTTP client reconnects by itself.
        let is_socket = self.address.url.scheme().starts_with("ws");
        if is_socket && !matches!(error, jsonrpsee_core::client::Error::Call(_)) {
            // If the lock is taken, then a new connection is being made already.
            let mut slot = self.connection.try_lock().ok();
            slot.as_mut().and_then(|slot| slot.take_if(|open| Rc::ptr_eq(open, &connection)));
        }
        Err(RequestError::from(&error))
    }
}

impl<'w> Pool<'w> {
    pub fn new(options: &Options, watcher: &'w dyn Watcher) -> Self {
        let node = |address: &Address| Peer {
            address: address.clone(),
            connection: Mutex::default(),
            pace: Pace::new(options.parallel.get()).into(),
            fault: RefCell::default(),
        };
        let (nodes, timeout) = (options.nodes.iter().map(node).collect(), options.timeout);
        Self { nodes, timeout, changed: Notify::new(), last_given_up: Cell::new(0), watcher }
    }

    /// The address of the node at `position`, with no credential.
    pub fn name(&self, position: usize) -> String {
        self.nodes[position].address.to_string()
    }

    pub fn blame(&self, position: usize, fault: NodeFault) -> FetchError {
        FetchError::Node { node: self.name(position), fault }
    }

    fn in_use(&self) -> impl Iterator<Item = (usize, &Peer)> {
        self.nodes.iter().enumerate().filter(|(_, node)| node.fault.borrow().is_none())
    }

    /// Gives every node another chance, for another block.
    pub fn forgive(&self) {
        self.nodes.iter().for_each(|node| _ = node.fault.take());
    }

    /// Uses the node at `position` no more. If it was the last, each later request fails.
    pub fn give_up(&self, position: usize, fault: NodeFault) {
        if self.nodes[position].fault.borrow().is_none() {
            self.nodes[position].fault.replace(Some(fault.clone()));
            self.last_given_up.set(position);
            if self.in_use().next().is_some() {
                self.watcher.notice(Notice::FellBack(&self.blame(position, fault)));
            }
            self.changed.notify_waiters();
        }
    }

    async fn turn(&self) -> Result<(usize, Turn<'_>), FetchError> {
        loop {
            let now = Instant::now();
            let readiest =
                self.in_use().min_by_key(|(_, it)| it.pace.borrow().rests_until.max(now));
            let Some((position, node)) = readiest else {
                let last = self.last_given_up.get();
                let fault = self.nodes.get(last).and_then(|node| node.fault.borrow().clone());
                return Err(fault.map_or(FetchError::NoNode, |fault| self.blame(last, fault)));
            };
            let (rests_until, is_full) =
                (node.pace.borrow().rests_until, node.pace.borrow().is_full());
            if rests_until > now {
                _ = tokio::time::timeout_at(rests_until, self.changed.notified()).await;
            } else if is_full {
                self.changed.notified().await;
            } else {
                node.pace.borrow_mut().open += 1;
                return Ok((position, Turn(node, &self.changed)));
            }
        }
    }

    /// Calls `method`. `check` takes the reply apart, or says what is wrong with the node that gave it.
    pub async fn call<R: DeserializeOwned, T>(
        &self,
        method: &'static str,
        params: Params,
        leeway: Leeway,
        check: impl Fn(R) -> Result<T, NodeFault>,
    ) -> Result<Served<T>, FetchError> {
        let (mut failures, mut refusals) = (0, 0);
        loop {
            let (position, Turn(node, _)) = &self.turn().await?;
            let (position, sent) = (*position, Instant::now());
            let mut lagging = None;
            let failure = match node.send(method, params.clone(), self.timeout).await.map(&check) {
                Ok(Ok(answer)) => {
                    node.pace.borrow_mut().succeeded();
                    return Ok(Served::Given(answer, position));
                }
                Ok(Err(fault @ NodeFault::UnknownBlock(_))) => {
                    RequestError::UnknownBlock(lagging.insert(fault).to_string())
                }
                Ok(Err(fault)) => {
                    self.give_up(position, fault);
                    continue;
                }
                Err(failure) => failure,
            };
            let is_refusal = matches!(failure, RequestError::Refused(_) | RequestError::Garbled(_));
            refusals += u32::from(is_refusal || matches!(failure, RequestError::UnknownBlock(_)));
            failures += u32::from(is_refusal || matches!(failure, RequestError::Dropped(_)));
            let fault = match (failure, leeway) {
                (RequestError::Postponed, _) => continue,
                (RequestError::TooLarge(_), _) => return Ok(Served::TooLarge(position)),
                (RequestError::NoMethod, _) => return Ok(Served::NoMethod(position)),
                (RequestError::Denied(_), Leeway::Omit) => return Ok(Served::Omitted),
                (_, Leeway::Omit) if refusals >= MAX_QUICK_SETBACKS => return Ok(Served::Omitted),
                (failure, _) => self.set_back(node, method, failure, sent, refusals),
            };
            match fault {
                Some(fault) => {
                    self.give_up(position, lagging.unwrap_or(fault));
                    (failures, refusals) = (0, 0);
                }
                // Some proxies cut a long reply off, or time out on it, and say nothing of its size.
                None if leeway == Leeway::Shrink && failures >= FAILURES_BEFORE_SHRINKING => {
                    return Ok(Served::TooLarge(position));
                }
                None => {}
            }
        }
    }

    /// Slows `node` down after a failure. Returns its fault, if it is time to give it up.
    fn set_back(
        &self,
        node: &Peer,
        method: &'static str,
        failure: RequestError,
        sent: Instant,
        refusals: u32,
    ) -> Option<NodeFault> {
        let (mut pace, said) = (node.pace.borrow_mut(), node.address.quote(&failure.to_string()));
        let (is_throttled, wait) = match failure {
            RequestError::Certificate(_) => return Some(NodeFault::Certificate(said)),
            RequestError::Tls(_) if !pace.has_answered => return Some(NodeFault::Tls(said)),
            RequestError::Garbled(_) if !pace.has_answered => {
                return Some(NodeFault::NotANode(said));
            }
            RequestError::Denied(status) if !pace.has_answered => {
                return Some(NodeFault::Denied(status));
            }
            RequestError::Pruned(_) => return Some(NodeFault::Pruned(said)),
            RequestError::Throttled { retry_after: Some(wait) } if wait > LONGEST_WAIT => {
                return Some(NodeFault::LongWait { seconds: wait.as_secs() });
            }
            RequestError::Throttled { retry_after } => (true, retry_after),
            _ => (false, None),
        };
        let is_news = pace.rests_until <= Instant::now();
        if let Some(time) = wait.filter(|time| is_news && *time >= NOTICED_WAIT) {
            self.watcher.notice(Notice::Waiting { node: node.address.to_string(), time });
        }
        pace.failed(sent, is_throttled, wait);
        let is_patient = is_throttled || pace.has_answered && self.in_use().count() == 1;
        let most = if is_patient { MAX_SETBACKS } else { MAX_QUICK_SETBACKS };
        (pace.setbacks >= most || refusals >= MAX_REFUSALS).then_some(match failure {
            RequestError::Throttled { .. } => NodeFault::Throttled,
            RequestError::Denied(status) => NodeFault::Denied(status),
            RequestError::UnknownBlock(_) => NodeFault::Pruned(said),
            RequestError::Refused(_) => NodeFault::Refused { method, message: said },
            RequestError::Garbled(_) => NodeFault::NotANode(said),
            _ => NodeFault::Unreachable(said),
        })
    }
}
