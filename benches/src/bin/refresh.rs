//! A whole download into the cache, against one that fetches only what has changed since.
//!
//! `refresh [KEYS]` takes the size of the larger state. The node runs in this process, on loopback. Each time includes opening the state.

use mbm_chain::Fault;
use mbm_primitives::storage::Item;
use mbm_rpc::{Client, Options};
use mbm_state::{State, StateVersion, file};
use mbm_test_node::{Faults, TestNode, uniform_state};
use std::path::Path;
use std::time::{Duration, Instant};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn with_changes(state: &State, count: usize) -> Result<State, Fault> {
    let (mut next, mut session) = (state.clone(), state.session());
    let accounts = Vec::from_iter(state.top().under(&Item::prefix_of("System", "Account")));
    // Keys that are evenly spread share the fewest nodes.
    for entry in accounts.iter().step_by(accounts.len() / count).take(count) {
        session.write_in(
            None,
            entry.key,
            Some(&mbm_primitives::hashing::blake2_256(entry.key).repeat(3)[..80]),
        )?;
    }
    next.commit(session.finish());
    Ok(next)
}

/// The seconds and the megabytes.
fn fetch(node: &TestNode, cache: &Path, expected: &State) -> Result<[f64; 2], Fault> {
    let (start, before) = (Instant::now(), node.counts().bytes);
    let load = |path: &Path| Ok::<_, Fault>(file::load_indexed(path, None)?);
    let (loaded, _) =
        Client::new(Options::new(vec![node.url.parse()?]), &())?.cached(cache, load)?;
    assert_eq!(loaded.state.root(), expected.root());
    Ok([start.elapsed().as_secs_f64(), (node.counts().bytes - before) as f64 / 1e6])
}

fn main() -> Result<(), Fault> {
    let large: u32 = std::env::args().nth(1).map_or(Ok(1_000_000), |keys| keys.parse())?;
    println!(
        "     keys  changed  whole: s      MB  changes: s      MB  times as fast  times as small"
    );
    for (keys, changed) in [(100_000, 200), (large, large as usize / 100)] {
        let (state, cache) = (uniform_state(keys, StateVersion::V1), tempfile::tempdir()?);
        let node = TestNode::start(
            "ws",
            &state,
            Faults { latency: Duration::from_millis(50), ..Faults::default() },
        );
        let ([seconds, size], next) =
            (fetch(&node, cache.path(), &state)?, with_changes(&state, changed)?);
        node.add_block(&next);
        let [own_seconds, own_size] = fetch(&node, cache.path(), &next)?;
        println!(
            "{keys:>9}{changed:>9}{seconds:>10.1}{size:>8.1}{own_seconds:>12.1}{own_size:>8.1}{:>15.1}{:>16.1}",
            seconds / own_seconds,
            size / own_size
        );
    }
    Ok(())
}
