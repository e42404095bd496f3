//! Keeps compiled code on disk, so that a runtime is compiled once and not in every command.
//!
//! A file is named after the blob's hash and the compiler's settings, and starts with a checksum. One
//! that is damaged is compiled again and replaced. If the folder cannot be written, nothing is kept.

use mbm_state::{Draft, Hash, keep_last_used};
use std::fs::File;
use std::hash::{Hash as _, Hasher};
use std::io::Write;
use std::path::PathBuf;
use std::time::SystemTime;
use wasmtime::{Engine, Module};
use xxhash_rust::xxh3::{Xxh3, xxh3_128_with_seed};

/// Raise this when `rewrite` changes what is compiled.
const LAYOUT: u8 = 2;
/// Beyond this, the runtimes that were used longest ago are removed. One takes about 25 MB.
const MAX_BYTES: u64 = 1 << 30;

/// A folder of compiled runtimes, or none.
#[derive(Clone, Debug, Default)]
pub struct Cache(pub Option<PathBuf>);

impl Cache {
    /// `mbm/wasm` in the user's cache folder.
    pub fn of_user() -> Self {
        Self(mbm_state::cache_folder("wasm"))
    }

    /// The file for `code_hash`, and the seed that ties the file's checksum to that name.
    fn entry(&self, engine: &Engine, code_hash: &Hash) -> Option<(PathBuf, u64)> {
        let mut hasher = Xxh3::new();
        (LAYOUT, code_hash, engine.precompile_compatibility_hash()).hash(&mut hasher);
        let name = format!("{}-{:016x}", const_hex::encode(code_hash), hasher.finish());
        Some((self.0.as_ref()?.join(name), hasher.finish()))
    }

    pub(crate) fn load(&self, engine: &Engine, code_hash: &Hash) -> Option<Module> {
        let (path, seed) = self.entry(engine, code_hash)?;
        let bytes = std::fs::read(&path).ok()?;
        _ = File::open(path).and_then(|file| file.set_modified(SystemTime::now()));
        let (checksum, compiled) = bytes.split_first_chunk()?;
        if *checksum != xxh3_128_with_seed(compiled, seed).to_le_bytes() {
            return None;
        }
        // SAFETY: wasmtime requires the very bytes that `Module::serialize` wrote. Only `store` writes
        // such a file, in the user's own folder, and the checksum shows that it has not changed since.
        // Compiling instead takes seconds, where this takes milliseconds.
        #[allow(unsafe_code)]
        unsafe { Module::deserialize(engine, compiled) }.ok()
    }

    pub(crate) fn store(&self, module: &Module, code_hash: &Hash) -> Option<()> {
        let ((path, seed), compiled) =
            (self.entry(module.engine(), code_hash)?, module.serialize().ok()?);
        let folder = path.parent()?;
        std::fs::create_dir_all(folder).ok()?;
        let draft = Draft::create(folder).ok()?;
        draft.file().write_all(&xxh3_128_with_seed(&compiled, seed).to_le_bytes()).ok()?;
        draft.file().write_all(&compiled).ok()?;
        draft.finish(&path).ok()?;
        keep_last_used(folder, "", usize::MAX, MAX_BYTES);
        Some(())
    }
}
