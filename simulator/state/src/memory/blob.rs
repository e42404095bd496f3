//! Immutable bytes, on the heap or in a file.
//!
//! Blobs that are stored together share a file. The file has no name, so the system frees it when its last
//! blob is dropped, and also when the process ends in any way.

use super::{Mapping, ON_FAILURE, SpillError, limit};
use crate::cache_folder;
use std::io::{self, Write};
use std::ops::{Deref, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fs::File, path::PathBuf};

static HEAP_BYTES: AtomicU64 = AtomicU64::new(0);

pub struct Blob(Place);

enum Place {
    Heap(Vec<u8>),
    File(Arc<Mapping>, Range<usize>),
}

/// The folder for temporary files is often in memory itself, so it is the last choice.
fn folder() -> PathBuf {
    let own = cache_folder("spill").filter(|folder| std::fs::create_dir_all(folder).is_ok());
    own.unwrap_or_else(std::env::temp_dir)
}

/// A file with no name, for what is too large for memory.
pub fn scratch_file() -> io::Result<File> {
    tempfile::tempfile_in(folder())
}

fn spill(parts: &[Vec<u8>]) -> io::Result<Vec<Blob>> {
    let mut file = scratch_file()?;
    parts.iter().try_for_each(|part| file.write_all(part))?;
    Ok(Blob::split(Mapping::of(&file)?, 0, parts.iter().map(Vec::len)))
}

impl Blob {
    /// Keeps each of `parts`, in memory if there is room for all.
    pub fn store(parts: Vec<Vec<u8>>) -> Vec<Self> {
        let bytes: u64 = parts.iter().map(|part| part.capacity() as u64).sum();
        if HEAP_BYTES.load(Relaxed) + bytes > limit() / 2 && parts.iter().any(|it| !it.is_empty()) {
            match spill(&parts) {
                Ok(blobs) => return blobs,
                Err(cause) => {
                    _ = ON_FAILURE.get().map(|tell| tell(&SpillError { folder: folder(), cause }))
                }
            }
        }
        HEAP_BYTES.fetch_add(bytes, Relaxed);
        parts.into_iter().map(|part| Self(Place::Heap(part))).collect()
    }

    /// Keeps `bytes` in memory in any case, and says whether that is over the limit.
    pub fn on_heap(bytes: Vec<u8>) -> (Self, bool) {
        let len = bytes.capacity() as u64;
        (Self(Place::Heap(bytes)), HEAP_BYTES.fetch_add(len, Relaxed) + len > limit() / 2)
    }

    /// The blobs of these lengths that follow each other in a file, from `start` on.
    pub fn split(
        file: Mapping,
        mut start: usize,
        lengths: impl Iterator<Item = usize>,
    ) -> Vec<Self> {
        let file = Arc::new(file);
        let next = |len| {
            start += len;
            Self(Place::File(file.clone(), start - len..start))
        };
        lengths.map(next).collect()
    }
}

impl Deref for Blob {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Place::Heap(bytes) => bytes,
            Place::File(file, range) => &file[range.clone()],
        }
    }
}

impl Drop for Blob {
    fn drop(&mut self) {
        if let Place::Heap(bytes) = &self.0 {
            HEAP_BYTES.fetch_sub(bytes.capacity() as u64, Relaxed);
        }
    }
}
