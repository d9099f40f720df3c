//! A request to shut down, shared between threads.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::sync::lock;

#[derive(Clone, Default)]
pub struct Stop(Arc<(Mutex<bool>, Condvar)>);

impl Stop {
    pub fn request(&self) {
        let (flag, changed) = &*self.0;
        *lock(flag) = true;
        changed.notify_all();
    }

    pub fn requested(&self) -> bool {
        *lock(&self.0.0)
    }

    /// Sleeps for `duration` or until the request comes, and says whether it came.
    pub fn wait(&self, duration: Duration) -> bool {
        let (flag, changed) = &*self.0;
        let guard = lock(flag);
        let (guard, _) = changed
            .wait_timeout_while(guard, duration, |requested| !*requested)
            .unwrap_or_else(PoisonError::into_inner);
        *guard
    }
}
