//! Finds a runtime's code in whatever file people have it in: a blob, its hex, or a chain spec or a
//! snapshot that holds it.

use super::code::CodeError;
use super::enact::code_of;
use mbm_state::file::{self, Content, FileError, Source};
use mbm_state::wasm::{MAX_CODE_BYTES, WasmError};
use serde_json::Value;
use std::{fs::File, io::Read, path::Path};

/// Where the code is in the forms of chain spec that have no raw state.
const CODE_MEMBERS: [&str; 3] = [
    "/genesis/runtimeGenesis/code",
    "/genesis/runtime/system/code",
    "/genesis/runtime/runtime_genesis_config/system/code",
];

fn from_hex(text: &[u8]) -> Option<Vec<u8>> {
    let is_filler = |byte: &&u8| byte.is_ascii_whitespace() || **byte == b'"';
    let digits: Vec<_> = text.iter().filter(|byte| !is_filler(byte)).copied().collect();
    const_hex::decode(digits.strip_prefix(b"0X").unwrap_or(&digits)).ok()
}

pub fn read(path: &Path) -> Result<Vec<u8>, CodeError> {
    let mut source = Source::open(File::open(path).map_err(FileError::from)?)?;
    let (content, mut start) = (source.content(), Vec::new());
    // As hex, the largest runtime takes twice its size.
    source
        .by_ref()
        .take(2 * MAX_CODE_BYTES + 1)
        .read_to_end(&mut start)
        .map_err(FileError::from)?;
    match content {
        Content::Empty => Err(FileError::Empty.into()),
        Content::Wasm => Ok(start),
        Content::Json | Content::Snapshot => match file::read(start.as_slice().chain(source), None)
        {
            Ok(loaded) => {
                Ok(code_of(&loaded.state).ok_or(CodeError::Unpack(WasmError::Absent))?.into())
            }
            Err(FileError::NotRaw) => {
                let spec = serde_json::from_slice::<Value>(&start).unwrap_or_default();
                let code = CODE_MEMBERS.iter().find_map(|member| spec.pointer(member)?.as_str());
                code.and_then(|code| from_hex(code.as_bytes())).ok_or(CodeError::NotARuntime)
            }
            Err(FileError::NoGenesis) => Err(CodeError::NotARuntime),
            Err(error) => Err(error.into()),
        },
        _ => from_hex(&start).ok_or(CodeError::NotARuntime),
    }
}
