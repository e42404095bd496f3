use crate::sandbox::{Sandbox, list};
use codec::Encode;
use mbm_demo::accounts::{merge_frozen, v0};
use mbm_demo::tour::market::PRICES;
use mbm_migrations::{Config, Cursor};
use mbm_primitives::{Hex, Storage};
use mbm_state::State;
use serde_json::json;

fn accounts(state: &State) -> Vec<(Vec<u8>, Vec<u8>)> {
    state
        .top()
        .under(v0::ACCOUNT.prefix())
        .map(|entry| (entry.key.into(), entry.value.into()))
        .collect()
}

/// Runs on `start.json`, and returns the number of accounts and of paused blocks.
fn converts_each_account_once(sandbox: &Sandbox, upgrade: &str) -> (usize, u64) {
    let report = sandbox.json(
        0,
        &format!("run --upgrade {upgrade} --state start.json --tx-per-block 0 --export out.json"),
    );
    let convert = |(key, value): (Vec<u8>, Vec<u8>)| {
        let new = merge_frozen(v0::ACCOUNT.decode_value(&key, &value).unwrap());
        (key, new.encode())
    };
    let expected: Vec<_> =
        accounts(&sandbox.state("start.json")).into_iter().map(convert).collect();
    assert_eq!(accounts(&sandbox.state("out.json")), expected);
    let again = sandbox.json(0, &format!("run --upgrade {upgrade} --state out.json"));
    assert_eq!(
        (&again["outcome"], &again["state_root"]),
        (&json!("completed"), &report["state_root"])
    );
    (expected.len(), report["paused_blocks"].as_u64().unwrap())
}

#[test]
fn both_account_upgrades_convert_each_account_once() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 10000 --state-version 0 --blocks 0 --export start.json");
    assert_eq!(converts_each_account_once(&sandbox, "accounts"), (10_000, 4));
    assert_eq!(converts_each_account_once(&sandbox, "accounts-packed"), (10_000, 1));
}

#[test]
#[ignore = "needs public state files in the folder MBM_DATA"]
fn shiden_is_converted() {
    let sandbox = Sandbox::new().with_public("state/shiden.raw.json", "start.json");
    assert_eq!(converts_each_account_once(&sandbox, "accounts"), (7_602, 3));
}

/// Runs on `start.json`, and returns the message.
fn sticks_and_changes_no_account(sandbox: &Sandbox) -> String {
    let (text, _) = sandbox.expect(1, "run --state start.json --export out.json");
    let after = sandbox.state("out.json");
    assert_eq!(Config::default().cursor().get(&mut after.session()), Ok(Some(Cursor::Stuck)));
    assert_eq!(accounts(&after), accounts(&sandbox.state("start.json")));
    assert!(
        text.contains("migration `merge-frozen` failed") && text.contains("The cursor is Stuck")
    );
    assert_eq!(sandbox.json(1, "run --state out.json")["outcome"], "failed");
    text
}

#[test]
fn an_undecodable_account_fails_the_upgrade() {
    let (sandbox, key) = (Sandbox::new(), v0::ACCOUNT.raw_key(&[1; 32]));
    sandbox.expect(0, "run --accounts 50 --blocks 0 --export start.json");
    sandbox.edit("start.json", |state| state.put(&key, &[0; 81]).unwrap());
    let text = sticks_and_changes_no_account(&sandbox);
    assert!(
        text.contains(&Hex(&key).to_string()) && text.contains("1 byte is left over"),
        "{text}"
    );
}

#[test]
#[ignore = "needs public state files in the folder MBM_DATA"]
fn westend_fails() {
    let text = sticks_and_changes_no_account(
        &Sandbox::new().with_public("state/westend.raw.json", "start.json"),
    );
    assert!(
        text.contains("at key 0x26aa394eea") && text.contains("the 69-byte value does not decode"),
        "{text}"
    );
}

#[test]
fn users_wait_and_every_transaction_gets_in_afterwards() {
    let sandbox = Sandbox::new();
    let report = sandbox.json(0, "run --accounts 4000 --tx-per-block 1100 --seed 7");
    let blocks = list(&report["blocks"]);
    let figures = |name: &str| {
        blocks.iter().map(|block| block["transactions"][name].as_u64().unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(figures("included"), [0, 0, 2000, 200]);
    assert_eq!(figures("waiting"), [1100, 2200, 200, 0]);
    assert_eq!(
        list(&blocks[1]["events"]),
        [
            json!({ "name": "MigrationCompleted", "pallet": "MultiBlockMigrations", "index": 0, "took": 2 }),
            json!({ "name": "UpgradeCompleted", "pallet": "MultiBlockMigrations" }),
        ]
    );
    assert!(
        blocks
            .iter()
            .all(|block| block["proof_size"].as_u64() < block["declared"]["proof_size"].as_u64())
    );

    let root =
        |seed| sandbox.json(0, &format!("run --accounts 300 --seed {seed}"))["state_root"].clone();
    assert!(root(1) == root(1) && root(1) != root(2));
}

#[test]
fn a_stopped_run_goes_on_from_its_export() {
    let sandbox = Sandbox::new();
    let (text, _) =
        sandbox.expect(0, "run --accounts 7000 --tx-per-block 0 --blocks 1 --export half.json");
    assert!(
        text.contains("stopped after 1 block: `merge-frozen` is 4")
            && text.contains("about 2 blocks"),
        "{text}"
    );
    let whole = sandbox.json(0, "run --accounts 7000 --tx-per-block 0");
    assert_eq!(
        sandbox.json(0, "run --state half.json --tx-per-block 0")["state_root"],
        whole["state_root"]
    );
    assert!(
        sandbox.expect(1, "run --accounts 7000 --max-blocks 2").0.contains("raise --max-blocks")
    );
}

#[test]
fn a_context_can_be_seeded_and_a_failed_one_resumed() {
    let (sandbox, tour) =
        (Sandbox::new(), "run --upgrade tour --accounts 200 --export out.json --initial-ctx");
    let ninth_price = || PRICES.get(&mut sandbox.state("out.json").session(), &9).unwrap();
    sandbox.expect(0, &format!(r#"{tour} {{"redenominate":{{"factor":3}}}}"#));
    assert_eq!(ninth_price(), Some(30));

    let overflowing = format!(r#"{tour} {{"redenominate":{{"factor":{}}}}} --db chain"#, u64::MAX);
    let failed = sandbox.json(1, &overflowing);
    assert_eq!(sandbox.json(1, &overflowing), failed);
    let corrected = format!(r#"{tour} {{"redenominate":{{"factor":7}}}} --db chain"#);
    assert_eq!(sandbox.json(0, &corrected), sandbox.json(0, &corrected));
    assert_eq!(ninth_price(), Some(70));

    sandbox.refuses(&format!(r#"{tour} {{"redenominate":{{}}}} --db chain"#), "has no work left");
    sandbox.refuses(
        &format!(r#"{tour} {{"reprice":{{}}}}"#),
        "no context migration `reprice` on this state; choose one of redenominate",
    );
}

#[test]
fn a_new_context_in_mid_migration_goes_on_from_where_the_sweep_stands() {
    let (sandbox, tour) =
        (Sandbox::new(), "run --upgrade tour-scoped --accounts 70000 --tx-per-block 0");
    let spans = sandbox.json(0, tour)["migrations"].clone();
    let sweep = crate::sandbox::list(&spans).iter().find(|it| it["id"] == "redenominate").unwrap();
    let before_last = sweep["last_block"].as_u64().unwrap() - 1;
    sandbox.expect(0, &format!("{tour} --blocks {before_last} --export half.json"));
    let resume = "run --state half.json --tx-per-block 0 --export out.json --initial-ctx";
    sandbox.refuses(
        &format!(r#"{resume} {{"redenominate":{{"bookmark":"0x"}}}}"#),
        "keeps its own place",
    );
    sandbox.expect(0, &format!(r#"{resume} {{"redenominate":{{"factor":7}}}}"#));
    let state = sandbox.state("out.json");
    let factors: Vec<_> =
        PRICES.iter(&mut state.session()).flatten().map(|it| it.value / (it.key + 1)).collect();
    let runs: Vec<_> = factors.chunk_by(u64::eq).map(|run| run[0]).collect();
    assert_eq!((factors.len(), runs), (3_500, vec![100, 7]));
}

#[test]
fn an_export_in_mid_upgrade_is_not_ruined_by_a_release_with_another_policy() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 7000 --blocks 1 --export half.json");
    let arrival =
        sandbox.json(1, "run --state half.json --upgrade accounts-online --export stuck.json");
    assert_eq!(arrival["blocks"][0]["transactions"]["included"], 100);
    let rescue = "step = [
        { call = 'force_set_active_cursor', args.index = 0 },
        { until = 'UpgradeCompleted', expect.versions.System = 1 },
    ]\nstart.state = 'stuck.json'";
    sandbox.write("rescue.toml", rescue);
    sandbox.expect(0, "play rescue.toml");
    let state = sandbox.state("stuck.json");
    let accounts = mbm_demo::accounts::v1::ACCOUNT;
    assert!(accounts.iter(&mut state.session()).all(|it| it.unwrap().value.data.frozen < 13));
}

#[test]
fn upgrades_are_listed() {
    let listed = Sandbox::new().json(0, "upgrades");
    assert_eq!(
        (&listed["upgrades"][0]["name"], &listed["upgrades"][0]["default"]),
        (&json!("accounts"), &json!(true))
    );
}

#[test]
fn an_export_from_the_middle_of_an_upgrade_goes_on_with_that_one() {
    let sandbox = Sandbox::new();
    sandbox
        .expect(0, "run --accounts 4000 --upgrade accounts-online --blocks 1 --export half.json");
    assert_eq!(sandbox.json(0, "run --state half.json")["upgrade"], "accounts-online");
}

#[test]
fn a_block_over_its_limits_is_a_fault() {
    let report = Sandbox::new().json(1, "run --accounts 5000 --upgrade faulty-one-block");
    assert_eq!(
        (&report["over_limit_blocks"], &report["blocks"][1]["transactions"]["waiting"]),
        (&json!([1]), &json!(0))
    );
}

#[test]
fn a_name_in_a_context_that_no_migration_reads_gets_a_warning() {
    let sandbox = Sandbox::new();
    let warnings = |name| {
        sandbox.expect(0, &format!(r#"run --upgrade tour --accounts 50 --initial-ctx {{"redenominate":{{"{name}":10}}}}"#)).1
    };
    let misspelt = warnings("factr");
    assert!(misspelt.contains("has not read `factr`") && misspelt.contains("factor"), "{misspelt}");
    assert_eq!(warnings("factor"), "");
}
