//! The file that holds an unfinished download: which block it is of, and every batch so far.
//!
//! Records are only ever appended, each with its length and a checksum. So whatever a kill or a full
//! disk leaves at the end is recognised, and cut off when the download resumes. Memory holds only the
//! range and the place of each batch.

use crate::FetchError;
use crate::ranges::{Part, Range};
use codec::{Decode, DecodeAll, Encode};
use mbm_state::{Hash, StateVersion};
use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64;

/// The last byte is the version of the layout.
const MAGIC: &[u8] = b"mbm download\x01";
/// A record's length and its checksum, each a `u64`.
const FRAME_LEN: u64 = 16;

/// What is being downloaded.
#[derive(Clone, Debug, Encode, Decode)]
pub struct DownloadPlan {
    pub genesis_hash: Hash,
    pub block_hash: Hash,
    pub header: Vec<u8>,
    pub chain: Option<String>,
    pub state_version: Option<StateVersion>,
    /// Of the top trie, in key order.
    pub parts: Vec<Part>,
}

/// All entries of a range.
#[derive(Encode, Decode)]
pub struct Batch {
    pub range: Range,
    /// The nodes that gave the keys and the values, with no credentials.
    pub listed_by: String,
    pub read_by: String,
    pub entries: Vec<(Vec<u8>, Vec<u8>)>,
}

#[derive(Encode, Decode)]
pub enum Record {
    DownloadPlan(DownloadPlan),
    Batch(Batch),
    /// A proof has confirmed this range's batch, and shown which of its values are stored by hash.
    Proved(Range, Vec<bool>),
}

/// Where a batch's records are in the file.
#[derive(Clone, Copy)]
pub struct Place {
    batch: u64,
    proved: Option<u64>,
    pub keys: u64,
}

impl Place {
    pub fn is_proved(&self) -> bool {
        self.proved.is_some()
    }
}

pub struct Journal {
    pub path: PathBuf,
    file: File,
    len: u64,
    pub plan: Option<DownloadPlan>,
    /// Whether a later plan has taken the first one's place, so that its batches are of several blocks.
    pub is_patchwork: bool,
    batches: BTreeMap<Range, Place>,
    pub keys: u64,
    pub bytes: u64,
}

impl Journal {
    /// Opens or creates the file at `path`, which no other process can use while this exists.
    pub fn open(path: &Path) -> Result<Self, FetchError> {
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path);
        let file = file.map_err(FetchError::disk(path))?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => FetchError::InUse(path.into()),
            TryLockError::Error(cause) => FetchError::disk(path)(cause),
        })?;
        let mut start = Vec::new();
        (&file).take(MAGIC.len() as u64).read_to_end(&mut start).map_err(FetchError::disk(path))?;
        if !MAGIC.starts_with(&start) {
            return Err(FetchError::NotADownload(path.into()));
        }
        let (plan, is_patchwork, batches, keys, bytes) = Default::default();
        let mut journal = Self {
            path: path.into(),
            file,
            len: MAGIC.len() as u64,
            plan,
            is_patchwork,
            batches,
            keys,
            bytes,
        };
        journal.recover().map_err(FetchError::disk(path))?;
        Ok(journal)
    }

    fn recover(&mut self) -> io::Result<()> {
        self.file.rewind()?;
        self.file.write_all(MAGIC)?;
        while let Some((record, len)) = self.read_at(self.len)? {
            self.index(record, len);
        }
        self.file.set_len(self.len)
    }

    /// The record at `offset` and its length in the file, if it is whole.
    fn read_at(&self, offset: u64) -> io::Result<Option<(Record, u64)>> {
        let (mut file, mut frame, mut body) = (&self.file, Vec::new(), Vec::new());
        file.seek(SeekFrom::Start(offset))?;
        file.take(FRAME_LEN).read_to_end(&mut frame)?;
        let Ok((len, checksum)) = <(u64, u64)>::decode(&mut &frame[..]) else { return Ok(None) };
        if len > file.metadata()?.len() - offset - FRAME_LEN {
            return Ok(None);
        }
        body.resize(len as usize, 0);
        file.read_exact(&mut body)?;
        let record = (xxh3_64(&body) == checksum).then(|| Record::decode_all(&mut &body[..]).ok());
        Ok(record.flatten().map(|record| (record, FRAME_LEN + len)))
    }

    fn index(&mut self, record: Record, len: u64) {
        match record {
            Record::DownloadPlan(plan) => self.is_patchwork = self.plan.replace(plan).is_some(),
            Record::Batch(Batch { range, entries, .. }) => {
                let keys = entries.len() as u64;
                self.keys += keys;
                self.bytes +=
                    entries.iter().map(|(key, value)| key.len() + value.len()).sum::<usize>()
                        as u64;
                self.batches.insert(range, Place { batch: self.len, proved: None, keys });
            }
            Record::Proved(range, _) => {
                self.batches.entry(range).and_modify(|place| place.proved = Some(self.len));
            }
        }
        self.len += len;
    }

    /// Begins the download of `plan`, in place of anything that the file has.
    pub fn start(&mut self, plan: DownloadPlan) -> Result<(), FetchError> {
        (self.len, self.plan, self.batches) = (MAGIC.len() as u64, None, BTreeMap::new());
        self.file.set_len(self.len).map_err(FetchError::disk(&self.path))?;
        self.append(Record::DownloadPlan(plan))
    }

    pub fn append(&mut self, record: Record) -> Result<(), FetchError> {
        let body = record.encode();
        let frame = (body.len() as u64, xxh3_64(&body)).encode();
        let written = self.file.seek(SeekFrom::Start(self.len)).and_then(|_| {
            self.file.write_all(&frame)?;
            self.file.write_all(&body)
        });
        written.map_err(FetchError::disk(&self.path))?;
        self.index(record, FRAME_LEN + body.len() as u64);
        Ok(())
    }

    fn changed(&self) -> FetchError {
        FetchError::disk(&self.path)(io::Error::other("it has changed during the download"))
    }

    pub fn batch(&self, place: Place) -> Result<Batch, FetchError> {
        match self.read_at(place.batch).map_err(FetchError::disk(&self.path))? {
            Some((Record::Batch(batch), _)) => Ok(batch),
            _ => Err(self.changed()),
        }
    }

    /// For each entry of a batch that is proved, whether its value is stored by hash.
    pub fn hashed(&self, place: Place) -> Result<Option<Vec<bool>>, FetchError> {
        let Some(offset) = place.proved else { return Ok(None) };
        match self.read_at(offset).map_err(FetchError::disk(&self.path))? {
            Some((Record::Proved(_, hashed), _)) => Ok(Some(hashed)),
            _ => Err(self.changed()),
        }
    }

    /// The batches of `part`, in key order.
    pub fn batches<'j>(&'j self, part: &'j Part) -> impl Iterator<Item = (&'j Range, Place)> {
        let from = self.batches.range(Range { part: part.clone(), ..Range::default() }..);
        from.take_while(move |(range, _)| range.part == *part).map(|(range, place)| (range, *place))
    }

    /// The ranges of `part` that no batch has yet.
    pub fn gaps(&self, part: &Part) -> Vec<Range> {
        let (mut gaps, mut after) = (Vec::new(), None);
        for (range, _) in self.batches(part) {
            if range.after != after {
                gaps.push(Range { part: part.clone(), after, through: range.after.clone() });
            }
            let Some(through) = &range.through else { return gaps };
            after = Some(through.clone());
        }
        gaps.push(Range { part: part.clone(), after, through: None });
        gaps
    }

    pub fn remove(self) {
        // The lock is still held, so no other process has begun to use the file.
        _ = std::fs::remove_file(&self.path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(after: Option<u8>, through: Option<u8>) -> Range {
        Range {
            part: Part::default(),
            after: after.map(|it| vec![it]),
            through: through.map(|it| vec![it]),
        }
    }

    #[test]
    fn a_file_that_is_cut_anywhere_resumes_from_its_whole_batches() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        let (mut journal, mut ends) = (Journal::open(&path).unwrap(), Vec::new());
        for range in [range(Some(5), None), range(None, Some(2))] {
            let (listed_by, read_by) = Default::default();
            let entries = vec![(vec![1], vec![2; 40])];
            journal.append(Record::Batch(Batch { range, listed_by, read_by, entries })).unwrap();
            ends.push(journal.len as usize);
        }
        drop(journal);
        let whole = std::fs::read(&path).unwrap();
        let gaps = [range(None, None), range(None, Some(5)), range(Some(2), Some(5))];
        for len in 0..=whole.len() {
            // After a power failure, a file can have its length and not its last bytes.
            for padding in
                [0, if len < MAGIC.len() || whole[len..].starts_with(&[0]) { 0 } else { 100 }]
            {
                std::fs::write(&path, [&whole[..len], &vec![0; padding]].concat()).unwrap();
                let kept = ends.iter().filter(|end| **end <= len).count();
                assert_eq!(Journal::open(&path).unwrap().gaps(&Part::default()), gaps[kept..=kept]);
            }
        }
    }
}
