use crate::sandbox::Sandbox;

#[test]
fn unusable_input_gets_one_sentence_with_what_to_do() {
    let sandbox = Sandbox::new();
    let files = [
        ("", "it is empty; give a raw chain spec"),
        (
            r#"{"genesis": {"raw": {"top": {"0x01": "0x"#,
            "it is cut short; download or export it again",
        ),
        (r#"{"genesis": {"runtimeGenesis": {}}}"#, "no raw state; make it raw with"),
        (
            r#"{"genesis": {"raw": {"top": {"0x01": "\u001b[2J"}}}}"#,
            r#""\u{1b}[2J" on line 1 is not hex"#,
        ),
    ];
    for (content, words) in files {
        sandbox.write("state.json", content);
        sandbox.refuses("run --state state.json --db chain", words);
        sandbox.refuses("inspect state.json", words);
    }
    assert!(!sandbox.path("chain").exists());
    sandbox.refuses("run --state missing.json", "; check the path");
    sandbox
        .refuses("run --upgrade acounts", "no upgrade named `acounts`; did you mean `accounts`?");
    sandbox.refuses("run --upgrade x", "no upgrade named `x`; choose one of accounts, ");
    sandbox.refuses("run --export nowhere/out.json", "cannot write nowhere/out.json");
    sandbox.refuses("run --state state.json --export ./state.json", "would replace");
    sandbox.refuses("run --accounts 1 --db state.json", "a database is a folder");
    sandbox.refuses("run --report state.json", "would replace");
    sandbox.refuses("run --export chain.redb", "would replace");
    sandbox.refuses("check --only plan --skip plan", "no check to run");
    sandbox.refuses("inspect .", "holds no database");
}

#[test]
fn a_closed_pipe_changes_nothing() {
    for arguments in ["run --accounts 10 --json", "run --accounts 10", "upgrades", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = Sandbox::new().command(arguments).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}
