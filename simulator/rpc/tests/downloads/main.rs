//! Downloads from a node on loopback: sound, troubled and lying.

mod cache;
mod refresh;
mod transcript;

use mbm_primitives::Storage;
use mbm_primitives::storage::Item;
use mbm_rpc::{
    Client, FetchError, Fetched, NodeFault, Options, Progress, Selection, Stage, Watcher,
};
use mbm_state::{State, StateVersion, file};
use mbm_test_node::{Faults, Lie, TestNode, mixed_state, uniform_state};
use std::cell::Cell;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

const ACCOUNTS: [u8; 32] = Item::prefix_of("System", "Account");

struct Folder(tempfile::TempDir);

fn options(nodes: &[&TestNode]) -> Options {
    Options::new(nodes.iter().map(|node| node.url.parse().unwrap()).collect())
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn file(&self) -> PathBuf {
        self.0.path().join("chain.snap")
    }

    fn fetch(&self, options: Options) -> Result<Fetched, FetchError> {
        Client::new(options, &())?.snapshot(&self.file())
    }

    fn state(&self) -> State {
        file::load(self.file(), None).unwrap().state
    }

    fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(&self.0).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    #[track_caller]
    fn assert_fetches(&self, options: Options, state: &State) {
        let fetched = self.fetch(options).unwrap();
        assert_eq!((self.state().root(), fetched.marks.unverified), (state.root(), false));
        assert_eq!(self.names(), ["chain.snap"]);
    }

    /// Leaves an unfinished download of `node`'s block.
    fn interrupt(&self, node: &TestNode) {
        struct Impatient;
        impl Watcher for Impatient {
            fn progress(&self, progress: Progress) -> ControlFlow<()> {
                if progress.keys > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            }
        }
        // The watcher is asked only now and then, and a download that has all its keys needs no node.
        node.set_faults(Faults { silent_after_keys: Some(500), ..Faults::default() });
        let result = Client::new(options(&[node]), &Impatient).unwrap().snapshot(&self.file());
        node.set_faults(Faults::default());
        assert!(matches!(result, Err(FetchError::Interrupted)), "{result:?}");
        assert_eq!(self.names(), ["chain.snap.download"]);
    }
}

/// The fault for which a download fails. It must name the node, and leave no file.
#[track_caller]
fn fault_of(state: &State, faults: Faults) -> NodeFault {
    let [first, second] = ["ws", "http"].map(|scheme| {
        let (node, folder) = (TestNode::start(scheme, state, faults.clone()), Folder::new());
        let error = folder.fetch(options(&[&node])).unwrap_err();
        assert!(error.to_string().contains(&node.url), "{error}");
        assert!(!folder.file().exists());
        error.fault().unwrap().clone()
    });
    assert_eq!(
        std::mem::discriminant(&first),
        std::mem::discriminant(&second),
        "{first}; {second}"
    );
    first
}

fn account(state: &State, position: usize) -> Vec<u8> {
    state.top().under(&ACCOUNTS).nth(position).unwrap().key.into()
}

fn lying(lie: Lie) -> Faults {
    Faults { lie: Some(lie), ..Faults::default() }
}

#[test]
fn the_file_is_byte_for_byte_the_snapshot_of_the_served_state() {
    let states = [
        uniform_state(3_000, StateVersion::V0),
        uniform_state(3_000, StateVersion::V1),
        mixed_state(3_000),
    ];
    for (mut state, needs_proofs) in states.into_iter().zip([false, false, true]) {
        let marks = state.marks_mut();
        (marks.chain, marks.token_symbol, marks.token_decimals) =
            (Some("Test Chain".into()), Some("TST".into()), Some(10));
        let expected = tempfile::NamedTempFile::new().unwrap();
        file::write_snapshot(&state, expected.reopen().unwrap()).unwrap();
        for scheme in ["ws", "http"] {
            let (node, folder) =
                (TestNode::start(scheme, &state, Faults::default()), Folder::new());
            folder.assert_fetches(options(&[&node]), &state);
            assert!(std::fs::read(folder.file()).unwrap() == std::fs::read(&expected).unwrap());
            assert_eq!(node.counts().proved > 0, needs_proofs);
        }
    }
}

#[test]
fn a_trie_that_is_all_in_the_other_version_needs_no_proofs() {
    let mut state = uniform_state(100, StateVersion::V0);
    state.set_version(StateVersion::V1);
    let (node, folder) = (TestNode::start("ws", &state, Faults::default()), Folder::new());
    folder.assert_fetches(options(&[&node]), &state);
    assert_eq!((node.counts().proved, folder.state().version()), (0, StateVersion::V1));
}

#[test]
fn an_empty_state_is_fetched() {
    let state = State::empty(StateVersion::V1);
    Folder::new()
        .assert_fetches(options(&[&TestNode::start("ws", &state, Faults::default())]), &state);
}

#[test]
fn a_given_block_is_fetched_with_its_header() {
    let [old, new] = [10, 20].map(|keys| uniform_state(keys, StateVersion::V1));
    let (node, folder) = (TestNode::start("http", &new, Faults::default()), Folder::new());
    let at = node.add_block(&old);
    node.add_block(&new);
    folder.assert_fetches(Options { at: Some(at), ..options(&[&node]) }, &old);
    let block = mbm_state::BlockId::of(folder.state().header().unwrap()).unwrap();
    assert_eq!((block.number, block.hash), (1, at));
    let error = folder.fetch(Options { at: Some([1; 32]), ..options(&[&node]) }).unwrap_err();
    assert_eq!(error.fault(), Some(&NodeFault::UnknownBlock([1; 32])));
    assert_eq!(folder.state().root(), old.root());
}

#[test]
fn one_large_map_is_fetched_side_by_side_with_few_wasted_requests() {
    let state = uniform_state(40_000, StateVersion::V1);
    let node = TestNode::start(
        "ws",
        &state,
        Faults { latency: Duration::from_millis(100), ..Faults::default() },
    );
    let parallel = 8.try_into().unwrap();
    Folder::new().assert_fetches(Options { parallel, ..options(&[&node]) }, &state);
    let counts = node.counts();
    assert!((5..=8).contains(&counts.most_open), "{}", counts.most_open);
    assert!(counts.requests < 140, "{} requests, where about 95 are the least", counts.requests);
}

#[test]
fn refusals_cuts_and_values_near_the_reply_limit_do_not_change_the_root() {
    let mut state = mixed_state(4_000);
    let mut session = state.session();
    for index in 0..7u8 {
        session
            .put(&[&Item::prefix_of("Paras", "Code")[..], &[index]].concat(), &vec![index; 3 << 19])
            .unwrap();
    }
    state.commit(session.finish());
    for scheme in ["ws", "http"] {
        let node = TestNode::start(
            scheme,
            &state,
            Faults { refuses_every: Some(4), cuts: 0.1, ..Faults::default() },
        );
        Folder::new().assert_fetches(options(&[&node]), &state);
    }
}

#[test]
fn it_adapts_to_a_node_or_a_proxy_with_other_limits() {
    let (state, sound) = (mixed_state(300), Faults::default);
    for faults in [
        Faults { max_reply_bytes: Some(20_000), ..sound() },
        Faults {
            max_reply_bytes: Some(80_000),
            cuts_large_replies: true,
            lacks: vec!["system_chain"],
            ..sound()
        },
        Faults { short_pages: Some(70), lacks: vec!["state_getRuntimeVersion"], ..sound() },
        Faults { lacks: vec!["state_queryStorageAt", "childstate_getStorageEntries"], ..sound() },
        Faults { silences: 0.1, ..sound() },
    ] {
        let timeout = Duration::from_secs(if faults.silences > 0.0 { 1 } else { 60 });
        for scheme in ["ws", "http"] {
            let node = TestNode::start(scheme, &state, faults.clone());
            Folder::new().assert_fetches(Options { timeout, ..options(&[&node]) }, &state);
        }
    }
}

#[test]
fn nothing_is_sent_before_retry_after_has_passed() {
    let state = State::empty(StateVersion::V1);
    // Over a WebSocket only the handshake can carry the header, and the first one is refused.
    for (scheme, every) in [("ws", 100), ("http", 5)] {
        let faults =
            Faults { refuses_every: Some(every), retry_after: Some(1), ..Faults::default() };
        let node = TestNode::start(scheme, &state, faults);
        Folder::new().assert_fetches(options(&[&node]), &state);
        let arrivals = node.counts().arrivals;
        let waits: Vec<_> =
            arrivals.array_windows().filter(|[it, _]| it.1).map(|[a, b]| b.0 - a.0).collect();
        assert!(matches!(waits[..], [wait] if wait >= Duration::from_secs(1)), "{waits:?}");
    }
    let faults = Faults { refuses_every: Some(1), retry_after: Some(86_400), ..Faults::default() };
    assert_eq!(fault_of(&state, faults), NodeFault::LongWait { seconds: 86_400 });
}

#[test]
fn each_lie_is_named() {
    for state in [uniform_state(1_500, StateVersion::V1), mixed_state(1_500)] {
        let key = account(&state, 1_200);
        assert_eq!(
            fault_of(&state, lying(Lie::WrongValue(key.clone()))),
            NodeFault::WrongValue(key.clone())
        );
        let in_child = 700u32.to_be_bytes().to_vec();
        assert_eq!(
            fault_of(&state, lying(Lie::WrongValue(in_child.clone()))),
            NodeFault::WrongValue(in_child)
        );
        assert_eq!(
            fault_of(&state, lying(Lie::NoValue(key.clone()))),
            NodeFault::NoValue(key.clone())
        );
        let unprovable =
            Faults { lacks: vec!["state_getReadProof"], ..lying(Lie::MissingKey(key)) };
        assert_eq!(fault_of(&state, unprovable), NodeFault::WrongRoot);
    }
    let state = uniform_state(10, StateVersion::V1);
    assert!(matches!(fault_of(&state, lying(Lie::SamePage)), NodeFault::PageStandsStill { .. }));
    assert!(matches!(fault_of(&state, lying(Lie::WrongHeader)), NodeFault::WrongHeader(_)));
}

#[test]
fn a_missing_key_is_found_wherever_it_is() {
    let state = uniform_state(12, StateVersion::V1);
    let node = TestNode::start("ws", &state, Faults::default());
    for entry in state.top().iter().chain(state.children()[&b"large"[..]].iter()) {
        node.set_faults(Faults {
            short_pages: Some(20),
            ..lying(Lie::MissingKey(entry.key.into()))
        });
        // A state that is proved wrong is refused even so.
        let folder = Folder::new();
        let error =
            folder.fetch(Options { allow_unverified: true, ..options(&[&node]) }).unwrap_err();
        assert!(
            matches!(error.fault(), Some(NodeFault::MissingKey(start)) if entry.key.starts_with(start)),
            "{error}"
        );
        assert!(folder.names().is_empty());
    }
}

#[test]
fn what_is_not_a_usable_node_is_named() {
    let (state, sound) = (uniform_state(10, StateVersion::V1), Faults::default);
    for imposter in [
        "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n<html>",
        "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}",
        "HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.1 301 Moved\r\nLocation: /other\r\nContent-Length: 0\r\n\r\n",
        "SSH-2.0-OpenSSH_9.2\r\n",
    ] {
        let fault = fault_of(&state, Faults { imposter: Some(imposter), ..sound() });
        assert!(matches!(fault, NodeFault::NotANode(_)), "{imposter}: {fault}");
    }
    assert!(matches!(
        fault_of(&state, Faults { lacks: vec!["chain_getBlockHash"], ..sound() }),
        NodeFault::NotANode(_)
    ));
    assert!(matches!(
        fault_of(&state, Faults { has_no_state: true, ..sound() }),
        NodeFault::Pruned(_)
    ));
    assert_eq!(
        fault_of(&state, Faults { login: Some("Basic x".into()), ..sound() }),
        NodeFault::Denied(401)
    );
    assert!(matches!(
        fault_of(&state, Faults { imposter: Some(""), ..sound() }),
        NodeFault::Unreachable(_)
    ));
    let mut state = State::empty(StateVersion::V1);
    let mut session = state.session();
    session.put(b"large", &[1; 1_000]).unwrap();
    state.commit(session.finish());
    let fault = fault_of(&state, Faults { max_reply_bytes: Some(1_000), ..sound() });
    assert_eq!(fault, NodeFault::ValueTooLarge(b"large".into()));
}

#[test]
fn the_next_node_takes_over_from_one_that_fails() {
    let (state, sound) = (uniform_state(3_000, StateVersion::V1), Faults::default);
    let spare = TestNode::start("http", &state, sound());
    Folder::new()
        .assert_fetches(options(&[&TestNode::start("ws", &state, sound()), &spare]), &state);
    assert_eq!(spare.counts().requests, 0);
    for faults in [
        Faults { imposter: Some(""), ..sound() },
        Faults { has_no_state: true, ..sound() },
        Faults { refuses_every: Some(1), retry_after: Some(600), ..sound() },
        lying(Lie::SamePage),
        lying(Lie::NoValue(account(&state, 2_000))),
    ] {
        Folder::new()
            .assert_fetches(options(&[&TestNode::start("ws", &state, faults), &spare]), &state);
    }
}

#[test]
fn a_download_resumes_at_its_block_until_a_node_with_no_proofs_has_pruned_that() {
    let [old, new] = [3_000, 10].map(|keys| uniform_state(keys, StateVersion::V1));
    let (node, folder) = (TestNode::start("ws", &old, Faults::default()), Folder::new());
    folder.interrupt(&node);
    let head = node.add_block(&new);
    let other = |options| match folder.fetch(options) {
        Err(FetchError::OtherDownload { differs, .. }) => differs,
        result => panic!("{result:?}"),
    };
    assert_eq!(other(Options { at: Some(head), ..options(&[&node]) }), "block");
    assert_eq!(
        other(Options { only: Some(Selection::default()), ..options(&[&node]) }),
        "choice of pallets"
    );
    assert_eq!(other(options(&[&TestNode::start("ws", &new, Faults::default())])), "chain");
    node.set_faults(Faults {
        prunes: true,
        lacks: vec!["state_getReadProof"],
        ..Faults::default()
    });
    // Whatever is left to fetch, the node must be found to lack the state.
    match folder.fetch(options(&[&node])) {
        Err(FetchError::Expired { number: 0, .. }) => {}
        result => panic!("{result:?}"),
    }
    folder.assert_fetches(options(&[&TestNode::start("http", &old, Faults::default())]), &old);
}

#[test]
fn a_file_that_is_no_download_is_left_alone() {
    let (node, folder) =
        (TestNode::start("ws", &State::empty(StateVersion::V1), Faults::default()), Folder::new());
    let path = mbm_rpc::unfinished_path(&folder.file());
    std::fs::write(&path, "notes").unwrap();
    assert!(matches!(folder.fetch(options(&[&node])), Err(FetchError::NotADownload(_))));
    assert_eq!(std::fs::read(&path).unwrap(), b"notes");
    let held = std::fs::File::create(&path).unwrap();
    held.lock().unwrap();
    assert!(matches!(folder.fetch(options(&[&node])), Err(FetchError::InUse(_))));
}

#[test]
fn a_partial_state_is_proved_and_marked() {
    let state = mixed_state(3_000);
    let (node, folder) = (TestNode::start("ws", &state, Faults::default()), Folder::new());
    let only = |pallet: &str| {
        let keys =
            vec![b":code".into(), b":absent".into(), Item::prefix_of("Staking", "Inside").into()];
        Options {
            only: Some(Selection { pallets: vec![pallet.into()], keys, ..Selection::default() }),
            ..options(&[&node])
        }
    };
    let marks = folder.fetch(only("Staking")).unwrap().marks;
    assert_eq!((&marks.only_pallets[..], marks.unverified), (&["Staking".into()][..], false));
    let (fetched, staking) = (folder.state(), &Item::prefix_of("Staking", "")[..16]);
    let wanted = state.top().iter().filter(|it| it.key.starts_with(staking) || it.key == b":code");
    assert!(fetched.top().iter().eq(wanted) && *fetched.marks() == marks);

    assert!(matches!(folder.fetch(only("staking")), Err(FetchError::EmptyPallet(_))));
    node.set_faults(lying(Lie::MissingKey(
        fetched.top().under(staking).next().unwrap().key.into(),
    )));
    let error = folder.fetch(only("Staking")).unwrap_err();
    assert!(matches!(error.fault(), Some(NodeFault::MissingKey(_))), "{error}");
    node.set_faults(Faults { lacks: vec!["state_getReadProof"], ..Faults::default() });
    assert!(folder.fetch(only("Staking")).unwrap().marks.unverified);
}

#[test]
fn a_partial_state_can_have_one_value_of_every_pallet() {
    let (mut state, pallets) = (mixed_state(300), ["Staking", "System", "Tiny"]);
    let mut session = state.session();
    let keys = pallets.map(|pallet| Item::prefix_of(pallet, "Version"));
    keys.iter().for_each(|key| session.put(key, &[7]).unwrap());
    state.commit(session.finish());
    let (node, folder) = (TestNode::start("ws", &state, Faults::default()), Folder::new());
    let (pallets, of_every_pallet) = (vec!["Staking".into()], Some("Version".into()));
    let only = Some(Selection { pallets, of_every_pallet, ..Selection::default() });
    assert!(!folder.fetch(Options { only, ..options(&[&node]) }).unwrap().marks.unverified);
    let fetched = folder.state();
    assert!(keys.iter().all(|key| fetched.get(key) == Some(&[7])));
    assert_eq!(fetched.top().under(&ACCOUNTS).count(), 0);
}

#[test]
fn a_node_that_lags_now_and_then_is_asked_again() {
    let state = uniform_state(50, StateVersion::V1);
    // The third request is the one for the header.
    for (scheme, every) in [("ws", 3), ("http", 7)] {
        let node = TestNode::start(
            scheme,
            &state,
            Faults { lags_every: Some(every), ..Faults::default() },
        );
        Folder::new().assert_fetches(options(&[&node]), &state);
    }
}

#[test]
fn a_state_that_cannot_be_proved_is_accepted_only_on_request() {
    let state = mixed_state(100);
    let lacks = vec!["state_getReadProof", "state_getChildReadProof"];
    let (node, folder) =
        (TestNode::start("ws", &state, Faults { lacks, ..Faults::default() }), Folder::new());
    assert_eq!(folder.fetch(options(&[&node])).unwrap_err().fault(), Some(&NodeFault::WrongRoot));
    folder.fetch(Options { allow_unverified: true, ..options(&[&node]) }).unwrap();
    let fetched = folder.state();
    let differing = state.join(&fetched).filter(|it| it.own != it.other);
    assert!(
        fetched.marks().unverified
            && differing.map(|it| it.key).eq([b":child_storage:default:large"])
    );
}

#[test]
fn the_estimate_is_near_the_truth_long_before_the_end() {
    struct Halfway(Cell<Option<u64>>);
    impl Watcher for Halfway {
        fn progress(
            &self,
            Progress { stage, keys, expected_keys, .. }: Progress,
        ) -> ControlFlow<()> {
            self.0.set(Some(expected_keys).filter(|_| stage == Stage::Fetching));
            if keys >= 8_000 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }
    }
    let faults = Faults { silent_after_keys: Some(12_000), ..Faults::default() };
    let (node, watcher) = (
        TestNode::start("ws", &uniform_state(60_000, StateVersion::V1), faults),
        Halfway(None.into()),
    );
    Client::new(options(&[&node]), &watcher).unwrap().snapshot(&Folder::new().file()).unwrap_err();
    assert!(watcher.0.get().unwrap().abs_diff(60_000) < 12_000, "{:?}", watcher.0);
}

#[test]
fn garbled_replies_give_the_true_state_or_an_error() {
    let state = mixed_state(40);
    let node = TestNode::start("ws", &state, Faults { garbles: 0.03, ..Faults::default() });
    let outcomes = [(); 40].map(|()| {
        let folder = Folder::new();
        let fetched = folder.fetch(options(&[&node]));
        assert_eq!(
            folder.file().exists().then(|| folder.state().root()),
            fetched.as_ref().ok().map(|_| state.root())
        );
        fetched.is_ok()
    });
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}
