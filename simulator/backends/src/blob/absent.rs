//! Takes the blob's place in a build without the feature `wasm`. No upgrade can then be loaded.

#[path = "options.rs"]
mod options;

pub use options::Options;

use mbm_chain::{Backend, Delivery, Fault, Recording, RuntimeUpgrade, Unmatched};
use mbm_state::State;
use mbm_state::block::RawBlock;
use std::path::Path;

#[derive(Debug, thiserror::Error)]
#[error(
    "this program was built without Wasm; turn on the feature `wasm` of mbm-simulator, or use `mbm` itself"
)]
pub struct BlobError;

pub fn from_file(_: &Path, _: Options) -> Result<Box<dyn RuntimeUpgrade>, BlobError> {
    Err(BlobError)
}

pub fn resumed(
    _: Option<&Path>,
    _: &State,
    _: Options,
) -> Result<Box<dyn RuntimeUpgrade>, BlobError> {
    Err(BlobError)
}

pub enum NodeCode {}

impl NodeCode {
    pub fn new(_: Option<&Path>, _: Options) -> Result<Self, BlobError> {
        Err(BlobError)
    }

    pub fn backend(&self) -> &dyn Backend {
        match *self {}
    }

    pub fn delivery(&self, _: &State) -> Result<Option<Delivery>, Fault> {
        match *self {}
    }
}

pub fn replay(
    _: State,
    blocks: &[RawBlock],
    _: &Options,
    _: &dyn Fn(),
) -> Result<(Recording, State), Unmatched> {
    Err(Unmatched {
        number: blocks.first().map_or(0, |it| it.header.number.0),
        matched: 0,
        cause: BlobError.into(),
    })
}

pub fn compile_ahead(_: &State, _: &Options) {}
