//! Tests of the `chh` binary that need no Kafka. They are one program, so that they link once.

mod check;
mod datasets;
mod demo;
mod eval;
mod files;
mod generate;
mod oracle;
mod scan;
mod support;
mod usage;
