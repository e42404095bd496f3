//! What nodes and validators make of the example chain's code and blocks.

use crate::example::blob;
use crate::sandbox::{Sandbox, grave, list, result_of};
use codec::Encode;
use mbm_chain::{Run, Settings};
use mbm_primitives::Storage;
use mbm_primitives::storage::Item;
use mbm_simulator::Upgrades;
use serde_json::Value;

const CHECK: &str = "check --runtime next.wasm --state chain.json --tx-per-block 2";
/// An unoptimised host is slow.
const UNTIMED: &str = "--allow too-slow-to-back";

fn messages(verdict: &Value) -> String {
    list(&verdict["findings"])
        .iter()
        .map(|it| format!("{} {}\n", it["name"], it["message"]))
        .collect()
}

#[test]
fn each_thing_that_keeps_a_node_from_its_work_is_named() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    sandbox.patch(
        "next.wasm",
        &[
            ("validate_block", "validate_blocc"),
            ("seeded-fault:____", "seeded-fault:pool"),
            ("BlockBuilder_check_inherents", "Benchmark_dispatch_benchmark"),
            ("ext_misc_print_hex_version_1", "ext_misc_print_hex_version_7"),
            (
                "ext_default_child_storage_next_key_version_1",
                "ext_offchain_http_response_headers_version_1",
            ),
        ],
    );
    // The module's own list of APIs loses the pool's, and it gets a section with another version.
    let (mut code, pools_api) = (
        std::fs::read(sandbox.path("next.wasm")).unwrap(),
        0xd2bc_9897_eed0_8f15_u64.to_be_bytes(),
    );
    let at = code.windows(8).rposition(|it| it == pools_api).unwrap();
    code[at] = 0;
    let version =
        ("runtime_version", "example-chain", "example-chain", [1u32, 3, 0], 0u8, 1u32, 1u8)
            .encode();
    let section = [&[0, version.len() as u8, 15][..], &version[1..]].concat();
    sandbox.write("next.wasm", [code, section].concat());

    let found = messages(&sandbox.json(1, &format!("{CHECK} --only loading")));
    for words in [
        r#""missing-export" "it does not export `validate_block`"#,
        r#""missing-export" "it does not export `BlockBuilder_check_inherents`"#,
        r#""missing-export" "its version does not list the API `TaggedTransactionQueue`"#,
        r#""api-fails" "`TaggedTransactionQueue_validate_transaction` panicked: this pool is closed"#,
        r#""test-build" "it is a benchmarking build"#,
        r#""unknown-import" "it imports `ext_misc_print_hex_version_7`"#,
        r#""wrong-import" "it imports `ext_offchain_http_response_headers_version_1` as (i64,i64)->i64"#,
        r#""version-mismatch" "its `runtime_version` section gives `spec_version` as 3, and `Core_version` gives 2"#,
    ] {
        assert!(found.contains(words), "{words}\n{found}");
    }
}

#[test]
fn a_runtime_that_cannot_be_loaded_at_all_gets_a_verdict() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    // It exports one function of `Core`, and has no heap.
    let module = b"\0asm\x01\0\0\0\x01\x04\x01\x60\0\0\x03\x02\x01\0\x05\x03\x01\0\x01\x07\x10\x01\x0cCore_version\0\0\x0a\x04\x01\x02\0\x0b";
    sandbox.write("next.wasm", module);
    let verdict = sandbox.json(1, CHECK);
    assert!(
        messages(&verdict).starts_with(
            r#""unloadable" "no node could load this code: it does not export `__heap_base`"#
        ),
        "{verdict:#}"
    );
    sandbox.expect(1, "run --runtime next.wasm --state chain.json");
}

#[test]
fn validators_accept_every_block_and_hold_it_to_the_relay_chains_limit() {
    let sandbox = Sandbox::new().with_example().with_few_sellers();
    let verdict = sandbox.json(0, &format!("{CHECK} --only validators {UNTIMED}"));
    let blocks = list(&verdict["validation"]);
    assert_eq!(Vec::from_iter(blocks.iter().map(|it| &it["number"])), [1, 2, 3, 4, 5, 6, 7, 14]);
    assert!(
        blocks.iter().all(|it| it["accepted"] == true)
            && result_of(&verdict, "validators")["reason"].is_null()
    );

    // The block that applies the code has it in its body, and the next one in its proof.
    let limit = (blocks[2]["pov_size"].as_u64().unwrap() / 2) as u32;
    let key = Item::prefix_of("ParachainSystem", "ValidationData");
    sandbox.edit("chain.json", |state| {
        state.put(&key, &(&[0u8][..], 1u32, [0u8; 32], limit).encode()).unwrap()
    });
    let verdict = sandbox.json(1, &format!("{CHECK} --only validators {UNTIMED}"));
    assert_eq!(grave(&verdict), ["pov-too-large"].into());
    assert_eq!([&verdict["findings"][0]["block"], &verdict["findings"][0]["count"]], [3, 2]);
}

#[test]
fn a_block_whose_proof_lacks_any_one_node_is_refused() {
    let upgrades = Upgrades::from_wasm(blob("next.wasm")).unwrap();
    let state = Sandbox::new().with_example().with_few_sellers().state("chain.json");
    let mut run = Run::new(upgrades.get("next").unwrap(), state, Settings::new(0, 0));
    run.finish();
    run.producer.next.wants_candidate = true;
    let block = run.producer.produce(None).unwrap();
    assert_eq!(block.runtime.validate(&block.outcome).unwrap().refusal, None);

    let nodes = block.outcome.candidate.as_ref().unwrap().proof.len();
    assert!(nodes > 20);
    for missing in 0..nodes {
        let mut outcome = (*block.outcome).clone();
        outcome.candidate.as_mut().unwrap().proof.remove(missing);
        assert!(block.runtime.validate(&outcome).unwrap().refusal.is_some(), "{missing}");
    }
}
