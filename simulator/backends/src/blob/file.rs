//! Finds a runtime's code in whatever file people have it in: a blob, its hex, or a chain spec or a
//! snapshot that holds it.

use super::backend::code_of;
use super::code::CodeError;
use mbm_state::file::{self, FileError, Found, Source};
use mbm_state::wasm::WasmError;
use std::{fs::File, path::Path};

pub fn read(path: &Path) -> Result<Vec<u8>, CodeError> {
    match file::find(Source::open(File::open(path).map_err(FileError::from)?)?, None) {
        Ok(Found::Code(code, _)) => Ok(code),
        Ok(Found::State(loaded)) => {
            Ok(code_of(&loaded.state).ok_or(CodeError::Unpack(WasmError::Absent))?.into())
        }
        Err(FileError::Unrecognised | FileError::NoGenesis | FileError::NotRaw) => {
            Err(CodeError::NotARuntime)
        }
        Err(error) => Err(error.into()),
    }
}
