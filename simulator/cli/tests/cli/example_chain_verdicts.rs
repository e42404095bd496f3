//! Verdicts on the example chain that must neither pass what was not run, nor blame the upgrade for mbm's limits.

use crate::sandbox::{Sandbox, grave, result_of};
use codec::Encode;
use mbm_primitives::Storage;
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM};
use serde_json::Value;

const NEXT: &str = "--runtime next.wasm --state chain.json --max-call-seconds 600";
const ALICE: &str = "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY";

#[test]
fn a_call_that_never_ran_is_named_with_the_cause() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let check = |flags: &str| {
        let arguments =
            format!("check {NEXT} --only aftermath --aftermath-blocks 4 --json {flags}");
        serde_json::from_slice::<Value>(&sandbox.shell(&arguments).output().unwrap().stdout)
            .unwrap()
    };
    let raise = r#"--call 'Shop.raise {"by": 1}'"#;
    let transfer =
        |value| format!(r#"--call 'transfer_keep_alive {{"dest": "{ALICE}", "value": {value}}}'"#);
    let heavy = r#"{"call": {"System": {"remark": {"remark": ""}}}, "weight": {"ref_time": 9000000000000, "proof_size": 0}}"#;
    assert_eq!(check(&format!("--tx-per-block 9 {raise} {}", transfer("1000")))["verdict"], "pass");
    for (flags, words) in [
        (
            format!("{raise} --senders Balances.Locks"),
            "Shop.raise was never sent, as Balances.Locks has no entries",
        ),
        (
            r#"--call 'System.set_heap_pages {"pages": 1}'"#.into(),
            "never succeeded, most often with: BadOrigin",
        ),
        (
            format!("--call 'Sudo.sudo_unchecked_weight {heavy}'"),
            "too heavy or too long for any block",
        ),
        // The transfers that mbm makes up are the same call, and succeed.
        (transfer("18446744073709551617"), "Balances.transfer_keep_alive was sent"),
    ] {
        let verdict = check(&format!("--tx-per-block 9 {flags}"));
        assert_eq!(
            (grave(&verdict), &verdict["verdict"]),
            (["call-not-run"].into(), &"review".into())
        );
        assert!(verdict["findings"][0]["message"].as_str().unwrap().contains(words), "{verdict:#}");
    }
    assert_eq!(grave(&check(&format!("--tx-per-block 0 {raise}"))), ["call-not-run"].into());
}

#[test]
fn a_host_function_that_mbm_lacks_gives_no_verdict() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    // Only transactions call it, and one that stops must not just be dropped.
    let own = [("sr25519_verify_version_2", "sr25519_verify_version_9")];
    sandbox.patch("next.wasm", &own);
    let verdict =
        sandbox.json(1, &format!("check {NEXT} --tx-per-block 2 --only loading,progress"));
    assert_eq!(grave(&verdict), ["unknown-import"].into());
    // If the old runtime has it too, it is one of this chain's own.
    sandbox.patch("old.wasm", &own);
    sandbox.edit("chain.json", |state| {
        state.put(b":code", &std::fs::read(sandbox.path("old.wasm")).unwrap()).unwrap()
    });
    sandbox.write("drill.toml", "start = { state = 'chain.json', tx_per_block = 2 }\n[[step]]\nupgrade = 'next'\n[[step]]\nproduce = 2");
    let words = "`ext_crypto_sr25519_verify_version_9`, which mbm does not provide";
    sandbox.refuses(&format!("check {NEXT} --tx-per-block 2 --only loading,progress"), words);
    sandbox.refuses(&format!("run {NEXT} --tx-per-block 2"), words);
    sandbox.refuses("play --runtime next.wasm drill.toml", words);
    sandbox.expect(0, &format!("run {NEXT} --tx-per-block 0"));
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn a_try_runtime_build_is_not_blamed_for_what_stepped_migrations_have_yet_to_do() {
    let sandbox = Sandbox::new()
        .with_files("MBM_EXAMPLE_CHAIN", &["chain.json", "next.wasm", "checked.wasm"])
        .with_few_sellers();
    let check = |status| {
        let flags =
            "--try-runtime checked.wasm --only invariants --require invariants --tx-per-block 0";
        sandbox.json(status, &format!("check {NEXT} {flags}"))
    };
    let store_version = |pallet, version: u16| {
        let key = Item::prefix_of(pallet, STORAGE_VERSION_ITEM);
        sandbox.edit("chain.json", |state| state.put(&key, &version.encode()).unwrap());
    };
    // The shop's version is behind until its migration has ended.
    check(0);
    // With the version in place, FRAME goes on to decode prices that are not converted yet.
    store_version("Shop", 1);
    check(0);

    // Two pallets are behind. This one stays so, which is for the check `versions` to report.
    store_version("Shop", 0);
    store_version("Balances", 0);
    let verdict = check(1);
    assert_eq!(
        (grave(&verdict).len(), &result_of(&verdict, "invariants")["status"]),
        (0, &"skipped".into())
    );

    // What does not decode once the migration has ended is a fault.
    store_version("Balances", 1);
    sandbox.edit("chain.json", |state| state.put(&Item::prefix_of("Sudo", "Key"), &[1]).unwrap());
    assert_eq!(grave(&check(1)), ["violated"].into());
}

#[test]
fn a_scenario_takes_an_address_wherever_it_takes_an_account() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let drill = r#"
        start.state = "chain.json"
        names.alice = "ALICE"

        [[step]]
        upgrade = "next"

        [[step]]
        call = "Balances.force_set_balance"
        args = { who = "ALICE", new_free = 18446744073709551617 }
        expect.stored = { item = "System.Account", key = "ALICE", value.data.free = 18446744073709551617 }

        [[step]]
        call = "Sudo.set_key"
        args.new = "$alice"
        expect.stored = { item = "Sudo.Key", value = "ALICE" }

        [[step]]
        send = "Shop.raise"
        from = "ALICE"
        args.by = 1
        expect.refused = "Shop.NotASeller"
    "#;
    sandbox.write("drill.toml", drill.replace("ALICE", ALICE));
    sandbox.expect(0, "play --runtime next.wasm drill.toml");
    sandbox.write("drill.toml", drill.replace("ALICE", &ALICE.replace('Y', "Z")));
    sandbox.refuses("play --runtime next.wasm drill.toml", "an SS58 address with a right checksum");
}

#[test]
fn a_scenario_jumps_with_its_clocks_in_step() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let start = "start.state = 'chain.json'\n[[step]]\nupgrade = 'next'\n[[step]]\nuntil = { state = 'idle' }\n";
    let at = |jump: &str, block: u32| {
        format!(
            "[[step]]\njump = {jump}\nexpect.stored = [{{ item = 'System.Number', value = {block} }}, {{ item = 'Scheduler.IncompleteSince', value = {} }}]\n",
            block + 1
        )
    };
    let steps = [at("{ to = 1000 }", 1_000), at("500", 1_500), at("{ days = 1 }", 15_900)].concat();
    sandbox.write("jump.toml", format!("{start}{steps}"));
    sandbox.expect(0, "play --runtime next.wasm jump.toml");
    sandbox.write("back.toml", format!("{start}{}", at("{ to = 1 }", 1)));
    assert!(sandbox.expect(2, "play --runtime next.wasm back.toml").1.contains("already at block"));
}
