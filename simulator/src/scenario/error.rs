//! Why a scenario did not pass.
//!
//! The parser and the player raise a `Problem` at an offset of the file. `scenario::play` turns
//! that into a `ScenarioError`, with the path and the line.

use mbm_chain::{Fault, Inconclusive};
use mbm_schema::EncodeError;
use mbm_state::file::FileError;
use mbm_text::{Unknown, plain};
use std::path::PathBuf;
use std::{fmt, io};

/// How many lines of each side a mismatch shows.
const SHOWN_LINES: usize = 40;

/// Why a scenario did not pass. Displaying it gives the file, the line and the cause.
pub struct ScenarioError {
    pub(crate) path: PathBuf,
    pub(crate) line: Option<usize>,
    pub(crate) problem: Box<Problem>,
}

/// A [`Problem`], and its offset in the file's text.
pub struct Located(pub usize, pub Box<Problem>);

pub trait Locate<T> {
    fn at(self, offset: usize) -> Result<T, Located>;
}

impl<T, E: Into<Problem>> Locate<T> for Result<T, E> {
    fn at(self, offset: usize) -> Result<T, Located> {
        self.map_err(|problem| problem.into().at(offset))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    /// The chain did not do what the scenario expects. Every other variant means that the file is
    /// unusable.
    #[error("{what}")]
    Unmet { what: String, expected: Vec<String>, actual: Vec<String> },
    #[error("cannot read it: {0}")]
    Read(io::Error),
    #[error("cannot rewrite it: {0}")]
    Write(io::Error),
    #[error("it has more than {0} bytes, which no such file needs")]
    TooLarge(u64),
    #[error("it is not text in UTF-8, or in UTF-16 with a byte-order mark; save it as UTF-8")]
    NotText,
    #[error("it is not valid TOML: {0}")]
    Toml(String),
    #[error("it is in format {0}, and this mbm reads format 1; use a newer mbm")]
    NewerFormat(u32),
    #[error("it has no steps; start each with a line [[step]]")]
    NoSteps,
    #[error(transparent)]
    Unknown(#[from] Unknown),
    #[error("`{key}` must be {expected}")]
    WrongType { key: String, expected: String },
    #[error("`{key}` cannot have this value: {cause}")]
    BadValue { key: String, cause: String },
    #[error("`{action}` needs `{key}` beside it")]
    Missing { action: String, key: &'static str },
    #[error("`{key}` does not go with `{other}`")]
    Conflict { key: String, other: String },
    #[error("`{key}` is a second action beside `{other}`; give it a [[step]] of its own")]
    TwoActions { key: String, other: String },
    #[error("`{0}` has no meaning without an action that takes it")]
    Stray(String),
    #[error("the step does nothing and expects nothing")]
    EmptyStep,
    #[error("the name `{0}` is taken")]
    NameTaken(String),
    #[error("there can be at most {0} replicas")]
    TooManyReplicas(usize),
    #[error(transparent)]
    Encode(#[from] EncodeError),
    #[error("cannot use the state file {path}: {cause}")]
    State { path: PathBuf, cause: FileError },
    #[error("cannot make up a state: {0}; give `state` in [start]")]
    Sample(Fault),
    #[error("{0}")]
    Blob(#[from] mbm_backends::blob::BlobError),
    #[error("`budget_percent` cannot be used, as {0}")]
    FixedBudget(&'static str),
    #[error("the upgrade `{name}` is unfit to ship: {cause}")]
    Unfit { name: String, cause: Fault },
    #[error("only a parachain can get a `message`")]
    NoRelayChain,
    #[error("only a Polkadot SDK chain can jump; use `produce`")]
    NoJump,
    #[error("the chain is already at block {0}")]
    JumpBack(u32),
    #[error("the chain has no upgrades")]
    NoUpgrades,
    #[error("no block can be built before the upgrade, as {0}; begin with an `upgrade` step")]
    NoEarlierCode(String),
    #[error("this runtime makes no transaction for that origin; under FRAME, `Upgrade::sign` does")]
    NoTransaction,
    #[error("`fail = \"write\"` does not work here, as {0}; use `fail = \"cursor\"`")]
    InfallibleStorage(&'static str),
    #[error("the replica `{0}` has no state yet")]
    NoState(String),
    #[error("log lines cannot be seen, as {0}")]
    NoLog(&'static str),
    #[error(transparent)]
    Inconclusive(#[from] Inconclusive),
    #[error(transparent)]
    Storage(#[from] mbm_primitives::Error),
}

impl Problem {
    pub fn unmet(what: impl Into<String>, expected: impl ToString, actual: impl ToString) -> Self {
        Self::Unmet {
            what: what.into(),
            expected: vec![expected.to_string()],
            actual: vec![actual.to_string()],
        }
    }

    pub fn at(self, offset: usize) -> Located {
        Located(offset, Box::new(self))
    }
}

impl ScenarioError {
    /// Whether the chain did not do what the scenario expects. Otherwise the file is unusable.
    pub fn is_unmet_expectation(&self) -> bool {
        matches!(*self.problem, Problem::Unmet { .. })
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for ScenarioError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        f.write_str(&plain(&format!("{}{line}: {}", self.path.display(), self.problem)))?;
        let Problem::Unmet { expected, actual, .. } = &*self.problem else { return Ok(()) };
        for (label, lines) in [("expected:", expected), ("actual:", actual)] {
            let labels = [label].into_iter().chain(std::iter::repeat(""));
            let rest = (lines.len() > SHOWN_LINES)
                .then(|| format!("and {} more", lines.len() - SHOWN_LINES));
            let shown = lines
                .iter()
                .take(SHOWN_LINES)
                .cloned()
                .chain(rest)
                .chain(lines.is_empty().then(|| "nothing".into()));
            labels
                .zip(shown)
                .try_for_each(|(label, line)| write!(f, "\n  {label:<10}{}", plain(&line)))?;
        }
        Ok(())
    }
}

// This is what a failed `unwrap` or `?` in a test prints.
impl fmt::Debug for ScenarioError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for ScenarioError {}
