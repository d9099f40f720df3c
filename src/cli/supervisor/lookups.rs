//! Keeps a running service's look-ups in step with their files.

use std::time::{Duration, Instant};

use crate::kafka::Stop;
use crate::lookup_file::LookupFile;
use crate::metrics::Metrics;
use crate::terminal::escape;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const REPEAT_WARNING: Duration = Duration::from_secs(300);

pub fn keep_fresh(mut files: Vec<LookupFile>, metrics: &Metrics, stop: &Stop) {
    let mut reminded_at = Instant::now();
    while !files.is_empty() && !stop.wait(CHECK_INTERVAL) {
        let is_reminder_due = reminded_at.elapsed() >= REPEAT_WARNING;
        if is_reminder_due {
            reminded_at = Instant::now();
        }
        for file in &mut files {
            let (is_read, setting) = (file.refresh(), file.lookup.name.setting());
            match &file.problem {
                Some(problem) if is_read || is_reminder_due => tracing::warn!(
                    "{setting}: the new file is unusable, so the old contents stay in use. {}",
                    escape(problem)
                ),
                None if is_read => tracing::info!("{setting}: the new file is in use"),
                _ => {}
            }
            let gauge = metrics
                .lookup_stale
                .get_or_create(&vec![("setting", setting)]);
            gauge.set(file.problem.is_some().into());
        }
    }
}
