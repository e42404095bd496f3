//! The `mbm` command: the simulator, with the demo chain linked in.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mbm_simulator::main(mbm_simulator::Upgrades::from(mbm_demo::chain()).into_demo())
}
