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
