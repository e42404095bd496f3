//! What `--export` and `--report` may replace, and what they leave behind.

use crate::sandbox::Sandbox;

const RUN: &str = "run --accounts 10";

#[test]
fn an_output_replaces_only_an_earlier_one_of_its_own_kind() {
    let sandbox = Sandbox::new();
    let outputs = format!("{RUN} --export a.json --report a.html --report a.md");
    for _ in 0..2 {
        sandbox.expect(0, &outputs);
        sandbox.expect(1, "diff genesis accounts --report b.html --report b.md");
    }
    let snapshot = std::fs::File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .open(sandbox.path("a.snap"));
    mbm_state::file::write_snapshot(&sandbox.state("a.json"), snapshot.unwrap()).unwrap();
    sandbox.write("next.wasm", b"\0asm\x01\0\0\0");
    sandbox.write("metadata.scale", b"meta\x0e");
    sandbox.write("spec.json", r#"{"id": "mine", "genesis": {"raw": {"top": {}}}}"#);
    sandbox.write("README.md", "## Upgrade notes\n");
    sandbox.write("index.html", "<!DOCTYPE html><title>Home</title>");
    let strangers =
        ["a.snap", "next.wasm", "metadata.scale", "spec.json", "README.md", "index.html"];
    let uses = strangers.iter().flat_map(|name| [("--export", *name), ("--report", name)]);
    for (flag, name) in uses.chain([("--export", "a.html"), ("--report", "a.json")]) {
        let before = std::fs::read(sandbox.path(name)).unwrap();
        sandbox.refuses(&format!("{RUN} {flag} {name}"), "would replace a file that is not");
        assert_eq!(std::fs::read(sandbox.path(name)).unwrap(), before);
    }
}

#[test]
fn an_output_never_replaces_an_input_of_whatever_kind() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, &format!("{RUN} --export a.json"));
    sandbox.write("mbm.toml", "");
    for arguments in [
        "run --export mbm.toml",
        "check --upgrade accounts --report ./mbm.toml",
        "diff genesis accounts --report mbm.toml",
        "run --state b.json --runtime next.wasm --try-runtime a.json --export a.json",
        "check --upgrade accounts --old-metadata a.json --report a.json",
    ] {
        sandbox.refuses(arguments, "would replace an input");
    }
}

#[test]
fn the_drafts_of_killed_commands_are_removed_by_the_next() {
    let sandbox = Sandbox::new().with_own_cache();
    let drafts = ["", "cache/mbm/wasm/", "cache/mbm/index/"].map(|folder| {
        std::fs::create_dir_all(sandbox.path(folder)).unwrap();
        format!("{folder}.mbm-draft-a1B2c3")
    });
    drafts.iter().for_each(|draft| sandbox.write(draft, "half"));
    sandbox.expect(0, &format!("{RUN} --export a.json"));
    assert_eq!(drafts.map(|draft| sandbox.path(&draft).exists()), [false; 3]);
}
