//! Downloads that fetch only what has changed, and the blocks that go with a state.

use super::*;

/// `state` after a block that rewrites, removes and adds a few entries, also of child tries.
fn after_a_block(state: &State, round: u8) -> State {
    let (mut next, mut session) = (state.clone(), state.session());
    for (at, entry) in
        state.top().under(&ACCOUNTS).step_by(997).skip(round.into()).take(6).enumerate()
    {
        session.write_in(None, entry.key, (at > 0).then_some(&[round; 80])).unwrap();
    }
    for child in [None, Some(&b"large"[..]), Some(&[round])] {
        session.write_in(child, &[round, 7], Some(&[round; 50])).unwrap();
    }
    session.write_in(Some(b"tiny"), &[0; 4], None).unwrap();
    next.commit(session.finish());
    next
}

#[test]
fn a_snapshot_and_the_cache_are_brought_up_to_date_with_a_twentieth_of_the_bytes() {
    let mut state = mixed_state(20_000);
    let (node, folder, cache) =
        (TestNode::start("ws", &state, Faults::default()), Folder::new(), Folder::new());
    let cached = || {
        let load = |path: &std::path::Path| file::load(path, None).map_err(|_| FetchError::NoCode);
        Client::new(options(&[&node]), &())
            .unwrap()
            .cached(cache.0.path(), load)
            .unwrap()
            .0
            .state
            .root()
    };
    folder.assert_fetches(options(&[&node]), &state);
    assert_eq!(cached(), state.root());
    for round in 1..6 {
        state = after_a_block(&state, round);
        node.add_block(&state);
        let before = node.counts();
        folder.assert_fetches(options(&[&node]), &state);
        assert_eq!([cached(), cached()], [state.root(); 2]);
        // Each key and value would come as hex, and each key twice.
        assert!(
            node.counts().values == before.values
                && node.counts().bytes - before.bytes < 2 * 20_000 * 480 / 20
        );
    }
    let chain = std::fs::read_dir(&cache.0).unwrap().next().unwrap().unwrap().path();
    let files = std::fs::read_dir(chain).unwrap().map(|it| it.unwrap().path());
    let changes =
        Vec::from_iter(files.filter(|it| it.extension().is_some_and(|it| it == "changes")));
    changes
        .iter()
        .for_each(|path| std::fs::write(path, &std::fs::read(path).unwrap()[..200]).unwrap());
    assert_eq!((changes.len(), cached()), (3, state.root()));
}

#[test]
fn a_refresh_that_is_cut_off_leaves_the_old_state_and_one_with_no_proofs_fetches_everything() {
    struct Impatient;
    impl Watcher for Impatient {
        fn progress(&self, progress: Progress) -> ControlFlow<()> {
            if progress.stage == Stage::Refreshing {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }
    let old = uniform_state(3_000, StateVersion::V1);
    let (node, folder, new) =
        (TestNode::start("ws", &old, Faults::default()), Folder::new(), after_a_block(&old, 1));
    folder.assert_fetches(options(&[&node]), &old);
    node.add_block(&new);
    node.set_faults(Faults {
        silent_after_keys: Some(node.counts().values + 2),
        ..Faults::default()
    });
    let result = Client::new(options(&[&node]), &Impatient).unwrap().snapshot(&folder.file());
    assert!(matches!(result, Err(FetchError::Interrupted)) && folder.state().root() == old.root());
    node.set_faults(Faults { lacks: vec!["state_getReadProof"], ..Faults::default() });
    folder.assert_fetches(options(&[&node]), &new);
}

#[test]
fn a_download_whose_block_is_pruned_ends_at_the_nodes_head() {
    let old = mixed_state(3_000);
    for new in [after_a_block(&old, 1), uniform_state(10, StateVersion::V1)] {
        let (node, folder) = (TestNode::start("ws", &old, Faults::default()), Folder::new());
        folder.interrupt(&node);
        node.add_block(&new);
        node.set_faults(Faults { prunes: true, ..Faults::default() });
        folder.assert_fetches(options(&[&node]), &new);
    }
}

#[test]
fn the_last_blocks_are_those_whose_state_the_node_has_and_are_fetched_once() {
    let state = uniform_state(10, StateVersion::V1);
    let (node, cache) = (TestNode::start("http", &state, Faults::default()), Folder::new());
    (0..9).for_each(|_| _ = node.add_block(&state));
    let numbers = |count| {
        let blocks = Client::new(options(&[&node]), &())
            .unwrap()
            .last_blocks(count, cache.0.path())
            .unwrap();
        Vec::from_iter(blocks.iter().map(|it| it.header.number.0))
    };
    node.set_faults(Faults { cuts: 0.1, ..Faults::default() });
    assert_eq!([numbers(3), numbers(100)], [vec![7, 8, 9], Vec::from_iter(1..=9)]);
    node.set_faults(Faults { lacks: vec!["chain_getBlock"], ..Faults::default() });
    assert_eq!(numbers(2), [8, 9]);
    node.set_faults(Faults { prunes: true, ..Faults::default() });
    assert!(numbers(5).is_empty());
}
