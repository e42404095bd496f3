//! A chain's state as Substrate keeps it, with the same roots and the same proof sizes.
//!
//! The state is a base-16 Merkle trie hashed with BLAKE2b-256. A validator that lacks the state
//! needs every trie node that a block touched, and those bytes are the block's *proof size*.
//!
//! A [`State`] forks in constant time. It lives in memory up to a limit, which the environment variable
//! `MBM_MEMORY` can set, and beyond that in files that vanish with the process. A [`Session`] is one block's view of it:
//! writes wait in an overlay, and reads are recorded. Committing gives the root and the proof size.
//!
//! ```
//! use mbm_primitives::Storage;
//! use mbm_state::{StateBuilder, StateVersion};
//!
//! let mut builder = StateBuilder::default();
//! builder.insert(b"alice", b"10")?;
//! let mut state = builder.build(StateVersion::V1)?;
//! let fork = state.clone();
//!
//! let mut session = state.session();
//! session.put(b"bob", b"5")?;
//! let commit = state.commit(session.finish());
//!
//! assert_ne!(commit.root, fork.root());
//! assert_eq!(commit.proof_size, 10); // Alice's leaf had to be split.
//! assert_eq!(fork.get(b"bob"), None);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[doc(hidden)]
pub mod block;
mod builder;
mod cache;
#[doc(hidden)]
pub mod database;
mod delta;
mod draft;
pub mod file;
mod header;
mod location;
mod marks;
#[doc(hidden)]
pub mod memory;
mod session;
mod sorter;
mod state;
mod trie;
#[doc(hidden)]
pub mod wasm;

pub use builder::{BuildError, MAX_VALUE_LEN, StateBuilder};
#[doc(hidden)]
pub use cache::{cache_folder, keep_last_used};
#[doc(hidden)]
pub use delta::Delta;
#[doc(hidden)]
pub use draft::{Draft, remove_abandoned_drafts};
#[doc(hidden)]
pub use header::BlockId;
#[doc(hidden)]
pub use location::{Location, NodeUrl};
#[doc(hidden)]
pub use marks::Marks;
pub use session::{Access, Cleared, Observer, Operation, Pending, Session};
pub use state::{CHILD_PREFIX, Change, Commit, Joined, State, StateVersion};
pub use trie::{Entry, Hash, Trie};
#[doc(hidden)]
pub use trie::{Touched, any_hash, compact_proof, proof, refresh};
#[doc(inline)]
pub use wasm::WasmError;
