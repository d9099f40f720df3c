//! Lets a test kill, freeze or delay the process at a chosen step. Release builds have none of it.
//!
//! `CHH_FAULT=POINT:ACTION[:N]` acts the Nth time; the actions are `kill`, `stop` and `sleepMILLIS`.

#[cfg(not(debug_assertions))]
pub fn point(_name: &str) {}

#[cfg(debug_assertions)]
pub fn point(name: &str) {
    use std::sync::atomic::{AtomicU32, Ordering};
    use std::time::Duration;

    use rustix::process::{Signal, getpid, kill_process};

    static PASSES: AtomicU32 = AtomicU32::new(0);
    let Ok(fault) = std::env::var("CHH_FAULT") else {
        return;
    };
    let mut parts = fault.split(':');
    if parts.next() != Some(name) {
        return;
    }
    let action = parts.next().unwrap_or("kill");
    let nth = parts.next().and_then(|n| n.parse().ok()).unwrap_or(1);
    if PASSES.fetch_add(1, Ordering::Relaxed) + 1 != nth {
        return;
    }
    tracing::warn!(name, action, "fault point reached");
    let millis = action.strip_prefix("sleep").and_then(|n| n.parse().ok());
    if millis.is_none() {
        let is_stop = action == "stop";
        let _ = kill_process(getpid(), if is_stop { Signal::STOP } else { Signal::KILL });
    }
    // A signal may go to another thread first, and this one must not run on meanwhile.
    std::thread::sleep(Duration::from_millis(millis.unwrap_or(200)));
}
