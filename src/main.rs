//! The `chh` command.

fn main() {}
