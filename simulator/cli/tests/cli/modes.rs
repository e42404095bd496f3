use crate::sandbox::{Sandbox, list};
use mbm_primitives::storage::Item;

#[test]
fn users_never_wait_for_an_online_or_an_unrelated_migration() {
    for arguments in ["accounts-online --accounts 9000", "tour-scoped --accounts 30000"] {
        let report = Sandbox::new().json(0, &format!("run --upgrade {arguments}"));
        let blocks = list(&report["blocks"]);
        assert!(report["paused_blocks"] == 0 && blocks.len() > 3, "{arguments}");
        for transactions in blocks.iter().map(|block| &block["transactions"]) {
            assert_eq!(
                [&transactions["included"], &transactions["failed"], &transactions["waiting"]],
                [100, 0, 0]
            );
        }
    }
}

#[test]
fn a_failed_reversible_upgrade_leaves_every_key_as_it_was_and_a_corrected_one_follows() {
    let sandbox = Sandbox::new();
    for accounts in [0, 1, 6000] {
        sandbox.expect(0, &format!("run --accounts {accounts} --blocks 0 --export start.json"));
        // Real chains have no record of this chain's releases.
        sandbox.edit("start.json", |state| {
            mbm_primitives::Storage::remove(state, &Item::prefix_of("System", "LastRuntimeUpgrade"))
                .unwrap()
        });
        let failing = "run --upgrade accounts-reversible-failing --state start.json";
        assert_eq!(
            sandbox.json(1, &format!("{failing} --tx-per-block 0 --export out.json"))["outcome"],
            "rolled_back"
        );
        let (before, after) = (sandbox.state("start.json"), sandbox.state("out.json"));
        let changed: Vec<_> =
            before.join(&after).filter(|it| it.own != it.other).map(|it| it.key).collect();
        let mut every_block =
            ["Number", "Events", "BlockWeight"].map(|item| Item::prefix_of("System", item));
        every_block.sort();
        assert_eq!(changed, every_block);

        let with_users = sandbox.json(1, failing);
        let last = &list(&with_users["blocks"]).last().unwrap()["transactions"];
        assert!(
            last["waiting"] == 0 && last["failed"] == 0 && (accounts == 0 || last["included"] != 0),
            "{last}"
        );

        let corrected = sandbox
            .json(0, "run --upgrade accounts-reversible --state out.json --export done.json");
        assert_eq!(list(&corrected["migrations"]).len(), 2);
        let left = sandbox.json(0, "inspect done.json");
        assert!(
            list(&left["items"]).iter().all(|item| item["pallet"] != "Mbm")
                && left["unowned"]["keys"] == 0,
            "{left:#}"
        );
    }
}

#[test]
fn a_context_that_failed_safely_is_resumed_from_the_one_given() {
    let sandbox = Sandbox::new();
    let run = |factor: u64| {
        format!(
            r#"run --upgrade tour-scoped --accounts 200 --db chain --initial-ctx {{"redenominate":{{"factor":{factor}}}}}"#
        )
    };
    assert!(sandbox.expect(1, &run(u64::MAX)).0.contains("kept off the data"));
    assert_eq!(sandbox.json(0, &run(7))["outcome"], "completed");
}
