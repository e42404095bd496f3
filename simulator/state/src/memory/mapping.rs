//! Maps a file into memory.
//!
//! A state hands out slices of its keys and values, which live as long as the state does. Reading them
//! from a file through a buffer would keep every one in memory, and a mapping does not.
#![allow(unsafe_code)]

use std::{fs::File, io, ops::Deref};

pub struct Mapping(memmap2::Mmap);

impl Mapping {
    /// `file` must be a scratch file or an index, and must be complete.
    pub fn of(file: &File) -> io::Result<Self> {
        // SAFETY: The file must not change while it is mapped. A scratch file has no name, so no other
        // process can open it, and this one closes it after mapping it. An index is written once, under
        // another name, and is afterwards only replaced or removed as a whole.
        unsafe { memmap2::Mmap::map(file) }.map(Self)
    }
}

impl Deref for Mapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}
