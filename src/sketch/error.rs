//! What can go wrong with a sketch.

/// A threshold, tolerance or table size that cannot work. The message says why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParameterError(pub(super) String);

/// The total weight or the number of records would pass `u64::MAX`, or a key is 4 GiB long.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the total weight no longer fits in 64 bits; use a window or a coarser unit")]
pub struct Overflow;

/// Why two sketches cannot be combined. Neither has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MergeError {
    /// They do not keep the same things. Only their table sizes may differ.
    #[error("the sketches differ in their algorithm, or in keeping distinct counts or stats")]
    Incompatible,
    /// Together they hold too much.
    #[error(transparent)]
    Overflow(#[from] Overflow),
}
