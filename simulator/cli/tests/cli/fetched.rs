//! `--runtime`, on public chains' files. `CONTRIBUTING.md` says how to run these.

use crate::sandbox::{Sandbox, grave, list};

/// Checks the upgrade of the chain spec `state` to the runtime in `runtime`.
#[track_caller]
fn assert_pauses(state: &str, runtime: &str, blocks: u64, findings: &[&str]) {
    let sandbox = Sandbox::new().with_files("MBM_RUNTIMES", &[state, runtime]);
    let flags = "--tx-per-block 5 --aftermath-blocks 2 --allow too-slow-to-back --max-call-seconds 600 --json";
    let output =
        sandbox.command(&format!("check --state {state} --runtime {runtime} {flags}")).output();
    let verdict = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    assert_eq!(grave(&verdict), findings.iter().copied().collect(), "{verdict:#}");
    assert_eq!(verdict["paused_blocks"], blocks);
    assert!(
        list(&verdict["checks"])
            .iter()
            .any(|it| it["name"] == "determinism" && it["status"] == "passed")
    );
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn people_chains_pause_as_they_do_under_chopsticks() {
    let findings = [
        "api-changed",
        "call-removed",
        "fee-changed",
        "transaction-version-not-raised",
        "variant-removed",
    ];
    assert_pauses("people-paseo-1004003", "people-paseo-1005001", 1, &findings);
    // These releases reclaim weight by the proof that each transaction adds.
    assert_pauses(
        "people-paseo-1009003",
        "people-paseo-2000006",
        0,
        &["fee-changed", "transaction-version-not-raised"],
    );
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn a_chain_with_no_sudo_is_governed_through_its_scheduler() {
    let sandbox =
        Sandbox::new().with_files("MBM_RUNTIMES", &["polkadot-1001000", "polkadot-1004001"]);
    let call = |value: &str| {
        format!(
            "[[step]]\ncall = 'System.set_storage'\nargs.items = [[{{ item = 'Balances.InactiveIssuance' }}, {{ item = 'Balances.InactiveIssuance', value = 7 }}], [':padding', '{value}']]\nexpect.stored = {{ item = 'Balances.InactiveIssuance', value = 7 }}\n"
        )
    };
    let start = "start.state = 'polkadot-1001000'\n[[step]]\nupgrade = 'next'\n";
    let refused = "[[step]]\ncall = 'System.remark_with_event'\nargs.remark = 'x'\nexpect.refused = 'BadOrigin'\n";
    // The second call is too long to be kept in the agenda itself.
    for value in ["short".into(), "long".repeat(100)] {
        sandbox.write("drill.toml", [start, &call(&value), refused].concat());
        sandbox.expect(0, "play --runtime polkadot-1004001 drill.toml");
    }
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn the_worked_example_gives_the_result_in_the_readme() {
    let sandbox = Sandbox::new()
        .with_files("MBM_RUNTIMES", &["people-paseo-1004003", "people-paseo-1005001"]);
    crate::docs::run_commands(&sandbox, |command| command.contains("people-paseo"), &[]);
    let flags = "--aftermath-blocks 2 --max-call-seconds 600";
    let (result, _) = sandbox.expect(
        1,
        &format!("check --state people-paseo-1004003 --runtime people-paseo-1005001 {flags}"),
    );
    assert!(result.contains(&crate::docs::blocks("README.md", "text")[0]), "{result}");
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn a_system_chain_with_no_sudo_gets_its_code_through_the_relay_chain() {
    let sandbox = Sandbox::new().with_files("MBM_RUNTIMES", &["people-kusama-1002000"]);
    let files = "--state people-kusama-1002000 --runtime people-kusama-1002000";
    let verdict =
        sandbox.json(0, &format!("check {files} --only enactment --max-call-seconds 600"));
    assert_eq!(verdict["enactment"]["way"], "relay_chain");
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn a_runtime_does_what_it_does_itself() {
    let sandbox = Sandbox::new().with_files("MBM_RUNTIMES", &["people-paseo-1005001"]);
    let files = "--state people-paseo-1005001 --runtime people-paseo-1005001";
    let verdict = sandbox
        .json(0, &format!("check {files} --only calls,messages,time --max-call-seconds 600"));
    assert_eq!(verdict["findings"], serde_json::json!([]));
    let works = |what: &str, origin: &str| {
        list(&verdict["messages"]).iter().any(|it| {
            it["call"] == what && it["origin"] == origin && it["after"]["outcome"] == "ok"
        })
    };
    assert!(works("a teleport of the relay chain's token in XCM 3", "parachain 1000"));
    assert!(works("a user's call in XCM 5", "the relay chain"));
    assert!(
        list(&verdict["moments"])
            .iter()
            .any(|it| it["blocks"][1] == 1_800 && it["events"][1][0] == "Session.NewSession")
    );
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn a_metadata_hash_must_stay_and_be_that_of_the_metadata() {
    let (old, other) = ("statemine-2000002", "people-paseo-1005001");
    let sandbox = Sandbox::new().with_files("MBM_RUNTIMES", &[old, other]);
    let findings = |status, new: &str| {
        sandbox.json(status, &format!("diff {old} {new}"))["findings"].to_string()
    };
    assert_eq!(
        sandbox.json(0, &format!("diff {old} {old}"))["interface_unchecked"],
        serde_json::json!([])
    );
    assert!(findings(1, other).contains("metadata-hash-missing"));
    std::fs::copy(sandbox.path(old), sandbox.path("patched")).unwrap();
    sandbox.patch("patched", &[("transfer_keep_alive", "transfer_keep_alivx")]);
    assert!(findings(1, "patched").contains("metadata-hash-wrong"));
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES, and public files in MBM_DATA"]
fn westends_first_blocks_give_their_published_roots() {
    let sandbox = Sandbox::new()
        .with_files("MBM_RUNTIMES", &["westend.json"])
        .with_public("state/westend-1-256.blocks", "blocks");
    assert_eq!(sandbox.json(0, "replay blocks --state westend.json")["replay"]["matched"], 256);
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn code_that_is_written_directly_may_raise_the_state_version() {
    let sandbox = Sandbox::new().with_files("MBM_RUNTIMES", &["shibuya-1", "shibuya-118"]);
    let verdict =
        sandbox.json(0, "check --state shibuya-1 --runtime shibuya-118 --only determinism");
    assert_eq!(verdict["findings"], serde_json::json!([]));
}
