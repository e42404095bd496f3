//! The example chain's upgrade, linked in, with mbm's whole command line.

use example_chain::{Executive, Migrations, Runtime, ServiceWeight};

fn main() -> std::process::ExitCode {
    let upgrade = mbm_frame::Upgrade::new::<Executive, Migrations>("next", Runtime::metadata)
        .service_weight(ServiceWeight::get())
        .inherent_extrinsics(Runtime::inherents)
        .transfers();
    mbm_frame::simulator::main(upgrade)
}
