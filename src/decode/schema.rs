//! A schema of any kind.

#[derive(Clone)]
pub enum Schema {
    /// JSON describes itself.
    Json,
}

impl Schema {
    pub(super) fn format_name(&self) -> &'static str {
        "json"
    }
}
