//! Times whole processes. A benchmark runs its own executable again, as the one that does the work.
//!
//! The command `workload` calls `measure_mbm`. The child finds its role in an environment variable,
//! and reports its peak memory as the last line of standard error.

use std::process::{Command, Stdio};
use std::time::Instant;
use std::{env, fs, io};

const ROLE: &str = "MBM_BENCH_ROLE";

/// What a process took.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// From its start to its exit.
    pub seconds: f64,
    /// Its peak resident memory, in millions of bytes. Only Linux reports it.
    pub megabytes: f64,
}

/// The role that [`measure`] gave this process, if it started it.
pub fn role() -> Option<String> {
    env::var(ROLE).ok()
}

/// Prints this process's peak memory, in KiB, to standard error. A worker must call this last,
/// because `measure` reads the last line.
pub fn report_memory() {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    eprintln!("{}", peak.unwrap_or("NaN").trim());
}

/// Runs this executable again in `role`.
pub fn measure(role: &str, arguments: &[&str]) -> io::Result<Cost> {
    let start = Instant::now();
    let output = Command::new(env::current_exe()?)
        .env(ROLE, role)
        .args(arguments)
        .stdout(Stdio::null())
        .output()?;
    let (seconds, log) = (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
    let kibibytes = log
        .lines()
        .last()
        .and_then(|line| line.parse::<f64>().ok())
        .filter(|_| output.status.success());
    let kibibytes =
        kibibytes.ok_or_else(|| io::Error::other(format!("the {role} worker failed: {log}")))?;
    Ok(Cost { seconds, megabytes: kibibytes * 1024.0 / 1e6 })
}

/// Runs an `mbm` command on made-up accounts with no traffic, in the role `mbm`.
pub fn measure_mbm(command: &str, accounts: u64, on_disk: bool) -> io::Result<Cost> {
    let (count, folder) = (accounts.to_string(), tempfile::tempdir()?);
    let (mut arguments, path) = (
        vec![command, "--accounts", &count, "--tx-per-block", "0"],
        folder.path().to_string_lossy(),
    );
    if on_disk {
        arguments.extend(["--db", &path]);
    }
    measure("mbm", &arguments)
}

/// The run with the median time, out of three.
pub fn median(mut run: impl FnMut() -> io::Result<Cost>) -> io::Result<Cost> {
    let mut costs = [run()?, run()?, run()?];
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    Ok(costs[1])
}
