//! Results go to standard output. Notes and progress go to standard error.
//!
//! A command returns an `Answer`, which is its text and its `ExitStatus`, and `cli::main` prints
//! it. Text for a terminal is put together in a `Screen`.

use super::CliError;
use crate::chain::provenance::caveat;
use crate::text::plain;
use comfy_table::{CellAlignment, Table};
use serde_json::Value;
use signal_hook::consts::SIGINT;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExitStatus {
    Well = 0,
    Fault = 1,
    Unusable = 2,
    /// What shells report for Ctrl-C, so that a script does not go on as after a success.
    Interrupted = 130,
}

pub struct Answer {
    pub status: ExitStatus,
    pub text: String,
}

impl Answer {
    /// `members` must be an object.
    pub fn json(status: ExitStatus, members: Value) -> Self {
        Self { status, text: crate::text::json::document(members) }
    }

    pub fn print(self) -> Result<ExitStatus, CliError> {
        let mut stdout = io::stdout().lock();
        match stdout.write_all(self.text.as_bytes()).and_then(|()| stdout.flush()) {
            // A closed pipe, as in `mbm run` piped to `head`, does not change the exit status.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(CliError::Stdout(error)),
            _ => Ok(self.status),
        }
    }
}

/// The first Ctrl-C sets the flag. A second one ends the process at once.
pub fn catch_interrupt() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    _ = signal_hook::flag::register_conditional_shutdown(
        SIGINT,
        ExitStatus::Interrupted as i32,
        flag.clone(),
    );
    _ = signal_hook::flag::register(SIGINT, flag.clone());
    flag
}

pub fn warn(label: &str, message: &str) {
    _ = writeln!(io::stderr(), "{label}: {}", plain(&super::remote::redact(message)));
}

/// Text for a terminal. Whatever goes in is escaped.
#[derive(Default)]
pub struct Screen(String);

impl Screen {
    pub fn line(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.0 += &plain(text.as_ref());
        self.0.push('\n');
        self
    }

    /// A result's first line, which also says whose upgrade ran.
    pub fn headline(&mut self, result: String, ownership: Option<String>) -> &mut Self {
        self.line(ownership.into_iter().fold(result, |line, sentence| format!("{line} {sentence}")))
    }

    /// A line, if the state with these `marks` is partial or unverified.
    pub fn caveat(&mut self, marks: &mbm_state::Marks) -> &mut Self {
        caveat(marks).inspect(|sentence| _ = self.line(sentence));
        self
    }

    pub fn gap(&mut self) -> &mut Self {
        self.line("")
    }

    /// Says how many of `total` rows were left out.
    pub fn more(&mut self, total: usize, shown: usize) -> &mut Self {
        if total > shown {
            self.line(format!("and {} more, which --json lists", total - shown))
        } else {
            self
        }
    }

    /// Values in a column, each behind its label.
    pub fn facts<'a>(&mut self, facts: impl IntoIterator<Item = (&'a str, String)>) -> &mut Self {
        for (label, value) in facts {
            self.line(format!("{label:<19}{value}"));
        }
        self
    }

    /// Columns whose heading ends in `>` hold figures. With no rows, nothing is shown.
    pub fn table<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> &mut Self {
        let mut table = Table::new();
        table
            .load_style(comfy_table::presets::NOTHING)
            .set_header(headings.map(|heading| heading.trim_end_matches('>')));
        table.add_rows(rows.into_iter().map(|row| row.map(|cell| plain(&cell))));
        for (column, heading) in table.column_iter_mut().zip(headings) {
            column.set_padding((0, 2));
            if heading.ends_with('>') {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        if !table.is_empty() {
            self.gap();
            table.lines().for_each(|line| _ = self.line(line.trim_end()));
        }
        self
    }

    pub fn answer(self, status: ExitStatus) -> Answer {
        Answer { status, text: self.0.trim_start_matches('\n').into() }
    }
}
