//! pallet-identity's own migration, unchanged, on the state of Kusama's People chain.
//!
//! `cargo run --release --example people -- run --state FILE`

#[path = "people/runtime.rs"]
mod runtime;

fn main() -> std::process::ExitCode {
    mbm_simulator::main(runtime::chain())
}
