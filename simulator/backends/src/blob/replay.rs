//! Executes a chain's own blocks as a node imports them. That needs no metadata, so the oldest runtimes work too.

use super::api::{Reach, limits_for};
use super::{Options, backend::code_of, code::compiled};
use crate::substrate::Host;
use mbm_chain::system::keys;
use mbm_chain::{Fault, Log, Recording, Unmatched, records};
use mbm_schema::Schema;
use mbm_state::block::RawBlock;
use mbm_state::wasm::{RuntimeVersion, WasmError};
use mbm_state::{Hash, State, StateVersion};
use mbm_text::hex;
use mbm_wasm::{Blob, Effort, Limits};
use std::time::Duration;

const FUNCTION: &str = "Core_execute_block";

#[derive(Debug, thiserror::Error)]
enum Mismatch {
    #[error("mbm gets {}, and its header has {}", hex(.own), hex(.stated))]
    Root { own: Hash, stated: Hash },
    #[error("the runtime {0}")]
    Call(mbm_wasm::CallError),
}

struct Importer {
    code: Vec<u8>,
    blob: Blob,
    version: StateVersion,
    /// The key of its multi-block migrations' cursor, if its metadata has one.
    cursor: Option<[u8; 32]>,
    /// Whether the chain's nodes measure a block's proof. That changes the weights which a block stores.
    records_proof: bool,
}

impl Importer {
    fn of(state: &State, options: &Options) -> Result<Self, Fault> {
        let code = code_of(state).ok_or(WasmError::Absent)?;
        let blob = compiled(code, options, Effort::Least)?;
        let version =
            RuntimeVersion::from_answer(&blob.ask("Core_version", &[], Limits::default())?)?
                .state_version;
        let schema = Schema::from_blob(&blob, Limits::default()).unwrap_or_default();
        let cursor = schema
            .pallet_with(&["Cursor", "Historic"])
            .map(|it| records::EngineKeys::under(it).cursor);
        Ok(Self { code: code.into(), blob, version, cursor, records_proof: true })
    }

    fn import(
        &self,
        parent: &State,
        block: &RawBlock,
        call_time: Duration,
    ) -> Result<State, Mismatch> {
        let mut state = parent.clone();
        state.set_version(self.version);
        let (mut session, limits) = (state.session(), limits_for(parent, FUNCTION, call_time));
        let mut reach = Reach {
            host: &mut Host::new(&mut session, ""),
            log: &mut Log::default(),
            records_proof: self.records_proof,
        };
        self.blob.call(FUNCTION, &block.unsealed(), &mut reach, limits).map_err(Mismatch::Call)?;
        let (own, stated) = (state.commit(session.finish()).root, block.header.state_root.0);
        state.set_header(&block.header.encode());
        if own == stated { Ok(state) } else { Err(Mismatch::Root { own, stated }) }
    }
}

/// Also returns the state after the blocks. `on_block` is told of each one that has matched.
pub fn replay(
    start: State,
    blocks: &[RawBlock],
    options: &Options,
    on_block: &dyn Fn(),
) -> Result<(Recording, State), Unmatched> {
    let (mut state, mut importer) = (start.clone(), None::<Importer>);
    let mut recording = Recording { start, blocks: Vec::new(), matched: blocks.len() as u64 };
    for (matched, block) in blocks.iter().enumerate() {
        let unmatched = |cause| Unmatched { number: block.header.number.0, matched, cause };
        let known = importer.take().filter(|it| code_of(&state) == Some(&it.code));
        let importer = importer
            .insert(known.map_or_else(|| Importer::of(&state, options), Ok).map_err(unmatched)?);
        let next = importer.import(&state, block, options.call_time).or_else(|first| {
            importer.records_proof ^= true;
            importer.import(&state, block, options.call_time).map_err(|_| unmatched(first.into()))
        })?;
        let is_upgrading = importer.cursor.is_some_and(|it| state.get(&it).is_some())
            || code_of(&next) != Some(&importer.code)
            || next.get(&keys::LAST_UPGRADE) != state.get(&keys::LAST_UPGRADE);
        state = next;
        match is_upgrading {
            true => (recording.start, recording.blocks) = (state.clone(), Vec::new()),
            false => recording.blocks.push((block.clone(), records::events(&state).into())),
        }
        on_block();
    }
    Ok((recording, state))
}
