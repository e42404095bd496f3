//! The chain that `frame/fault-chain/build` makes: a sound upgrade, and copies of it with one fault each.

use crate::sandbox::{Sandbox, list};
use serde_json::Value;

const FILES: &str = "--state chain.json --max-call-seconds 600 --tx-per-block 5";

fn sandbox(release: &str) -> Sandbox {
    Sandbox::new()
        .with_files("MBM_FAULT_CHAIN", &["chain.json", "next.wasm", &format!("{release}.wasm")])
}

/// Each error and warning, as `severity allowance: message`.
fn grave(verdict: &Value) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let findings = list(&verdict["findings"]).iter().filter(|it| it["severity"] != "note");
    let findings = findings.filter(|it| it["name"] != "constant-bites");
    findings
        .map(|it| {
            format!(
                "{} {}: {}",
                text(&it["severity"]),
                text(&it["allowance"]),
                text(&it["message"])
            )
        })
        .collect()
}

/// `checks` must find just these, each by its start and some of its words.
#[track_caller]
fn assert_finds(fault: &str, checks: &str, expected: &[(&str, &str)]) -> Sandbox {
    let sandbox = sandbox(fault);
    let found = grave(&sandbox.json(
        1,
        &format!("check --runtime {fault}.wasm {FILES} --only {checks} --scenarios again"),
    ));
    let is_it = |(found, (start, words)): (&String, &(&str, &str))| {
        found.starts_with(start) && found.contains(words)
    };
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_it), "{found:#?}");
    sandbox
}

#[track_caller]
fn assert_repeats(sandbox: &Sandbox, fault: &str, finding: &str, words: &str) {
    let (out, err) =
        sandbox.expect(1, &format!("play --runtime {fault}.wasm again/1-{finding}.toml"));
    assert!(format!("{out}{err}").contains(words), "{out}{err}");
    sandbox.expect(0, &format!("play --runtime next.wasm again/1-{finding}.toml"));
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn the_sound_release_has_only_its_lower_bound_to_accept() {
    let sandbox = sandbox("next");
    let command =
        format!("check --runtime next.wasm {FILES} --only interface,relations,calls,time");
    let verdict = sandbox.json(1, &command);
    assert_eq!((grave(&verdict), &verdict["verdict"]), (Vec::new(), &"review".into()));
    let allowances = Vec::from_iter(list(&verdict["findings"]).iter().map(|it| &it["allowance"]));
    assert_eq!(
        allowances,
        ["constant-bites:Staking.MaxUnlockingChunks", "constant-explains:Council.VotingDeposit"]
    );
    let is_ok = |call: &str, origin: &str| {
        list(&verdict["calls"]).iter().any(|it| {
            it["call"] == call
                && it["origin"] == origin
                && [&it["before"]["outcome"], &it["after"]["outcome"]] == ["ok"; 2]
        })
    };
    assert!(
        is_ok("Council.remove_vote", "user")
            && is_ok("Treasury.pay", "root")
            && is_ok("Staking.withdraw", "proxy Staking")
    );
    assert!(
        list(&verdict["moments"])
            .iter()
            .any(|it| it["events"][1].to_string().contains("Staking.NewEra"))
    );
    assert_eq!(sandbox.json(1, &command), verdict);
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn the_interface_tells_of_changed_calls_and_of_blocks_that_were_not_scaled() {
    assert_finds(
        "txversion",
        "interface",
        &[("error transaction-version-not-raised", "Names.clear: moved from index 1 to 3")],
    );
    assert_finds(
        "stalecall",
        "interface,time",
        &[("error stored-call-broken:Scheduler.Agenda", "Treasury.pay(")],
    );
    assert_finds(
        "vesting",
        "interface",
        &[("warning unscaled-blocks:Vesting.Schedules", "300 rates in `per_block`")],
    );
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn calls_tell_who_can_make_them() {
    let sandbox = assert_finds(
        "origin",
        "calls",
        &[("error call-opened:Staking.set_seats", "failed with BadOrigin, and now works")],
    );
    assert_repeats(&sandbox, "origin", "call-opened", "BadOrigin");
    assert_finds("sudolock", "calls", &[("error call-fails:Sudo", "System.CallFiltered")]);
    let sandbox = assert_finds(
        "nested",
        "calls",
        &[("error call-fails:Staking", "(by proxy Staking) worked")],
    );
    assert_repeats(&sandbox, "nested", "call-fails", "System.CallFiltered");
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn calls_tell_what_they_cost_and_move() {
    assert_finds(
        "fee",
        "calls",
        &[("error fee-changed-tenfold", "Balances.transfer_keep_alive cost 0.0005")],
    );
    let recorded =
        ("error deposit-mismatch:Council.Voters", "a deposit of 0.05 FLT, and its owner has 5 FLT");
    let refunded = (
        "error call-moves-other-amounts:Council.remove_vote",
        "by -5 FLT, and now changes it by -0.05 FLT",
    );
    let sandbox = assert_finds("deposit", "relations,calls", &[recorded, refunded]);
    assert_repeats(&sandbox, "deposit", "call-moves-other-amounts", "reserved");
    let sandbox = assert_finds(
        "nowait",
        "calls",
        &[("warning call-stores-other:Staking.unbond", "era 1139 -> 1111")],
    );
    assert_repeats(&sandbox, "nowait", "call-stores-other", "`expect.stored` is not met");
    assert_finds(
        "consumers",
        "relations",
        &[("error references-wrong:System.Account", "`consumers` went from")],
    );
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn the_next_era_is_crossed() {
    let sandbox = assert_finds(
        "ownbond",
        "time",
        &[("error halts-at-moment", "no collator may author this block")],
    );
    assert_repeats(&sandbox, "ownbond", "halts-at-moment", "no collator may author this block");
    assert_finds("reward", "time", &[("warning pay-changed:Staking.NewEra", "+2,737.85")]);
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn a_full_agenda_does_not_hide_the_next_era() {
    let sandbox = sandbox("ownbond");
    let agenda =
        Vec::from_iter((0..260).map(|at| serde_json::json!([[2_000_120 + 3 * at], [null]])));
    sandbox
        .write("agenda.json", serde_json::json!({ "Scheduler": { "Agenda": agenda } }).to_string());
    let verdict = sandbox.json(
        1,
        &format!("check --runtime ownbond.wasm {FILES} --only time --import-storage agenda.json"),
    );
    assert!(list(&verdict["moments"]).len() > 260);
    assert_eq!(verdict["findings"][0]["name"], "halts-at-moment");
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn each_scheduled_task_is_reached_and_must_come_on_time() {
    let sandbox = sandbox("agenda");
    let verdict = sandbox.json(1, &format!("check --runtime agenda.wasm {FILES} --only time"));
    assert!(
        grave(&verdict)[0].starts_with("warning moment-missed:Scheduler.Dispatched"),
        "{verdict:#}"
    );
    // The last is the audit, 20 days on.
    let is_task = |it: &&Value| it["events"][0].to_string().contains("Treasury.Paid");
    let last =
        list(&verdict["moments"]).iter().rfind(is_task).unwrap()["seconds"].as_u64().unwrap();
    assert_eq!((last + 3_600) / 86_400, 20);
}

#[test]
#[ignore = "needs the built fault chain in the folder MBM_FAULT_CHAIN"]
fn a_task_that_falls_due_during_the_upgrade_is_read_too() {
    let sandbox = sandbox("next");
    let task = "{ priority: 0, call: { Inline: '0x3203' }, origin: { system: Root } }";
    sandbox.write("task.yml", format!("Scheduler: {{ Agenda: [[[2000106], [{task}]]] }}"));
    let command =
        format!("check --runtime next.wasm {FILES} --only interface --import-storage task.yml");
    let found = grave(&sandbox.json(1, &command));
    assert!(
        found[0]
            .ends_with("Names.unlist() now reads as Names.clear(). It is due at block 2,000,108"),
        "{found:?}"
    );
}
