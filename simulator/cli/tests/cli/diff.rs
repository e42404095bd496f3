use crate::sandbox::{Sandbox, list};
use serde_json::Value;

/// `Pallet.Item kind`, for each change that needs attention.
fn urgent(document: &Value) -> Vec<String> {
    let changes =
        list(&document["changes"]).iter().filter(|change| change["needs_attention"] == true);
    changes
        .map(|change| {
            format!("{}.{} {}", change["pallet"], change["item"], change["kind"]).replace('"', "")
        })
        .collect()
}

#[test]
fn linked_releases_are_compared_and_a_state_is_counted() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --upgrade tour --accounts 100 --blocks 0 --export start.json");
    let found = sandbox.json(1, "diff genesis accounts");
    assert_eq!(urgent(&found), ["System.Account renamed"]);
    assert_eq!(found["changes"][0]["path"], "value.data.misc_frozen");
    sandbox.expect(0, "diff genesis accounts --allow System.Account");

    let found = sandbox.json(1, "diff market tour --state start.json");
    let fee = list(&found["changes"]).iter().find(|change| change["item"] == "Fee").unwrap();
    assert_eq!([&fee["kind"], &fee["old"], &fee["new"]], ["breaking", "u32", "u128"]);
    assert_eq!([&fee["entries"], &fee["undecodable"]], [1, 1]);
    assert!(urgent(&found).contains(&"Lottery.Tickets removed".into()));
    sandbox.refuses("diff genesis acounts", "did you mean accounts?");
    sandbox.refuses("diff genesis start.json", "no runtime");
}

#[test]
#[ignore = "needs public metadata files in the folder MBM_DATA"]
fn polkadots_upgrades_give_what_their_migrations_say() {
    let compare = |status, old: &str, new: &str| {
        let [old, new] = [old, new].map(|name| format!("metadata/polkadot-{name}"));
        Sandbox::new()
            .with_public(&old, "old")
            .with_public(&new, "new")
            .json(status, "diff old new")
    };
    assert!(
        urgent(&compare(1, "9370.v14.json", "9420.v14.json"))
            .contains(&"System.Account renamed".into())
    );
    let found = urgent(&compare(1, "1001003.v14.json", "1002000.v14.json"));
    for expected in [
        "Identity.IdentityOf breaking",
        "Session.NextKeys breaking",
        "Configuration.ActiveConfig breaking",
        "ImOnline.Keys removed",
    ] {
        assert!(found.contains(&expected.into()), "{found:?}");
    }
    assert!(urgent(&compare(0, "1001002.v14.json", "1001003.v14.json")).is_empty());
    for [old, new] in [["v14.json", "v16.scale"], ["v16.scale", "v14.json"]] {
        let same = compare(0, &format!("1007001.{old}"), &format!("1007001.{new}"));
        assert!(list(&same["changes"]).is_empty() && list(&same["interface"]).is_empty());
        assert!(same["interface_unchecked"].to_string().contains("V14 lacks"));
    }
    // Its session keys lost a member.
    let version = &compare(1, "1001003.v14.json", "1002000.v14.json")["transaction_version"];
    assert_eq!(*version, serde_json::json!({ "old": 25, "new": 25, "must_rise": true }));
}

#[test]
#[ignore = "needs public metadata files in the folder MBM_DATA"]
fn a_large_release_fits_a_screen_and_loses_no_item() {
    let sandbox = Sandbox::new()
        .with_public("metadata/polkadot-1001003.v14.json", "old")
        .with_public("metadata/polkadot-1002000.v14.json", "new");
    let (text, _) = sandbox.expect(1, "diff old new");
    assert!(text.starts_with("From polkadot 1001003 to polkadot 1002000: "), "{text}");
    assert!(
        text.lines().count() <= 60 && text.lines().all(|line| line.chars().count() <= 100),
        "{text}"
    );
    for change in list(&sandbox.json(1, "diff old new")["changes"])
        .iter()
        .filter(|it| it["needs_attention"] == true)
    {
        let [pallet, item] = ["pallet", "item"].map(|name| change[name].as_str().unwrap());
        assert!(
            text.contains(&if change["pallet_removed"] == true {
                item.into()
            } else {
                format!("{pallet}.{item}")
            }),
            "{item}"
        );
    }
}

#[test]
fn items_with_entries_come_first_and_a_removed_pallet_is_one_row() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --upgrade tour --accounts 100 --blocks 0 --export full.json");
    sandbox.expect(0, "run --accounts 100 --blocks 0 --export bare.json");
    let (text, _) =
        sandbox.expect(1, "diff market tour --state full.json --report a.md --report a.html");
    let line = |words| text.lines().position(|line| line.contains(words)).expect(&text);
    assert!(
        line("Lottery (the pallet)") < line(".Fee") && line(".Fee") < line("Added: "),
        "{text}"
    );
    assert!(text.contains("check --runtime") && text.matches("Lottery").count() == 1, "{text}");
    for name in ["a.md", "a.html"] {
        assert!(
            std::fs::read_to_string(sandbox.path(name)).unwrap().contains("Lottery (the pallet)")
        );
    }
    let (text, _) = sandbox.expect(1, "diff market tour --state bare.json");
    assert!(text.contains("empty in this state") && !text.contains("breaking"), "{text}");
}

#[test]
fn an_allowance_that_excuses_nothing_is_reported() {
    let (sandbox, command) =
        (Sandbox::new(), "diff genesis accounts --allow System.Account --allow Sytem");
    assert_eq!(sandbox.json(0, command)["unmatched_allow"], serde_json::json!(["Sytem"]));
    assert!(sandbox.expect(0, command).0.contains("--allow Sytem matches no change"));
}
