//! `--memory`, the index of a large state file, and `mbm cache`.

use crate::sandbox::{Sandbox, list};
use serde_json::Value;
use std::path::PathBuf;

fn cached(sandbox: &Sandbox, part: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(sandbox.path("cache/mbm").join(part)).into_iter().flatten();
    entries.map(|entry| entry.unwrap().path()).collect()
}

fn without_provenance(mut result: Value) -> Value {
    result["provenance"].take();
    result["findings"]
        .as_array_mut()
        .into_iter()
        .flatten()
        .for_each(|it| _ = it["reproduce"].take());
    result
}

#[test]
fn results_are_the_same_when_everything_spills_and_nothing_is_left() {
    let sandbox = Sandbox::new().with_own_cache();
    for (status, command) in [
        (0, "run --accounts 4000 --upgrade accounts-online --replicas 1"),
        (0, "check --accounts 5000 --aftermath-blocks 2 --tx-per-block 3"),
        (1, "check --accounts 5000 --upgrade faulty-twice --aftermath-blocks 2 --tx-per-block 3"),
    ] {
        let [roomy, spilled] =
            ["1GB", "0"].map(|limit| sandbox.json(status, &format!("{command} --memory {limit}")));
        assert_eq!(without_provenance(spilled), without_provenance(roomy), "{command}");
    }
    assert!(sandbox.path("cache/mbm/spill").is_dir() && cached(&sandbox, "spill").is_empty());
}

#[test]
fn an_index_is_used_again_and_is_rebuilt_when_it_is_damaged_or_stale() {
    let sandbox = Sandbox::new().with_own_cache();
    sandbox.expect(0, "run --accounts 500 --blocks 0 --export state.json");
    sandbox
        .edit("state.json", |state| state.write_in(Some(b"kid"), b"key", Some(&[7; 40])).unwrap());
    let expected = sandbox.json(0, "inspect state.json --memory 1GB");
    assert!(cached(&sandbox, "index").is_empty());

    let inspect = || sandbox.json(0, "inspect state.json --memory 1MB");
    assert_eq!(inspect(), expected);
    let [index] = &cached(&sandbox, "index")[..] else { panic!("there should be one index") };
    let whole = std::fs::read(index).unwrap();
    // A file that is written again is another file, so a link to the first would keep the old bytes.
    std::fs::hard_link(index, sandbox.path("link")).unwrap();
    assert_eq!(inspect(), expected);
    let run = |limit| {
        sandbox.json(0, &format!("run --state state.json --memory {limit}"))["blocks"].take()
    };
    let from_index = run("1MB");
    sandbox.write("link", "still the same file");
    assert_eq!(std::fs::read(index).unwrap(), b"still the same file");

    for at in [0, whole.len() / 2, whole.len() - 20, whole.len() - 1] {
        let mut damaged = whole.clone();
        damaged[at] ^= 1;
        std::fs::write(index, damaged).unwrap();
        assert_eq!((inspect(), std::fs::read(index).unwrap()), (expected.clone(), whole.clone()));
    }
    sandbox.write("cache/mbm/index/.mbm-draft-killed", "half of an index");
    assert_eq!(list(&sandbox.json(0, "cache")["parts"])[1]["bytes"], whole.len());
    sandbox.expect(0, "cache clear");
    assert!(cached(&sandbox, "index").is_empty());
    assert_eq!(run("1GB"), from_index);

    inspect();
    sandbox
        .edit("state.json", |state| state.write_in(Some(b"kid"), b"key", Some(&[8; 40])).unwrap());
    assert_ne!(inspect()["state_root"], expected["state_root"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_and_too_little_memory_end_with_status_2() {
    let sandbox = Sandbox::new().with_own_cache();
    for (limit, arguments, words) in [
        ("-f 4", "--accounts 2000 --memory 0", "cannot be kept in"),
        ("-d 200000", "--accounts 90000000 --memory 10GB", "memory"),
    ] {
        let script = format!("trap '' XFSZ; ulimit {limit}; exec \"$0\" run {arguments}");
        let mut shell = std::process::Command::new("sh");
        let output = shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_mbm")])
            .env("XDG_CACHE_HOME", sandbox.path("cache"))
            .output()
            .unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(words), "{output:?}");
    }
    assert!(sandbox.expect(2, "run --memory lots").1.contains("write it as 500MB"));
}
