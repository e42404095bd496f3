//! The kinds of code that a simulated chain can run.
//!
//! `native` is a chain on mbm's own executive. `substrate` has what every Polkadot SDK chain shares: `blob`
//! uses that for a `.wasm` file, and `mbm-frame` for a linked FRAME runtime.
//!
//! This crate is for mbm's own simulator, and may change in any release.

#[cfg_attr(not(feature = "wasm"), path = "blob/absent.rs")]
pub mod blob;
pub mod native;
pub mod substrate;
