//! What it takes for `check` to end with status 0.

use crate::sandbox::{Sandbox, list, result_of};
use serde_json::json;

/// A check with one warning, `little-headroom`, and no error.
const WARNED: &str =
    "check --upgrade faulty-deadline --accounts 7000 --tx-per-block 0 --only progress";

#[test]
fn a_warning_ends_with_status_1_until_its_printed_entry_is_pasted_with_a_reason() {
    let sandbox = Sandbox::new();
    let verdict = sandbox.json(1, WARNED);
    assert_eq!([&verdict["verdict"], &result_of(&verdict, "progress")["status"]], ["review"; 2]);
    let (text, _) = sandbox.expect(1, WARNED);
    assert!(text.starts_with("Upgrade `faulty-deadline`: REVIEW"), "{text}");
    let entry = text.lines().skip_while(|line| line.trim() != "[[allow]]").take(3);
    let entry = entry.collect::<Vec<_>>().join("\n");
    sandbox.write("mbm.toml", &entry);
    sandbox.refuses(WARNED, "a sentence that says why");
    sandbox.write("mbm.toml", entry.replace("\"\"", "'The state is frozen.'"));
    let verdict = sandbox.json(0, WARNED);
    assert_eq!(
        [&verdict["verdict"], &verdict["findings"][0]["reason"]],
        ["pass", "The state is frozen."]
    );
}

#[test]
fn warnings_pass_only_on_request_and_what_is_typed_overrules_the_file() {
    let sandbox = Sandbox::new();
    for (file, typed, status) in [
        ("", " --allow-warnings", 0),
        ("", " --allow-warnings --deny-warnings", 1),
        ("allow-warnings = true", "", 0),
        ("allow-warnings = true", " --deny-warnings", 1),
        ("deny-warnings = true", " --allow-warnings", 0),
        ("deny-warnings = false", "", 0),
        ("allow-warnings = false", "", 1),
    ] {
        sandbox.write("mbm.toml", file);
        let verdict = sandbox.json(status, &format!("{WARNED}{typed}"));
        assert_eq!(result_of(&verdict, "progress")["status"], "review", "{file}{typed}");
    }
}

#[test]
fn the_demo_is_never_taken_for_the_upgrade_of_a_given_state_or_project() {
    let (sandbox, small) = (Sandbox::new(), "--accounts 10 --only plan");
    sandbox.expect(0, "run --accounts 10 --blocks 0 --export state.json");
    sandbox.refuses("check --state state.json", "give --runtime FILE");
    sandbox.refuses(&format!("check {small} --no-demo"), "give --runtime FILE");
    sandbox.expect(0, "check --state state.json --only plan --upgrade accounts");
    sandbox.expect(0, &format!("check {small}"));
    sandbox.write("mbm.toml", "");
    sandbox.refuses("check", "give --runtime FILE");
    sandbox.expect(0, &format!("check {small} --no-config"));
    sandbox.expect(0, "run --state state.json");
}

#[test]
fn a_real_state_with_almost_no_data_says_so_first() {
    let sandbox = Sandbox::new();
    for (accounts, is_sparse) in [(60, true), (1_000, false)] {
        sandbox.expect(0, &format!("run --accounts {accounts} --blocks 0 --export state.json"));
        let mut state = sandbox.state("state.json");
        *state.marks_mut() = Default::default();
        let file = std::fs::File::create(sandbox.path("state.json")).unwrap();
        mbm_state::file::write_spec(&state, file).unwrap();
        let check = "check --upgrade accounts --state state.json --only meaning";
        let (text, _) = sandbox.expect(0, check);
        let first_screen = text.split("Chain  ").next().unwrap();
        assert_eq!(first_screen.contains("ALMOST NO DATA"), is_sparse, "{text}");
        assert_eq!(text.contains("Stored data keeps its meaning.\n"), !is_sparse, "{text}");
        assert_eq!(sandbox.json(0, check)["almost_no_data"], is_sparse);
    }
}

#[test]
fn an_upgrade_that_was_rolled_back_has_changed_nothing() {
    let (sandbox, upgrade) =
        (Sandbox::new(), "--upgrade accounts-reversible-failing --accounts 5000");
    for command in ["run", "check --only progress"] {
        let arguments = format!("{command} {upgrade} --show System.Account");
        let result = sandbox.json(1, &arguments);
        for row in list(&result["ledger"]) {
            let figures = ["rewritten", "created", "deleted", "undecodable"].map(|it| &row[it]);
            assert_eq!(figures, [&json!(0); 4], "{row}");
        }
        let entries = list(&result["shown"][0]["entries"]);
        let rows = entries.iter().flat_map(|entry| list(&entry["rows"]));
        assert!(rows.clone().count() > 0 && rows.clone().all(|it| it["field"] != "data.flags"));
        assert!(
            sandbox
                .expect(1, &arguments)
                .0
                .contains("Is anything lost? No. The upgrade was rolled back.")
        );
    }
}
