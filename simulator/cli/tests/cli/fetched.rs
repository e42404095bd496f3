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
    assert_pauses("people-paseo-1004003", "people-paseo-1005001", 1, &[]);
    // These releases reclaim weight by the proof that each transaction adds.
    assert_pauses("people-paseo-1009003", "people-paseo-2000006", 0, &[]);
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
        0,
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
