//! A user's own binary, for what the demo cannot show. This program runs itself as that binary.

use mbm_runtime::prelude::*;
use serde_json::Value;
use std::process::{Command, ExitCode};
use std::time::Duration;

const AS_BINARY: &str = "MBM_TEST_AS_BINARY";

/// Takes three blocks, unless it spins in the second.
struct Countdown {
    spins: bool,
}

impl SteppedMigration for Countdown {
    type Cursor = u8;

    fn id(&self) -> Vec<u8> {
        b"countdown".into()
    }

    fn step(&self, cursor: Option<u8>, _: &mut StepContext) -> Result<Step<u8>, Error> {
        while self.spins && cursor.is_some() {
            std::hint::spin_loop();
        }
        Ok(cursor.unwrap_or(2).checked_sub(1).map_or(Step::Done, Step::Continue))
    }
}

fn chain() -> Chain {
    Chain::new(Release::new("old", 1))
        .block_interval(Duration::from_millis(500))
        .upgrade(Release::new("sound", 2).stepped(Countdown { spins: false }))
        .upgrade(Release::new("spinning", 2).stepped(Countdown { spins: true }))
        .upgrade(Release::new("again", 3).follows("sound").stepped(Countdown { spins: false }))
}

#[track_caller]
fn text(status: i32, arguments: &str) -> String {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output = command.env(AS_BINARY, "1").args(arguments.split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn json(status: i32, arguments: &str) -> Value {
    serde_json::from_str(&text(status, &format!("{arguments} --json"))).unwrap()
}

fn minutes_follow_the_chains_block_interval() {
    for command in ["run", "check --allow writes-nothing"] {
        let result = json(0, command);
        assert_eq!(
            (&result["paused_blocks"], &result["paused_minutes"]),
            (&3.into(), &0.025.into())
        );
    }
}

fn a_step_that_never_returns_ends_the_command_with_its_name_and_its_block() {
    for command in ["run", "check"] {
        let result = json(1, &format!("{command} --upgrade spinning --stall-seconds 1"));
        let error = result["error"].as_str().unwrap();
        assert!(
            error.starts_with("migration `countdown` has run for 1 second in block 2"),
            "{error}"
        );
    }
}

fn run_says_that_it_skipped_a_migration_also_from_a_database() {
    let folder = tempfile::tempdir().unwrap();
    let [state, db] =
        ["state.json", "chain"].map(|name| folder.path().join(name).display().to_string());
    json(0, &format!("run --export {state}"));
    for _ in 0..2 {
        let again = format!("run --upgrade again --state {state} --db {db}");
        assert_eq!(json(0, &again)["skipped_migrations"][0], "countdown");
        assert!(text(0, &again).contains("Migration `countdown` was skipped"));
    }
}

fn main() -> ExitCode {
    if std::env::var_os(AS_BINARY).is_some() {
        return mbm_simulator::main(chain());
    }
    minutes_follow_the_chains_block_interval();
    a_step_that_never_returns_ends_the_command_with_its_name_and_its_block();
    run_says_that_it_skipped_a_migration_also_from_a_database();
    ExitCode::SUCCESS
}
