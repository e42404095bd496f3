use crate::sandbox::{Sandbox, list};
use mbm_primitives::Storage;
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

#[test]
fn the_first_line_and_the_page_say_whose_upgrade_ran() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 10 --blocks 0 --export other.json");
    sandbox.edit("other.json", |state| state.put(b":code", b"unreadable").unwrap());
    for command in ["run", "check --upgrade accounts --aftermath-blocks 1"] {
        let (text, _) =
            sandbox.expect(0, &format!("{command} --state other.json --report page.html"));
        let words = "demo chain, on a state that has another runtime.";
        assert!(text.lines().next().unwrap().ends_with(words), "{text}");
        assert!(std::fs::read_to_string(sandbox.path("page.html")).unwrap().contains(words));
        assert_eq!(
            sandbox.json(0, &format!("{command} --accounts 10"))["upgrade_of"],
            "mbm's demo chain"
        );
    }
}

#[test]
fn skips_are_counted_and_can_be_forbidden() {
    let (sandbox, two) = (Sandbox::new(), "check --accounts 10 --only plan,resume");
    let verdict = sandbox.json(0, &format!("{two} --allow unfit"));
    assert_eq!(
        (&verdict["skipped_checks"], &verdict["unmatched_allow"]),
        (&json!(13), &json!(["unfit"]))
    );
    assert!(
        sandbox
            .expect(0, &format!("{two} --allow unfit"))
            .0
            .contains("--allow unfit matches no finding")
    );
    sandbox.expect(0, &format!("{two} --require plan,resume"));
    let none = "check --accounts 0 --only plan,resume --require resume";
    assert_eq!(sandbox.json(1, none)["verdict"], "fail");
    sandbox.refuses(&format!("{two} --require decode"), "--require names `decode`");
}

#[test]
#[ignore = "needs public state files in the folder MBM_DATA"]
fn a_real_chains_state_does_not_make_the_demo_look_like_its_upgrade() {
    let sandbox = Sandbox::new().with_public("state/shiden.raw.json", "shiden.json");
    sandbox.refuses("check --state shiden.json", "there is no runtime to check");
    let (text, _) =
        sandbox.expect(0, "check --state shiden.json --upgrade accounts --only progress");
    assert!(text.lines().next().unwrap().contains("demo chain, and NOT of shiden"), "{text}");
}
