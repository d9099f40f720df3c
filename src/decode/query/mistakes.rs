//! Unquoted values that were probably meant as something other than plain text.
//!
//! They keep their plain meaning, since stored state may depend on it. Quotes silence the warning.

use std::net::IpAddr;

use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

use super::address;
use super::expression::Expression;
use super::functions::Operation;
use super::lexer::{TEXT_OPERATORS, has_comparison};
use crate::decode::path::quote;

const FALSE_QUOTES: [char; 9] = ['“', '”', '„', '‘', '’', '‚', '«', '»', '`'];
/// A range that takes more networks than this is not spelled out.
const MOST_NETWORKS: usize = 8;

/// A warning about `value` after `operator`, with the spelling that was likely meant.
pub fn about_value(subject: &Expression, operator: &str, value: &str) -> Option<String> {
    let context = Context {
        subject,
        operator,
        value,
    };
    let advice = match operator {
        "matches" => context
            .false_quotes()
            .or_else(|| context.second_condition()),
        "==" | "!=" | "in" | "not in" => (context.false_quotes())
            .or_else(|| context.second_condition())
            .or_else(|| context.network())
            .or_else(|| context.range())
            .or_else(|| context.list())
            .or_else(|| context.pattern()),
        _ => (context.false_quotes())
            .or_else(|| context.second_condition())
            .or_else(|| context.wildcard()),
    }?;
    Some(format!(
        "{value} is compared as plain text. {advice}; if the text is meant, write {}",
        quote(value, '\'')
    ))
}

/// What to add to the error about a bound that is no number.
pub fn about_bound(text: &str) -> &'static str {
    if has_comparison(text) {
        "; join conditions with `and` or `or`"
    } else if text.contains(',') {
        "; write it with a decimal point and without separators"
    } else {
        ""
    }
}

struct Context<'a> {
    subject: &'a Expression,
    operator: &'a str,
    value: &'a str,
}

impl Context<'_> {
    /// The subject and `test`, negated if the operator was.
    fn spell(&self, test: &str) -> String {
        let not = if self.is_negated() { "not " } else { "" };
        format!("`{} {not}{test}`", self.subject)
    }

    fn is_negated(&self) -> bool {
        matches!(self.operator, "!=" | "not in")
    }

    fn false_quotes(&self) -> Option<String> {
        let inner = self.value.trim_matches(FALSE_QUOTES);
        (self.value.starts_with(FALSE_QUOTES) || self.value.ends_with(['”', '’', '»'])).then(|| {
            format!(
                "Only straight quotes enclose a value: {}",
                quote(inner, '\'')
            )
        })
    }

    fn second_condition(&self) -> Option<String> {
        let value = self.value;
        let after = value.split_once([',', '&', '|', ';']).map_or("", |x| x.1);
        let is_operator = |word: &str| {
            matches!(word, "=" | "<" | ">" | "<=" | ">=" | "in") || TEXT_OPERATORS.contains(&word)
        };
        // In a URL, a name and `=` are a parameter.
        let start = &value[..value.len() - after.len()];
        let is_assignment =
            after.trim_end_matches('=').contains('=') && !start.contains(['?', '=', '/']);
        // Base64 ends in `==`, with nothing to compare.
        (is_assignment
            || has_comparison(value.trim_end_matches('='))
            || after.split(' ').any(is_operator))
        .then(|| "Join conditions with `and` or `or`".to_owned())
    }

    fn network(&self) -> Option<String> {
        let is_prefix = matches!(self.subject, Expression::Call(call)
            if matches!(call.operation, Operation::Prefix { .. }));
        let network = match address::network(self.value) {
            Some(_) if self.operator.ends_with("in") || is_prefix => return None,
            Some(network) => network,
            None => (with_netmask(self.value))
                .or_else(|| abbreviated_network(self.value))
                .or_else(|| with_bad_length(self.value))?,
        };
        let spelling = self.spell(&format!("in {network}"));
        Some(format!("For the addresses in a network, write {spelling}"))
    }

    fn range(&self) -> Option<String> {
        let mut separators = ["..", "-", "–", " to "].into_iter();
        let (first, last) = separators.find_map(|x| self.value.split_once(x))?;
        let (first, last) = (first.trim(), last.trim());
        if let Some(networks) = networks_between(first, last) {
            let networks: Vec<_> = (networks.take(MOST_NETWORKS + 1))
                .map(|network| network.to_string())
                .collect();
            let list = match networks.len() {
                1..=MOST_NETWORKS => networks.join(", "),
                _ => "10.0.0.0/8, ...".to_owned(),
            };
            let spelling = self.spell(&format!("in [{list}]"));
            return Some(format!("For a range, list its networks: {spelling}"));
        }
        // Leading zeros and falling numbers are those of dates and codes.
        let plain = |text: &str| text.parse::<u64>().ok().filter(|x| x.to_string() == text);
        let subject = self.subject;
        (plain(first)? < plain(last)?).then(|| match self.is_negated() {
            true => format!("For a range, write `{subject} < {first} or {subject} > {last}`"),
            false => format!("For a range, write `{subject} >= {first} and {subject} <= {last}`"),
        })
    }

    fn list(&self) -> Option<String> {
        let value = self.value;
        let is_joined = matches!(self.subject, Expression::Joined(_));
        let inner = value.trim_matches(['[', ']', '(', ')', '{', '}']);
        let items: Vec<_> = (inner.split([',', '|', ';', ' ']))
            .filter(|item| !item.is_empty())
            .collect();
        let is_address = |x: &&str| address::exact(x).is_some() || address::network(x).is_some();
        let is_number = |item: &&str| item.parse::<u64>().is_ok();
        let list = if value.contains(',') || (value.contains('|') && !is_joined) {
            let items = inner.split([',', '|']).map(str::trim);
            Vec::from_iter(items.filter(|item| !item.is_empty())).join(", ")
        } else if value.starts_with('[') && value.ends_with(']') {
            inner.to_owned()
        } else if !is_joined
            && items.len() > 1
            && items.iter().all(|x| is_address(x) || is_number(x))
        {
            items.join(", ")
        } else {
            return None;
        };
        let spelling = self.spell(&format!("in [{list}]"));
        Some(format!("For one of several values, write {spelling}"))
    }

    fn pattern(&self) -> Option<String> {
        let value = self.value;
        if value.starts_with('^') || value.contains(".*") && !value.ends_with(".*") {
            let spelling = self.spell(&format!("matches {}", quote(value, '\'')));
            return Some(format!("For a regular expression, write {spelling}"));
        }
        self.wildcard()
    }

    fn wildcard(&self) -> Option<String> {
        let value = self.value;
        // SQL's wildcard is told from a percentage and from an escape in a URL.
        let is_like =
            value.ends_with('%') && value.contains(char::is_alphabetic) || value.starts_with("%.");
        let mark = if is_like { '%' } else { '*' };
        let inner = value.trim_matches(mark);
        let test = match (value.starts_with(mark), value.ends_with(mark)) {
            _ if !value.contains(mark) => return None,
            _ if inner.is_empty() => "exists".to_owned(),
            _ if inner.contains(mark) => {
                let parts: Vec<_> = value.split(mark).map(regex::escape).collect();
                let regex = format!("^{}$", parts.join(".*"));
                format!("matches {}", quote(&regex, '\''))
            }
            (true, true) => format!("contains {}", quote(inner, '\'')),
            (true, false) => format!("ends_with {}", quote(inner, '\'')),
            (false, _) => format!("starts_with {}", quote(inner, '\'')),
        };
        Some(format!(
            "{mark} is no wildcard: write {}",
            self.spell(&test)
        ))
    }
}

/// `10.0.0.0/255.0.0.0`, or the same with a space.
fn with_netmask(text: &str) -> Option<IpNet> {
    let (start, mask) = text.split_once(['/', ' '])?;
    let mask = address::exact(mask).filter(|_| mask.trim().starts_with("255."))?;
    IpNet::with_netmask(address::exact(start)?, mask).ok()
}

/// `10.0.0.1/33`, for which the address alone is the nearest network.
fn with_bad_length(text: &str) -> Option<IpNet> {
    let (start, length) = text.split_once('/')?;
    length.trim().parse::<u16>().ok()?;
    address::network(&text.replace(' ', "")).or(Some(address::exact(start)?.into()))
}

/// `10.1.*`, `10.1.x.x`, `10.1.` or `10.1/16`.
fn abbreviated_network(text: &str) -> Option<IpNet> {
    let (start, length) = match text.split_once('/') {
        Some((start, length)) if start.contains('.') => (start, Some(length.parse().ok()?)),
        _ => (text.trim_end_matches(['.', '*', 'x', 'X']), None),
    };
    let rest = &text[start.len()..];
    let is_marked = length.is_some() || (rest.starts_with('.') && text.split('.').count() > 2);
    let given = start.split('.').count();
    let zeros = ".0".repeat(4_usize.checked_sub(given).filter(|x| is_marked && *x > 0)?);
    let start = address::exact(&format!("{start}{zeros}"))?;
    IpNet::new(start, length.unwrap_or(8 * given as u8)).ok()
}

/// The networks from `first` to `last`, which may be only the last number of an IPv4 address.
fn networks_between(first: &str, last: &str) -> Option<IpSubnets> {
    let completed = || address::exact(&format!("{}.{last}", first.rsplit_once('.')?.0));
    match (
        address::exact(first)?,
        address::exact(last).or_else(completed)?,
    ) {
        (IpAddr::V4(first), IpAddr::V4(last)) => Some(Ipv4Subnets::new(first, last, 0).into()),
        (IpAddr::V6(first), IpAddr::V6(last)) => Some(Ipv6Subnets::new(first, last, 0).into()),
        _ => None,
    }
}
