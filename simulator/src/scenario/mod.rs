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
mod stage;
mod trace;

pub use error::ScenarioError;
pub(crate) use error::{Locate, Located, Problem};
pub(crate) use fields::{Field, Fields};
pub(crate) use source::Source;
pub(crate) use stage::Stage;

use crate::Upgrades;
use player::Player;
use script::Action;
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
    play_file(&Stage::new(upgrades, Default::default(), Default::default()), path.as_ref(), false).1
}

/// With `rewrites_traces`, the file gets the actual events in place of those that it expects.
pub(crate) fn play_file(
    stage: &Stage,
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
                stage,
                &source.text,
                folder,
                &mut played,
                rewrites_traces.then_some(&mut rewrites),
            );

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
    stage: &Stage,
    text: &str,
    folder: &Path,
    played: &mut Played,
    mut rewrites: Option<&mut Vec<Rewrite>>,
) -> Result<(), Located> {
    let script = parse::parse(text, folder, stage)?;
    let mut player = Player::new(script.start, script.names, stage)?;
    for step in &script.steps {
        if let Some(Action::Upgrade(upgrade)) = step.action {
            player.releases.learn(upgrade.target());
        }
    }
    script.mentions.iter().try_for_each(|(at, mention)| mention.check(&player.releases).at(*at))?;
    for step in &script.steps {
        let disagreed = player.replicas.disagreements();
        let happened = player.play(step);
        played.blocks = player.producer.height + player.enacting_blocks;
        player.producer.chain.inconclusive().cloned().map_or(Ok(()), Err).at(step.at)?;
        expect::check(step, &happened?, &player, &disagreed, rewrites.as_deref_mut())?;
        played.steps += 1;
    }
    Ok(())
}
