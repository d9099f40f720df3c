//! Reports as text for people. Start with [`render()`]. All text from the data goes through
//! [`escape()`], so that a terminal shows it and doesn't act on it.

mod alert;
mod escape;
mod render;
mod style;
mod table;
mod tree;
pub mod units;

pub use alert::{describe_alert, render_alert};
pub use escape::{escape, escape_json, escape_key};
pub use render::render;
pub use style::Style;
