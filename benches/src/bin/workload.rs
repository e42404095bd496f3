//! Times the `mbm` command as a whole process, at a size and at ten times that size.
//!
//! Through `process`, this executable runs itself again as the `mbm` command. The table shows each
//! time beside `hashing_floor`, the time that the hashing alone would take.

use mbm_benches::{hashing_floor, process};
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    if process::role().is_some() {
        let status = mbm_simulator::main(mbm_demo::chain());
        process::report_memory();
        return Ok(status);
    }
    let size: u64 = std::env::args().nth(1).map_or(Ok(1_000_000), |size| size.parse())?;
    let rows = [
        ("run", size, false),
        ("run", size, true),
        ("check", size, false),
        ("run", 10 * size, false),
    ];
    println!("command        accounts  seconds   floor      MB  time ratio  memory ratio");
    let mut first = None;
    for (command, accounts, on_disk) in rows {
        let cost = process::median(|| process::measure_mbm(command, accounts, on_disk))?;
        let (first, floor) = (*first.get_or_insert(cost), hashing_floor(accounts).as_secs_f64());
        let name = format!("{command}{}", if on_disk { " --db" } else { "" });
        let (time, memory) = (cost.seconds / first.seconds, cost.megabytes / first.megabytes);
        println!(
            "{name:<10}{accounts:>13}{:>9.2}{floor:>8.2}{:>8.0}{time:>12.1}{memory:>14.1}",
            cost.seconds, cost.megabytes
        );
    }
    Ok(ExitCode::SUCCESS)
}
