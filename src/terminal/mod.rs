//! Reports as text for people.

mod escape;
mod render;
mod style;
mod table;
pub mod units;

pub use escape::{escape, escape_json, escape_key};
pub use render::render;
pub use style::Style;
