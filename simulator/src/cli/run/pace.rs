//! Waits between the blocks of `mbm run`, and meanwhile handles Ctrl-C and requests to abort.
//!
//! The loop in `run` calls `Pacer::await_block` before each block, and `Pacer::publish` after it.
//! With `--serve`, the `Pacer` owns the running server.

use crate::cli::error::CliError;
use crate::cli::output;
use crate::cli::output::catch_interrupt;
use crate::cli::server::{Listener, Live};
use crate::cli::values::duration;
use mbm_chain::Run;
use mbm_chain::provenance::Provenance;
use mbm_chain::replicas::Replicas;
use mbm_check::Verdict;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// How soon a wait notices Ctrl-C.
const POLL: Duration = Duration::from_millis(50);
const DEFAULT_PORT: u16 = 7700;

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// Serve the live status on this port of loopback, or on IP:PORT; 0 is any free port [default: 7700]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "localhost", value_parser = address)]
    serve: Option<SocketAddr>,
    /// Take this long for each block, such as 6 or 250ms [default: no wait, or the chain's own with --serve]
    #[arg(long, value_name = "SECONDS", value_parser = duration)]
    block_time: Option<Duration>,
    /// Go on serving this long after the last block [default: until Ctrl-C]
    #[arg(long, value_name = "SECONDS", requires = "serve", value_parser = duration)]
    linger: Option<Duration>,
}

/// Parses the address of `--serve`. It takes no host name but `localhost`, so the address that is
/// listened on never depends on DNS.
fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
    (text.parse().ok())
        .or(port.parse().ok().map(loopback))
        .or(text.parse::<IpAddr>().ok().map(|ip| (ip, DEFAULT_PORT).into()))
        .or((text == "localhost").then(|| loopback(DEFAULT_PORT)))
        .ok_or("write it as 7700, localhost:7700 or 127.0.0.1:7700")
}

impl Arguments {
    pub fn listen(&self) -> Result<Option<Listener>, CliError> {
        Ok(self.serve.map(Listener::bind).transpose()?)
    }

    pub fn start(
        &self,
        listener: Option<Listener>,
        run: &Run,
        events: &[Vec<u8>],
        replicas: &Replicas,
        provenance: &Provenance,
    ) -> Result<Pacer, CliError> {
        let usual = listener.as_ref().map(|_| run.description.block_interval);
        let (block_time, interrupted) =
            (self.block_time.or(usual).unwrap_or_default(), catch_interrupt());
        let url = listener.as_ref().map(Listener::url);
        let live = listener
            .map(|listener| listener.serve(run, events, replicas, block_time, provenance.clone()))
            .transpose()?;
        url.inspect(|url| output::warn("serving", url));
        if self.serve.is_some_and(|address| !address.ip().is_loopback()) {
            output::warn("note", "other machines can connect, and the token travels unencrypted");
        }
        Ok(Pacer { block_time, linger: self.linger, last_block: Instant::now(), interrupted, live })
    }
}

pub struct Pacer {
    block_time: Duration,
    linger: Option<Duration>,
    last_block: Instant,
    interrupted: Arc<AtomicBool>,
    live: Option<Live>,
}

impl Pacer {
    pub fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    /// Waits until the next block is due. Returns whether it should be built.
    pub fn await_block(&mut self, run: &mut Run) -> bool {
        self.wait(Some(run), Some(self.last_block + self.block_time));
        self.last_block = Instant::now();
        // A client that was told its abort is accepted needs one more block, even after Ctrl-C.
        !self.is_interrupted() || self.live.as_ref().is_some_and(Live::owes_abort)
    }

    pub fn publish(&mut self, run: &Run, events: &[Vec<u8>], replicas: &Replicas) {
        self.live.iter_mut().for_each(|live| live.publish(run, events, replicas));
    }

    pub fn conclude(&mut self, run: &Run, replicas: &Replicas, comparison: Option<&Verdict>) {
        self.live.iter_mut().for_each(|live| live.conclude(run, replicas, comparison));
    }

    /// Keeps any server up after the last block, and then closes it.
    pub fn linger(mut self) {
        if self.live.is_some() && !self.is_interrupted() {
            if self.linger.is_none() {
                output::warn("serving", "the run has ended; Ctrl-C stops the server");
            }
            self.wait(None, self.linger.map(|linger| Instant::now() + linger));
        }
        self.live.into_iter().for_each(Live::close);
    }

    fn wait(&mut self, mut run: Option<&mut Run>, until: Option<Instant>) {
        while !self.is_interrupted() {
            let left = until.map_or(POLL, |until| until.saturating_duration_since(Instant::now()));
            match &mut self.live {
                Some(live) => live.attend(run.as_deref_mut(), left.min(POLL)),
                None => std::thread::sleep(left.min(POLL)),
            }
            if until.is_some() && left <= POLL {
                break;
            }
        }
    }
}
