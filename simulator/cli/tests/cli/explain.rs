//! `mbm explain`, and the help.

use crate::sandbox::Sandbox;

#[test]
fn a_finding_is_explained_under_each_name_that_a_result_prints() {
    let sandbox = Sandbox::new();
    let (text, _) = sandbox.expect(0, "explain entries-deleted");
    for words in [
        "its owners lose it",
        "An error or a warning of the check `ledger`",
        "Example",
        "To do (error)",
        "--allow entries-deleted",
    ] {
        assert!(text.contains(words), "{words}\n{text}");
    }
    for name in ["ledger/entries-deleted", "entries-deleted:Shop.Prices"] {
        assert_eq!(sandbox.expect(0, &format!("explain {name}")).0, text);
    }
    assert_eq!(sandbox.json(0, "explain entries-deleted")["findings"][0]["check"], "ledger");
    assert!(!sandbox.expect(0, "explain no-deadline").0.contains("--allow"));
    assert!(sandbox.expect(2, "explain entry-deleted").1.contains("did you mean entries-deleted?"));

    // The entry that it offers is one that `check` takes.
    sandbox.write("mbm.toml", &text[text.find("  [[allow]]").unwrap()..]);
    let (result, _) = sandbox.expect(0, "check --upgrade accounts --accounts 9 --only ledger");
    assert!(result.contains("The project allows `entries-deleted`"), "{result}");
}

#[test]
fn a_result_says_how_to_allow_an_error_and_ends_with_its_verdict() {
    let check =
        "check --accounts 7000 --upgrade faulty-twice --only ledger --allow own-output:System";
    let (result, _) = Sandbox::new().expect(1, check);
    for words in ["allow it as `own-output:System.Account`", "write `own-output:System.Account`"] {
        assert!(result.contains(words), "{result}");
    }
    assert!(result.lines().last().unwrap().starts_with("Not safe"), "{result}");
}

#[test]
fn the_manual_lists_the_findings_as_explain_does() {
    let page = include_str!("../../../../docs/findings.md");
    assert!(
        Sandbox::new().expect(0, "explain --markdown").0 == page,
        "run `mbm explain --markdown > docs/findings.md`"
    );
}

#[test]
fn help_starts_with_the_five_flags_that_most_people_need() {
    for (command, first) in [("check", "--runtime"), ("run", "--runtime"), ("fork", "--state")] {
        let (help, _) = Sandbox::new().expect(0, &format!("{command} --help"));
        let flags = help.split("\n\n").find(|it| it.starts_with("Options:")).unwrap().lines();
        let flags = Vec::from_iter(
            flags.filter_map(|it| it.split_whitespace().next().filter(|it| it.starts_with("--"))),
        );
        assert!(flags[0] == first && flags.len() == 5, "{help}");
    }
}
