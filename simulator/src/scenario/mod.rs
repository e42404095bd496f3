//! Drills in TOML files: what is done to a chain, and what must come of it.
//!
//! `mbm play` plays them from the command line, and [`play`] from a test.
//!
//! ```
//! use mbm_runtime::{Chain, Release};
//!
//! let file = tempfile::NamedTempFile::new()?;
//! std::fs::write(&file, r#"
//!     [[step]]
//!     schedule = "new"
//!     at = 3
//!
//!     [[step]]
//!     until = "ReleaseStarted"
//!     expect = { block = 3, release = "new" }
//! "#)?;
//!
//! let chain = Chain::new(Release::new("old", 1)).upgrade(Release::new("new", 2));
//! mbm_simulator::scenario::play(&chain.into(), file.path())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod expect;
mod fields;
mod matching;
mod names;
mod parse;
mod player;
mod script;
mod source;
mod trace;

pub use error::ScenarioError;
pub(crate) use error::{Locate, Located, Problem};
pub(crate) use fields::{Field, Fields};
pub(crate) use source::Source;

use crate::runtime::{Releases, Upgrades};
use player::Player;
use source::Rewrite;
use std::path::Path;

/// How far a scenario came.
#[derive(Clone, Copy, Default)]
pub(crate) struct Played {
    pub steps: usize,
    pub blocks: u32,
    pub rewritten_traces: usize,
}

/// Plays the scenario file at `path`, up to its first expectation that is not met.
pub fn play(upgrades: &Upgrades, path: impl AsRef<Path>) -> Result<(), ScenarioError> {
    play_file(upgrades, &Releases::of(upgrades.iter()), path.as_ref(), false).1
}

/// With `rewrites_traces`, the file gets the actual events in place of those that it expects.
pub(crate) fn play_file(
    upgrades: &Upgrades,
    releases: &Releases,
    path: &Path,
    rewrites_traces: bool,
) -> (Played, Result<(), ScenarioError>) {
    let error = |line, problem| ScenarioError { path: path.into(), line, problem };
    let (mut played, mut rewrites) = (Played::default(), Vec::new());
    let result =
        Source::read(path).map_err(|problem| error(None, problem.into())).and_then(|source| {
            let folder = path.parent().unwrap_or(path);
            // The file is rewritten only once all else in it holds, so that its lines stay where errors say.
            let performed = perform(
                upgrades,
                releases,
                &source.text,
                folder,
                &mut played,
                rewrites_traces.then_some(&mut rewrites),
            );
            if let Some(cause) = upgrades.iter().find_map(|it| it.take_inconclusive()) {
                return Err(error(None, Problem::from(cause).into()));
            }
            performed
                .map_err(|Located(offset, problem)| error(Some(source.line_at(offset)), problem))?;
            if !rewrites.is_empty() {
                source.rewrite(path, &rewrites).map_err(|problem| error(None, problem.into()))?;
                played.rewritten_traces = rewrites.len();
            }
            Ok(())
        });
    (played, result)
}

fn perform(
    upgrades: &Upgrades,
    releases: &Releases,
    text: &str,
    folder: &Path,
    played: &mut Played,
    mut rewrites: Option<&mut Vec<Rewrite>>,
) -> Result<(), Located> {
    let script = parse::parse(text, folder, upgrades, releases)?;
    let mut player = Player::new(script.start, script.names, upgrades, releases)?;
    for step in &script.steps {
        let disagreed = player.replicas.disagreements();
        let happened = player.play(step);
        played.blocks = player.node.height;
        expect::check(step, &happened?, &player, &disagreed, rewrites.as_deref_mut())?;
        played.steps += 1;
    }
    Ok(())
}
