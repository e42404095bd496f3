//! Times whole processes. A benchmark runs its own executable again, as the one that does the work.
//!
//! The command `workload` calls `measure_mbm`. The child finds its role in an environment variable,
//! and reports its peak memory and disk as the last line of standard error.

use mbm_simulator::state::memory;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, fs, io};

const ROLE: &str = "MBM_BENCH_ROLE";
const TICK: Duration = Duration::from_millis(10);
const TICKS_PER_DISK_SAMPLE: u64 = 200;

static PEAK_BYTES: AtomicU64 = AtomicU64::new(0);
static PEAK_DISK_BYTES: AtomicU64 = AtomicU64::new(0);

/// What a process took.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// From its start to its exit.
    pub seconds: f64,
    /// Its peak anonymous memory, in millions of bytes. Only Linux reports it.
    pub megabytes: f64,
    /// The most that it had spilled to disk at one time.
    pub disk_megabytes: f64,
}

/// The role that [`measure`] gave this process, if it started it. Such a worker watches its own peaks from
/// here on, since Linux keeps only one that counts mapped files too.
pub fn role() -> Option<String> {
    let role = env::var(ROLE).ok()?;
    std::thread::spawn(|| {
        for tick in 0u64.. {
            PEAK_BYTES.fetch_max(memory::used_bytes().unwrap_or(0), Relaxed);
            tick.is_multiple_of(TICKS_PER_DISK_SAMPLE)
                .then(|| PEAK_DISK_BYTES.fetch_max(spilled_bytes(), Relaxed));
            std::thread::sleep(TICK);
        }
    });
    Some(role)
}

/// Every spilled file is mapped whole.
fn spilled_bytes() -> u64 {
    let len = |line: &str| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        Some(u64::from_str_radix(end, 16).ok()? - u64::from_str_radix(start, 16).ok()?)
    };
    let mappings = fs::read_to_string("/proc/self/maps").unwrap_or_default();
    mappings.lines().filter(|line| line.contains("/mbm/spill/")).filter_map(len).sum()
}

/// Prints this process's peaks to standard error. A worker must call this last, because `measure` reads the
/// last line.
pub fn report_memory() {
    eprintln!("{} {}", PEAK_BYTES.load(Relaxed), PEAK_DISK_BYTES.load(Relaxed));
}

/// Runs this executable again in `role`.
pub fn measure(role: &str, arguments: &[&str]) -> io::Result<Cost> {
    run(&mut Command::new(env::current_exe()?), role, arguments)
}

/// The same, with its cache in `folder`.
pub fn measure_in(folder: &std::path::Path, role: &str, arguments: &[&str]) -> io::Result<Cost> {
    run(
        Command::new(env::current_exe()?).env("XDG_CACHE_HOME", folder.canonicalize()?),
        role,
        arguments,
    )
}

fn run(worker: &mut Command, role: &str, arguments: &[&str]) -> io::Result<Cost> {
    let start = Instant::now();
    let output = worker.env(ROLE, role).args(arguments).stdout(Stdio::null()).output()?;
    let (seconds, log) = (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
    let megabytes = |bytes: &str| bytes.parse::<f64>().ok().map(|bytes| bytes / 1e6);
    let peaks = log
        .lines()
        .last()
        .and_then(|line| line.split_once(' '))
        .filter(|_| output.status.success());
    let peaks = peaks.and_then(|(memory, disk)| megabytes(memory).zip(megabytes(disk)));
    let (megabytes, disk_megabytes) =
        peaks.ok_or_else(|| io::Error::other(format!("the {role} worker failed: {log}")))?;
    Ok(Cost { seconds, megabytes, disk_megabytes })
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
