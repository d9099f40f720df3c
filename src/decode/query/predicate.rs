//! What a comparison in a filter requires of a value.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::fast::RandomState;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixSet;
use regex::Regex;

use super::lookup::Lookup;
use super::uses::Wanted;
use super::{address, pattern};
use crate::decode::number::Number;
use crate::decode::path::quote;

/// Longer symbols come first, since they begin with the shorter ones.
pub const COMPARISONS: [(&str, Comparison); 4] = [
    ("<=", Ordering::is_le),
    (">=", Ordering::is_ge),
    ("<", Ordering::is_lt),
    (">", Ordering::is_gt),
];
/// Up to this many texts or networks are tried in turn, which is faster than a look-up.
const SHORT_LIST: usize = 4;

type Comparison = fn(Ordering) -> bool;

#[derive(Clone, Debug)]
pub enum Predicate {
    Exists,
    OneOf(Arc<ValueSet>),
    InTable(Lookup),
    Compare(&'static str, Comparison, Number),
    Text(TextTest),
}

#[derive(Clone, Debug)]
pub enum TextTest {
    Contains(String),
    StartsWith(String),
    EndsWith(String),
    Matches(Regex),
}

impl Predicate {
    /// What a value must be for the test to say anything about it.
    pub fn wanted(&self) -> Option<Wanted> {
        match self {
            Self::Exists => None,
            Self::Compare(..) => Some(Wanted::Number),
            Self::OneOf(set) if set.needs_address => Some(Wanted::Address),
            Self::InTable(_) => Some(Wanted::Address),
            Self::OneOf(_) | Self::Text(_) => Some(Wanted::Scalar),
        }
    }
}

impl TextTest {
    pub fn new(operator: &str, operand: String) -> Result<Self, String> {
        Ok(match operator {
            "contains" => Self::Contains(operand),
            "starts_with" => Self::StartsWith(operand),
            "ends_with" => Self::EndsWith(operand),
            _ => Self::Matches(pattern::compile(&operand)?),
        })
    }

    pub fn holds(&self, text: &str) -> bool {
        match self {
            Self::Contains(part) => text.contains(part.as_str()),
            Self::StartsWith(start) => text.starts_with(start.as_str()),
            Self::EndsWith(end) => text.ends_with(end.as_str()),
            Self::Matches(regex) => regex.is_match(text),
        }
    }
}

/// The values after `==` or `in`. Its size hardly changes the cost of a test.
pub struct ValueSet {
    /// As written, sorted. A network is among them too, where it matches the result of `prefix()`.
    written: Vec<String>,
    /// Those, and the usual spellings of the addresses and networks among them.
    texts: Vec<String>,
    hashed: HashSet<String, RandomState>,
    addresses: HashSet<IpAddr, RandomState>,
    networks: Vec<IpNet>,
    trie: JointPrefixSet<IpNet>,
    /// Whether it has networks, and nothing but those and addresses.
    needs_address: bool,
}

impl ValueSet {
    /// Only `in` reads networks. After `==` one is plain text.
    pub fn new(mut written: Vec<String>, reads_networks: bool) -> Self {
        written.sort();
        written.dedup();
        let networks = written.iter().filter(|_| reads_networks);
        let networks: Vec<_> = networks.filter_map(|x| address::network(x)).collect();
        let addresses: Vec<_> = written.iter().filter_map(|x| address::exact(x)).collect();
        let mut texts = written.clone();
        texts.extend(addresses.iter().map(IpAddr::to_string));
        texts.extend(networks.iter().map(IpNet::to_string));
        texts.sort();
        texts.dedup();
        Self {
            needs_address: !networks.is_empty()
                && networks.len() + addresses.len() == written.len(),
            written,
            hashed: texts.iter().cloned().collect(),
            texts,
            addresses: addresses.into_iter().collect(),
            trie: networks.iter().copied().collect(),
            networks,
        }
    }

    /// `None` if only an address could be in the set, and `text` is none.
    #[inline]
    pub fn contains(&self, text: &str) -> Option<bool> {
        let is_listed = match self.texts.len() {
            ..=SHORT_LIST => self.texts.iter().any(|listed| listed == text),
            _ => self.hashed.contains(text),
        };
        if is_listed
            || (self.networks.is_empty() && (self.addresses.is_empty() || is_usual_ipv4(text)))
        {
            return Some(is_listed);
        }
        match address::logged(text) {
            Some(address) => Some(self.covers(address)),
            None => match address::network(text) {
                Some(network) => Some(self.trie.is_covered(&network)),
                None => (!self.needs_address).then_some(false),
            },
        }
    }

    fn covers(&self, address: IpAddr) -> bool {
        self.addresses.contains(&address)
            || match self.networks.len() {
                ..=SHORT_LIST => self.networks.iter().any(|x| x.contains(&address)),
                _ => self.trie.is_covered(&address.into()),
            }
    }
}

/// True only of text that is no address, or one in the usual spelling of IPv4. It spares parsing.
#[inline]
fn is_usual_ipv4(text: &str) -> bool {
    let bytes = text.as_bytes();
    // The padded spelling has 15 characters, and Java's begins with a slash.
    let (Some(start @ [b'0'..=b'9', ..]), Some(end), ..15) = (
        bytes.first_chunk::<8>(),
        bytes.last_chunk::<8>(),
        bytes.len(),
    ) else {
        return false;
    };
    let both = [*start, *end];
    (both.as_flattened().iter()).fold(true, |all, byte| all & matches!(byte, b'.'..=b'9'))
}

impl fmt::Debug for ValueSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(formatter)
    }
}

/// The canonical spelling. Checkpoints hold it, so it must never change.
impl fmt::Display for Predicate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exists => formatter.write_str("exists"),
            Self::OneOf(set) => {
                let quoted: Vec<_> = set.written.iter().map(|text| quote(text, '\'')).collect();
                match &quoted[..] {
                    [only] if set.networks.is_empty() => write!(formatter, "== {only}"),
                    _ => write!(formatter, "in [{}]", quoted.join(", ")),
                }
            }
            Self::InTable(table) => write!(formatter, "in table({})", table.name),
            Self::Compare(symbol, _, Number::Integer(x)) => write!(formatter, "{symbol} {x}"),
            Self::Compare(symbol, _, Number::Float(x)) => write!(formatter, "{symbol} {x}"),
            Self::Text(test) => {
                let (operator, operand) = match test {
                    TextTest::Contains(part) => ("contains", part.as_str()),
                    TextTest::StartsWith(start) => ("starts_with", start.as_str()),
                    TextTest::EndsWith(end) => ("ends_with", end.as_str()),
                    TextTest::Matches(regex) => ("matches", regex.as_str()),
                };
                write!(formatter, "{operator} {}", quote(operand, '\''))
            }
        }
    }
}
