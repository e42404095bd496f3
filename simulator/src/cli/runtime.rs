//! `--runtime` and the flags that go with it, which `run`, `check` and `play` share.

use super::error::CliError;
use super::stages::Stages;
use super::values::duration;
use crate::RuntimeUpgrade;
use mbm_backends::blob::{self, Options};
use mbm_chain::Traffic;
use mbm_chain::store::{BlobFlags, Setup};
use mbm_state::State;
use serde_json::Value;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "A Wasm runtime")]
pub struct Arguments {
    /// Rehearse the upgrade to this runtime: a .wasm file, or a chain spec or a snapshot that holds one
    #[arg(long, value_name = "FILE")]
    pub runtime: Option<PathBuf>,
    /// A try-runtime build of the same release, for the check `invariants`
    #[arg(long, value_name = "FILE", requires = "runtime")]
    pub try_runtime: Option<PathBuf>,
    /// Have users send this call beside transfers: 'Pallet.call', or 'Pallet.call {"argument": 1}'
    #[arg(long, value_name = "CALL", requires = "runtime", value_parser = call)]
    call: Vec<(String, Value)>,
    /// Draw the senders of --call from the keys of this map [default: System.Account]
    #[arg(long, value_name = "PALLET.ITEM", requires = "call")]
    senders: Option<String>,
    /// Supply the data of an inherent that mbm does not know, such as myinhrnt=0x01
    #[arg(long, value_name = "ID=HEX", requires = "runtime", value_parser = inherent)]
    inherent: Vec<([u8; 8], Vec<u8>)>,
    /// The time between blocks, where a slot has several [default: the runtime's slot]
    #[arg(long, value_name = "SECONDS", requires = "runtime", value_parser = duration)]
    block_seconds: Option<Duration>,
    /// Stop a call of the runtime that uses this much CPU time
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = duration)]
    max_call_seconds: Duration,
    #[arg(skip)]
    pub will_validate: bool,
}

fn call(text: &str) -> Result<(String, Value), String> {
    let (name, arguments) = text
        .trim()
        .find(|it: char| it.is_whitespace() || it == '{')
        .map_or((text.trim(), "null"), |end| text.trim().split_at(end));
    let arguments = mbm_text::json::parse(arguments);
    Ok((name.into(), arguments.map_err(|error| format!("its arguments are not JSON: {error}"))?))
}

pub fn inherent(text: &str) -> Result<([u8; 8], Vec<u8>), &'static str> {
    let parse = |(id, data): (&str, &str)| {
        let id = id.as_bytes().try_into().ok().or_else(|| const_hex::decode_to_array(id).ok())?;
        Some((id, const_hex::decode(data).ok()?))
    };
    text.split_once('=').and_then(parse).ok_or("write it as an id of 8 characters, `=`, and hex")
}

impl Arguments {
    pub fn flags(&self) -> BlobFlags {
        BlobFlags {
            traffic: Traffic { calls: self.call.clone(), senders: self.senders.clone() },
            inherents: self.inherent.iter().cloned().collect(),
            block_interval: self.block_seconds,
        }
    }

    pub fn options(&self, flags: BlobFlags, has_traffic: bool) -> Options {
        Options {
            try_runtime: self.try_runtime.clone(),
            proposal: None,
            has_traffic,
            will_validate: self.will_validate,
            traffic: flags.traffic,
            inherents: flags.inherents,
            call_time: self.max_call_seconds,
            block_interval: flags.block_interval,
        }
    }

    /// The options with which real blocks are executed.
    pub fn for_replay(&self) -> blob::Options {
        self.options(self.flags(), false)
    }

    /// The upgrade to `--runtime`, if that is given.
    pub fn load(
        &self,
        has_traffic: bool,
        proposal: Option<Vec<u8>>,
    ) -> Result<Option<Box<dyn RuntimeUpgrade>>, CliError> {
        let options = Options { proposal, ..self.options(self.flags(), has_traffic) };
        let _shown = self.runtime.is_some().then(|| Stages::show("compiling the runtime"));
        Ok(self.runtime.as_ref().map(|path| blob::from_file(path, options)).transpose()?)
    }

    /// The upgrade that a database's `state` is in the middle of.
    pub fn resume(
        &self,
        state: &State,
        setup: &Setup,
    ) -> Result<Box<dyn RuntimeUpgrade>, CliError> {
        let options = self.options(setup.blob_flags.clone(), setup.settings.tx_per_block > 0);
        Ok(blob::resumed(self.runtime.as_deref(), state, options)?)
    }
}
