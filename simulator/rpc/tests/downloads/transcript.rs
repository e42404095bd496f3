//! The test node answers with mbm's own server, so the client could share a mistake with it. `transcript.json` has replies that neither
//! made: smoldot computed its roots, and polkadot.js its header.

use crate::{Folder, options};
use mbm_state::{State, StateVersion};
use mbm_test_node::{Faults, TestNode};
use serde_json::Value;

#[test]
fn the_client_verifies_what_others_have_written_and_the_server_writes_the_same() {
    let transcript: Vec<(String, Vec<Value>, Value)> =
        serde_json::from_str(include_str!("transcript.json")).unwrap();
    // The node has nothing else to give, and cannot list the ranges into which the client splits the rest.
    let faults = Faults {
        transcript: transcript.clone(),
        lacks: vec!["state_getRuntimeVersion"],
        ..Faults::default()
    };
    let (node, folder) =
        (TestNode::start("ws", &State::empty(StateVersion::V0), faults), Folder::new());
    let mut options = options(&[&node]);
    options.parallel = 1.try_into().unwrap();
    let fetched = folder.fetch(options).unwrap();
    assert_eq!((fetched.block.number, fetched.keys, fetched.marks.unverified), (300, 3, false));

    let server = TestNode::start("ws", &folder.state(), Faults::default());
    for (method, params, result) in transcript {
        assert_eq!(server.ask(&method, params), result, "{method}");
    }
}
