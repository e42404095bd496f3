//! `mbm snapshot`, and a URL in place of a state, against a node on loopback.

use crate::sandbox::{Sandbox, grave};
use mbm_state::{State, StateVersion};
use mbm_test_node::{Faults, Lie, Proxy, TestNode, mixed_state, uniform_state};
use std::process::{Child, Stdio};
use std::time::Duration;

fn demo_state(sandbox: &Sandbox) -> State {
    sandbox.expect(0, "run --accounts 300 --blocks 0 --export made-up.json");
    let mut state = sandbox.state("made-up.json");
    *state.marks_mut() = Default::default();
    state
}

/// Starts a download, and waits until `node` has served `keys` values and proved keys in all.
fn stall(sandbox: &Sandbox, node: &TestNode, arguments: &str, keys: u64) -> Child {
    node.set_faults(Faults {
        silent_after_keys: Some(keys),
        short_pages: Some(100),
        ..Faults::default()
    });
    let mut process = sandbox.command(arguments).stderr(Stdio::piped()).spawn().unwrap();
    while served(node) < keys {
        assert_eq!(process.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(1));
    }
    process
}

fn served(node: &TestNode) -> u64 {
    node.counts().values + node.counts().proved
}

#[test]
fn every_scheme_and_spelling_gives_the_state() {
    let (sandbox, state) = (Sandbox::new(), uniform_state(50, StateVersion::V1));
    let spellings = [
        "snapshot URL a.snap",
        "snapshot --uri URL a.snap",
        "create-snapshot a.snap -u URL,URL",
        "snapshot URL a.snap",
    ];
    for (scheme, arguments) in ["ws", "wss", "http", "https"].into_iter().zip(spellings) {
        let node = TestNode::start(scheme, &state, Faults::default());
        sandbox.write("trusted.pem", &node.certificate);
        let mut command = sandbox.command(&arguments.replace("URL", &node.url));
        let output = command.env("SSL_CERT_FILE", "trusted.pem").output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("It is whole"), "{output:?}");
        assert_eq!(sandbox.state("a.snap").root(), state.root());
    }
}

#[test]
fn a_node_with_tls_is_reached_through_https_proxy_unless_no_proxy_names_it() {
    let (sandbox, state) = (Sandbox::new(), uniform_state(50, StateVersion::V1));
    for scheme in ["wss", "https"] {
        let node = TestNode::start(scheme, &state, Faults::default());
        let proxy = Proxy::start(&node);
        sandbox.write("trusted.pem", &node.certificate);
        let fetch = |proxy: &str, no_proxy| {
            let mut command = sandbox.command(&format!("snapshot {}/KEY1 a.snap", node.url));
            command
                .env("HTTPS_PROXY", proxy.replace("//", "//ann:SECRET1@"))
                .env("NO_PROXY", no_proxy);
            command.env("SSL_CERT_FILE", "trusted.pem").output().unwrap()
        };
        assert!(fetch(&proxy.url, "127.0.0.1").status.success() && proxy.requests().is_empty());
        assert!(fetch(&proxy.url, "").status.success());
        let request = proxy.requests().remove(0);
        assert!(
            request.starts_with("CONNECT 127.0.0.1:") && !request.contains("KEY1"),
            "{request}"
        );
        assert!(request.contains("Basic YW5uOlNFQ1JFVDE="), "{request}");
        let refusal =
            String::from_utf8(fetch(&proxy.url.replace("http", "socks5"), "").stderr).unwrap();
        assert!(
            refusal.contains("only an http:// proxy") && !refusal.contains("SECRET"),
            "{refusal}"
        );
    }
}

#[test]
fn each_failure_has_its_own_advice_and_leaves_no_file() {
    let (sandbox, state, sound) =
        (Sandbox::new(), uniform_state(50, StateVersion::V1), Faults::default);
    let lying = |lie| Faults { lie: Some(lie), ..sound() };
    for (scheme, faults, words) in [
        ("ws", lying(Lie::WrongValue(b":code".into())), "wrong value for the key 0x3a636f6465"),
        (
            "ws",
            lying(Lie::MissingKey(b":code".into())),
            "left out a key that starts with 0x3a636f6465",
        ),
        ("ws", lying(Lie::SamePage), "pages of keys do not advance"),
        ("ws", lying(Lie::WrongHeader), "give --allow-unverified"),
        ("http", Faults { has_no_state: true, ..sound() }, "use an archive node"),
        (
            "http",
            Faults { imposter: Some("HTTP/1.1 200 OK\r\n\r\n<html>"), ..sound() },
            "does not answer as a Polkadot SDK node",
        ),
        ("wss", sound(), "its TLS certificate is not trusted"),
        ("https", sound(), "its TLS certificate is not trusted"),
    ] {
        let node = TestNode::start(scheme, &state, faults);
        sandbox.refuses(&format!("snapshot {} a.snap", node.url), words);
        assert!(!sandbox.path("a.snap").exists());
        _ = std::fs::remove_file(sandbox.path("a.snap.download"));
    }
    let url = &TestNode::start("ws", &state, sound()).url;
    sandbox.write("next.wasm", b"\0asm");
    sandbox.refuses(&format!("snapshot {url} next.wasm"), "a file that is not a snapshot");
    sandbox.refuses(&format!("snapshot {url} nowhere/a.snap"), "cannot write nowhere/a.snap");
    sandbox.refuses(&format!("snapshot {url}"), "needs a node's URL and then a file");
    sandbox.refuses(&format!("snapshot a.snap {url}"), "needs a node's URL and then a file");
    sandbox
        .refuses(&format!("run --state next.wasm --uri {url}"), "--uri is for a state from a node");
    sandbox.refuses("check --pallet System", "--pallet is for a state from a node");
    sandbox.refuses("inspect ftp://127.0.0.1", "it must start with ws://");
}

#[test]
fn killed_at_twenty_points_it_finishes_at_the_same_block_and_repeats_little() {
    let (sandbox, state) = (Sandbox::new(), mixed_state(12_000));
    let node = TestNode::start("ws", &state, Faults::default());
    let arguments = format!("snapshot {} a.snap --parallel-requests 3", node.url);
    sandbox.expect(0, &arguments.replace("a.snap", "whole.snap"));
    let (whole, mut random) = (served(&node), fastrand::Rng::with_seed(16));
    for kill in 0..20 {
        let mut process =
            stall(&sandbox, &node, &arguments, served(&node) + random.u64(700..1_500));
        process.kill().unwrap();
        process.wait().unwrap();
        assert!(!sandbox.path("a.snap").exists());
        node.add_block(&uniform_state(kill, StateVersion::V1));
    }
    node.set_faults(Faults::default());
    assert!(sandbox.expect(0, &arguments).1.contains("going on with the download of block 0"));
    assert_eq!(sandbox.state("a.snap").root(), state.root());
    // Each kill can lose the three open requests, of 100 keys each. A proof also has its range's ends.
    let again = (served(&node) - whole).saturating_sub(whole);
    assert!(again <= 20 * 3 * 102 + whole / 50, "{again} of {whole}");
}

#[cfg(unix)]
#[test]
fn after_ctrl_c_or_a_full_disk_the_same_command_goes_on() {
    let (sandbox, state) = (Sandbox::new(), uniform_state(3_000, StateVersion::V1));
    let node = TestNode::start("http", &state, Faults::default());
    let arguments = format!("snapshot {} a.snap", node.url);
    let mut process = stall(&sandbox, &node, &arguments, 500);
    crate::sandbox::press_ctrl_c(&process);
    assert_eq!(process.wait().unwrap().code(), Some(130));
    node.set_faults(Faults::default());
    // In blocks of 512 bytes: too little for the download, and then too little for the snapshot.
    for (blocks, file) in [(600, "a.snap.download:"), (1_400, "a.snap.download.draft:")] {
        let script = format!(
            "trap '' XFSZ; ulimit -f {blocks}; exec {} {arguments}",
            env!("CARGO_BIN_EXE_mbm")
        );
        let output = std::process::Command::new("sh")
            .args(["-c", &script])
            .current_dir(sandbox.path(""))
            .output()
            .unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && stderr.contains(&format!("cannot write {file}")),
            "{stderr}"
        );
    }
    let values = node.counts().values;
    sandbox.expect(0, &arguments);
    assert_eq!((sandbox.state("a.snap").root(), node.counts().values), (state.root(), values));
}

#[test]
fn each_command_takes_a_url_and_the_block_is_fetched_once() {
    let sandbox = Sandbox::new().with_own_cache();
    let state = demo_state(&sandbox);
    let node = TestNode::start("ws", &state, Faults::default());
    let (url, root) = (&node.url, &sandbox.json(0, "run --state made-up.json")["state_root"]);
    let run = sandbox.json(0, &format!("run --state {url}"));
    assert_eq!((&run["state_root"], &run["provenance"]["state"]["kind"]), (root, &"whole".into()));
    assert!(grave(&sandbox.json(0, &format!("check --upgrade accounts --uri {url}"))).is_empty());
    assert_eq!(sandbox.json(0, &format!("inspect {url}"))["chain"], "Test Chain");
    for source in [url.clone(), format!("--uri {url}")] {
        assert_eq!(sandbox.json(0, &format!("forecast {source} System.Account"))["keys"], 300);
    }
    sandbox.expect(0, &format!("diff accounts accounts --state {url}"));
    // A database goes on from its own block, wherever the chain is by then.
    sandbox.expect(0, &format!("run --state {url} --db chain --blocks 0"));
    node.add_block(&uniform_state(1, StateVersion::V1));
    assert_eq!(&sandbox.json(0, &format!("run --state {url} --db chain"))["state_root"], root);
    assert_eq!(node.counts().values, state.top().len());
}

#[test]
fn a_cached_download_whose_block_is_pruned_goes_on_or_starts_again() {
    for (lacks, note) in
        [(vec![], "going on at block 1"), (vec!["state_getReadProof"], "starting again")]
    {
        let sandbox = Sandbox::new().with_own_cache();
        let node =
            TestNode::start("ws", &uniform_state(3_000, StateVersion::V1), Faults::default());
        let mut process =
            stall(&sandbox, &node, &format!("inspect {} --parallel-requests 1", node.url), 1_000);
        process.kill().unwrap();
        process.wait().unwrap();
        let head = uniform_state(1, StateVersion::V1);
        node.add_block(&head);
        node.set_faults(Faults { prunes: true, lacks, ..Faults::default() });
        let (stdout, stderr) = sandbox.expect(0, &format!("inspect {} --json", node.url));
        assert!(
            stdout.contains("\"block_number\": 1") && stderr.contains(note),
            "{stdout}{stderr}"
        );
        assert!(stdout.contains(&const_hex::encode(head.root())), "{stdout}");
    }
}

#[test]
fn a_mark_stays_through_copies_exports_and_databases_and_is_in_every_result() {
    let sandbox = Sandbox::new();
    let node = TestNode::start("ws", &demo_state(&sandbox), Faults::default());
    sandbox.expect(0, &format!("snapshot {} partial --pallet System", node.url));
    node.set_faults(Faults { lie: Some(Lie::WrongHeader), ..Faults::default() });
    sandbox.expect(0, &format!("snapshot {} unverified --allow-unverified", node.url));
    for kind in ["partial", "unverified"] {
        sandbox.expect(
            0,
            &format!("run --state {kind} --blocks 0 --export {kind}.json --db {kind}-db"),
        );
        for arguments in [
            format!("run --state {kind} --report page.html"),
            format!("run --db {kind}-db"),
            format!("check --upgrade accounts --state {kind}.json --only ledger"),
            format!("inspect {kind}-db"),
            format!("forecast {kind} System.Account"),
            format!("diff accounts accounts --state {kind}"),
        ] {
            let text = sandbox.expect(0, &arguments).0;
            assert!(text.lines().take(3).any(|line| line.contains(&kind.to_uppercase())), "{text}");
            let json = sandbox.json(0, &arguments);
            assert!(
                json["provenance"]["state"]["kind"] == kind || json["state_kind"] == kind,
                "{arguments}"
            );
        }
        assert!(
            std::fs::read_to_string(sandbox.path("page.html"))
                .unwrap()
                .contains(&kind.to_uppercase())
        );
    }
}

fn files_under(path: &std::path::Path) -> Vec<Vec<u8>> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![std::fs::read(path).unwrap(), path.to_str().unwrap().into()],
    }
}

#[test]
fn a_credential_reaches_the_node_and_nothing_else() {
    // `ann:SECRET1` in Base64.
    const LOGIN: &str = "YW5uOlNFQ1JFVDE=";
    for scheme in ["ws", "http"] {
        let sandbox = Sandbox::new().with_own_cache();
        let faults = Faults { login: Some(format!("Basic {LOGIN}")), ..Faults::default() };
        let node = TestNode::start(scheme, &demo_state(&sandbox), faults);
        let url =
            format!("{}/v1/{{SECRET2}}?key=SECRET3", node.url.replace("//", "//ann:SECRET1@"));
        let (mut written, bare) = (Vec::new(), url.split_once("//").unwrap().1);
        let without_login = bare.split_once('@').unwrap().1;
        let drill = format!("start.state = '{url}'\n[[step]]\nproduce = 1");
        let inputs = [drill, format!("state = '{url}'\nupgrade = 'accounts'")].map(|text| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).map(|()| file).unwrap()
        });
        let [drill, config] = inputs.each_ref().map(|file| file.path().display());
        for (status, arguments) in [
            (0, format!("snapshot {url} a.snap")),
            (0, format!("run --uri={url} --report a.html --export a.json --db chain --json")),
            (1, format!("check --state {url} --upgrade faulty-twice --report b.html")),
            (2, format!("snapshot {} b.snap", url.replace("ann", "bob"))),
            (2, format!("snapshot x{url} b.snap")),
            (2, format!("run {url}")),
            (2, format!("run --at {url}")),
            (2, format!("run --runtime {url} --state a.snap")),
            (2, format!("diff {url} accounts")),
            (2, format!("play {url} --json")),
            (2, format!("play {drill} --json")),
            (0, format!("check --config {config} --only plan --report c.md --json")),
            (0, format!("run -u{url} --json")),
            (2, format!("run --state {bare}")),
            (2, format!("run --uri {bare}")),
            (2, format!("inspect {without_login}")),
            (2, format!("diff {without_login} accounts")),
            (2, format!("run --stat={bare}")),
        ] {
            let output = sandbox.command(&arguments).env("RUST_LOG", "trace").output().unwrap();
            assert_eq!(output.status.code(), Some(status), "{arguments}: {output:?}");
            written.extend([output.stdout, output.stderr]);
        }
        for bytes in written.into_iter().chain(files_under(&sandbox.path(""))) {
            let text = String::from_utf8_lossy(&bytes);
            assert_eq!(text.lines().find(|it| it.contains("SECRET") || it.contains(LOGIN)), None);
        }
    }
}

#[test]
#[ignore = "needs public files in the folder MBM_DATA"]
fn public_specs_come_back_with_their_roots() {
    for name in ["children", "people-kusama"] {
        let sandbox = Sandbox::new().with_public(&format!("state/{name}.raw.json"), "spec.json");
        let node = TestNode::start("ws", &sandbox.state("spec.json"), Faults::default());
        let root = &sandbox.json(0, &format!("snapshot {} a.snap", node.url))["state_root"];
        assert_eq!(*root, sandbox.json(0, "inspect spec.json")["state_root"]);
        assert_eq!(*root, sandbox.json(0, "inspect a.snap")["state_root"]);
    }
}

/// Checks an upgrade on the state of a node that serves `spec`: whole, and with only `pallet`.
/// The release must have the findings `known`, and no others.
fn assert_checks_from_a_node(
    sandbox: Sandbox,
    spec: &str,
    runtime: &str,
    pallet: &str,
    known: &[&str],
) {
    let node = TestNode::start("ws", &sandbox.state(spec), Faults::default());
    sandbox.command(&format!("diff {} {runtime}", node.url)).output().unwrap();
    assert_eq!(node.counts().values, 1, "`diff` needs only the code");
    let flags = format!("--runtime {runtime} --tx-per-block 2 --max-call-seconds 600");
    let paused = &sandbox.json(0, &format!("run --state {spec} {flags}"))["paused_blocks"];
    let verdict =
        sandbox.json(0, &format!("check --state {} {flags} --only ledger,decode", node.url));
    let partial = sandbox.json(0, &format!("run --state {} {flags} --pallet {pallet}", node.url));
    assert_eq!([&verdict["paused_blocks"], &partial["paused_blocks"]], [paused; 2]);
    // The pallets that were left out must not seem to be at version 0.
    let few =
        format!("--pallet {pallet} --aftermath-blocks 2 --allow slow-block --require versions");
    let verdict = sandbox
        .json(i32::from(!known.is_empty()), &format!("check --state {} {flags} {few}", node.url));
    assert_eq!(Vec::from_iter(crate::sandbox::grave(&verdict)), known);
    assert_eq!(verdict["provenance"]["state"]["kind"], "partial");
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn example_chain_is_checked_from_a_node() {
    let sandbox = Sandbox::new().with_files("MBM_EXAMPLE_CHAIN", &["chain.json", "next.wasm"]);
    assert_checks_from_a_node(sandbox, "chain.json", "next.wasm", "Shop", &[]);
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn fetched_people_chain_is_checked_from_a_node() {
    let (spec, runtime) = ("people-paseo-1004003", "people-paseo-1005001");
    assert_checks_from_a_node(
        Sandbox::new().with_files("MBM_RUNTIMES", &[spec, runtime]),
        spec,
        runtime,
        "Identity",
        &[
            "api-changed",
            "call-removed",
            "fee-changed",
            "transaction-version-not-raised",
            "variant-removed",
        ],
    );
}
