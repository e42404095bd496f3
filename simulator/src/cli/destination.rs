//! The files that `--report`, `--export` and `--scenarios` write.
//!
//! Each is checked before the command's work starts, so that a bad path is refused early. An output
//! replaces only an earlier output of its own kind, and never an input.

use mbm_report::Document;
use mbm_state::database::CHAIN_FILE;
use mbm_state::file::{Content, Source, WholeFile, is_export};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

pub const SCENARIO_START: &str = "# This repeats a finding of `mbm check`: ";

#[derive(Debug, thiserror::Error)]
pub enum DestinationError {
    #[error("cannot write {path}: {cause}; give a file in a folder that exists and has room")]
    Write { path: PathBuf, cause: io::Error },
    #[error("writing {0} would replace an input, a database or another output; give another path")]
    Overwrite(PathBuf),
    #[error("writing {path} would replace a file that is not {}; delete it, or give another path", kind.name())]
    OtherKind { path: PathBuf, kind: Kind },
}

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Blocks,
    Export,
    Report,
    Scenario,
    Snapshot,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Blocks => "one of blocks",
            Self::Export => "an export of mbm's",
            Self::Report => "a report of mbm's",
            Self::Scenario => "a scenario that mbm wrote",
            Self::Snapshot => "a snapshot",
        }
    }

    /// Refuses `path` if it is a file with anything in it but an output of this kind.
    fn may_replace(self, path: &Path) -> Result<(), DestinationError> {
        const START_BYTES: u64 = 1 << 10;
        let is_own = || {
            let mut start = Vec::new();
            File::open(path)?.take(START_BYTES).read_to_end(&mut start)?;
            let text = String::from_utf8_lossy(&start);
            Ok(match self {
                _ if start.is_empty() => true,
                Self::Blocks => text.starts_with(r#"{"block":"#),
                Self::Export => is_export(&text),
                Self::Scenario => text.starts_with(SCENARIO_START),
                Self::Report => Document::is_rendering(&text),
                Self::Snapshot => Source::open(File::open(path)?)
                    .is_ok_and(|it| it.content() == Content::Snapshot),
            })
        };
        match path.is_file().then(is_own).transpose() {
            Ok(Some(false)) => Err(DestinationError::OtherKind { path: path.into(), kind: self }),
            Ok(_) => Ok(()),
            Err(cause) => Err(DestinationError::Write { path: path.into(), cause }),
        }
    }
}

/// A file that a command will write when it is done.
pub struct Destination {
    path: PathBuf,
    kind: Kind,
    file: WholeFile,
}

impl Destination {
    /// Refuses a path that cannot be written, or that is one of `others` or a database.
    pub fn prepare(path: &Path, kind: Kind, others: &[&PathBuf]) -> Result<Self, DestinationError> {
        let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let is_taken = |own: PathBuf| {
            own.ends_with(CHAIN_FILE) || others.iter().any(|it| resolve(it).as_ref() == Some(&own))
        };
        if resolve(path).is_some_and(is_taken) {
            return Err(DestinationError::Overwrite(path.into()));
        }
        kind.may_replace(path)?;
        match WholeFile::prepare(path) {
            Ok(file) => Ok(Self { path: path.into(), kind, file }),
            Err(cause) => Err(DestinationError::Write { path: path.into(), cause }),
        }
    }

    /// The file that a download ends in, with links followed.
    pub fn for_snapshot(path: &Path) -> Result<PathBuf, DestinationError> {
        Self::prepare(path, Kind::Snapshot, &[])?;
        Ok(path.canonicalize().ok().filter(|_| path.is_symlink()).unwrap_or_else(|| path.into()))
    }

    pub fn write(
        self,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), DestinationError> {
        // Another file may have taken the name during a long run.
        self.kind.may_replace(&self.path)?;
        self.file.write(fill).map_err(|cause| DestinationError::Write { path: self.path, cause })
    }
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Reports {
    /// Also write the result as a page, or as Markdown if the name ends in .md. Give it twice for both
    #[arg(long, value_name = "FILE.html|FILE.md")]
    report: Vec<PathBuf>,
}

/// The reports that a command will write.
pub struct ReportFiles(Vec<Destination>);

impl Reports {
    /// None may replace one of `others`, or another report.
    pub fn prepare(&self, others: &[&PathBuf]) -> Result<ReportFiles, DestinationError> {
        let (mut files, mut taken) = (Vec::new(), others.to_vec());
        for path in &self.report {
            files.push(Destination::prepare(path, Kind::Report, &taken)?);
            taken.push(path);
        }
        Ok(ReportFiles(files))
    }
}

impl ReportFiles {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Writes every one that it can, and returns why the others failed.
    pub fn write(self, document: &Document) -> Vec<DestinationError> {
        let write = |file: Destination| {
            let extension = file.path.extension().unwrap_or_default();
            let is_markdown =
                ["md", "markdown"].iter().any(|it| extension.eq_ignore_ascii_case(it));
            let text = if is_markdown { document.markdown() } else { document.html() };
            file.write(|out| out.write_all(text.as_bytes())).err()
        };
        self.0.into_iter().filter_map(write).collect()
    }
}
