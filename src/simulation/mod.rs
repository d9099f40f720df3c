//! The real engine on a virtual clock and a state topic in memory, held against exact counts.

mod damage;
mod exact;
mod fixtures;
mod log;
mod random;
mod scale;
mod scenarios;
mod world;
