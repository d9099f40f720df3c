//! The places where a query needs a value of some kind. A value of another kind is a *misfit*: it
//! counts as missing, and many of them bring a warning.

/// A position in [`QueryFields::uses`](super::QueryFields::uses).
pub type UseId = usize;
/// For an expression outside any query.
pub const UNTRACKED: UseId = usize::MAX;

#[derive(Clone, Debug)]
pub struct Use {
    pub role: Role,
    /// The canonical text of the field or the call.
    pub field: String,
    pub wanted: Wanted,
    /// Names it in stored counts, whatever the order of the filters.
    pub key: String,
}

/// The setting that an expression comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Primary,
    Secondary,
    Weight,
    SamplingRate,
    Stats,
    Filter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// Anything but an object or an array.
    Scalar,
    Number,
    Integer,
    Address,
    Url,
    Host,
    /// One that a table or a database has.
    Entry,
}

impl Use {
    pub(super) fn new(role: Role, field: String, wanted: Wanted) -> Self {
        Self {
            key: format!("{} {field}: {}", role.name(), wanted.name()),
            role,
            field,
            wanted,
        }
    }
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Primary => "primary",
            Self::Secondary => "secondary",
            Self::Weight => "weight",
            Self::SamplingRate => "sampling_rate",
            Self::Stats => "stats",
            Self::Filter => "filter",
        }
    }
}

impl Wanted {
    pub fn name(self) -> &'static str {
        match self {
            Self::Scalar => "a single value",
            Self::Number => "a number",
            Self::Integer => "an integer of 1, 2, 4 or 8 bytes",
            Self::Address => "an address",
            Self::Url => "a URL",
            Self::Host => "a host's name",
            Self::Entry => "in its table or database",
        }
    }

    pub fn advice(self) -> &'static str {
        match self {
            Self::Scalar => "Name a field within it, or take an array's values with [*]",
            Self::Number => {
                "List a marker for no value in input.missing, or take off separators and units \
                 with replace()"
            }
            Self::Integer => "Leave out int() for a number that is written in digits",
            Self::Address => {
                "Use ip() for an address that is written as a number, extract() for one within \
                 other text, or input.missing for a marker"
            }
            Self::Entry => {
                "Check how the file spells its keys, or add ?? 'other' to count the rest under one key"
            }
            Self::Url | Self::Host => {
                "Use extract() or input.parse for one within other text, or input.missing for a \
                 marker"
            }
        }
    }
}
