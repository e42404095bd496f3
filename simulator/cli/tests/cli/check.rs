use crate::sandbox::{Sandbox, list};
use serde_json::json;

const SMALL: &str = "--accounts 7000 --tx-per-block 10 --aftermath-blocks 5";

#[test]
fn the_sound_upgrades_pass_with_no_warning_and_the_faulty_ones_fail() {
    let sandbox = Sandbox::new();
    for upgrade in list(&sandbox.json(0, "upgrades")["upgrades"]) {
        let name = upgrade["name"].as_str().unwrap();
        let expected = match name {
            "accounts-reversible-failing" => json!("failed"),
            "faulty-twice" => json!("own-output"),
            "faulty-proof" => json!("undeclared-proof"),
            "faulty-one-block" => json!("over-limit"),
            "faulty-deadline" => json!("timed-out"),
            "faulty-order" => json!("diverges"),
            _ => json!(null),
        };
        let size =
            if name == "faulty-deadline" { "--accounts 13000 --only progress" } else { SMALL };
        let verdict =
            sandbox.json(i32::from(!expected.is_null()), &format!("check --upgrade {name} {size}"));
        assert_eq!(verdict["findings"][0]["name"], expected, "{name}: {:#}", verdict["findings"]);
    }
}

#[test]
fn a_finding_says_where_it_is_and_how_to_see_it_again() {
    let sandbox = Sandbox::new();
    let verdict = sandbox
        .json(1, &format!("check --upgrade faulty-twice {SMALL} --skip resume --report page.html"));
    let finding = &verdict["findings"][0];
    assert_eq!(
        [&finding["check"], &finding["severity"], &finding["migration"], &finding["item"]],
        ["ledger", "error", "merge-frozen", "System.Account"]
    );
    assert_eq!((&finding["block"], &finding["count"]), (&json!(2), &json!(2)));
    assert!(finding["key_name"].as_str().unwrap().starts_with("System.Account[0x"));
    assert!(list(&verdict["checks"]).contains(
        &json!({ "name": "resume", "status": "skipped", "reason": "it was not selected" })
    ));
    assert!(
        list(&verdict["ledger"])
            .iter()
            .any(|row| row["item"] == "Account" && row["rewritten"] == 7000)
    );

    let again = finding["reproduce"].as_str().unwrap().strip_prefix("mbm ").unwrap();
    assert_eq!(sandbox.json(1, again)["findings"], json!([finding]));
    sandbox.expect(0, &format!("{again} --allow own-output:System.Account"));
    assert!(sandbox.expect(2, "check --allow own-ouput").1.contains("did you mean own-output?"));
    let page = std::fs::read_to_string(sandbox.path("page.html")).unwrap();
    assert!(page.contains("ledger/own-output") && page.contains("<svg") && !page.contains("http"));
}

#[test]
fn text_from_input_stays_text_on_a_page() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 10 --blocks 0 --export <script>.json");
    sandbox.expect(0, "run --state <script>.json --report page.html");
    let page = std::fs::read_to_string(sandbox.path("page.html")).unwrap();
    assert!(page.contains("&lt;script&gt;.json") && !page.contains("<script"));
}
