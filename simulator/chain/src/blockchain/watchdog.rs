//! Notices linked code that loops for ever without touching storage.
//!
//! Such code cannot be interrupted, so a thread watches each block that is being built. If the block makes
//! no storage access for too long, the chain's `StallPolicy` is told the migration and the block. A loop that
//! does access storage is stopped in `execution`.

use mbm_primitives::BlockNumber;
use mbm_primitives::storage::Actor;
use mbm_text::{count, plain};
use std::io::{Write, stderr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once, PoisonError, Weak};
use std::time::Duration;

/// How much CPU time a block may use with no storage access. A real block is built within a few seconds.
pub const DEFAULT_STALL_SECONDS: u32 = 30;
const POLL: Duration = Duration::from_millis(250);
const NO_MIGRATION: u64 = u64::MAX;
const SINGLE_BLOCK: u64 = 1 << 32;

/// What a program does about a stall.
#[derive(Clone)]
pub struct StallPolicy {
    pub seconds: u32,
    /// It is called once for a block, on another thread, while the block goes on.
    pub report: Arc<dyn Fn(&Stall) + Send + Sync>,
}

impl Default for StallPolicy {
    /// Says so on standard error. A library must leave it to its program whether that ends.
    fn default() -> Self {
        // A test harness would hold back `eprintln!` until the test ends, which it never does.
        let report = |stall: &Stall| _ = writeln!(stderr(), "error: {}", plain(&stall.to_string()));
        Self { seconds: DEFAULT_STALL_SECONDS, report: Arc::new(report) }
    }
}

static WATCHED: Mutex<Vec<Weak<Activity>>> = Mutex::new(Vec::new());

/// A block that has stopped accessing storage.
#[derive(Debug, thiserror::Error)]
#[error(
    "{culprit} has run for {} in block {block} with no storage access, so it is taken to loop for ever; a real chain would halt",
    count((*.seconds).into(), "second")
)]
pub struct Stall {
    culprit: String,
    block: BlockNumber,
    seconds: u32,
}

struct Activity {
    block: BlockNumber,
    migration_names: Arc<[String]>,
    policy: StallPolicy,
    /// A stepped migration's position, `SINGLE_BLOCK` plus a single-block one's, or `NO_MIGRATION`.
    running: AtomicU64,
    /// The watchdog counts this up, and each access sets it to zero.
    quiet_micros: AtomicU64,
}

/// A block is watched for as long as its `Watch` exists.
pub struct Watch(Arc<Activity>);

impl Watch {
    pub fn start(block: BlockNumber, migration_names: Arc<[String]>, policy: StallPolicy) -> Self {
        static THREAD: Once = Once::new();
        // If the thread cannot be spawned, blocks are built without a watchdog.
        THREAD.call_once(|| _ = std::thread::Builder::new().name("watchdog".into()).spawn(patrol));
        let (running, quiet_micros) = (NO_MIGRATION.into(), 0.into());
        let activity = Arc::new(Activity { block, migration_names, policy, running, quiet_micros });
        let mut watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
        watched.retain(|earlier| earlier.strong_count() > 0);
        watched.push(Arc::downgrade(&activity));
        Self(activity)
    }

    /// `actor` has accessed storage.
    pub fn note(&self, actor: Actor) {
        let running = match actor {
            Actor::Migration(index) => index.into(),
            Actor::SingleBlockMigration(index) => SINGLE_BLOCK + u64::from(index),
            _ => NO_MIGRATION,
        };
        self.0.running.store(running, Relaxed);
        self.0.quiet_micros.store(0, Relaxed);
    }
}

impl Activity {
    fn culprit(&self) -> String {
        match self.running.load(Relaxed) {
            NO_MIGRATION => "the runtime".into(),
            running @ SINGLE_BLOCK.. => {
                format!("single-block migration {}", running - SINGLE_BLOCK)
            }
            index => match self.migration_names.get(index as usize) {
                Some(name) => format!("migration `{name}`"),
                None => format!("migration {index}"),
            },
        }
    }
}

fn patrol() {
    loop {
        let start = cpu_time::ProcessTime::now();
        std::thread::sleep(POLL);
        // A process that is suspended or starved uses none. The block's one thread cannot use more than the poll.
        let used = start.elapsed().min(POLL).as_micros() as u64;
        let watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner).clone();
        for activity in watched.iter().filter_map(Weak::upgrade) {
            let StallPolicy { seconds, ref report } = activity.policy;
            let quiet = activity.quiet_micros.fetch_add(used, Relaxed);
            if (quiet..quiet + used).contains(&(u64::from(seconds) * 1_000_000)) {
                report(&Stall { culprit: activity.culprit(), block: activity.block, seconds });
            }
        }
    }
}
