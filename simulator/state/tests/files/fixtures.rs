use codec::{Compact, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_state::file::{self, FileError};
use mbm_state::{Hash, State};
use std::io::Write;

pub fn read(bytes: impl AsRef<[u8]>) -> Result<State, FileError> {
    file::read(bytes.as_ref(), None).map(|loaded| loaded.state)
}

pub fn refusal(bytes: impl AsRef<[u8]>) -> String {
    read(bytes).err().expect("it should be refused").to_string()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

/// A zstd frame of `blocks` times 128 KiB of `byte`, in four bytes a block.
pub fn zstd_run(byte: u8, blocks: usize) -> Vec<u8> {
    let block = |is_last: bool| [0x02 | u8::from(is_last), 0x00, 0x10, byte];
    let header = [0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x38];
    header.into_iter().chain((1..=blocks).flat_map(|number| block(number == blocks))).collect()
}

/// A snapshot's nodes, written by an encoder that shares nothing with the one under test.
#[derive(Default)]
pub struct Nodes(pub Vec<(Hash, Vec<u8>, i32)>);

/// A key as nibbles, its value, and whether that is stored by hash.
type Row<'a> = (Vec<u8>, &'a [u8], bool);

impl Nodes {
    pub fn add(&mut self, bytes: &[u8]) -> Hash {
        self.0.push((blake2_256(bytes), bytes.into(), 1));
        blake2_256(bytes)
    }

    /// Keys must be in order, and no partial key may reach 255 nibbles.
    pub fn trie(&mut self, entries: &[(&[u8], &[u8], bool)]) -> Hash {
        let nibbles = |key: &[u8]| key.iter().flat_map(|byte| [byte >> 4, byte & 15]).collect();
        let rows: Vec<Row> =
            entries.iter().map(|&(key, value, hashed)| (nibbles(key), value, hashed)).collect();
        let root = self.node(&rows, 0);
        self.add(&root)
    }

    fn node(&mut self, rows: &[Row], start: usize) -> Vec<u8> {
        let (first, last) = (&rows[0].0, &rows[rows.len() - 1].0);
        let end = first.iter().zip(last).take_while(|(a, b)| a == b).count();
        let (own, below) = rows.split_at(usize::from(first.len() == end));
        let (mark, mask) = match (own.first().map(|row| row.2), below.is_empty()) {
            (Some(false), true) => (0x40, 63),
            (Some(true), true) => (0x20, 31),
            (Some(false), false) => (0xc0, 63),
            (Some(true), false) => (0x10, 15),
            (None, _) => (0x80, 63),
        };
        let len = (end - start) as u8;
        let mut node = if len < mask { vec![mark | len] } else { vec![mark | mask, len - mask] };
        let padded = [&[0][..usize::from(len % 2)], &first[start..end]].concat();
        node.extend(padded.chunks(2).map(|pair| pair[0] << 4 | pair[1]));
        if !below.is_empty() {
            node.extend(below.iter().fold(0u16, |bitmap, row| bitmap | 1 << row.0[end]).encode());
        }
        for (_, value, hashed) in own {
            node.extend(if *hashed { self.add(value).encode() } else { value.encode() });
        }
        for group in below.chunk_by(|a, b| a.0[end] == b.0[end]) {
            let child = self.node(group, end + 1);
            node.extend(if child.len() < 32 {
                child.encode()
            } else {
                self.add(&child)[..].encode()
            });
        }
        node
    }

    pub fn snapshot(&self, format: u8, root: Hash) -> Vec<u8> {
        let row = |(hash, bytes, count): &(Hash, Vec<u8>, i32)| {
            ([&b"path"[..], hash].concat(), bytes.clone(), *count)
        };
        let nodes: Vec<_> = self.0.iter().map(row).collect();
        match format {
            2 => (Compact(format), 1u8, [7u8; 32], &self.0, root).encode(),
            4 => (
                Compact(format),
                1u8,
                nodes,
                root,
                ([7u8; 32], Compact(7u32), root, [7u8; 32], 0u8),
            )
                .encode(),
            _ => (Compact(format), 1u8, [7u8; 32], nodes, root).encode(),
        }
    }
}

/// Seeded copies of `bytes` with a few bytes changed, dropped or repeated.
pub fn mutants(bytes: &[u8], count: usize) -> impl Iterator<Item = Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(3);
    (0..count).map(move |_| {
        let mut mutant = bytes.to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..mutant.len());
            match random.u8(..4) {
                0 => mutant[at] ^= 1 << random.u8(..8),
                1 => mutant[at] = random.choice([0, 0xfc, 0xfe, 0xff]).unwrap(),
                2 if mutant.len() > 1 => drop(mutant.remove(at)),
                _ => mutant.insert(at, mutant[at]),
            }
        }
        mutant
    })
}
