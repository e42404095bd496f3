//! The files that `--report` and `--export` write.
//!
//! Each is checked before the command's work starts, so that a bad path is refused early and no
//! input is replaced.

use super::CliError;
use crate::report::Document;
use mbm_state::database::CHAIN_FILE;
use mbm_state::file::{Content, Source, WholeFile};
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// A file that a command will write when it is done.
pub struct Destination {
    path: PathBuf,
    file: WholeFile,
}

fn content_of(path: &Path) -> Option<Content> {
    let file = path.is_file().then(|| File::open(path).ok())??;
    Some(Source::open(file).ok()?.content())
}

impl Destination {
    /// Refuses a path that cannot be written, or that is one of `others` or a database.
    pub fn prepare(
        path: Option<&PathBuf>,
        others: &[Option<&PathBuf>],
    ) -> Result<Option<Self>, CliError> {
        let Some(path) = path.cloned() else { return Ok(None) };
        let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let is_taken =
            |other: &&PathBuf| resolve(&path).is_some_and(|own| Some(own) == resolve(other));
        let is_database = resolve(&path).is_some_and(|own| own.ends_with(CHAIN_FILE));
        if is_database || others.iter().flatten().any(is_taken) {
            return Err(CliError::Overwrite(path));
        }
        match WholeFile::prepare(&path) {
            Ok(file) => Ok(Some(Self { path, file })),
            Err(cause) => Err(CliError::Write { path, cause }),
        }
    }

    /// As [`prepare`](Self::prepare), for a page, which never replaces a state file.
    fn for_page(
        path: Option<&PathBuf>,
        others: &[Option<&PathBuf>],
    ) -> Result<Option<Self>, CliError> {
        let content = path.and_then(|path| content_of(path));
        // Any content that mbm recognises is somebody's input.
        match path.filter(|_| !matches!(content, None | Some(Content::Empty | Content::Other))) {
            Some(path) => Err(CliError::Overwrite(path.clone())),
            None => Self::prepare(path, others),
        }
    }

    /// The file that a download ends in, with links followed. It replaces only another snapshot.
    pub fn for_snapshot(path: &PathBuf) -> Result<PathBuf, CliError> {
        if path.is_file() && !matches!(content_of(path), Some(Content::Empty | Content::Snapshot)) {
            return Err(CliError::NotASnapshot(path.clone()));
        }
        Self::prepare(Some(path), &[])?;
        Ok(path.canonicalize().ok().filter(|_| path.is_symlink()).unwrap_or_else(|| path.clone()))
    }

    pub fn write(
        self,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), CliError> {
        self.file.write(fill).map_err(|cause| CliError::Write { path: self.path, cause })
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
    pub fn prepare(&self, others: &[Option<&PathBuf>]) -> Result<ReportFiles, CliError> {
        let (mut files, mut taken) = (Vec::new(), others.to_vec());
        for path in &self.report {
            files.extend(Destination::for_page(Some(path), &taken)?);
            taken.push(Some(path));
        }
        Ok(ReportFiles(files))
    }
}

impl ReportFiles {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Writes every one that it can, and returns why the others failed.
    pub fn write(self, document: &Document) -> Vec<CliError> {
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
