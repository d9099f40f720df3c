//! The reports that `chh` writes, as Rust types.
//!
//! To read the report topic, pass each message to an [`Assembler`], which joins the parts of a
//! large report and returns a [`Report`]. The rows topic holds one [`Row`] per message, and the alerts
//! topic one [`AlertEvent`].

mod alert;
mod assembler;
mod csv;
#[cfg(test)]
pub(crate) mod fixtures;
mod parts;
mod row;
#[cfg(test)]
mod schema;
mod types;

pub use alert::{ALERT_VERSION, AlertEvent, AlertStatus};
pub use assembler::{Assembler, ReadError};
pub use row::Row;
pub use types::{
    Correlated, Distinct, Gap, HeavyHitter, Ignored, Late, Offsets, Remainder, Report, Stats,
    Trend, VERSION, Window,
};
