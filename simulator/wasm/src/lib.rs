//! Calls a Polkadot SDK runtime's Wasm blob, as a node does. It knows nothing of migrations.
//!
//! A [`Blob`] is compiled once, or taken from the cache. Each [`Blob::call`] runs one function of the
//! runtime API in fresh memory, with a node's allocator and host functions. The blob is untrusted: it
//! reaches nothing but the [`Storage`] that the caller gives, and the call ends at its [`Limits`].
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod allocator;
mod blob;
mod cache;
mod error;
mod features;
mod functions;
mod questions;
mod rewrite;
mod scratch;
mod standard;
mod storage;
mod surface;
mod validator;

pub use blob::{Blob, Effort, Limits, PAGE_BYTES, Returned, Role};
pub use cache::Cache;
pub use error::{CallError, LoadError, Stop, Unsupported};
pub use features::newer_feature;
pub use functions::stand_in;
pub use questions::encoded_version;
pub use standard::{Month, Offer};
pub use storage::{Cleared, Storage};
pub use surface::{ENTRY_POINT, Function};
pub use validator::{VALIDATOR_PAGES, machine_speed};
