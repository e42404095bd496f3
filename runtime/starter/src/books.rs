//! How each release stores a book, and the migration from one to the other.
//!
//! The pallet is generic over `Layout`, and registers `migration` as its hop from version 0.

use codec::{Codec, Decode, Encode};
use mbm_runtime::prelude::*;
use scale_info::TypeInfo;

/// A book in the release `v1`.
#[derive(Debug, Default, PartialEq, Encode, Decode, TypeInfo)]
pub struct OldBook {
    /// The block in which its loan ends, or 0 if it was never lent.
    pub due: BlockNumber,
    pub times_lent: u16,
}

/// A book in the release `v2`.
#[derive(Debug, Default, PartialEq, Encode, Decode, TypeInfo, Migrate)]
#[migrate(from = OldBook)]
pub struct Book {
    #[migrate(map = |due| (due != 0).then_some(due))]
    pub due: Option<BlockNumber>,
    #[migrate(into)]
    pub times_lent: u32,
}

/// Converts every book.
pub fn migration() -> shapes::Sweep {
    shapes::translate("optional-due-dates", OldBook::MAP, Book::MAP, Book::migrate)
}

/// What differs between the releases. A node needs the old one too, in order to replay old blocks.
pub trait Layout: Codec + Default + TypeInfo + Send + Sync + 'static {
    /// The books, by number.
    const MAP: Map<Twox64Concat, u32, Self> = Map::new("Library", "Books");
    /// The pallet's storage version.
    const VERSION: u16;

    fn is_out(&self, now: BlockNumber) -> bool;
    fn lend(&mut self, due: BlockNumber);
}

impl Layout for OldBook {
    const VERSION: u16 = 0;

    fn is_out(&self, now: BlockNumber) -> bool {
        self.due > now
    }

    fn lend(&mut self, due: BlockNumber) {
        *self = Self { due, times_lent: self.times_lent.saturating_add(1) };
    }
}

impl Layout for Book {
    const VERSION: u16 = 1;

    fn is_out(&self, now: BlockNumber) -> bool {
        self.due.is_some_and(|due| due > now)
    }

    fn lend(&mut self, due: BlockNumber) {
        *self = Self { due: Some(due), times_lent: self.times_lent.saturating_add(1) };
    }
}
