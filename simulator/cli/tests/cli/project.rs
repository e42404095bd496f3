//! `mbm.toml`.

use crate::sandbox::Sandbox;
use serde_json::json;

const SETTINGS: &str = r#"
state = "start.json"
tx-per-block = 0

[check]
upgrade = "faulty-twice"
only = ["ledger"]
deny-warnings = true
report = ["a.md", "a.html"]

[[allow]]
finding = "own-output:System.Account"
reason = "Each account is converted twice on purpose."

[[allow]]
finding = "overwritten"
reason = "Left from the last release."

[[diff.allow]]
item = "System.Account"
reason = "merge-frozen converts it."
"#;

fn project() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 7000 --blocks 0 --export start.json");
    sandbox.write("mbm.toml", SETTINGS);
    sandbox
}

#[test]
fn it_holds_arguments_and_reasons_and_a_stale_entry_is_reported() {
    let sandbox = project();
    let (text, notes) = sandbox.expect(0, "check");
    assert!(notes.contains("mbm.toml"));
    let [markdown, page] =
        ["a.md", "a.html"].map(|name| std::fs::read_to_string(sandbox.path(name)).unwrap());
    for form in [text, markdown, page] {
        assert!(
            form.contains("twice on purpose.")
                && form.contains("(Left from the last release.), which matches no finding"),
            "{form}"
        );
    }
    let verdict = sandbox.json(0, "check");
    assert_eq!(verdict["findings"][0]["reason"], "Each account is converted twice on purpose.");
    assert_eq!(verdict["unmatched_allow"], json!(["overwritten"]));
    assert!(sandbox.expect(0, "diff genesis accounts").0.contains("merge-frozen converts it."));
    sandbox.expect(1, "diff genesis accounts --no-config");

    // The command that repeats it does not depend on the file.
    sandbox.write("mbm.toml", "broken");
    let again = verdict["provenance"]["command"].as_str().unwrap().strip_prefix("mbm ").unwrap();
    let repeated = sandbox.json(0, again);
    assert_eq!(
        (&repeated["ledger"], &repeated["provenance"]),
        (&verdict["ledger"], &verdict["provenance"])
    );
}

#[test]
fn what_is_typed_wins_and_paths_are_the_files_own() {
    let sandbox = project();
    let typed = sandbox.json(0, "check --accounts 5 --upgrade accounts");
    assert_eq!(
        (&typed["upgrade"], &typed["changes"][1]["item"]),
        (&json!("accounts"), &json!("System.Account"))
    );

    std::fs::create_dir_all(sandbox.path("a/b")).unwrap();
    let below = |arguments| {
        String::from_utf8(
            sandbox.command(arguments).current_dir(sandbox.path("a/b")).output().unwrap().stdout,
        )
        .unwrap()
    };
    assert!(
        !below("run --blocks 0 --accounts 1").contains("tx-per-block"),
        "outside a repository, no other folder counts"
    );
    assert!(below("run --blocks 0 --config ../../mbm.toml").contains("--state=../../start.json"));
    std::fs::create_dir(sandbox.path(".git")).unwrap();
    assert!(below("run --blocks 0").contains("--state=../../start.json"));
}

#[test]
fn it_reads_the_same_however_it_was_saved() {
    let sandbox = Sandbox::new();
    let text = "accounts = 1_0 # few\r\n[run]\r\nblock_time = 0.0\r\ninitial-ctx = {}\r\n";
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [Vec::from(text), format!("\u{feff}{text}").into(), utf16] {
        sandbox.write("mbm.toml", bytes);
        assert_eq!(sandbox.json(0, "run")["migrations"][0]["items"], 10);
    }
}

#[test]
fn a_mistake_is_named_with_its_line_and_no_credential() {
    let sandbox = Sandbox::new();
    for (text, words) in [
        ("\nacounts = 1", "mbm.toml:2: there is no key named `acounts`; did you mean `accounts`?"),
        ("[run]\nonly = 'plan'", "no key named `only`"),
        (
            "[check]\nonly = ['plan', 'legder']",
            "mbm.toml:2: `only` cannot have this value: choose from plan,",
        ),
        ("seed = [1]", "one value"),
        ("deny-warnings = 'yes'", "true or false"),
        ("allow = ['overwritten']", "each with `finding` and `reason`"),
        ("[[allow]]\nfinding = 'overwritten'", "needs `reason`"),
        ("[[allow]]\nfinding = 'overwritten'\nreason = ' '", "says why"),
        ("[[allow]]\nfinding = 'overwriten'\nreason = 'a'", "did you mean overwritten?"),
        ("format = 2", "newer mbm"),
        ("state = 'x", "not valid TOML"),
        ("at = 'ws://a:SECRET@127.0.0.1:1'", "a block's hash"),
        ("'ws://a:SECRET@127.0.0.1:1' = 1", "there is no key"),
        ("state = 'xs://a:SECRET@127.0.0.1:1'", "URL"),
    ] {
        sandbox.write("mbm.toml", text);
        sandbox.refuses("run", words);
        assert!(!sandbox.expect(2, "check").1.contains("SECRET"));
    }
    let show = "run --no-config --accounts 1 --show ws://a:SECRET@127.0.0.1:1";
    assert!(!sandbox.expect(2, show).1.contains("SECRET"));
    sandbox.refuses("run --config absent.toml", "absent.toml: cannot read it");
    sandbox.write("mbm.toml", "broken");
    sandbox.expect(0, "check --help");
}
