//! Keeps a trouble that repeats from flooding the log.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::sync::lock;

pub struct Throttle {
    pause: Duration,
    last: Mutex<Option<Instant>>,
}

impl Throttle {
    pub const fn every(seconds: u64) -> Self {
        Self {
            pause: Duration::from_secs(seconds),
            last: Mutex::new(None),
        }
    }

    pub fn allows(&self) -> bool {
        let mut last = lock(&self.last);
        let allowed = last.is_none_or(|last| last.elapsed() >= self.pause);
        if allowed {
            *last = Some(Instant::now());
        }
        allowed
    }
}
