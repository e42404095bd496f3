//! `--runtime`, on the parachain that `frame/example-chain/build` makes.

use crate::sandbox::{Sandbox, grave, list};
use codec::Encode;
use mbm_primitives::Storage;
use mbm_primitives::storage::Item;
use serde_json::{Value, json};

const NEXT: &str = "--runtime next.wasm --state chain.json --tx-per-block 5";

fn built(others: &[&str]) -> Sandbox {
    Sandbox::new().with_files("MBM_EXAMPLE_CHAIN", &[&["chain.json", "next.wasm"], others].concat())
}

/// What every node must agree on, for each block.
fn blocks(result: &Value) -> Vec<Value> {
    let members = ["number", "state_root", "proof_size", "declared", "transactions"];
    list(&result["blocks"]).iter().map(|block| json!(members.map(|name| &block[name]))).collect()
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn the_blob_and_the_linked_runtime_agree_on_every_root_and_proof_size() {
    let sandbox = built(&["linked"]);
    sandbox.expect(0, &format!("run {NEXT} --blocks 0 --export start.json"));
    let blob = sandbox.json(0, &format!("run {NEXT} --replicas 1 --report page.html"));
    let mut linked = std::process::Command::new(sandbox.path("linked"));
    let linked = linked
        .args(["run", "--json", "--tx-per-block", "5", "--state"])
        .arg(sandbox.path("start.json"));
    assert_eq!(
        blocks(&serde_json::from_slice(&linked.output().unwrap().stdout).unwrap()),
        blocks(&blob)
    );

    assert_eq!(
        (&blob["paused_blocks"], &blob["migrations"][0]["name"]),
        (&json!(13), &json!("shop v0 to v1"))
    );
    let last = list(&blob["blocks"]).last().unwrap();
    assert_eq!(
        (&last["transactions"]["included"], &last["transactions"]["failed"]),
        (&json!(65), &json!(0))
    );
    assert!(
        last["execution_micros"].as_u64() > Some(0)
            && last["wasm_memory_bytes"].as_u64() > Some(1 << 20)
    );
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn the_sound_release_passes_and_each_seeded_fault_is_found() {
    let sandbox = built(&[
        "slow.wasm",
        "loop.wasm",
        "memory.wasm",
        "version.wasm",
        "race.wasm",
        "proof.wasm",
    ]);
    let check = "check --state chain.json --tx-per-block 5 --aftermath-blocks 3 --deny-warnings";
    // An unoptimised host is slow too, so only the slow step's own test looks at time.
    let untimed = "--skip validators --allow over-time";
    let sound = sandbox
        .json(0, &format!("{check} --allow too-slow-to-back --runtime next.wasm --require versions,recovery,validators"));
    assert_eq!(sound["skipped_checks"], 2);
    for (fault, flags, expected) in [
        ("slow", "--only weight --max-call-seconds 600", &["over-time"][..]),
        ("loop", "--only progress --max-call-seconds 4", &["endless"]),
        ("memory", "--only progress", &["halts"]),
        ("version", untimed, &["wrong-version"]),
        ("race", untimed, &["read-during-migration", "write-during-migration"]),
        ("proof", untimed, &["undeclared-proof"]),
    ] {
        let verdict = sandbox.json(1, &format!("{check} {flags} --runtime {fault}.wasm"));
        assert_eq!(grave(&verdict), expected.iter().copied().collect(), "{fault}: {verdict:#}");
        if fault != "version" {
            assert_eq!(verdict["findings"][0]["migration_name"], "shop v0 to v1", "{fault}");
        }
    }
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn the_blobs_in_the_repository_behave_as_those_that_were_just_built() {
    let [kept, built] = [Sandbox::new().with_example(), built(&["later.wasm"])].map(|sandbox| {
        let runs =
            ["next.wasm --state chain.json --export next.json", "later.wasm --state next.json"];
        runs.map(|arguments| {
            let run = sandbox.json(0, &format!("run --tx-per-block 5 --runtime {arguments}"));
            let blob = sandbox.path(arguments.split(' ').next().unwrap());
            let members = ["number", "declared", "transactions", "events"];
            let blocks = Vec::from_iter(
                list(&run["blocks"]).iter().map(|block| json!(members.map(|name| &block[name]))),
            );
            (blocks, mbm_simulator::schema::Schema::from_file(blob).unwrap().types)
        })
    });
    assert!(kept == built, "renew them with frame/example-chain/keep");
}

#[test]
fn a_database_and_an_export_go_on_to_the_same_blocks() {
    let sandbox = Sandbox::new().with_example();
    let whole = sandbox.json(0, &format!("run {NEXT}"));
    sandbox.expect(0, &format!("run {NEXT} --blocks 2 --db chain"));
    sandbox.refuses("run --db chain --runtime old.wasm", "started with another runtime");
    let resumed = sandbox.json(0, "run --db chain");
    assert_eq!((blocks(&resumed), &resumed["migrations"]), (blocks(&whole), &whole["migrations"]));

    let quiet = "run --runtime next.wasm --tx-per-block 0 --state";
    sandbox.expect(0, &format!("{quiet} chain.json --blocks 2 --export half.json"));
    let half: Value =
        serde_json::from_slice(&std::fs::read(sandbox.path("half.json")).unwrap()).unwrap();
    let segment =
        mbm_primitives::Hex(&Item::prefix_of("ParachainSystem", "UnincludedSegment")).to_string();
    assert!(
        half["genesis"]["raw"]["top"][&segment].is_null()
            && half["properties"]["mbm"]["heldBack"][&segment].is_string()
    );
    let [whole, rest] =
        ["chain.json", "half.json"].map(|state| sandbox.json(0, &format!("{quiet} {state}")));
    assert_eq!(blocks(&rest), blocks(&whole)[2..]);
}

#[test]
fn a_live_states_queue_heads_and_channels_are_kept_under_a_relay_parent_offset() {
    let sandbox = Sandbox::new().with_example();
    let channel = |head: Option<[u8; 32]>| ([7u32, 8, 9], [0u32; 2], head);
    let (ingress, egress) =
        (vec![(1_000u32, channel(Some([2; 32])))], vec![(3_000u32, channel(None))]);
    let kept = [
        ("LastDmqMqcHead", [1u8; 32].encode()),
        ("LastHrmpMqcHeads", vec![(1_000u32, [2u8; 32])].encode()),
        ("RelevantMessagingState", ([1u8; 32], [174_762u32, 1 << 20], ingress, egress).encode()),
    ]
    .map(|(item, value)| (Item::prefix_of("ParachainSystem", item), value));
    sandbox.edit("chain.json", |state| {
        kept.iter().for_each(|(key, value)| state.put(key, value).unwrap());
    });
    sandbox.patch("next.wasm", &[("seeded-fault:______", "seeded-fault:offset")]);
    sandbox.expect(0, &format!("run {NEXT} --export end.json"));
    let end = sandbox.state("end.json");
    kept.iter().for_each(|(key, value)| assert_eq!(end.get(key), Some(&value[..])));
}

#[test]
fn what_a_chain_would_refuse_is_a_note_in_run_and_an_error_in_check() {
    let (sandbox, same) =
        (Sandbox::new().with_example(), "--runtime old.wasm --state chain.json --tx-per-block 1");
    let run = sandbox.json(0, &format!("run {same}"));
    assert!(
        run["notes"][0].as_str().unwrap().contains("would refuse")
            && run["blocks"][0]["number"] == 5
    );
    assert_eq!(
        grave(&sandbox.json(1, &format!("check {same} --only plan"))),
        ["spec-version-not-raised"].into()
    );
    sandbox.expect(0, &format!("check {same} --only plan --allow spec-version-not-raised"));
    assert_eq!(sandbox.json(0, "inspect next.wasm")["runtime"]["spec_version"], 2);
}

#[test]
fn code_may_be_as_large_as_the_relay_chain_allows_and_no_larger() {
    let sandbox = Sandbox::new().with_example();
    let len = std::fs::metadata(sandbox.path("next.wasm")).unwrap().len() as u32;
    let findings_under = |limit: u32, status| {
        let key = Item::prefix_of("ParachainSystem", "HostConfiguration");
        let configuration = [limit, 20_480, 100, 1 << 20, 65_531, 16, 10, 2, 2, 3, 2].encode();
        sandbox.edit("chain.json", |state| state.put(&key, &configuration).unwrap());
        sandbox.json(status, &format!("check {NEXT} --only plan"))
    };
    assert!(grave(&findings_under(len, 0)).is_empty());
    assert_eq!(grave(&findings_under(len - 1, 1)), ["code-too-large"].into());
}

#[test]
fn a_fault_of_the_state_is_not_blamed_on_the_upgrade_and_an_inherent_can_be_given() {
    let sandbox = Sandbox::new().with_example();
    sandbox.refuses(
        &format!("run {NEXT} --inherent timstap0=0x0100000000000000"),
        "the state's own runtime, example-chain 1",
    );
    let slot = Item::prefix_of("Aura", "CurrentSlot");
    sandbox.edit("chain.json", |state| state.put(&slot, &u64::MAX.encode()).unwrap());
    sandbox.refuses(
        &format!("check {NEXT}"),
        "so the upgrade is not at fault: the runtime panicked: Slot must not decrease",
    );
}

#[test]
fn users_can_send_any_call_from_the_keys_of_a_map() {
    let sandbox = Sandbox::new().with_example();
    let run = |call: &str, senders: &str| {
        let mut command =
            sandbox.command(&format!("run {NEXT} --json --export end.json --senders {senders}"));
        command.args(["--call", call]).output().unwrap()
    };
    let prices = || {
        let (state, prefix) = (sandbox.state("end.json"), Item::prefix_of("Shop", "Prices"));
        state
            .top()
            .under(&prefix)
            .map(|it| u64::from_le_bytes(it.value.try_into().unwrap()))
            .sum::<u64>()
    };
    let [idle, raised] = [0, 100].map(|by| {
        assert!(run(&format!(r#"Shop.raise {{"by": {by}}}"#), "Shop.Prices").status.success());
        prices()
    });
    assert!(raised > idle && (raised - idle).is_multiple_of(100));
    for (call, senders, words) in [
        ("Shop.rise", "Shop.Prices", "did you mean `Shop.raise`"),
        ("Shop.raise", "Shop.Prices", "`args.by` is missing"),
        (r#"Shop.raise {"by": 1}"#, "System.BlockHash", "do not start with an account"),
    ] {
        assert!(String::from_utf8(run(call, senders).stderr).unwrap().contains(words), "{call}");
    }
}

#[test]
fn a_scenario_sends_by_metadata_and_calls_through_sudo() {
    let sandbox = Sandbox::new().with_example();
    let seller = mbm_primitives::Hex(&crate::example::seller(7)).to_string();
    let drill = r#"
        start = { state = "chain.json", replicas = ["one"] }

        [[step]]
        upgrade = "next"
        expect = { state = "migrating", paused = true }

        [[step]]
        send = "Shop.raise"
        from = "SELLER"
        args.by = 5
        expect.refused = "upgrade in progress"

        [[step]]
        until = "UpgradeCompleted"

        [[step]]
        call = "System.set_storage"
        args.items = [[{ item = "Shop.Prices", key = "0x0101010101010101010101010101010101010101010101010101010101010101" }, "0x0900000000000000"]]
        expect.stored = [{ item = "Shop.Prices", key = "SELLER", value = 13 }, { item = "Shop.Prices", key = "0x0101010101010101010101010101010101010101010101010101010101010101", value = 9 }]
        expect.rollup.migrated = 1

        [[step]]
        call = "Shop.raise"
        args.by = 1
        expect.refused = "BadOrigin"
    "#;
    sandbox.write("drill.toml", drill.replace("SELLER", &seller));
    sandbox.expect(0, "play --runtime next.wasm drill.toml");
}

#[test]
fn a_runtime_that_is_none_or_comes_without_a_state_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 1 --blocks 0 --export state.json");
    sandbox.write("notes.txt", "not a runtime");
    sandbox.write("empty.wasm", b"\0asm\x01\0\0\0");
    sandbox.refuses("run --runtime empty.wasm", "give --state with a file");
    for (file, words) in [
        ("notes.txt", "not a Wasm blob"),
        ("empty.wasm", "does not export"),
        ("state.json", "no runtime under"),
        ("missing.wasm", "missing.wasm"),
    ] {
        sandbox.refuses(&format!("check --state state.json --runtime {file}"), words);
    }
}
