//! The real engine on a virtual clock and a state topic in memory, held against exact counts.
//! Start with `world`, which stands in for Kafka, and `exact`, which is the oracle.

mod clocks;
mod damage;
mod exact;
mod fixtures;
mod hierarchies;
mod log;
mod nodes;
mod random;
mod scale;
mod scenarios;
mod windows;
mod world;
