//! The whole `mbm` command line, for this chain: `cargo run --example rehearse -- check`.

fn main() -> std::process::ExitCode {
    mbm_simulator::main(mbm_starter::chain())
}
