//! Times a download of a million keys from a node that takes 50 ms for each reply: with the default
//! number of requests at once, and with one at a time. The node runs in this process, on loopback.

use mbm_rpc::{Client, Options};
use mbm_state::StateVersion;
use mbm_test_node::{Faults, TestNode, uniform_state};
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let keys = std::env::args().nth(1).map_or(Ok(1_000_000), |keys| keys.parse())?;
    let (state, folder) = (uniform_state(keys, StateVersion::V1), tempfile::tempdir()?);
    let (default, mut slowest) = (Options::new(Vec::new()).parallel, None);
    println!("scheme  at once  requests  seconds  times as fast");
    for (scheme, parallel) in [("ws", NonZeroUsize::MIN), ("ws", default), ("http", default)] {
        let node = TestNode::start(
            scheme,
            &state,
            Faults { latency: Duration::from_millis(50), ..Faults::default() },
        );
        let (options, start) =
            (Options { parallel, ..Options::new(vec![node.url.parse()?]) }, Instant::now());
        let fetched = Client::new(options, &())?
            .snapshot(&folder.path().join(format!("{scheme}-{parallel}.snap")))?;
        let (seconds, requests) = (start.elapsed().as_secs_f64(), node.counts().requests);
        assert_eq!(fetched.root, state.root());
        let ratio = *slowest.get_or_insert(seconds) / seconds;
        println!("{scheme:<6}{parallel:>9}{requests:>10}{seconds:>9.1}{ratio:>15.1}");
    }
    Ok(())
}
