//! The cost of an online map's access against a plain map's, in Wasm.
//!
//! `online FOLDER` takes what `frame/example-chain/build` has written. A call's cost is what a block of them takes beyond
//! an empty block. `Shop.raise` reads one price and writes it.

use mbm_backends::blob;
use mbm_chain::{Fault, Intent, Producer, Queue, Run, Settings};
use mbm_primitives::storage::Item;
use std::path::{Path, PathBuf};

const CALLS: usize = 100;
const ROUNDS: usize = 25;

#[derive(Clone, Copy)]
enum Moment {
    DuringTheSweep,
    AfterIt,
}

/// The least microseconds that the next block takes with these transactions, and its proof.
fn block(chain: &Producer, transactions: &[Vec<u8>]) -> Result<[f64; 2], Fault> {
    let mut cost = [f64::MAX; 2];
    for _ in 0..ROUNDS {
        let mut fork = chain.fork();
        transactions.iter().for_each(|it| fork.submit(Queue::Users, it.clone()));
        let block = fork.produce(None).map_err(|it| it.cause)?.block;
        if (block.transactions.included - block.transactions.failed) as usize != transactions.len()
        {
            return Err("a call did not succeed".into());
        }
        let micros = block.built.execution.ok_or("the block was not timed")?.micros;
        cost = [cost[0].min(micros as f64), block.proof_size as f64];
    }
    Ok(cost)
}

fn cost_of_a_call(folder: &Path, release: &str, moment: Moment) -> Result<[f64; 2], Fault> {
    let upgrade = blob::from_file(&folder.join(release), blob::Options::default())?;
    let state = mbm_simulator::state::file::load(folder.join("chain.json"), None)?.state;
    // The sweep goes up the keys, so it has not come to their second half. Sellers that are far apart share few nodes, under any hasher.
    let prices = state.top().under(&Item::prefix_of("Shop", "Prices"));
    let sellers = Vec::from_iter(prices.filter_map(|it| it.key.last_chunk::<32>().copied()));
    let mut run = Run::new(&*upgrade, state, Settings::new(0, 0));
    run.next_block();
    while matches!(moment, Moment::AfterIt) && run.outcome().is_none() {
        run.next_block();
    }
    let call = &run.schema.encode_call("Shop.raise", &serde_json::json!({ "by": 1 }))?;
    let raise = |sender: &[u8; 32]| Intent { sender, call }.pooled();
    let calls = Vec::from_iter(
        sellers.iter().rev().step_by(sellers.len() / 2 / CALLS).take(CALLS).map(raise),
    );
    let (busy, empty) = (block(&run.producer, &calls)?, block(&run.producer, &[])?);
    Ok([0, 1].map(|at| (busy[at] - empty[at]) / CALLS as f64))
}

fn main() -> Result<(), Fault> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: online FOLDER")?);
    println!("map                       µs a call   ratio  proof bytes   ratio");
    let mut plain = None;
    for (name, release, moment) in [
        ("plain", "scoped.wasm", Moment::AfterIt),
        ("Online, during the sweep", "online.wasm", Moment::DuringTheSweep),
        ("Online, after it", "online.wasm", Moment::AfterIt),
        ("Moved, during the sweep", "moved.wasm", Moment::DuringTheSweep),
        ("Moved, after it", "moved.wasm", Moment::AfterIt),
    ] {
        let [time, proof] = cost_of_a_call(&folder, release, moment)?;
        let [plain_time, plain_proof] = *plain.get_or_insert([time, proof]);
        println!(
            "{name:<26}{time:>9.0}{:>8.2}{proof:>13.0}{:>8.2}",
            time / plain_time,
            proof / plain_proof
        );
    }
    Ok(())
}
