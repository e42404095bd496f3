//! Sources of traffic: what users send to a simulated chain.
//!
//! Each implements `mbm_chain::Source`, and adds to the input of the next block.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod sampled;
mod transfers;

pub use sampled::Sampled;
pub use transfers::{TrafficError, Transfers};
