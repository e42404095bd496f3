//! Faults that FRAME only logs. The command line must own the process's logger in order to see
//! them, so this program runs itself as a user's binary.

#[allow(dead_code, missing_docs, reason = "the other tests use the rest")]
#[path = "bridge/farm.rs"]
mod farm;
#[allow(dead_code, unused_imports, unused_macros, reason = "the benchmark uses the rest")]
#[path = "../examples/side_by_side/reference.rs"]
mod reference;

use std::process::{Command, ExitCode};

const AS_BINARY: &str = "MBM_TEST_AS_BINARY";

fn main() -> ExitCode {
    if std::env::var_os(AS_BINARY).is_some() {
        return mbm_simulator::main(farm::upgrade(farm::Twist::OnlyLogged, false));
    }
    let arguments = "check --only aftermath,invariants --tx-per-block 2 --aftermath-blocks 2";
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output = command.env(AS_BINARY, "1").args(arguments.split(' ')).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("error aftermath/unreadable") && text.contains("0x7363617265"), "{text}");
    let has_messages = text.contains("no hay") && text.contains("no straw");
    assert_eq!(has_messages, cfg!(feature = "try-runtime"), "{text}");
    ExitCode::SUCCESS
}
