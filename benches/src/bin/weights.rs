//! Prints an implementation of `WeightInfo` for this machine.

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
