//! How many blocks and transactions are replayed in a second: on the chain's own code, and compared after an upgrade.
//!
//! `replay STATE RUNTIME` first has the state's runtime build the blocks, with transfers.

use mbm_backends::blob;
use mbm_chain::{Blockchain, Fault, Producer, Settings};
use mbm_simulator::check::{Check, Options, check};
use mbm_state::block::{Header, Hex, RawBlock};
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const BLOCKS: u32 = 100;

fn main() -> Result<(), Fault> {
    let [Some(state), Some(runtime)] = [1, 2].map(|at| std::env::args_os().nth(at)) else {
        return Err("usage: replay STATE RUNTIME".into());
    };
    let (start, flags) = (mbm_state::file::load(state, None)?.state, blob::Options::default());
    let upgrade = blob::from_file(runtime.as_ref(), flags.clone())?;
    println!("                     in each block  blocks/s  transactions/s  against building");
    for each in [0, 20] {
        let chain = Blockchain::new(upgrade.backend(), start.clone());
        let (mut producer, mut blocks) =
            (Producer::new(chain, upgrade.target(), Settings::new(each, 0)), Vec::new());
        let (mut clock, mut building) = (Instant::now(), None);
        let mut print = |name: &str| {
            let rate = f64::from(BLOCKS)
                / std::mem::replace(&mut clock, Instant::now()).elapsed().as_secs_f64();
            println!(
                "{name:<21}{each:>13}{rate:>10.0}{:>16.0}{:>18.2}",
                rate * f64::from(each),
                rate / *building.get_or_insert(rate)
            );
        };
        for _ in 0..BLOCKS {
            producer.receive_traffic();
            let block = producer.produce(None).map_err(|it| it.cause)?.outcome.encoded.clone();
            let header = Header::decode(&block.header).ok_or("a header does not decode")?;
            blocks.push(RawBlock {
                header,
                extrinsics: block.extrinsics.into_iter().map(Hex).collect(),
            });
        }
        print("built");
        let (recording, state) = blob::replay(start.clone(), &blocks, &flags, &|| {})?;
        print("executed");
        let mut options = Options::default();
        (options.checks, options.settings, options.replay) =
            ([Check::Replay].into(), Settings::new(0, 0), Some(Ok(recording.into())));
        let replayed =
            check(&*upgrade, state, &options).exhibits.replayed.ok_or("nothing was compared")?;
        assert_eq!(replayed.compared(), u64::from(BLOCKS * each), "{:?}", replayed.omitted);
        print("upgraded and compared");
    }
    Ok(())
}
