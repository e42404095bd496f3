//! The accounts workload on the reference stack and on mbm, each as a whole process.
//!
//! `cargo run --release --example side_by_side [ACCOUNTS]`
//!
//! Both record a proof and compute a root in every block. The reference gets 10,000 accounts a
//! block, which spares it two thirds of mbm's blocks. Both use the same allocator.

mod reference;

use frame_support::{migrations::FreezeChainOnFailedMigration, weights::Weight};
use mbm_benches::{hashing_floor, process};
use reference::{Node, PlainMergeFrozen, bare_runtime};
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

frame_support::parameter_types! {
    /// A service weight in which time binds.
    pub const TenThousandAccounts: Weight = Weight::from_parts(1_350_200_000_000, u64::MAX / 2);
}

bare_runtime!(stock, pallet_migrations, {
    type RuntimeEvent = RuntimeEvent;
    type Migrations = PlainMergeFrozen;
    type FailedMigrationHandler = FreezeChainOnFailedMigration;
    type MaxServiceWeight = TenThousandAccounts;
    type WeightInfo = ();
});

fn run_reference(accounts: u64) {
    use pallet_migrations::{Cursor, MigrationCursor::Stuck};
    let mut node = Node::with_accounts(accounts);
    let next_block = || {
        stock::build_block();
        Cursor::<stock::Runtime>::get().inspect(|cursor| assert_ne!(*cursor, Stuck))
    };
    while node.block(next_block).0.is_some() {}
    // mbm does not free its state at the end either.
    std::mem::forget(node);
}

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let size = || std::env::args().nth(1).map_or(Ok(1_000_000), |size| size.parse::<u64>());
    if let Some(role) = process::role() {
        let status = match &*role {
            "mbm" => mbm_simulator::main(mbm_demo::chain()),
            _ => size().map(run_reference).map(|()| ExitCode::SUCCESS)?,
        };
        process::report_memory();
        return Ok(status);
    }
    let accounts = size()?;
    let reference = process::measure("reference", &[&accounts.to_string()])?;
    let mbm = |on_disk| process::median(|| process::measure_mbm("run", accounts, on_disk));
    println!(
        "{accounts} accounts; the hashing floor is {:.2} s",
        hashing_floor(accounts).as_secs_f64()
    );
    println!("             seconds      MB  times as fast  times as small");
    for (name, cost) in
        [("reference", reference), ("mbm run", mbm(false)?), ("mbm run --db", mbm(true)?)]
    {
        let (speed, size) =
            (reference.seconds / cost.seconds, reference.megabytes / cost.megabytes);
        println!("{name:<12}{:>8.2}{:>8.0}{speed:>15.1}{size:>16.1}", cost.seconds, cost.megabytes);
    }
    Ok(ExitCode::SUCCESS)
}
