//! How code comes onto the example chain: by its own calls, by a proposal, and on a state that was changed first.

use crate::example::{blob, seller};
use crate::sandbox::{Sandbox, grave, list, result_of};
use codec::Encode;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Item;
use mbm_primitives::{Hex, Storage};
use serde_json::{Value, json};

const NEXT: &str = "--runtime next.wasm --state chain.json --tx-per-block 0";
const ALICE: &str = "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY";

fn sandbox() -> Sandbox {
    Sandbox::new().with_example().with_few_sellers()
}

fn authorization_of(name: &str) -> String {
    format!("0009{}", &Hex(&blake2_256(&std::fs::read(blob(name)).unwrap())).to_string()[2..])
}

/// `Utility.batch`, which reports a call that fails only in an event.
fn batch(calls: &[&str]) -> String {
    format!("0x0900{:02x}{}", 4 * calls.len(), calls.concat())
}

fn stages(result: &Value) -> Vec<&Value> {
    list(&result["enactment"]["blocks"]).iter().map(|it| &it["stage"]).collect()
}

#[test]
fn the_chains_own_calls_bring_the_code_by_sudo_or_else_by_the_scheduler() {
    let sandbox = sandbox();
    for way in ["sudo", "scheduler"] {
        let verdict = sandbox.json(0, &format!("check {NEXT} --only enactment"));
        assert_eq!(stages(&verdict), ["ordinary", "root_call", "apply", "go_ahead"]);
        assert_eq!(
            [&verdict["enactment"]["way"], &result_of(&verdict, "enactment")["reason"]],
            [&json!(way), &Value::Null]
        );
        sandbox.edit("chain.json", |state| state.remove(&Item::prefix_of("Sudo", "Key")).unwrap());
    }
}

#[test]
fn the_chains_own_refusal_is_an_error_and_the_direct_write_is_named() {
    let sandbox = sandbox();
    sandbox.write("pending.yml", "ParachainSystem: { PendingValidationCode: [1, 2, 3] }");
    let verdict =
        sandbox.json(1, &format!("check {NEXT} --only enactment --import-storage pending.yml"));
    assert_eq!(grave(&verdict), ["code-refused"].into());
    assert!(
        verdict["findings"][0]["message"]
            .as_str()
            .unwrap()
            .contains("ParachainSystem.OverlappingUpgrades")
    );
    let (text, _) = sandbox.expect(0, &format!("run {NEXT} --import-storage pending.yml"));
    assert!(text.contains("Not rehearsed: mbm wrote `:code` itself"), "{text}");
}

#[test]
fn a_release_that_locks_sudo_out_cannot_be_followed() {
    let sandbox = sandbox();
    sandbox.patch("next.wasm", &[("seeded-fault:____", "seeded-fault:lock")]);
    let verdict = sandbox.json(1, &format!("check {NEXT} --only enactment"));
    assert_eq!(grave(&verdict), ["cannot-upgrade-again"].into());
    let message = verdict["findings"][0]["message"].as_str().unwrap();
    assert!(
        message.contains("`Sudo.sudo`") && message.contains("System.CallFiltered"),
        "{message}"
    );
}

#[test]
fn a_proposal_must_lead_to_this_code_with_no_call_failing() {
    let (sandbox, right) = (sandbox(), authorization_of("next.wasm"));
    let (raise, remove_sudo, store) = ("080001", "0604", "000404086869042a");
    for (proposal, expected) in [
        (format!("0x{right}"), &[][..]),
        (format!("0x{}", authorization_of("later.wasm")), &["proposal-other-code"]),
        ("0x000000".into(), &["proposal-other-code"]),
        (batch(&[&right, raise]), &["proposal-fails"]),
        (batch(&[raise, &right]), &["proposal-fails", "proposal-other-code"]),
        (batch(&[&right, remove_sudo]), &["governance-changed"]),
    ] {
        let verdict = sandbox.json(
            i32::from(!expected.is_empty()),
            &format!("check {NEXT} --only enactment --proposal {proposal}"),
        );
        assert_eq!(grave(&verdict), expected.iter().copied().collect(), "{verdict:#}");
        assert_eq!(
            verdict["enactment"]["proposal"]["changed_entries"],
            u64::from(proposal.ends_with(remove_sudo)),
            "{verdict:#}"
        );
    }
    sandbox.expect(1, &format!("run {NEXT} --proposal 0x000000"));

    let proposal = batch(&[store, &right]);
    sandbox.write("call.txt", format!("\u{feff}{}\r\n{}\r\n", &proposal[..20], &proposal[20..]));
    let shown =
        &sandbox.json(0, &format!("run {NEXT} --proposal call.txt"))["enactment"]["proposal"];
    let hash = Hex(&blake2_256(&const_hex::decode(&proposal).unwrap())).to_string();
    assert_eq!(
        [&shown["call"], &shown["hash"], &shown["changes"][0]["key"]],
        ["Utility.batch", &hash, "0x6869"]
    );
    sandbox.write("mbm.toml", format!("proposal = '{proposal}'"));
    assert!(sandbox.expect(0, &format!("run {NEXT} --config ./mbm.toml")).0.contains(&hash));
}

#[test]
fn a_proposal_cannot_slip_other_code_or_a_later_failure_past_the_check() {
    let (sandbox, code) = (sandbox(), std::fs::read(blob("next.wasm")).unwrap());
    let (right, other) = (authorization_of("next.wasm"), authorization_of("later.wasm"));
    let (set_code, pending) = (
        const_hex::encode((0u8, 2u8, &code).encode()),
        Item::prefix_of("ParachainSystem", "PendingValidationCode"),
    );
    let store = |key: &[u8], value: &[u8]| {
        const_hex::encode_prefixed((0u8, 4u8, vec![(key, value)]).encode())
    };
    // This chain's scheduler takes only users' calls, which `Utility.dispatch_as` makes.
    let after = |blocks: u32, call: &str| {
        format!(
            "09030001{}0a04{}0000{call}",
            const_hex::encode(seller(0)),
            const_hex::encode(blocks.encode())
        )
    };
    for (proposal, expected) in [
        (format!("0x{set_code}"), &[][..]),
        (store(b":code", &code), &["proposal-other-code"]),
        (store(&pending, &code.encode()), &["proposal-other-code"]),
        (batch(&[&set_code, &other]), &["proposal-other-code"]),
        (batch(&[&right, &after(9, "000000")]), &[]),
        (batch(&[&right, &after(9, &other)]), &["proposal-fails"]),
        (batch(&[&right, &after(9, &format!("0600{other}"))]), &["proposal-other-code"]),
    ] {
        sandbox.write("call.txt", &proposal);
        let verdict = sandbox.json(
            i32::from(!expected.is_empty()),
            &format!("check {NEXT} --only enactment --proposal call.txt"),
        );
        assert_eq!(
            grave(&verdict),
            expected.iter().copied().collect(),
            "{:#}",
            verdict["findings"]
        );
    }
    let same = format!(
        "check --runtime old.wasm --state chain.json --only enactment --proposal 0x{}",
        authorization_of("old.wasm")
    );
    assert_eq!(grave(&sandbox.json(1, &same)), ["proposal-fails"].into());
}

#[test]
fn a_proposal_that_is_no_call_is_refused() {
    let (sandbox, right) = (sandbox(), authorization_of("next.wasm"));
    for (proposal, words) in [
        (format!("0x{right}00"), "it has 1 byte too many"),
        ("0x0009".into(), "it ends early"),
        ("0xfe00".into(), "no variant 254"),
        ("0x0g".into(), "not hex"),
        ("0x".into(), "empty"),
        (right, "give hex that starts with 0x"),
    ] {
        sandbox.refuses(&format!("check {NEXT} --proposal {proposal}"), words);
    }
}

#[test]
fn entries_are_imported_as_chopsticks_writes_them_and_the_result_says_so() {
    let sandbox = sandbox();
    let entries = "
endpoint: wss://rpc.example.org
import-storage:
  sudo:
    key: ALICE
  System:
    Account:
      - [[ALICE], { providers: 1, data: { free: 1e19 } }]
  Shop:
    $removePrefix: [prices]
    Prices:
      - [[ALICE], 7]
      - [['SELLER'], '0x09000000']
";
    let entries = entries.replace("ALICE", ALICE).replace("SELLER", &Hex(&seller(1)).to_string());
    sandbox.write("setup.yml", &entries);
    let run = format!("run {NEXT} --import-storage setup.yml");
    let result = sandbox.json(0, &format!("{run} --export end.json"));
    assert_eq!(
        [&result["provenance"]["state"]["kind"], &result["enactment"]["way"]],
        ["changed", "sudo"]
    );
    let (end, prefix) = (sandbox.state("end.json"), Item::prefix_of("Shop", "Prices"));
    let mut prices =
        Vec::from_iter(end.top().under(&prefix).map(|it| (it.value[0], it.value.len())));
    prices.sort();
    assert_eq!(prices, [(7, 8), (9, 8)]);
    assert!(sandbox.expect(0, "inspect end.json").0.contains("CHANGED"));

    for (old, new, words) in [
        ("providers", "provider", "did you mean `providers`"),
        ("[prices]", "[price]", "did you mean `Shop.Prices`"),
        (", 7]", ", -7]", "`Shop.Prices[0]` must be a whole number"),
        ("  System:", "  sudo:", "line 6: `sudo` is given twice"),
        ("import-storage:", "import_storage:", "no pallet named `endpoint`"),
    ] {
        sandbox.write("setup.yml", entries.replace(old, new));
        sandbox.refuses(&run, words);
    }
}
