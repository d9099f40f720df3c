//! Why a record is invalid.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reason {
    Empty,
    Undecodable,
    Truncated,
    TooDeep,
    TooLarge,
    /// The registry doesn't know the record's schema, or the schema is unusable.
    Schema,
    Weight,
    Timestamp,
    Overflow,
}

impl Reason {
    #[cfg(test)]
    pub const ALL: [Self; 9] = [
        Self::Empty,
        Self::Undecodable,
        Self::Truncated,
        Self::TooDeep,
        Self::TooLarge,
        Self::Schema,
        Self::Weight,
        Self::Timestamp,
        Self::Overflow,
    ];

    /// The name in metrics, dead letters and checkpoints.
    pub fn label(self) -> &'static str {
        match self {
            Self::Empty => "empty",
            Self::Undecodable => "undecodable",
            Self::Truncated => "truncated",
            Self::TooDeep => "too_deep",
            Self::TooLarge => "too_large",
            Self::Schema => "schema",
            Self::Weight => "weight",
            Self::Timestamp => "timestamp",
            Self::Overflow => "overflow",
        }
    }
}
