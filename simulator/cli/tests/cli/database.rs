use crate::sandbox::{Sandbox, list};
use serde_json::Value;
use std::process::Stdio;
use std::time::Instant;

/// The one part of a result that says how it was asked for.
fn without_command(mut result: Value) -> Value {
    result["provenance"]["command"].take();
    result
}

#[track_caller]
fn result(sandbox: &Sandbox, status: i32, arguments: &str) -> Value {
    without_command(sandbox.json(status, arguments))
}

/// Kills the run at least 50 times, each after some share of the time that it takes whole.
fn survives_kills(run: &str, status: i32) {
    let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(8));
    let expected = result(&sandbox, status, run);
    let started = Instant::now();
    assert_eq!(result(&sandbox, status, &format!("{run} --db whole")), expected);
    let whole = started.elapsed();

    let (mut kills, mut chains) = (0, 0);
    while kills < 50 {
        chains += 1;
        let arguments = format!("{run} --db chain{chains}");
        for _ in 0..6 {
            let mut child = sandbox.command(&arguments).stdout(Stdio::null()).spawn().unwrap();
            std::thread::sleep(whole.mul_f64(random.f64() * 0.5));
            child.kill().unwrap();
            match child.wait().unwrap() {
                exit if exit.code() == Some(status) => break,
                exit => assert_ne!(exit.code(), Some(2), "the database was refused"),
            }
            kills += 1;
        }
        assert_eq!(result(&sandbox, status, &arguments), expected);
    }
}

#[test]
fn a_run_that_is_killed_at_any_moment_resumes_to_the_same_end() {
    survives_kills("run --upgrade tour --accounts 7000 --tx-per-block 40 --seed 3", 0);
}

#[test]
fn so_does_one_that_is_killed_during_its_rollback() {
    survives_kills("run --upgrade accounts-reversible-failing --accounts 9000 --tx-per-block 9", 1);
}

#[test]
fn a_database_resumes_reports_and_refuses_contradictions() {
    let sandbox = Sandbox::new();
    let first = result(&sandbox, 0, "run --accounts 4000 --seed 5 --blocks 1 --db chain");
    assert_eq!((first["outcome"].as_str(), list(&first["blocks"]).len()), (Some("stopped"), 1));
    sandbox.expect(0, "run --accounts 9 --blocks 0 --export other.json");
    for given in [
        "--accounts 4001",
        "--seed 6",
        "--tx-per-block 0",
        "--upgrade tour",
        "--state-version 0",
        "--state other.json",
    ] {
        sandbox.refuses(&format!("run --db chain {given}"), "was started with");
    }
    let held = mbm_state::database::Folder::lock(&sandbox.path("chain")).unwrap();
    sandbox.refuses("run --db chain", "another process is using it");
    drop(held);

    let expected = result(&sandbox, 0, "run --accounts 4000 --seed 5");
    assert_eq!(result(&sandbox, 0, "run --db chain"), expected);
    assert_eq!(result(&sandbox, 0, "run --db chain --accounts 4000"), expected);
    sandbox.write("chain/chain.redb", "not a database");
    sandbox.refuses("run --db chain", "it is damaged");
}

#[cfg(unix)]
#[test]
fn ctrl_c_stops_at_a_block_boundary() {
    use std::io::{BufRead, BufReader};
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("run --accounts 60000 --db chain --json");
    let mut child = command
        .env("RUST_LOG", "info")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The first block logs a line, and by then Ctrl-C is being caught.
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    crate::sandbox::press_ctrl_c(&child);
    let output = child.wait_with_output().unwrap();
    let stopped = without_command(serde_json::from_slice(&output.stdout).unwrap());
    assert_eq!((output.status.code(), stopped["outcome"].as_str()), (Some(130), Some("stopped")));
    assert_eq!(result(&sandbox, 0, "run --db chain --blocks 0"), stopped);
}
