//! The bridge, against the real Polkadot SDK.

#[allow(missing_docs, reason = "FRAME makes public items with no docs")]
mod bounds;
// In a `try-runtime` build the stock pallet panics on a failure, and stores extra bytes.
#[cfg(not(feature = "try-runtime"))]
mod engine;
#[allow(missing_docs, reason = "FRAME makes public items with no docs")]
mod farm;
mod host;
#[allow(missing_docs, reason = "FRAME makes public items with no docs")]
mod incidents;
#[allow(missing_docs, reason = "FRAME makes public items with no docs")]
mod lane;
mod manual;
#[cfg(not(feature = "try-runtime"))]
mod on_chain;
#[path = "../../../simulator/tests/checks/opaque.rs"]
mod opaque;
mod people;
#[allow(dead_code, unused_imports, unused_macros, reason = "the benchmark uses the rest")]
#[path = "../../examples/side_by_side/reference.rs"]
mod reference;
mod snapshots;
mod tries;
mod trust;
mod tuples;
