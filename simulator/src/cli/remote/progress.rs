//! Shows a download on standard error: as a bar on a terminal, and otherwise as a line now and then.

use crate::cli::output;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mbm_rpc::{Notice, Progress, Stage, Watcher};
use mbm_text as text;
use mbm_text::{bytes, count, number};
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const FIRST_LINE_AFTER: Duration = Duration::from_secs(2);
const LINE_INTERVAL: Duration = Duration::from_secs(15);

pub struct Display {
    bar: ProgressBar,
    interrupt: Arc<AtomicBool>,
    /// When the current stage began, and how far it was then. A resumed one does not begin at zero.
    start: Cell<(Instant, Progress)>,
    next_line: Cell<Instant>,
}

/// What a stage has done, `elapsed` after it stood at `start`.
fn describe(now: Progress, start: Progress, elapsed: Duration) -> String {
    let Progress { stage, keys, expected_keys, .. } = now;
    let rate = keys.saturating_sub(start.keys) as f64 / elapsed.as_secs_f64();
    let pace = (rate >= 1.0 && elapsed >= Duration::from_secs(1)).then(|| {
        let left = Duration::from_secs_f64(expected_keys.saturating_sub(keys) as f64 / rate);
        format!(", {} keys/s, about {} left", number(rate as u64), text::duration(left))
    });
    let (keys, all, pace) = (number(keys), number(expected_keys), pace.unwrap_or_default());
    match stage {
        Stage::Connecting => "connecting".into(),
        Stage::Fetching => {
            format!("fetched {keys} of about {all} keys, {}{pace}", bytes(now.bytes))
        }
        Stage::Verifying => format!("verified {keys} of {all} keys{pace}"),
        Stage::Refreshing => format!("fetched {keys} of about {all} keys that have changed"),
        Stage::Blocks => format!("fetched {keys} of {all} blocks"),
        Stage::Proving => format!("proved {keys} of {all} keys{pace}"),
    }
}

impl Display {
    pub fn new(interrupt: Arc<AtomicBool>) -> Self {
        let style =
            ProgressStyle::with_template("{bar:16} {wide_msg}").expect("the template is valid");
        let bar = ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear);
        let (start, next_line) =
            ((Instant::now(), Progress::default()), Instant::now() + FIRST_LINE_AFTER);
        Self { bar, interrupt, start: start.into(), next_line: next_line.into() }
    }
}

impl Watcher for Display {
    fn progress(&self, progress: Progress) -> ControlFlow<()> {
        let (now, (_, start)) = (Instant::now(), self.start.get());
        if start.stage != progress.stage || start.keys > progress.keys {
            self.start.set((now, progress));
        }
        let (since, start) = self.start.get();
        if !self.bar.is_hidden() {
            self.bar.update(|bar| {
                bar.set_len(progress.expected_keys.max(1));
                bar.set_pos(progress.keys);
            });
            self.bar.set_message(describe(progress, start, now - since));
        } else if now >= self.next_line.get() {
            output::warn("note", &describe(progress, start, now - since));
            self.next_line.set(now + LINE_INTERVAL);
        }
        if self.interrupt.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    fn notice(&self, notice: Notice) {
        let text = match notice {
            Notice::Resumed { number, keys } => {
                format!("going on with the download of block {number}, which has {}", count(keys, "key"))
            }
            Notice::FellBack(error) => format!("{error}; the next node takes over"),
            Notice::Waiting { node, time } => format!("{node} asks for a wait of {}", text::duration(time)),
            Notice::NeedsProofs => "the entries alone do not give the state root, as on a chain that is midway between state versions; asking for read proofs".into(),
            Notice::StartsOver(error) => format!("{error}; starting again at the newest block"),
            Notice::MovedOn(block) => format!("the node has pruned the download's block; going on at block {block}, and fetching what has changed at the end"),
            Notice::CacheBusy => "waiting for another process that is fetching from this chain".into(),
        };
        self.bar.suspend(|| output::warn("note", &text));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resumed_download_counts_only_its_own_keys_in_the_rate() {
        let at = |keys| Progress {
            stage: Stage::Fetching,
            keys,
            bytes: 3 << 20,
            expected_keys: 900_000,
        };
        assert_eq!(
            describe(at(600_000), at(580_000), Duration::from_secs(10)),
            "fetched 600,000 of about 900,000 keys, 3.0 MiB, 2,000 keys/s, about 2 min 30 s left"
        );
    }
}
