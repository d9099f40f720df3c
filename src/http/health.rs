//! What the probes answer.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How long the worker's loop may stand still before the replica counts as hung.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// Starts alive and not ready.
pub struct Health {
    started: Instant,
    last_beat_ms: AtomicU64,
    ready: AtomicBool,
}

impl Default for Health {
    fn default() -> Self {
        Self {
            started: Instant::now(),
            last_beat_ms: AtomicU64::new(0),
            ready: AtomicBool::new(false),
        }
    }
}

impl Health {
    /// Says that the loop is turning, whether or not the brokers answer.
    pub fn beat(&self) {
        self.beat_at(Instant::now());
    }

    pub fn set_ready(&self, ready: bool) {
        self.ready.store(ready, Relaxed);
    }

    pub(super) fn is_alive(&self, now: Instant) -> bool {
        let last_beat = self.started + Duration::from_millis(self.last_beat_ms.load(Relaxed));
        now.saturating_duration_since(last_beat) < PATIENCE
    }

    pub(super) fn is_ready(&self, now: Instant) -> bool {
        self.ready.load(Relaxed) && self.is_alive(now)
    }

    fn beat_at(&self, now: Instant) {
        let since_start = now.saturating_duration_since(self.started);
        self.last_beat_ms
            .store(since_start.as_millis() as u64, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_minute_without_a_beat_fails_both_probes() {
        let health = Health::default();
        health.set_ready(true);
        let after = |seconds| health.started + Duration::from_secs(seconds);
        let probes = |now| (health.is_alive(now), health.is_ready(now));
        assert_eq!(probes(after(59)), (true, true));
        assert_eq!(probes(after(61)), (false, false));
        health.beat_at(after(61));
        assert_eq!(probes(after(120)), (true, true));
        assert_eq!(probes(after(122)), (false, false));
    }
}
