//! What a result tells a reviewer, in each of its forms.

use crate::sandbox::{Sandbox, list};
use mbm_primitives::hashing::blake2_256;
use serde_json::{Value, json};

const SMALL: &str = "--accounts 50 --tx-per-block 0";
const QUESTIONS: [&str; 5] = [
    "Can it get onto the chain?",
    "Is anything lost?",
    "What changes for users and wallets?",
    "How long do users wait?",
    "What was not checked?",
];

fn read(sandbox: &Sandbox, name: &str) -> String {
    std::fs::read_to_string(sandbox.path(name)).unwrap()
}

#[test]
fn every_form_answers_the_five_questions_and_says_what_it_is_about() {
    let sandbox = Sandbox::new();
    for command in ["run", "check --aftermath-blocks 1"] {
        let command = format!("{command} {SMALL}");
        let (text, _) = sandbox.expect(0, &format!("{command} --report a.html --report a.MD"));
        let provenance = sandbox.json(0, &command)["provenance"].take();
        let root = provenance["state"]["root"].as_str().unwrap();
        assert_eq!(
            provenance,
            json!({
                "mbm": env!("CARGO_PKG_VERSION"),
                "command": format!("mbm {command}"),
                "chain": "mbm's demo chain",
                "state": { "kind": "made_up", "root": root, "block_number": null, "block_hash": null },
                "old_runtime": { "spec_name": "genesis", "spec_version": 1, "code_hash": null },
                "new_runtime": { "spec_name": "accounts", "spec_version": 2, "code_hash": null },
            })
        );
        let (page, markdown) = (read(&sandbox, "a.html"), read(&sandbox, "a.MD"));
        assert!(page.starts_with("<!DOCTYPE") && markdown.starts_with("## "));
        for form in [text, page, markdown] {
            let wanted = [
                "MADE UP",
                "6 s. No transaction gets in",
                "System.Account: 50 rewritten",
                "Never checked|Whether",
                root,
                &command,
            ];
            wanted.iter().for_each(|words| {
                assert!(words.split('|').any(|it| form.contains(it)), "{words}\n{form}")
            });
            assert!(QUESTIONS.map(|it| form.find(it).expect(it)).is_sorted(), "{form}");
        }
    }
    sandbox.refuses("run --report a.md --report ./a.md", "would replace");
}

#[test]
fn no_answer_is_better_than_what_happened() {
    let says = |status, arguments: &str, starts: [&str; 3]| {
        let (text, _) = Sandbox::new().expect(status, arguments);
        let answer =
            |question| text.lines().find_map(|line| line.strip_prefix(question)).unwrap().trim();
        let lines = [text.lines().nth(1).unwrap(), answer(QUESTIONS[0]), answer(QUESTIONS[1])];
        assert!(lines.iter().zip(starts).all(|(line, start)| line.starts_with(start)), "{text}");
        assert!(answer(QUESTIONS[2]).starts_with("Not known"), "{text}");
    };
    for only in ["plan", "progress --allow failed"] {
        let failing =
            format!("check --accounts 20 --upgrade accounts-reversible-failing --only {only}");
        says(
            0,
            &failing,
            [
                "Not safe: the upgrade failed.",
                "No. The upgrade failed",
                "No. The upgrade was rolled back.",
            ],
        );
    }
    let unchecked = "No entry is lost, but";
    says(
        0,
        "check --accounts 5000 --upgrade faulty-one-block --only plan",
        ["Not safe", "No. A block is over its limits.", unchecked],
    );
    says(
        0,
        "run --accounts 10",
        ["", "The upgrade completes. No checks were run.", "Not compared."],
    );
    says(
        1,
        "check --accounts 0 --only plan,resume --require resume",
        ["Not known to be safe", "The upgrade completes, but not all", unchecked],
    );
    // Only a check that is left out would find this upgrade's fault.
    let hidden = "check --accounts 7000 --upgrade faulty-order --skip resume,determinism --aftermath-blocks 1";
    says(0, hidden, ["", "The upgrade completes, but not all", unchecked]);
    says(
        1,
        "check --accounts 7000 --upgrade faulty-twice --only ledger",
        ["Not safe", "The upgrade completes, but", "Yes, data or money goes wrong"],
    );
}

#[test]
fn a_resumed_run_is_still_about_the_block_that_it_started_from() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 4000 --blocks 0 --export made-up.json");
    let mut state = sandbox.state("made-up.json");
    state.marks_mut().made_up = false;
    mbm_state::file::write_spec(&state, std::fs::File::create(sandbox.path("real.json")).unwrap())
        .unwrap();
    let first = sandbox.json(0, "run --state real.json --db chain --blocks 1")["provenance"].take();
    let inspected = sandbox.json(0, "inspect real.json");
    assert_eq!(
        first["state"],
        json!({ "kind": "whole", "root": inspected["state_root"], "block_number": 0, "block_hash": inspected["genesis_hash"] })
    );
    assert_eq!(sandbox.json(0, "run --db chain")["provenance"]["state"], first["state"]);
}

#[test]
fn show_finds_an_account_however_it_is_written() {
    let sandbox = Sandbox::new();
    let shown =
        |query: &str| sandbox.json(0, &format!("run {SMALL} --show {query}"))["shown"][0].take();
    let account = mbm_primitives::Hex(&blake2_256(&20u64.to_le_bytes())).to_string();
    let found = shown(&account);
    let entry = &found["entries"][0];
    assert_eq!((&found["matches"], &entry["label"]), (&json!(1), &json!("rewritten")));
    for row in [
        json!({ "field": "data.fee_frozen", "before": "7", "after": null }),
        json!({ "field": "data.frozen", "before": null, "after": "9" }),
    ] {
        assert!(list(&entry["rows"]).contains(&row), "{entry}");
    }
    let address = entry["key_name"]
        .as_str()
        .unwrap()
        .strip_prefix("System.Account[")
        .unwrap()
        .trim_end_matches(']');
    let raw_key = entry["key"].as_str().unwrap();
    for query in [
        address.into(),
        format!("System.Account:{address}"),
        format!("System.Account:{account}"),
        format!("System.Account:{raw_key}"),
    ] {
        assert_eq!(shown(&query)["entries"], found["entries"], "{query}");
    }
    assert_eq!(shown("System.Account")["changed"], 50);
    assert_eq!(shown(&format!("0x{}", "12".repeat(32)))["matches"], 0);
    let (text, _) = sandbox.expect(0, &format!("check {SMALL} --only plan --show {address}"));
    assert!(
        text.lines().any(|line| line.split_whitespace().eq(["+", "data.frozen", "9"])),
        "{text}"
    );

    sandbox.refuses(&format!("run {SMALL} --show System.Acount"), "did you mean `System.Account`?");
    sandbox.refuses(&format!("check {SMALL} --show System.Account:0x12"), "`key` must be");
    assert!(sandbox.expect(2, &format!("run --show {}", &address[1..])).1.contains("checksum"));
}

#[test]
fn show_tells_a_users_change_from_a_migrations() {
    let result = Sandbox::new().json(
        0,
        "run --upgrade accounts-online --accounts 4000 --tx-per-block 900 --show System.Account",
    );
    let is_by_user =
        |entry: &Value| entry["label"].as_str().unwrap().contains("made-up transaction");
    assert!(list(&result["shown"][0]["entries"]).iter().any(is_by_user));
}

#[test]
fn a_file_that_cannot_be_written_loses_neither_the_result_nor_the_other_files() {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("gone")).unwrap();
    let mut command =
        sandbox.command("run --accounts 4000 --block-time 1 --export gone/a.json --report a.md");
    let mut child = command
        .env("RUST_LOG", "info")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The first block logs a line. By then the path has been accepted, and the last block is a second away.
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    std::fs::remove_dir(sandbox.path("gone")).unwrap();
    let output = child.wait_with_output().unwrap();
    let [text, errors] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(output.status.code(), Some(2));
    assert!(text.contains("completed") && errors.contains("cannot write gone/a.json"), "{errors}");
    assert!(read(&sandbox, "a.md").contains("completed"));
}

#[test]
fn annotations_go_to_standard_error_one_to_a_line() {
    let arguments = "check --accounts 7000 --upgrade faulty-twice --only ledger --allow overwritten --annotations --json";
    let (json, annotations) = Sandbox::new().expect(1, arguments);
    assert!(serde_json::from_str::<Value>(&json).is_ok());
    let levels: Vec<_> =
        annotations.lines().map(|line| line.split_once(" title=").unwrap().0).collect();
    assert_eq!(levels, ["::error", "::warning"], "{annotations}");
}
