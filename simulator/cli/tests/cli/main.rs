//! The `mbm` command, as a user runs it.

mod check;
mod database;
mod diff;
mod docs;
mod example;
mod example_chain;
mod example_chain_blocks;
mod example_chain_enactment;
mod example_chain_lane;
mod example_chain_nodes;
mod example_chain_verdicts;
mod explain;
mod fault_chain;
mod fetched;
mod formats;
mod gate;
mod inspect;
mod memory;
mod modes;
mod mutants;
mod outputs;
mod play;
mod project;
mod refusals;
mod replay;
mod report;
mod run;
mod sandbox;
#[cfg(feature = "serve")]
mod serve;
#[cfg(feature = "rpc")]
mod snapshot;
