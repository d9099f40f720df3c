//! Tests of the `chh` binary that need no Kafka. They are one program, so that they link once.

mod check;
mod containers;
mod datasets;
mod demo;
mod eval;
mod examples;
mod fields;
mod files;
mod generate;
mod hierarchies;
mod oracle;
mod parquet;
mod scan;
mod support;
mod tables;
mod usage;
mod warnings;
