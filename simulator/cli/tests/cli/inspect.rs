use crate::sandbox::{Sandbox, list};
use mbm_primitives::Storage;
use serde_json::json;

#[test]
fn every_key_is_accounted_for() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 4000 --blocks 1 --export half.json");
    sandbox.edit("half.json", |state| {
        state.put(b"\x1b[2Jstray", &[0; 9_000]).unwrap();
        state.put(b":heappages", &[0; 8]).unwrap();
        state.write_in(Some(b"kid"), b"key", Some(b"value")).unwrap();
    });
    let found = sandbox.json(0, "inspect half.json");
    assert!(list(&found["items"]).contains(
        &json!({ "pallet": "System", "item": "Account", "keys": 4000, "bytes": 4000 * 160 })
    ));
    assert_eq!(found["unowned"], json!({ "keys": 1, "bytes": 9_009 }));
    assert_eq!(found["child_tries"], json!([{ "name": "kid", "keys": 1, "bytes": 8 }]));
    assert_eq!(found["largest_values"][0]["bytes"], 9_000);
    assert_eq!(found["cursor"]["state"], "active");
    let keys = |name: &str| {
        list(&found[name]).iter().map(|group| group["keys"].as_u64().unwrap_or(1)).sum::<u64>()
    };
    assert_eq!(
        found["keys"],
        ["items", "well_known", "unowned_prefixes"].map(keys).iter().sum::<u64>()
            + found["versions"].as_object().unwrap().len() as u64
    );
    assert!(!sandbox.expect(0, "inspect half.json").0.contains('\x1b'));

    let report = sandbox.json(0, "run --state half.json --db chain");
    let found = sandbox.json(0, "inspect chain");
    assert_eq!(
        (&found["state_root"], &found["genesis_hash"]),
        (&report["state_root"], &json!(null))
    );
    assert_eq!((&found["cursor"], &found["historic"]), (&json!(null), &json!(["merge-frozen"])));
    assert_eq!(found["versions"]["System"], 1);
}

#[test]
fn a_forecast_agrees_with_the_runs() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 13000 --blocks 0 --export start.json");
    let paused = |upgrade| {
        sandbox.json(0, &format!("run --state start.json --tx-per-block 0 --upgrade {upgrade}"))["paused_blocks"].clone()
    };
    let forecast = sandbox.json(0, "forecast start.json System.Account");
    assert_eq!(
        (&forecast["keys"], &forecast["item_weight"]["proof_size"]),
        (&json!(13_000), &json!(2_603))
    );
    assert_eq!(forecast["blocks"], paused("accounts"));
    assert_eq!(
        forecast["measured"],
        json!({ "blocks": paused("accounts-packed"), "minutes": 0.2, "bound_by": "ref_time" })
    );

    let tight =
        sandbox.json(0, "forecast start.json System.Account --block-proof 500000 --item-micros 1");
    assert_eq!(
        tight["measured"]["blocks"],
        tight["proof_size"].as_u64().unwrap() / (400_000 - 70_766) + 1
    );
    assert_eq!(
        sandbox.json(1, "forecast start.json System.Account --item-proof 9000000")["blocks"],
        json!(null)
    );
    sandbox.refuses("forecast start.json system.accounts", "did you mean System.Account?");
    sandbox.refuses("forecast start.json System", "PALLET.ITEM");
}

#[test]
fn a_forecast_is_a_worst_case_only_with_a_bounded_type_or_a_given_weight() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --upgrade tour --accounts 4000 --blocks 0 --export state.json");
    let bounded = sandbox.json(0, "forecast state.json System.Account --block-seconds 0.5");
    assert_eq!(
        (&bounded["basis"], &bounded["item_weight"]["proof_size"]),
        (&"type".into(), &2_603.into())
    );
    assert_eq!(bounded["worst_case"]["minutes"], 2.0 * 0.5 / 60.0);

    let unbounded = "forecast state.json Names.NameOf";
    let least = sandbox.json(0, unbounded);
    assert!(least["worst_case"].is_null() && least["declared"]["blocks"] == least["blocks"]);
    assert!(!sandbox.expect(0, unbounded).0.to_lowercase().contains("worst case"));
    let given = sandbox.json(0, &format!("{unbounded} --item-weight 9_000_000,1000000"));
    assert_eq!(
        given["item_weight"],
        serde_json::json!({ "ref_time": 9_000_000, "proof_size": 1_000_000 })
    );
    assert!(given["worst_case"]["blocks"].as_u64() > least["blocks"].as_u64());
}

#[test]
fn a_corrupt_record_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 1 --blocks 0 --export state.json");
    let locks = mbm_migrations::records::LOCKS;
    sandbox.edit("state.json", |state| {
        mbm_primitives::Storage::put(state, locks.raw_key(), &[9]).unwrap()
    });
    let check = "check --upgrade accounts --state state.json";
    for command in ["inspect state.json", "run --state state.json", check] {
        sandbox.refuses(command, "the state's `Mbm.Locks` does not decode");
    }
}

#[test]
#[ignore = "needs public files in the folder MBM_DATA"]
fn files_as_people_come_by_them_give_their_root_or_say_what_they_are() {
    let sandbox = |name: &str| Sandbox::new().with_public(name, "file");
    let root = |name| sandbox(name).json(0, "inspect file")["state_root"].take();
    for name in ["awkward/log-line-first.json", "awkward/pairs.json", "awkward/pairs-reply.json"] {
        assert_eq!(root(name), root("state/mythos.raw.json"), "{name}");
    }
    assert_eq!(root("awkward/proxy.v2.snap"), root("state/proxy.v3.snap"));
    for command in ["inspect file", "diff file file", "run --state file"] {
        sandbox("awkward/rpc-error.json")
            .refuses(command, "RPC call is unsafe to be called externally");
        sandbox("awkward/lfs-pointer.json").refuses(command, "git lfs pull");
    }
}

#[test]
fn a_database_is_read_and_left_as_it_is() {
    let sandbox = Sandbox::new();
    let root = sandbox.json(0, "run --accounts 300 --db chain")["state_root"].take();
    std::fs::remove_file(sandbox.path("chain/lock")).unwrap();
    let path = sandbox.path("chain/chain.redb");
    let mut permissions = path.metadata().unwrap().permissions();
    permissions.set_readonly(true);
    std::fs::set_permissions(&path, permissions).unwrap();
    let seen = || (std::fs::read(&path).unwrap(), path.metadata().unwrap().modified().unwrap());
    let before = seen();
    assert_eq!(sandbox.json(0, "inspect chain")["state_root"], root);
    assert!(seen() == before && !sandbox.path("chain/lock").exists());
}
