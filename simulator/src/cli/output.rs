//! Results go to standard output. Notes and progress go to standard error.
//!
//! A command returns an `Output`, which is its text and its `ExitStatus`, and `cli::main` prints
//! it. Text for a terminal is put together in a `Screen`.

use mbm_text::plain;
use mbm_text::screen::Screen;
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

pub struct Output {
    pub status: ExitStatus,
    pub text: String,
}

impl Output {
    /// `members` must be an object.
    pub fn json(status: ExitStatus, members: Value) -> Self {
        Self { status, text: mbm_text::json::document(members) }
    }

    pub fn screen(status: ExitStatus, screen: Screen) -> Self {
        Self { status, text: screen.into_text() }
    }

    pub fn print(self) -> io::Result<ExitStatus> {
        let mut stdout = io::stdout().lock();
        match stdout.write_all(self.text.as_bytes()).and_then(|()| stdout.flush()) {
            // A closed pipe, as in `mbm run` piped to `head`, does not change the exit status.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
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
    _ = writeln!(io::stderr(), "{label}: {}", plain(message));
}
