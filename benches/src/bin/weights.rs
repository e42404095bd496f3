//! Prints an implementation of `WeightInfo` for this machine.
//!
//! `weight_file` does the measuring. The Rust source goes to standard output, and the fitted cost
//! of the demo's accounts migration to standard error.

use mbm_benches::weight_file;

fn main() {
    if cfg!(debug_assertions) {
        eprintln!("This is a debug build, so its times are far too high. Use --release.");
    }
    print!("{}", weight_file::generate());
    let step = weight_file::accounts_step();
    eprintln!(
        "A step of the demo's accounts migration costs {}, and for each account {}.",
        step.base, step.per_item
    );
}
