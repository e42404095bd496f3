//! mbm's own pallets as Wasm, on the parachain that `frame/example-chain/build` makes.

use crate::sandbox::{Sandbox, grave, list};
use mbm_primitives::storage::{Item, pallet_prefix};
use serde_json::Value;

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
    assert!(
        scoped.contains("those who use Shop wait") && scoped.contains("held for a migration"),
        "{scoped}"
    );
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
    assert!(whole.contains("those who use Shop wait"), "{whole}");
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
        "scoped-race.wasm",
        "online-raw.wasm",
    ]);
    let check = format!(
        "check --state chain.json --tx-per-block 4 {SELLERS} --aftermath-blocks 3 --allow over-time --skip validators"
    );
    for blob in ["swapped", "scoped", "online"] {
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
