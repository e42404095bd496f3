//! Seeded mutants of a scenario and of an `mbm.toml` are played or refused, and never crash the command.

use crate::sandbox::Sandbox;
use std::collections::BTreeSet;

const SCENARIO: &str = r#"
start = { accounts = 9 , budget_percent = 50 , replicas = [ "one" ] }
names.bob = "0xeffb728943197fd12e694cbf3f3ede28fbf7498b0370c6dfa0013874b417c178"
[[step]]
store = "System.Account"
key = "$bob"
bytes = "0xbad0"
[[step]]
upgrade = "accounts"
expect.events = [ "*" , "*" , "*" , "*" ]
[[step]]
call = "force_set_active_cursor"
args = { index = 0 , inner_cursor = "$resume_cursor" }
expect.stored = { item = "System.Account" , key = "$bob" , exists = true }
"#;
const PROJECT: &str = r#"
accounts = 9
tx-per-block = 1
[check]
only = [ "plan" , "ledger" ]
deny-warnings = true
[[allow]]
finding = "entries-deleted:System.Account"
reason = "It"
[[diff.allow]]
item = "System.Account"
reason = "Too"
"#;
const ODD_WORDS: [&str; 14] = [
    "",
    "-1",
    "0",
    "1.5",
    "nan",
    "true",
    "\"\"",
    "\"$\"",
    "\"é\\u0000\"",
    "[]",
    "{}",
    "[[]]",
    "1979-05-27",
    "340282366920938463463374607431768211456",
];

/// The exit statuses of `command` on mutants of `text`, each of which has one word replaced.
fn statuses(name: &str, text: &str, command: &str) -> BTreeSet<Option<i32>> {
    let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(5));
    let spaced = text.replace('\n', " \n ");
    let words: Vec<_> = spaced.split(' ').collect();
    let values: Vec<_> =
        (1..words.len()).filter(|at| ["=", "["].contains(&words[at - 1])).collect();
    let play = |_| {
        let mut mutant = words.clone();
        let at = if random.u8(..4) == 0 {
            random.usize(..words.len())
        } else {
            values[random.usize(..values.len())]
        };
        mutant[at] = if random.bool() {
            ODD_WORDS[random.usize(..ODD_WORDS.len())]
        } else {
            words[values[random.usize(..values.len())]]
        };
        sandbox.write(name, mutant.join(" "));
        let output = sandbox.command(command).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() <= Some(2)
                && !message.contains("panicked")
                && !message.contains("overflowed"),
            "{mutant:?}\n{output:?}"
        );
        output.status.code()
    };
    (0..120).map(play).collect()
}

#[test]
fn a_mutated_scenario_is_played_or_refused() {
    let seen = statuses("drill.toml", SCENARIO, "play drill.toml");
    assert!(seen.contains(&Some(2)) && seen.len() > 1 && !seen.contains(&None), "{seen:?}");
}

#[test]
fn a_mutated_project_file_is_used_or_refused() {
    let seen =
        statuses("mbm.toml", PROJECT, "check --upgrade accounts --accounts 9 --aftermath-blocks 1");
    assert!(
        seen.contains(&Some(0)) && seen.contains(&Some(2)) && !seen.contains(&None),
        "{seen:?}"
    );
}
