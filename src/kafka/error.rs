//! Which of Kafka's errors are transient, and what to say of those that are fatal.

use std::fmt::Display;

use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};

use super::native::Refusal;
use super::throttle::Throttle;
use crate::failure::Failure;
use crate::terminal::escape;

/// `action` names the resource, as in "read the topic flows".
pub fn explain(error: &KafkaError, action: impl Display) -> Failure {
    let detail = match error {
        KafkaError::Transaction(error) => error.string(),
        _ => error.to_string(),
    };
    let code = match error {
        KafkaError::AdminOp(code) => Some(*code),
        _ => error.rdkafka_error_code(),
    };
    explain_code(code.unwrap_or(Code::Unknown), detail, action)
}

pub fn explain_refusal(refusal: Refusal, action: impl Display) -> Failure {
    explain_code(refusal.code, escape(&refusal.reason), action)
}

pub fn explain_code(code: Code, detail: impl Display, action: impl Display) -> Failure {
    let advice = match code {
        Code::TopicAuthorizationFailed
        | Code::GroupAuthorizationFailed
        | Code::ClusterAuthorizationFailed
        | Code::TransactionalIdAuthorizationFailed => {
            return Failure::fatal(format!(
                "not authorized to {action} ({detail}); grant the ACLs that docs/security.md lists"
            ));
        }
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => {
            "raise the topic's max.message.bytes, or lower kafka.max_message_bytes"
        }
        Code::InvalidTransactionTimeout => {
            "set transaction.timeout.ms in kafka.properties within the broker's limit"
        }
        Code::InvalidSessionTimeout => {
            "set session.timeout.ms in kafka.properties within the broker's limits"
        }
        Code::InconsistentGroupProtocol => "another program uses this group; change kafka.group",
        Code::InvalidReplicationFactor => "set kafka.replication_factor, or create it beforehand",
        Code::PolicyViolation | Code::InvalidConfig | Code::InvalidPartitions => {
            "configure chh to meet the broker's rule, or create the topic beforehand"
        }
        Code::InvalidRecord => "a topic that is compacted or validates schemas refuses it",
        Code::InvalidTopic => "use only letters, digits, dots, dashes and underscores in its name",
        Code::UnsupportedFeature | Code::UnsupportedVersion => {
            "chh needs transactions as in Apache Kafka 2.5 or newer"
        }
        // The client's own text lists every partition.
        Code::IllegalGeneration | Code::UnknownMemberId | Code::RebalanceInProgress => {
            return Failure::transient(format!("cannot {action} while it rebalances"));
        }
        // Outages show as dozens of codes, and an exit would turn each into a crash loop. A code
        // that is wrongly retried still shows, in a warning every ten seconds.
        _ => return Failure::transient(format!("cannot {action}: {detail}")),
    };
    Failure::fatal(format!("cannot {action}: {detail}; {advice}"))
}

/// Logs a transient error and gives `None` for it.
pub fn tolerate<T>(result: Result<T, Failure>) -> Result<Option<T>, Failure> {
    static THROTTLE: Throttle = Throttle::every(10);
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Failure::Transient(error)) => {
            if THROTTLE.allows() {
                tracing::warn!("{error:#}; trying again");
            } else {
                tracing::debug!("{error:#}; trying again");
            }
            Ok(None)
        }
        Err(fatal) => Err(fatal),
    }
}

pub fn no_thread(error: std::io::Error) -> Failure {
    Failure::fatal(format!("cannot start a thread: {error}"))
}
