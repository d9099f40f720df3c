//! Reports as text for people.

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
