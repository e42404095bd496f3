//! Lets redb open a file that must not change.
//!
//! redb writes when it opens a file, and repairs one that a killed process has left. Here those writes go to
//! pages in memory, so a read-only file opens too, with every check that a writable one gets.

use redb::BackendError;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Mutex, MutexGuard, PoisonError};

const PAGE_LEN: u64 = 4096;

#[derive(Debug)]
pub struct Untouched(Mutex<Pages>);

#[derive(Debug)]
struct Pages {
    file: File,
    /// How much of the file still counts. What lies beyond it reads as zeros.
    kept_len: u64,
    len: u64,
    written: BTreeMap<u64, Vec<u8>>,
}

impl Pages {
    fn read(&mut self, number: u64) -> io::Result<Vec<u8>> {
        if let Some(page) = self.written.get(&number) {
            return Ok(page.clone());
        }
        let (mut page, start) = (vec![0; PAGE_LEN as usize], number * PAGE_LEN);
        self.file.seek(SeekFrom::Start(start))?;
        self.file
            .read_exact(&mut page[..self.kept_len.saturating_sub(start).min(PAGE_LEN) as usize])?;
        Ok(page)
    }
}

/// For `len` bytes at `offset`: each page's number, and which bytes of the page and of the whole those are.
fn parts(offset: u64, len: usize) -> impl Iterator<Item = (u64, [std::ops::Range<usize>; 2])> {
    let end = offset + len as u64;
    (offset / PAGE_LEN..end.div_ceil(PAGE_LEN)).map(move |number| {
        let (from, to) = (offset.max(number * PAGE_LEN), end.min((number + 1) * PAGE_LEN));
        (
            number,
            [number * PAGE_LEN, offset].map(|base| (from - base) as usize..(to - base) as usize),
        )
    })
}

impl Untouched {
    pub fn new(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self(Mutex::new(Pages { file, kept_len: len, len, written: BTreeMap::new() })))
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl redb::StorageBackend for Untouched {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.pages().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut pages = self.pages();
        if offset.saturating_add(out.len() as u64) > pages.len {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        for (number, [in_page, in_out]) in parts(offset, out.len()) {
            out[in_out].copy_from_slice(&pages.read(number)?[in_page]);
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let mut pages = self.pages();
        (pages.len, pages.kept_len) = (len, pages.kept_len.min(len));
        pages.written.split_off(&len.div_ceil(PAGE_LEN));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut pages = self.pages();
        for (number, [in_page, in_data]) in parts(offset, data.len()) {
            let mut page = pages.read(number)?;
            page[in_page].copy_from_slice(&data[in_data]);
            pages.written.insert(number, page);
        }
        Ok(())
    }
}
