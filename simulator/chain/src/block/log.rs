//! What a runtime logged while it built a block or ran a check.
//!
//! FRAME gives the cause of a failed step or of a corrupt value only in its log.

use super::Unreadable;
use log::Level;

/// Beyond this, lines are dropped from the middle, since the first and the last say most.
const MAX_LINES: usize = 10_000;
const TOLD_WARNINGS: usize = 3;
const MAX_UNREADABLE: usize = 100;
/// The engine logs each failure, which the block reports anyway.
const ENGINE_TARGET: &str = "mbm::engine";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogLine {
    pub level: Level,
    pub target: String,
    pub message: String,
}

#[derive(Clone, Debug, Default)]
pub struct Log {
    /// `None` keeps warnings and errors.
    wanted: Option<Level>,
    lines: Vec<LogLine>,
}

impl Log {
    pub fn keeping(wanted: Option<Level>) -> Self {
        Self { wanted, lines: Vec::new() }
    }

    /// The least serious lines that it keeps.
    pub fn level(&self) -> Level {
        self.wanted.unwrap_or(Level::Warn)
    }

    pub fn push(&mut self, level: Level, target: &str, message: &dyn std::fmt::Display) {
        if self.lines.len() == MAX_LINES {
            self.lines.drain(MAX_LINES / 2..MAX_LINES * 9 / 10);
        }
        if level <= self.level() {
            self.lines.push(LogLine { level, target: target.into(), message: message.to_string() });
        }
    }

    pub fn lines(&self) -> &[LogLine] {
        &self.lines
    }

    fn warnings(&self) -> impl DoubleEndedIterator<Item = &str> {
        let own =
            self.lines.iter().filter(|it| it.level <= Level::Warn && it.target != ENGINE_TARGET);
        own.map(|line| &*line.message)
    }

    /// The last few warnings and errors, in one line.
    pub fn last_warnings(&self) -> Option<String> {
        let mut last: Vec<_> = self.warnings().rev().take(TOLD_WARNINGS).collect();
        last.reverse();
        (!last.is_empty()).then(|| last.join("; "))
    }

    /// The first entries that frame-support has logged as corrupt.
    pub fn unreadable(&self) -> impl Iterator<Item = Unreadable> {
        let corrupt_state = |line: &str| {
            let (key, cause) = line.strip_prefix("Corrupted state at `")?.split_once('`')?;
            Some(Unreadable::new(
                const_hex::decode(key).ok()?,
                cause.trim_start_matches([':', ' ']),
            ))
        };
        self.warnings().filter_map(corrupt_state).take(MAX_UNREADABLE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_keeps_its_first_and_its_last_lines() {
        let mut log = Log::default();
        log.push(Level::Error, "runtime", &"Corrupted state at `0102`: too short");
        (0..3 * MAX_LINES).for_each(|line| log.push(Level::Warn, "runtime", &line));
        log.push(Level::Info, "runtime", &"not wanted");
        assert!(log.lines().len() <= MAX_LINES);
        assert_eq!(Vec::from_iter(log.unreadable()), [Unreadable::new(vec![1, 2], "too short")]);
        assert_eq!(log.last_warnings().unwrap(), "29997; 29998; 29999");
    }
}
