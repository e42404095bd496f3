//! Serves a state file on loopback until it is killed, for trying `mbm` by hand.

use mbm_test_node::{Faults, TestNode};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("usage: serve-state STATE_FILE")?;
    let node = TestNode::start("ws", &mbm_state::file::load(path, None)?.state, Faults::default());
    println!("{}", node.url);
    loop {
        std::thread::park();
    }
}
