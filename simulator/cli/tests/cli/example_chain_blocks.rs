//! The example chain as a chain: its code changes between blocks, and its blocks can be read and forked.

use crate::example::{blob, seller};
use crate::sandbox::{Sandbox, list};
use mbm_chain::{BlockInput, Blockchain, Pool, Producer, Settings};
use mbm_primitives::storage::Item;
use mbm_primitives::{Hex, Storage};
use mbm_simulator::Upgrades;
use mbm_simulator::check::Options;
use serde_json::json;

const THREE_RELEASES: &str = r#"
    start = { state = "chain.json", replicas = ["one"] }

    [[step]]
    send = "Shop.raise"
    from = "SELLER"
    args.by = 5
    expect = { release = "example-chain-1", stored = { item = "Shop.Prices", key = "SELLER", bytes = "0x06000000" } }

    [[step]]
    store = "Shop.Prices"
    key = "SELLER"
    value = 70

    [[step]]
    produce = 1

    [[step]]
    upgrade = "next"
    expect = { release = "example-chain-2", paused = true }

    [[step]]
    send = "Shop.raise"
    from = "SELLER"
    args.by = 1
    expect.stored = { item = "Shop.Prices", key = "SELLER", bytes = "0x4700000000000000" }

    [[step]]
    upgrade = "next"
    expect.refused = "the chain is at `spec_version` 2*"

    [[step]]
    upgrade = "later"
    runtime = "later.wasm"
    expect.release = "example-chain-3"

    [[step]]
    send = "Shop.raise"
    from = "SELLER"
    args.by = 1
    expect = { stored = { item = "Shop.Prices", key = "SELLER", value = 72 }, rollup.migrated = 1 }
"#;

#[test]
fn a_scenario_acts_under_the_old_runtime_and_upgrades_twice() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    sandbox.write("drill.toml", THREE_RELEASES.replace("SELLER", &Hex(&seller(0)).to_string()));
    sandbox.expect(0, "play --runtime next.wasm drill.toml");
    std::fs::remove_file(sandbox.path("later.wasm")).unwrap();
    sandbox.refuses("play --runtime next.wasm drill.toml", "later.wasm");
}

const AROUND_THE_ENACTMENT: &str = r#"
    start = { state = "chain.json", replicas = ["one"] }

    [[step]]
    send = "Shop.raise"
    from = "SELLER"
    args.by = 5
    queue = true

    [[step]]
    upgrade = "next"
    expect.stored = { item = "Shop.Prices", key = "SELLER", value = 6 }

    [[step]]
    store = "Timestamp.DidUpdate"
    value = true

    [[step]]
    upgrade = "later"
    runtime = "later.wasm"
"#;

#[test]
fn what_comes_just_before_an_upgrade_meets_the_old_runtime() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let drill = AROUND_THE_ENACTMENT.replace("SELLER", &Hex(&seller(0)).to_string());
    sandbox.write("drill.toml", &drill);
    let (out, error) = sandbox.expect(2, "play --runtime next.wasm drill.toml");
    assert!((out + &error).contains("example-chain 2, cannot build a block"), "{error}");

    // One block for the transaction, and five for each upgrade.
    sandbox.write(
        "drill.toml",
        drill
            .replace("Timestamp.DidUpdate", "Balances.InactiveIssuance")
            .replace("value = true", "value = 1"),
    );
    let (out, _) = sandbox.expect(0, "play --runtime next.wasm drill.toml");
    assert!(out.contains("in 11 blocks"), "{out}");
}

#[test]
fn a_scenario_goes_on_from_an_export_in_the_middle_of_its_upgrade() {
    let sandbox = Sandbox::new().with_example();
    let run = "run --runtime next.wasm --state chain.json --tx-per-block 0";
    sandbox.expect(0, &format!("{run} --blocks 1 --export half.json"));
    sandbox.write(
        "drill.toml",
        r#"start.state = "half.json"
        step = [{ upgrade = "next", expect.state = "migrating" }]"#,
    );
    sandbox.expect(0, "play --runtime next.wasm drill.toml");
}

#[test]
fn the_library_finds_what_the_command_does() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    // FRAME tells of this entry only in its log.

    let hidden = mbm_primitives::hashing::twox_128(b":QueuePercent:");
    sandbox.edit("chain.json", |state| {
        state.put(&hidden, &[1]).unwrap();

        state.put(&Item::prefix_of("Shop", "Unknown"), &[1]).unwrap();
    });
    let command = sandbox.json(
        1,
        "check --runtime next.wasm --state chain.json --tx-per-block 2 --aftermath-blocks 2",
    );
    let (upgrades, mut options) =
        (Upgrades::from_wasm(sandbox.path("next.wasm")).unwrap(), Options::default());
    (options.settings.tx_per_block, options.aftermath_blocks) = (2, 2);
    let verdict =
        mbm_simulator::check(upgrades.get("next").unwrap(), sandbox.state("chain.json"), &options);
    let gist =
        |findings: &[serde_json::Value]| {
            let timeless = findings.iter().filter(|it| {
                !["slow-block", "too-slow-to-back"].contains(&it["name"].as_str().unwrap())
            });
            Vec::from_iter(timeless.map(|it| {
                json!([it["name"], it["severity"], it["count"], it["key"], it["message"]])
            }))
        };
    assert_eq!(gist(list(&json!(verdict.findings))), gist(list(&command["findings"])));
    assert!(verdict.findings.iter().any(|it| it.name == "unreadable"), "{verdict}");
}

#[test]
fn a_blob_keeps_the_rules_of_a_back_end() {
    let upgrades = Upgrades::from_wasm(blob("next.wasm")).unwrap();
    mbm_chain::assert_conforms(
        upgrades.get("next").unwrap(),
        Sandbox::new().with_example().state("chain.json"),
    );
}

#[test]
fn any_earlier_block_can_be_forked_and_runs_the_code_that_it_had() {
    let upgrades = Upgrades::from_wasm(blob("next.wasm")).unwrap();
    let (upgrade, state) = (
        upgrades.get("next").unwrap(),
        Sandbox::new().with_example().with_few_sellers().state("chain.json"),
    );
    let mut chain = Blockchain::new(upgrade.backend(), state);
    chain.keep_history(7);
    let (genesis, mut producer) =
        (chain.head_hash(), Producer::new(chain, upgrade.target(), Settings::new(2, 0)));
    producer.receive_traffic();
    let first = producer.produce(None).unwrap();
    let receipts = first.outcome.receipts(first.runtime.schema());
    let transfers =
        receipts.iter().filter(|it| it.events.iter().any(|event| event["name"] == "Transfer"));
    assert_eq!((receipts.len(), transfers.count()), (4, 2), "two inherents, and two transfers");
    assert!(receipts.iter().all(|it| it.result.is_ok() && it.weight.is_some()));

    let enacted = producer.enact(upgrade).unwrap();
    let new = producer.produce(None).unwrap();
    assert_eq!(
        [first.outcome.parent_hash, enacted.blocks[0].parent_hash, new.outcome.parent_hash],
        [genesis, first.outcome.hash, enacted.blocks[3].hash]
    );
    for (hash, release) in
        [(first.outcome.hash, "example-chain-1"), (new.outcome.hash, "example-chain-2")]
    {
        let mut fork = producer.chain.fork_at(&hash).unwrap();
        let next = fork.build(BlockInput::default(), &mut Pool::default(), None).unwrap();
        assert_eq!((&*next.runtime.describe().name, next.outcome.parent_hash), (release, hash));
    }
    assert!(producer.chain.fork_at(&genesis).is_none(), "only the last seven are kept");
}

#[test]
fn an_event_names_its_extrinsic() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let run = sandbox.json(0, "run --runtime next.wasm --state chain.json --tx-per-block 2");
    let events = list(&list(&run["blocks"]).last().unwrap()["events"]);
    let transfers =
        events.iter().filter(|it| it["name"] == "Transfer").map(|it| &it["from_extrinsic"]);
    assert_eq!(Vec::from_iter(transfers), [2, 3]);
}
