//! The event time up to which windows may be finished.

use super::coverage::Coverage;
use crate::engine::Plan;

#[derive(Default)]
pub struct Watermark {
    all_were_idle: bool,
    /// Until this wall time, idle partitions hold windows back like the others.
    waking_until: i64,
}

impl Watermark {
    pub fn of(&mut self, coverage: &Coverage<'_>, plan: &Plan, now: i64) -> i64 {
        if coverage.is_partial() {
            return i64::MIN;
        }
        let parts = || coverage.parts.iter();
        if parts().all(|part| part.is_idle()) {
            self.all_were_idle = true;
            let latest = parts().filter_map(|part| part.head().clock.latest()).max();
            let heard = parts().filter_map(|part| part.head().last_record_at).max();
            return latest.zip(heard).map_or(i64::MIN, |(latest, heard)| {
                latest.saturating_add(now.saturating_sub(heard).max(0) - plan.grace)
            });
        }
        // A replay reaches one partition first; the others get time to wake up too.
        if std::mem::take(&mut self.all_were_idle) {
            self.waking_until = now + plan.idle_timeout;
        }
        let is_waking = now < self.waking_until;
        let awaited = parts().filter(|part| !part.is_idle() || (is_waking && part.end.is_some()));
        let closed = awaited.map(|part| part.query.closed_before).min();
        closed.flatten().unwrap_or(i64::MIN)
    }
}
