//! Access logs and `name=value` pairs. They have no reference, but each line must give one record.

use super::{Probe, format};

pub fn check(data: &[u8]) {
    let lines = data.split(|byte| matches!(byte, b'\n' | b'\r'));
    let lines = lines.filter(|line| !line.trim_ascii().is_empty()).count();
    for (name, fields) in [
        ("access-log", ["client", "user", "url", "user_agent"]),
        ("key-value", ["a", "b.c", "name", "time"]),
    ] {
        let mut probe = Probe::new(&format(name, None), &fields);
        assert_eq!(probe.block(data).len(), lines);
        probe.message(data);
    }
}
