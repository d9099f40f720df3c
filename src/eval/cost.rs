//! What one pass over the stream takes.

use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
pub struct Cost {
    /// The most primaries and pairs held at once.
    pub peak_counters: usize,
    pub cpu_seconds: f64,
}
