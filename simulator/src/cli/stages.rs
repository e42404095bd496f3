//! Shows what a long command is doing, on standard error: as a spinner on a terminal, and otherwise as a line now and then.

use super::output;
use indicatif::{ProgressBar, ProgressFinish};
use std::time::{Duration, Instant};

const LINE_INTERVAL: Duration = Duration::from_secs(15);

/// Dropping it clears the line.
pub struct Stages {
    spinner: ProgressBar,
    start: Instant,
    last_line: Instant,
}

/// What is being done, `elapsed` after the start and with the share `done` of all the work behind it.
fn describe(stage: &str, done: f64, elapsed: Duration) -> String {
    let left = (done > 0.0)
        .then(|| elapsed.mul_f64((1.0 - done).max(0.0) / done).max(Duration::from_secs(1)));
    left.map_or_else(
        || stage.into(),
        |left| format!("{stage}, about {} left", mbm_text::duration(left)),
    )
}

impl Stages {
    pub fn show(first: &'static str) -> Self {
        let spinner =
            ProgressBar::new_spinner().with_message(first).with_finish(ProgressFinish::AndClear);
        spinner.enable_steady_tick(Duration::from_millis(100));
        Self { spinner, start: Instant::now(), last_line: Instant::now() }
    }

    pub fn enter(&mut self, stage: &str, done: f64) {
        let text = describe(stage, done, self.start.elapsed());
        if self.spinner.is_hidden() && self.last_line.elapsed() >= LINE_INTERVAL {
            output::warn("note", &text);
            self.last_line = Instant::now();
        }
        self.spinner.set_message(text);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_from_the_share_that_is_done() {
        assert_eq!(
            [0.0, 0.25].map(|done| describe("calls", done, Duration::from_secs(4))),
            ["calls", "calls, about 12 s left"]
        );
    }
}
