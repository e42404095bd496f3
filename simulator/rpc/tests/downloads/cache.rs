//! The cache of fetched states.

use super::*;
use std::path::Path;

#[test]
fn the_cache_keeps_the_last_few_blocks_and_mends_itself() {
    let states = [1_500, 2, 3, 4].map(|keys| uniform_state(keys, StateVersion::V1));
    // With no proofs, each state is fetched whole.
    let faults = Faults { lacks: vec!["state_getReadProof"], ..Faults::default() };
    let (node, cache) = (TestNode::start("ws", &states[0], faults), Folder::new());
    let path = Cell::new(PathBuf::new());
    let load = |file: &Path| {
        path.set(file.into());
        file::load(file, None).map_err(|_| FetchError::NoCode)
    };
    // The root, and whether the node had to give values for it.
    let get = |at| {
        let (before, client) =
            (node.counts().values, Client::new(Options { at, ..options(&[&node]) }, &()).unwrap());
        (client.cached(cache.0.path(), load).unwrap().0.state.root(), node.counts().values > before)
    };
    assert_eq!([get(None), get(None)], [(states[0].root(), true), (states[0].root(), false)]);
    std::fs::write(path.take(), [0x10, 1, 4]).unwrap();
    assert_eq!(get(None), (states[0].root(), true));
    let mut hashes = Vec::new();
    for state in states.iter().rev() {
        hashes.push(node.add_block(state));
        assert_eq!(get(None), (state.root(), true));
    }
    let requests = node.counts().requests;
    assert_eq!(
        (get(Some(hashes[1])), node.counts().requests),
        ((states[2].root(), false), requests)
    );
    let (other_block, drafts) = (path.take(), ["old.download.draft", "latest.download.draft"]);
    assert_eq!(get(Some(hashes[0])), (states[3].root(), true));
    // A file that is another block's is not taken at its name, and a killed download's draft goes.
    std::fs::copy(&other_block, path.take()).unwrap();
    let drafts = drafts.map(|name| other_block.with_file_name(name));
    drafts.iter().for_each(|draft| std::fs::write(draft, "half").unwrap());
    assert_eq!(get(Some(hashes[0])), (states[3].root(), true));
    assert!(!drafts.iter().any(|draft| draft.exists()));
}
