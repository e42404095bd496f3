//! mbm's own pallets as Wasm, on the parachain that `frame/example-chain/build` makes.

use crate::sandbox::{Sandbox, grave, list};
use mbm_primitives::storage::{Item, pallet_prefix};
use serde_json::Value;

const SHOP_WAITS: &str = "those who use Shop, MessageQueue, ";
/// Half of the users raise their price, and so use the map that is being migrated.
const SELLERS: &str = r#"--call Shop.raise{"by":1} --senders Shop.Prices"#;

fn sandbox(blobs: &[&str]) -> Sandbox {
    Sandbox::new().with_files("MBM_EXAMPLE_CHAIN", &[&["chain.json"], blobs].concat())
}

fn entries(sandbox: &Sandbox, prefix: &[u8]) -> Vec<[Vec<u8>; 2]> {
    let state = sandbox.state("end.json");
    state.top().under(prefix).map(|it| [it.key.into(), it.value.into()]).collect()
}

fn sum(run: &Value, figure: &str) -> u64 {
    list(&run["blocks"]).iter().map(|block| block["transactions"][figure].as_u64().unwrap()).sum()
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn every_release_ends_with_the_same_prices_and_keeps_the_historic_ids() {
    let blobs = ["next.wasm", "packed.wasm", "swapped.wasm", "paused.wasm", "online.wasm"];
    let sandbox = sandbox(&blobs);
    let historic = Item::prefix_of("MultiBlockMigrations", "Historic");
    let ends = blobs.map(|blob| {
        let run = sandbox.json(
            0,
            &format!("run --runtime {blob} --state chain.json --tx-per-block 0 --export end.json"),
        );
        let ids = entries(&sandbox, &historic);
        assert!(ids.len() == 2 && ids.iter().any(|[key, _]| key.ends_with(b"earlier")), "{blob}");
        (run["paused_blocks"].as_u64().unwrap(), entries(&sandbox, &pallet_prefix("Shop")))
    });
    assert_eq!(ends.each_ref().map(|(paused, _)| *paused), [13, 3, 13, 13, 0]);
    assert!(ends.iter().all(|(_, shop)| shop.len() == 20_001 && *shop == ends[0].1));
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn sellers_go_on_under_an_online_map_and_wait_under_a_scoped_pause() {
    let sandbox = sandbox(&["online.wasm", "scoped.wasm"]);
    let run =
        |blob| format!("run --runtime {blob}.wasm --state chain.json --tx-per-block 8 {SELLERS}");
    let online = sandbox.json(0, &run("online"));
    let sent = 8 * list(&online["blocks"]).len() as u64;
    assert_eq!(["included", "failed", "waiting"].map(|it| sum(&online, it)), [sent, 0, 0]);

    let (scoped, _) = sandbox.expect(0, &run("scoped"));
    assert!(scoped.contains(SHOP_WAITS) && scoped.contains("held for a migration"), "{scoped}");
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn a_database_remembers_the_sellers_and_how_long_they_waited() {
    let sandbox = sandbox(&["scoped.wasm"]);
    let start = "run --runtime scoped.wasm --state chain.json --block-seconds 2";
    let wait = |arguments: &str| {
        let (text, _) = sandbox.expect(0, arguments);
        text.lines().find(|it| it.starts_with("How long")).expect(&text).to_owned()
    };
    let whole = wait(&format!("{start} --tx-per-block 0 --db quiet"));
    assert!(whole.contains(SHOP_WAITS), "{whole}");
    assert_eq!(wait("run --db quiet"), whole);

    let busy = format!("{start} --tx-per-block 8 {SELLERS}");
    sandbox.expect(0, &format!("{busy} --blocks 2 --db busy"));
    sandbox.expect(0, &format!("{busy} --blocks 1 --db busy"));
    let again = "run --db busy --runtime scoped.wasm";
    sandbox.refuses(&format!("{again} --block-seconds 3"), "--block-seconds 2, not");
    sandbox.refuses(&format!("{again} --inherent myinhrnt=0x01"), "with no --inherent, not");
    sandbox.refuses(&format!(r#"{again} --call Shop.raise{{"by":2}}"#), r#"{"by":1}', not"#);
    assert_eq!(
        sandbox.json(0, "run --db busy")["state_root"],
        sandbox.json(0, &busy)["state_root"]
    );
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn the_sound_releases_pass_and_a_hook_that_reaches_old_prices_is_found() {
    let sandbox = sandbox(&[
        "swapped.wasm",
        "scoped.wasm",
        "online.wasm",
        "moved.wasm",
        "scoped-race.wasm",
        "online-raw.wasm",
    ]);
    let check = format!(
        "check --state chain.json --tx-per-block 4 {SELLERS} --aftermath-blocks 3 --allow over-time --skip validators"
    );
    for blob in ["swapped", "scoped", "online", "moved"] {
        sandbox.expect(
            0,
            &format!("{check} --runtime {blob}.wasm --require isolation,recovery,versions"),
        );
    }
    for (blob, expected) in [
        ("scoped-race", &["read-during-migration", "write-during-migration"][..]),
        ("online-raw", &["read-during-migration"]),
    ] {
        let verdict = sandbox.json(1, &format!("{check} --runtime {blob}.wasm --only isolation"));
        assert_eq!(grave(&verdict), expected.iter().copied().collect(), "{verdict:#}");
    }
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn governance_rescues_a_stuck_upgrade_and_nothing_that_waited_is_lost() {
    sandbox(&["failing.wasm", "rescue.toml"]).expect(0, "play --runtime failing.wasm rescue.toml");
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn a_referendum_ships_a_correction_to_a_chain_that_has_no_sudo() {
    let files = [
        "governed.json",
        "governed-failing.wasm",
        "governed-corrected.wasm",
        "governed-rescue.toml",
    ];
    sandbox(&files).expect(0, "play --runtime governed-failing.wasm governed-rescue.toml");
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn upstreams_own_migration_pauses_no_block_and_ends_as_under_pallet_migrations() {
    let sandbox = sandbox(&["people.json", "people.wasm", "people-stock.wasm"]);
    let clear = r#"--call Identity.set_subs{"subs":[]} --senders Identity.IdentityOf"#;
    let run = |blob: &str, traffic: &str| {
        let run = sandbox.json(
            0,
            &format!("run --runtime {blob}.wasm --state people.json --export end.json {traffic}"),
        );
        (run, entries(&sandbox, &pallet_prefix("Identity")))
    };
    let ((stock, expected), (open, found)) =
        (run("people-stock", "--tx-per-block 4"), run("people", "--tx-per-block 4"));
    assert!(
        stock["paused_blocks"].as_u64() > Some(2) && expected.len() == 6_001 && found == expected
    );
    assert!(
        open["paused_blocks"] == 0
            && list(&open["blocks"]).iter().all(|it| it["transactions"]["included"] == 4)
    );

    let (busy, _) = run("people", &format!("--tx-per-block 8 {clear}"));
    let first = &busy["blocks"][0]["transactions"];
    assert!(first["held"].as_u64() > Some(0) && first["included"].as_u64() > Some(0), "{first}");
    assert_eq!(["failed", "dropped"].map(|it| sum(&busy, it)), [0, 0]);
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn the_list_of_what_stays_open_is_proved_and_is_suggested_where_there_is_none() {
    let sandbox = sandbox(&["people.json", "people.wasm", "people-stock.wasm", "people-open.wasm"]);
    let check = "check --state people.json --tx-per-block 4 --aftermath-blocks 3";
    sandbox
        .expect(0, &format!("{check} --runtime people.wasm --allow over-time --skip validators"));
    let verdict = sandbox.json(1, &format!("{check} --runtime people-open.wasm --only isolation"));
    assert_eq!(grave(&verdict), ["open-reaches-data"].into(), "{verdict:#}");

    let openness = &sandbox
        .json(0, &format!("{check} --runtime people-stock.wasm --only isolation"))["openness"];
    assert!(openness["must_wait"]["Identity"].is_string(), "{openness:#}");
    assert!(openness["unproven"]["MessageQueue"].is_string(), "{openness:#}");
    assert!(
        openness["rust"][1].as_str().unwrap().contains(r#"("Identity", &["Balances", "#),
        "{openness:#}"
    );
    assert!(
        (1..openness["transactions"].as_u64().unwrap())
            .contains(&openness["let_in"].as_u64().unwrap())
    );
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn prices_move_to_other_keys_while_sellers_raise_them() {
    let sandbox = sandbox(&["moved.wasm", "online.wasm"]);
    let prices = |blob: &str, traffic: &str| {
        let run = sandbox.json(
            0,
            &format!("run --runtime {blob}.wasm --state chain.json --export end.json {traffic}"),
        );
        let entries = entries(&sandbox, &Item::prefix_of("Shop", "Prices")).into_iter();
        let by_seller = entries.map(|[key, price]| {
            (
                *key.last_chunk::<32>().unwrap(),
                (key.len(), u64::from_le_bytes(price.try_into().unwrap())),
            )
        });
        (run, std::collections::BTreeMap::from_iter(by_seller))
    };
    let (_, unmoved) = prices("online", "--tx-per-block 0");
    let (run, moved) = prices("moved", &format!("--tx-per-block 8 {SELLERS}"));
    let blocks = list(&run["blocks"]);
    assert!(
        run["paused_blocks"] == 0 && blocks.iter().all(|it| it["transactions"]["included"] == 8)
    );
    assert!(
        moved.keys().eq(unmoved.keys())
            && moved.values().all(|(key_len, _)| *key_len == 72)
            && sum(&run, "failed") == 0
    );
    let raised: u64 = moved.values().zip(unmoved.values()).map(|(new, old)| new.1 - old.1).sum();
    let transfers =
        blocks.iter().flat_map(|it| list(&it["events"])).filter(|it| it["name"] == "Transfer");
    assert!(raised > 0 && raised == sum(&run, "included") - transfers.count() as u64);
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn a_correction_that_gives_up_a_move_fails_and_one_that_keeps_it_completes() {
    let sandbox = sandbox(&["moved.wasm", "moved-corrected.wasm", "online-corrected.wasm"]);
    // The refusal comes in the release's first block.
    let refused = "expect = { state = 'stuck', error = '*is half done*' }";
    for (correction, end) in
        [("moved", "[[step]]\nuntil = 'UpgradeCompleted'"), ("online", refused)]
    {
        let steps = [
            "upgrade = 'first'".into(),
            "produce = 2".into(),
            "call = 'force_set_cursor'\nargs.cursor = 'Stuck'".into(),
            format!("upgrade = 'second'\nruntime = '{correction}-corrected.wasm'\n{end}"),
        ];
        sandbox.write(
            "drill.toml",
            format!("start.state = 'chain.json'\n[[step]]\n{}", steps.join("\n[[step]]\n")),
        );
        sandbox.expect(0, "play --runtime moved.wasm drill.toml");
    }
}
