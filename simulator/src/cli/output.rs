//! Results go to standard output. Notes and progress go to standard error.
//!
//! A command returns an `Answer`, which is its text and its `ExitStatus`, and `cli::main` prints
//! it. Text for a terminal is put together in a `Screen`.

use super::CliError;
use crate::chain::provenance::caveat;
use crate::text::plain;
pub use crate::text::screen::Screen;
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

    /// Prints the result at once, and then why some files could not be written. What it returns has
    /// nothing left to print.
    pub fn print_before(self, unwritten: Vec<CliError>) -> Result<Self, CliError> {
        let status = self.print()?;
        unwritten.iter().for_each(|error| warn("error", &error.to_string()));
        let status = if unwritten.is_empty() { status } else { ExitStatus::Unusable };
        Ok(Self { status, text: String::new() })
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
    _ = writeln!(io::stderr(), "{label}: {}", plain(&super::invocation::redact(message)));
}

impl Screen {
    /// A line, if the state with these `marks` is not all of a real one.
    pub fn caveat(&mut self, marks: &mbm_state::Marks) -> &mut Self {
        caveat(marks).inspect(|sentence| _ = self.line(sentence));
        self
    }

    pub fn answer(self, status: ExitStatus) -> Answer {
        Answer { status, text: self.into_text() }
    }
}
