//! A lending library, in two releases. The second changes how a book is stored.
//!
//! `books` has both layouts and the migration between them, and `pallet` the code that they share.

#![no_std]

extern crate alloc;

pub mod books;
pub mod pallet;

use books::{Book, OldBook};
use mbm_runtime::prelude::*;
use pallet::Library;

/// The chain's releases, oldest first.
pub fn chain() -> Chain {
    let v1 = Release::new("v1", 1).pallet(Library::<OldBook>::default());
    let v2 = Release::new("v2", 2).pallet(Library::<Book>::default());
    Chain::new(v1).upgrade(v2.about("Make due dates optional"))
}
