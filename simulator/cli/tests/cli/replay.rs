//! `replay`, and `check --replay`, on blocks that the example chain has built.

use crate::example::{blob, seller};
use crate::sandbox::{Sandbox, grave, list, result_of};
use mbm_chain::{Blockchain, Intent, Producer, Queue, Settings};
use mbm_simulator::Upgrades;
use mbm_state::State;
use mbm_state::block::{Header, Hex, RawBlock};
use mbm_state::file::blocks::write_blocks;
use serde_json::{Value, json};

/// Four blocks on the sandbox's `chain.json`, each with the state after it. They are also written to `chain.blocks`.
fn record(sandbox: &Sandbox, old: &std::path::Path) -> Vec<(RawBlock, State)> {
    let (upgrades, state) = (Upgrades::from_wasm(old).unwrap(), sandbox.state("chain.json"));
    let old = upgrades.get("old").unwrap();
    let mut producer =
        Producer::new(Blockchain::new(old.backend(), state), old.target(), Settings::new(0, 0));
    let pay = |amount| json!({ "Balances": { "transfer_keep_alive": { "dest": { "Id": const_hex::encode_prefixed([9; 32]) }, "value": amount } } });
    let invoice = |text| json!({ "System": { "remark_with_event": { "remark": const_hex::encode_prefixed(text) } } });
    let batch =
        |text| json!({ "Utility": { "batch_all": { "calls": [invoice(text), pay(1_000_000)] } } });
    let forced = json!({ "Utility": { "force_batch": { "calls": [pay(u32::MAX), invoice("invoice 13")] } } });
    let traffic = [
        vec![],
        vec![pay(2_000_000), batch("invoice 12")],
        vec![batch("invoice 13")],
        vec![forced, pay(5)],
    ];
    let build = |calls: Vec<Value>| {
        for call in calls {
            let call =
                &producer.schema.encode_as(producer.schema.call_type().unwrap(), &call).unwrap();
            producer.submit(Queue::Users, Intent { sender: &seller(0), call }.pooled());
        }
        producer.next.relay.downward_messages.push([&seller(0)[..], &[1]].concat());
        let block = producer.produce(None).unwrap().outcome.encoded.clone();
        let extrinsics = block.extrinsics.into_iter().map(Hex).collect();
        (
            RawBlock { header: Header::decode(&block.header).unwrap(), extrinsics },
            producer.state().clone(),
        )
    };
    let blocks = Vec::from(traffic.map(build));
    write(sandbox, "chain.blocks", blocks.iter().map(|it| it.0.clone()));
    blocks
}

fn write(sandbox: &Sandbox, name: &str, blocks: impl IntoIterator<Item = RawBlock>) {
    write_blocks(&Vec::from_iter(blocks), std::fs::File::create(sandbox.path(name)).unwrap())
        .unwrap();
}

#[test]
fn blocks_give_their_roots_and_others_are_refused_with_the_cause() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let blocks = Vec::from_iter(record(&sandbox, &blob("old.wasm")).into_iter().map(|it| it.0));
    let expected = json!({ "blocks": 4, "matched": 4, "transactions": 5, "differing": 0 });
    assert_eq!(sandbox.json(0, "replay chain.blocks --state chain.json")["replay"], expected);
    let as_saved = blocks.iter().map(|block| {
        format!("{:#}\r\n\r\n", json!({ "jsonrpc": "2.0", "id": 1, "result": { "block": block } }))
    });
    sandbox.write("saved.blocks", format!("\u{feff}{}", String::from_iter(as_saved)));
    assert_eq!(sandbox.json(0, "replay saved.blocks --state chain.json")["replay"], expected);

    type Damage = fn(&mut Vec<RawBlock>);
    let damages: [(Damage, &str); 6] = [
        (|it| _ = it.remove(0), "its first block is 2, and the state is that of block 0"),
        (|it| _ = it.remove(1), "its block 3 comes after block 1"),
        (|it| it[1].header.state_root.0[0] ^= 1, "its block 3 is not a child"),
        (|it| _ = it[2].extrinsics.pop(), "the extrinsics of its block 3"),
        (|it| it[3].header.state_root.0[0] ^= 1, "block 4 does not give its state root"),
        (Vec::clear, "it has no blocks"),
    ];
    for (damage, words) in damages {
        let mut blocks = blocks.clone();
        damage(&mut blocks);
        write(&sandbox, "damaged.blocks", blocks);
        sandbox.refuses("replay damaged.blocks --state chain.json", words);
    }
    sandbox.refuses(
        "replay chain.json --state chain.json",
        "its entry 1 is not a result of `chain_getBlock`",
    );
}

#[test]
#[cfg(feature = "rpc")]
fn a_check_replays_a_nodes_blocks_by_default_and_says_so_if_it_cannot() {
    use mbm_test_node::{Faults, TestNode};
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let node = TestNode::start("ws", &sandbox.state("chain.json"), Faults::default());
    let blocks = record(&sandbox, &blob("old.wasm"));
    blocks.iter().for_each(|(block, state)| _ = node.import(block.clone(), state));
    let check = |state: &str| {
        sandbox.json(
            0,
            &format!(
                "check --runtime next.wasm --state {state} --only replay,versions --tx-per-block 0"
            ),
        )
    };
    let figures = |verdict: &Value| {
        ["matched", "transactions", "messages", "differing"]
            .map(|it| verdict["replay"][it].as_u64().unwrap())
    };

    node.set_faults(Faults { prunes: true, ..Faults::default() });
    let pruned = sandbox.json(0, &format!("snapshot {} head.snap --replay 3", node.url));
    assert!(
        pruned["blocks"] == 0
            && pruned["block_number"] == 4
            && !sandbox.path("head.snap.blocks").exists()
    );
    node.set_faults(Faults::default());
    let verdict = check(&node.url);
    assert_eq!(
        (figures(&verdict), &verdict["provenance"]["state"]["block_number"]),
        ([4, 5, 4, 0], &json!(4)),
        "{verdict:#}"
    );
    assert!(
        verdict["replay"]["pause"]["waited"].as_u64() >= Some(2)
            && list(&verdict["replay"]["not_replayed"]).is_empty()
    );
    sandbox.expect(0, &format!("snapshot {} chain.snap --replay 2", node.url));

    // The last block now gives another root than its state has.
    let (mut block, state) = blocks[3].clone();
    (block.header.parent_hash, block.header.number.0) = (Hex(block.header.hash()), 5);
    node.import(block, &state);
    let reason = result_of(&check(&node.url), "replay")["reason"].to_string();
    assert!(reason.contains("block 5 does not give its state root"), "{reason}");
    drop(node);
    assert_eq!(figures(&check("chain.snap")), [2, 3, 2, 0]);
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn a_fault_of_the_example_chain_that_only_a_real_batch_meets_is_one_finding() {
    let sandbox = Sandbox::new()
        .with_files("MBM_EXAMPLE_CHAIN", &["chain.json", "old.wasm", "payload.wasm"])
        .with_few_sellers();
    record(&sandbox, &sandbox.path("old.wasm"));
    let check =
        "check --state chain.json --runtime payload.wasm --only calls,replay --tx-per-block 0";
    sandbox.expect(0, check);
    let verdict = sandbox.json(1, &format!("{check} --replay chain.blocks"));
    assert_eq!(
        (grave(&verdict), &verdict["findings"][0]["count"]),
        (["replay-fails"].into(), &json!(2)),
        "{verdict:#}"
    );
    let (text, _) =
        sandbox.expect(1, "replay chain.blocks --state chain.json --runtime payload.wasm");
    assert!(text.contains("Utility.batch_all (block 3, extrinsic 2) worked, and now fails with: System.CallFiltered"), "{text}");
}

#[test]
#[ignore = "needs public runtimes in the folder MBM_RUNTIMES"]
fn on_a_fetched_chain_a_sessions_full_block_keeps_no_transaction_from_being_replayed() {
    const SESSION_BLOCKS: u32 = 1_800;
    let (old, new) = ("people-paseo-1004003", "people-paseo-1005001");
    let sandbox = Sandbox::new().with_files("MBM_RUNTIMES", &[old, new]);
    let upgrades = Upgrades::from_wasm(sandbox.path(new)).unwrap();
    let upgrade = upgrades.get(new).unwrap();
    let chain = Blockchain::new(upgrade.backend(), sandbox.state(old));
    let mut producer = Producer::new(chain, upgrade.target(), Settings::new(20, 0));
    (0..SESSION_BLOCKS - 15).for_each(|_| _ = producer.produce(None).unwrap());
    let start = std::fs::File::create(sandbox.path("start.json")).unwrap();
    mbm_state::file::write_spec(producer.state(), start).unwrap();
    producer.receive_traffic();
    let block = producer.produce(None).unwrap().outcome.encoded.clone();
    let extrinsics = block.extrinsics.into_iter().map(Hex).collect();
    write(
        &sandbox,
        "blocks",
        [RawBlock { header: Header::decode(&block.header).unwrap(), extrinsics }],
    );
    let replay =
        sandbox.json(1, &format!("replay blocks --state start.json --runtime {new}"))["replay"]
            .take();
    assert_eq!([&replay["transactions"], &replay["not_replayed"]], [&json!(20), &json!([])]);
}
