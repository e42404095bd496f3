//! Times the `mbm` command as a whole process, on states of several sizes.
//!
//! `workload [ACCOUNTS [LARGE [IN_FILE]]]` takes the numbers of accounts in the small state, in the large one, and
//! in the snapshot file. A size of 0 leaves its rows out. Through `process`, this executable runs itself again
//! as the `mbm` command.

use mbm_benches::hashing_floor;
use mbm_benches::process::{self, Cost};
use mbm_simulator::state::file::write_snapshot;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Fault = Box<dyn std::error::Error>;

fn size(position: usize, default: u64) -> Result<u64, Fault> {
    Ok(std::env::args().nth(position).map_or(Ok(default), |size| size.parse())?)
}

fn work(role: &str) -> Result<ExitCode, Fault> {
    if role == "mbm" {
        return Ok(mbm_simulator::main(mbm_demo::chain()));
    }
    let path = std::env::args().nth(2).ok_or("the snapshot needs a path")?;
    write_snapshot(&mbm_benches::accounts(size(1, 0)?), std::fs::File::create_new(path)?)?;
    Ok(ExitCode::SUCCESS)
}

fn main() -> Result<ExitCode, Fault> {
    if let Some(role) = process::role() {
        return work(&role).inspect(|_| process::report_memory());
    }
    let (small, large, in_file) = (size(1, 1_000_000)?, size(2, 40_000_000)?, size(3, 10_000_000)?);
    println!(
        "the hashing floor for {small} accounts is {:.2} s",
        hashing_floor(small).as_secs_f64()
    );
    println!("command                 accounts  seconds      MB  disk MB  time for each account");
    let mut first = None;
    let mut print = |name: &str, accounts: u64, Cost { seconds, megabytes, disk_megabytes }| {
        let each = seconds / accounts as f64;
        let ratio = each / *first.get_or_insert(each);
        println!(
            "{name:<22}{accounts:>10}{seconds:>9.2}{megabytes:>8.0}{disk_megabytes:>9.0}{ratio:>23.2}"
        );
    };
    for (name, command, on_disk) in
        [("run", "run", false), ("run --db", "run", true), ("check", "check", false)]
    {
        print(name, small, process::median(|| process::measure_mbm(command, small, on_disk))?);
    }
    if in_file > 0 {
        let folder = tempfile::tempdir_in(".")?;
        let file = &*folder.path().join("state.snap").to_string_lossy().into_owned();
        process::measure("snapshot", &[&in_file.to_string(), file])?;
        let run = ["run", "--tx-per-block", "0", "--state", file];
        let measure = |arguments: &[&str]| process::measure_in(folder.path(), "mbm", arguments);
        print("inspect FILE", in_file, measure(&["inspect", file])?);
        print("inspect FILE, again", in_file, measure(&["inspect", file])?);
        print("run FILE, no block", in_file, measure(&[&run[..], &["--blocks", "0"]].concat())?);
        print("run FILE", in_file, measure(&run)?);
    }
    for command in ["run", "check"].into_iter().filter(|_| large > 0) {
        print(command, large, process::measure_mbm(command, large, false)?);
    }
    Ok(ExitCode::SUCCESS)
}
