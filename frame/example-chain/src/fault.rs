//! The faults and other differences that `build` seeds into copies of a release.
//!
//! Compiling each variant would take minutes. The code therefore holds one marker, which it reads
//! when it runs, and `build` overwrites the marker's bytes in each copy of the blob.

static MARKER: [u8; 24] = *b"seeded-fault:___________";

/// Whether this copy of the blob has the fault called `name`.
pub fn is_seeded(name: &str) -> bool {
    let (_, own) = core::hint::black_box(&MARKER).split_at(13);
    own.starts_with(name.as_bytes())
}
