//! What format 1 wrote must be read, and what it promised must be written. See `../formats`.

use crate::sandbox::Sandbox;
use codec::Encode;
use mbm_primitives::storage::Item;
use serde_json::Value;
use std::path::{Path, PathBuf};

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1").join(name)
}

fn with_samples(names: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    names.iter().for_each(|(name, copy)| sandbox.write(copy, std::fs::read(sample(name)).unwrap()));
    sandbox
}

/// Weights may be corrected, and with them the number of blocks.
#[track_caller]
fn assert_same_entries(sandbox: &Sandbox, name: &str) {
    let per_block = ["Number", "Events", "BlockWeight"].map(|item| Item::prefix_of("System", item));
    let (actual, expected) =
        (sandbox.state("out.json"), mbm_state::file::load(sample(name), None).unwrap().state);
    let differing = actual
        .join(&expected)
        .find(|entry| entry.own != entry.other && per_block.iter().all(|key| key != entry.key));
    assert_eq!(differing, None, "{name}");
}

#[test]
fn states_in_mid_upgrade_go_on_to_the_same_end() {
    for name in ["online", "journal", "audit", "rollback", "stages", "context", "owned"] {
        let sandbox = with_samples(&[(&format!("states/{name}.json.gz"), "in.gz")]);
        sandbox.expect(
            i32::from(name == "rollback"),
            "run --state in.gz --tx-per-block 0 --export out.json",
        );
        assert_same_entries(&sandbox, &format!("states/{name}.end.json.gz"));
    }
}

#[test]
fn the_database_opens_with_its_blocks_and_its_pool() {
    let (sandbox, packed) = (Sandbox::new(), std::fs::File::open(sample("chain.redb.gz")).unwrap());
    std::fs::create_dir(sandbox.path("chain")).unwrap();
    let mut file = std::fs::File::create(sandbox.path("chain/chain.redb")).unwrap();
    std::io::copy(&mut mbm_state::file::Source::open(packed).unwrap(), &mut file).unwrap();
    let stored = sandbox.json(0, "run --db chain --blocks 0");
    assert_eq!(
        (&stored["upgrade"], &stored["blocks"][2]["transactions"]["waiting"]),
        (&"tour".into(), &6.into())
    );
    assert_eq!(sandbox.json(0, "run --db chain --export out.json")["outcome"], "completed");
    assert_same_entries(&sandbox, "chain.end.json.gz");
}

#[test]
fn a_snapshot_keeps_its_marks_and_its_block() {
    let found = with_samples(&[("../marks/partial.snap.gz", "partial")]).json(0, "inspect partial");
    assert_eq!((&found["state_kind"], &found["keys"]), (&"partial".into(), &5.into()));
    assert_eq!(
        found["block_hash"],
        "0x51b37fa5f0f97f4131d407a780e966e26ebbf4daf3a9bdff5a2e7737e05eaf95"
    );
}

#[test]
fn a_projects_settings_still_apply() {
    let verdict = with_samples(&[("../project/mbm.toml", "mbm.toml")]).json(0, "check");
    assert_eq!(verdict["findings"][0]["reason"], "It is the demo's example of this fault.");
}

#[test]
fn records_keep_their_types() {
    with_samples(&[("metadata.scale", "old.scale")]).expect(0, "diff old.scale stars");
}

#[test]
fn the_systems_calls_and_events_keep_their_bytes() {
    use mbm_runtime::TransactionFailure::{BadOrigin, Pallet, Storage};
    use mbm_runtime::system::{Call, Error, Event};
    let (text, bytes) = (|| String::from("a"), || vec![0xbb]);
    let calls = [
        Call::schedule_upgrade { name: text(), height: 7 },
        Call::cancel_upgrade,
        Call::set_storage { items: vec![(bytes(), vec![])] },
        Call::kill_storage { keys: vec![bytes()] },
        Call::throttle_upgrade { percent: 7 },
        Call::suspend_upgrade,
        Call::resume_upgrade,
        Call::abort_upgrade,
        Call::unlock { migration: bytes() },
    ];
    let events = [
        Event::ReleaseStarted { release: text() },
        Event::UpgradeScheduled { release: text(), height: 7 },
        Event::UpgradeCancelled { release: text() },
        Event::TransactionFailed { failure: BadOrigin },
        Event::TransactionFailed { failure: Pallet { index: 7, error: bytes() } },
        Event::TransactionFailed { failure: Storage { key: None, message: text() } },
        Event::MigrationEmitted { index: 7, topic: text(), data: bytes() },
        Event::UpgradeFault { migration: Some(bytes()), key: None, message: text(), cursor: None },
        Event::UpgradeRolledBack { release: text() },
        Event::HookHeld { pallet: text(), migration: bytes() },
    ];
    let hex = |bytes: Vec<u8>| mbm_primitives::Hex(&bytes).to_string()[2..].to_owned();
    assert_eq!(
        calls.map(|call| hex(call.encode())),
        ["00046107000000", "01", "020404bb00", "030404bb", "0407", "05", "06", "07", "0804bb"]
    );
    assert_eq!(
        events.map(|event| hex(event.encode())),
        [
            "000461",
            "01046107000000",
            "020461",
            "0300",
            "03010704bb",
            "0302000461",
            "0407000000046104bb",
            "050104bb00046100",
            "060461",
            "07046104bb"
        ]
    );
    assert_eq!(
        [
            Error::HeightNotInFuture,
            Error::NothingScheduled,
            Error::NotAShare,
            Error::NothingToAbort
        ]
        .encode(),
        [0, 1, 2, 3]
    );
}

#[test]
fn scenarios_still_play() {
    let output = Sandbox::new()
        .command("play")
        .args(["made-up.toml", "imported.toml"].map(sample))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// Each member of the sample `name` must be in `actual`. Each item of a list needs one like it.
#[track_caller]
pub fn assert_keeps_members(name: &str, actual: &Value) {
    fn lacks(pinned: &Value, actual: &Value) -> Option<String> {
        match (pinned, actual) {
            (Value::Object(pinned), Value::Object(actual)) => {
                pinned.iter().find_map(|(key, pinned)| {
                    actual
                        .get(key)
                        .map_or(Some(String::new()), |actual| lacks(pinned, actual))
                        .map(|path| format!(".{key}{path}"))
                })
            }
            (Value::Array(pinned), Value::Array(actual)) => pinned
                .iter()
                .position(|pinned| actual.iter().all(|actual| lacks(pinned, actual).is_some()))
                .map(|index| format!("[{index}]")),
            _ => {
                (std::mem::discriminant(pinned) != std::mem::discriminant(actual)).then(String::new)
            }
        }
    }
    let pinned =
        serde_json::from_slice(&std::fs::read(sample(&format!("json/{name}.json"))).unwrap())
            .unwrap();
    assert_eq!(lacks(&pinned, actual), None, "{name} is now {actual:#}");
}

#[test]
fn json_documents_keep_their_members() {
    let sandbox = with_samples(&[
        ("states/owned.json.gz", "owned.gz"),
        ("states/online.json.gz", "online.gz"),
    ]);
    sandbox.write("drill.toml", "[[step]]\nexpect.block = 7");
    for (name, status, arguments) in [
        ("run", 0, "run --accounts 3300 --tx-per-block 0 --replicas 1"),
        (
            "run-failed",
            1,
            "run --accounts 20 --tx-per-block 0 --upgrade accounts-reversible-failing",
        ),
        (
            "run-diverged",
            1,
            "run --accounts 200 --tx-per-block 0 --upgrade faulty-order --replicas 1",
        ),
        ("check", 1, "check --accounts 7000 --upgrade faulty-twice --only ledger"),
        ("inspect", 0, "inspect owned.gz"),
        ("forecast", 0, "forecast online.gz System.Account --item-proof 1000000"),
        ("diff", 1, "diff genesis slim --state online.gz"),
        ("upgrades", 0, "upgrades"),
        ("play", 1, "play drill.toml"),
    ] {
        let document = sandbox.json(status, arguments);
        assert_keeps_members(name, &document);
    }
}
