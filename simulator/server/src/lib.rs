//! The live status of a run, over HTTP.
//!
//! The thread that builds blocks only publishes. Clients read what was published, on a thread of
//! the server's own and each at its own pace, so none can hold up a block.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod abort;
mod connections;
mod feed;
mod routes;
mod token;

use abort::{AbortError, AbortRequest};
use hyper::body::Bytes;
use mbm_chain::provenance::Provenance;
use mbm_chain::replicas::Replicas;
use mbm_chain::status::{ChainStatus, Running};
use mbm_chain::{Position, Releases, Run, UpgradeState, records};
use mbm_check::Verdict;
use mbm_report::{Rehearsed, Subject};
use mbm_text::json;
use routes::{Shared, Snapshot};
use serde_json::json;
use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use token::Token;
use tokio::sync::watch;

/// The least time between two renderings of the page. Rendering takes longer with every block, so
/// it is not done for each of many fast blocks.
const PAGE_INTERVAL: Duration = Duration::from_millis(200);

/// Why there is no server.
#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot listen on {0}: {1}; give --serve another address, or 0 for any free port")]
    Listen(SocketAddr, std::io::Error),
    #[error(transparent)]
    Token(#[from] token::TokenError),
}

/// A bound port that does not answer yet. It is bound before the state is loaded, so that a wrong
/// address is reported at once and not after a long load.
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    token: Token,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> Result<Self, ServeError> {
        let token = Token::from_environment()?;
        let bound =
            TcpListener::bind(address).and_then(|socket| Ok((socket.local_addr()?, socket)));
        let (address, socket) = bound.map_err(|cause| ServeError::Listen(address, cause))?;
        Ok(Self { socket, address, token })
    }

    /// The page's address, with the token.
    pub fn url(&self) -> String {
        format!("http://{}/?token={}", self.address, self.token.secret())
    }

    /// `events` are those of the blocks that `run` has so far.
    pub fn serve(
        self,
        run: &Run,
        events: &[Vec<u8>],
        replicas: &Replicas,
        block_time: Duration,
        provenance: Provenance,
    ) -> Result<Live, ServeError> {
        let (past_events, (snapshot, events)) =
            (events, (watch::Sender::default(), watch::Sender::default()));
        let (abort, aborts) = mpsc::channel();
        let shared = Shared::new(self.token, snapshot.subscribe(), events.subscribe(), abort);
        let releases = Releases::of([run.upgrade]);
        let mut live = Live {
            releases,
            block_time,
            provenance,
            snapshot,
            events,
            aborts,
            accepted_abort: None,
            published_blocks: 0,
            page_time: None,
            largest_journal: 0,
            server: None,
        };
        live.publish(run, past_events, replicas);
        live.server = Some(
            connections::spawn(self.socket, shared)
                .map_err(|cause| ServeError::Listen(self.address, cause))?,
        );
        Ok(live)
    }
}

/// The producer's side of a running server.
pub struct Live {
    releases: Releases,
    block_time: Duration,
    provenance: Provenance,
    snapshot: watch::Sender<Snapshot>,
    /// Every event of the run, as it is sent. Its id is its position, from 1.
    events: watch::Sender<Vec<Bytes>>,
    aborts: mpsc::Receiver<AbortRequest>,
    /// Where an abort that waits for the next block will lead.
    accepted_abort: Option<UpgradeState>,
    published_blocks: usize,
    page_time: Option<Instant>,
    largest_journal: u64,
    server: Option<JoinHandle<()>>,
}

impl Live {
    /// `events` are those of the blocks since the last call.
    pub fn publish(&mut self, run: &Run, events: &[Vec<u8>], replicas: &Replicas) {
        let (description, schema) = (run.description, run.schema);
        let (mut last_id, mut frames) = (self.events.borrow().len(), Vec::new());
        for ((height, block), events) in
            run.blocks().iter().enumerate().skip(self.published_blocks).zip(events)
        {
            for (kind, data) in
                feed::events(block, events, run.blocks()[..height].last(), schema, description)
            {
                last_id += 1;
                frames.push(Bytes::from(format!("id: {last_id}\nevent: {kind}\ndata: {data}\n\n")));
            }
        }
        (self.published_blocks, self.accepted_abort) = (run.blocks().len(), None);
        // Events go first, so that a client can always resume from the id in a status.
        self.events.send_modify(|events| events.extend(frames));
        self.show(run, replicas, false, None);
    }

    /// Says that no more blocks will come.
    pub fn conclude(&mut self, run: &Run, replicas: &Replicas, comparison: Option<&Verdict>) {
        self.show(run, replicas, true, comparison);
    }

    fn show(
        &mut self,
        run: &Run,
        replicas: &Replicas,
        is_last: bool,
        comparison: Option<&Verdict>,
    ) {
        // The block that ends a pause was paused itself, and the next one takes users in.
        let is_paused = run.blocks().last().is_some_and(|block| {
            block.built.paused
                && (block.position != Position::Idle || block.state == UpgradeState::RollingBack)
        });
        let mut status = ChainStatus::of(&run.producer, is_paused, replicas, &self.releases);
        status.migration = Running::in_run(run);
        // A run also knows of failures that no block reports, such as a halt.
        status.error = run.failure().map(|failure| failure.message.clone());
        let blocks_left = status.migration.as_ref().and_then(|running| running.blocks_left);
        let own = json!({
            "upgrade": run.description.name,
            "outcome": is_last.then(|| run.outcome_name()),
            "seconds_left": blocks_left.filter(|_| !is_last).map(|blocks| f64::from(blocks) * self.block_time.as_secs_f64()),
            "last_event_id": self.events.borrow().len(),
        });
        let document = json::document(json::merged([own, json!(status)]));
        let is_page_due = is_last
            || self.page_time.is_none_or(|last| last.elapsed() + self.block_time >= PAGE_INTERVAL);
        let page = is_page_due.then(|| {
            let journal = matches!(status.state, UpgradeState::RollingBack | UpgradeState::Tidying)
                .then(|| {
                    let left = records::journal_len(run.state());
                    self.largest_journal = self.largest_journal.max(left);
                    [left, self.largest_journal]
                });
            let takes_abort = abort::is_possible(&run.producer);
            let live =
                mbm_report::Live { status: &status, is_last, journal, takes_abort, comparison };
            Rehearsed::new(run, &self.provenance, Subject::Live(&live)).document().live_html()
        });
        self.snapshot.send_modify(|snapshot| {
            snapshot.status = document.into();
            if let Some(page) = page {
                (snapshot.page, self.page_time) = (page.into(), Some(Instant::now()));
            }
        });
    }

    /// Answers calls to abort for `duration`. With no `run`, no more blocks will come.
    pub fn attend(&mut self, mut run: Option<&mut Run>, duration: Duration) {
        let end = Instant::now() + duration;
        while let Ok(reply) =
            self.aborts.recv_timeout(end.saturating_duration_since(Instant::now()))
        {
            // Skip an abort whose client has gone, as nobody would learn that it took effect.
            if !reply.is_closed() {
                let answer = match (self.accepted_abort, run.as_deref_mut()) {
                    (Some(state), _) => Ok(state),
                    (None, Some(run)) => abort::submit(&mut run.producer),
                    (None, None) => Err(AbortError::Ended),
                };
                self.accepted_abort = answer.ok();
                _ = reply.send(answer);
            }
            if Instant::now() >= end {
                break;
            }
        }
    }

    pub fn owes_abort(&self) -> bool {
        self.accepted_abort.is_some()
    }

    /// Gives streams a moment to deliver their last events, and ends them.
    pub fn close(self) {
        drop((self.snapshot, self.events, self.aborts));
        _ = self.server.map(JoinHandle::join);
    }
}
