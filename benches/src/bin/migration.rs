//! A real runtime's migration under mbm, and under sc-executor and sp-state-machine as try-runtime runs them.
//!
//! `migration STATE RUNTIME PEER` has mbm build the upgrade's blocks. `PEER`, the program in `frame/executor-peer`, then executes them, and must
//! reach the same root. Neither time includes loading the state or compiling.

use codec::Encode;
use mbm_backends::blob;
use mbm_chain::{Fault, Run, Settings};
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Fault> {
    let [Some(state), Some(runtime), Some(peer)] = [1, 2, 3].map(|at| std::env::args_os().nth(at))
    else {
        return Err("usage: migration STATE RUNTIME PEER".into());
    };
    let upgrade = blob::from_file(runtime.as_ref(), blob::Options::default())?;
    let mut run =
        Run::new(&*upgrade, mbm_state::file::load(state, None)?.state, Settings::new(0, 0));
    let entries = Vec::from_iter(run.state().top().iter().map(|it| (it.key, it.value))).encode();
    let (start, mut blocks) = (Instant::now(), Vec::new());
    while let Some(produced) = run.advance(None) {
        blocks.push(produced.outcome.encoded.encode());
    }
    let (own, file) = (start.elapsed().as_secs_f64(), tempfile::NamedTempFile::new()?);
    std::fs::write(&file, [entries, blocks.encode()].concat())?;
    let output = std::process::Command::new(peer)
        .arg(file.path())
        .stderr(std::process::Stdio::inherit())
        .output()?;
    let printed = String::from_utf8(output.stdout)?;
    let (seconds, root) = printed.trim().split_once(' ').ok_or("the peer has failed")?;
    assert_eq!(root, mbm_primitives::Hex(&run.state().root()).to_string());
    let seconds: f64 = seconds.parse()?;
    println!(
        "{} blocks: {own:.1} s under mbm, and {seconds:.1} s under sc-executor, which is {:.1} times as long",
        blocks.len(),
        seconds / own
    );
    Ok(())
}
