//! `mbm fork`: a chain's state as a node that wallets and scripts connect to.

#[cfg_attr(not(feature = "serve"), path = "absent.rs")]
mod node;

use super::error::CliError;
use super::output::Output;
use super::program::Program;
use super::values::{duration, location, state_version};
use super::{remote, runtime};
use clap::{ValueHint, value_parser};
use mbm_state::{Location, StateVersion};
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
#[cfg_attr(not(feature = "serve"), allow(dead_code))]
pub struct Arguments {
    /// Start from a snapshot, a raw chain spec, or the state of the node at this URL
    #[arg(long, value_name = "FILE|URL", value_parser = location(), value_hint = ValueHint::AnyPath)]
    state: Option<Location>,
    /// Upgrade to this runtime in the first blocks that are built
    #[arg(long, value_name = "FILE")]
    runtime: Option<PathBuf>,
    /// The port for WebSocket and HTTP. 0 takes a free one
    #[arg(long, value_name = "N", default_value_t = 8000)]
    port: u16,
    /// Build a block this often, and not one for each transaction
    #[arg(long, value_name = "SECONDS", value_parser = duration)]
    block_time: Option<Duration>,
    /// Keep the chain in this folder. The same command goes on from its last block
    #[arg(long, value_name = "FOLDER")]
    db: Option<PathBuf>,
    /// Set these entries first, from a YAML or JSON file in Chopsticks' form
    #[arg(long, value_name = "FILE")]
    import_storage: Option<PathBuf>,
    /// Listen on this address. Whoever reaches it can change the chain
    #[arg(long, value_name = "ADDRESS", default_value_t = Ipv4Addr::LOCALHOST.into())]
    host: IpAddr,
    /// Also answer requests that are addressed to this name
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// How many blocks keep their state
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = value_parser!(u32).range(1..=100_000))]
    keep_blocks: u32,
    /// How the trie stores long values [default: what the state's runtime says, or 1]
    #[arg(long, value_name = "0|1", value_parser = state_version)]
    state_version: Option<StateVersion>,
    /// Supply the data of an inherent that mbm does not know, such as myinhrnt=0x01
    #[arg(long, value_name = "ID=HEX", value_parser = runtime::inherent)]
    inherent: Vec<([u8; 8], Vec<u8>)>,
    /// Stop a call of the runtime that uses this much CPU time
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = duration)]
    max_call_seconds: Duration,
    #[command(flatten)]
    remote: remote::Arguments,
}

pub fn fork(program: &Program, arguments: &Arguments) -> Result<Output, CliError> {
    node::serve(program, arguments)
}
