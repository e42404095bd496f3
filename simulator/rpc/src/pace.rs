//! Decides when a node may be asked, and how many requests it may have open.
//!
//! As in TCP, a refusal halves the number of open requests, and successes raise it slowly. After a
//! failure the whole node rests, twice as long each time until a request succeeds.

use std::time::Duration;
use tokio::time::Instant;

const FIRST_REST: Duration = Duration::from_millis(50);
const LONGEST_REST: Duration = Duration::from_secs(15);

pub struct Pace {
    most_open: f64,
    allowed_open: f64,
    pub open: usize,
    pub rests_until: Instant,
    last_setback: Option<Instant>,
    /// Setbacks since the last success.
    pub setbacks: u32,
    pub has_answered: bool,
}

impl Pace {
    pub fn new(most_open: usize) -> Self {
        let (most_open, rests_until) = (most_open as f64, Instant::now());
        let (open, setbacks, last_setback, has_answered) = Default::default();
        Self {
            most_open,
            allowed_open: most_open,
            open,
            rests_until,
            last_setback,
            setbacks,
            has_answered,
        }
    }

    pub fn is_full(&self) -> bool {
        self.open >= self.allowed_open as usize
    }

    pub fn succeeded(&mut self) {
        (self.setbacks, self.has_answered) = (0, true);
        self.allowed_open = (self.allowed_open + 1.0 / self.allowed_open).min(self.most_open);
    }

    /// Notes the failure of a request that was sent at `sent`. `slow_down` is for a node that is
    /// overloaded, and `wait` is what it asked for.
    pub fn failed(&mut self, sent: Instant, slow_down: bool, wait: Option<Duration>) {
        let now = Instant::now();
        self.rests_until = self.rests_until.max(now + wait.unwrap_or_default());
        // One cut connection fails all of its requests, and is still only one setback.
        if self.last_setback.is_some_and(|last| sent <= last) {
            return;
        }
        let rest = FIRST_REST.saturating_mul(1 << self.setbacks.min(16)).min(LONGEST_REST);
        // Chance keeps several clients from all coming back at the same moment.
        self.rests_until = self.rests_until.max(now + rest.mul_f64(0.5 + fastrand::f64() / 2.0));
        (self.setbacks, self.last_setback) = (self.setbacks + 1, Some(now));
        if slow_down {
            self.allowed_open = (self.allowed_open / 2.0).max(1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_that_fail_together_halve_the_pace_once_and_successes_restore_it() {
        let (mut pace, sent) = (Pace::new(16), Instant::now());
        (0..16).for_each(|_| pace.failed(sent, true, Some(Duration::from_secs(3600))));
        assert_eq!((pace.setbacks, pace.allowed_open), (1, 8.0));
        assert!(pace.rests_until >= sent + Duration::from_secs(3600));
        (0..200).for_each(|_| pace.succeeded());
        assert_eq!((pace.setbacks, pace.allowed_open), (0, 16.0));
    }
}
