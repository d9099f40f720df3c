//! Whether to try again or to exit.

use std::fmt::{self, Display};

use anyhow::anyhow;

/// The error of everything that depends on Kafka's answer.
///
/// No [`anyhow::Error`] converts to it by itself, so each place that makes one must choose, and
/// the choice can't be lost on the way up.
#[derive(Debug)]
pub enum Failure {
    /// Trying again may work, as when a broker is unavailable or the group rebalances.
    Transient(anyhow::Error),
    /// Somebody must act, so the process exits.
    Fatal(anyhow::Error),
}

impl Failure {
    pub fn transient(text: impl Display) -> Self {
        Self::Transient(anyhow!("{text}"))
    }

    pub fn fatal(text: impl Display) -> Self {
        Self::Fatal(anyhow!("{text}"))
    }

    pub fn context(self, text: String) -> Self {
        match self {
            Self::Transient(error) => Self::Transient(error.context(text)),
            Self::Fatal(error) => Self::Fatal(error.context(text)),
        }
    }
}

/// For a caller that has stopped trying.
impl From<Failure> for anyhow::Error {
    fn from(failure: Failure) -> Self {
        let (Failure::Transient(error) | Failure::Fatal(error)) = failure;
        error
    }
}

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Transient(error) | Self::Fatal(error)) = self;
        write!(formatter, "{error:#}")
    }
}
