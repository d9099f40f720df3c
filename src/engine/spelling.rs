//! Gives a key with a hierarchy its one spelling, so that an address or a name is one node however
//! the records write it.

use std::borrow::Cow;

use crate::decode::address;
use crate::sketch::{Hierarchy, is_domain, is_dotted};

/// `None` if the key is not of the hierarchy's kind.
#[inline]
pub fn spell<'a>(hierarchy: &Hierarchy, key: &'a str) -> Option<Cow<'a, str>> {
    match hierarchy {
        Hierarchy::None => Some(key.into()),
        Hierarchy::Ip(_) if is_dotted(key) => Some(key.into()),
        Hierarchy::Ip(_) => spell_address(key).map(Cow::Owned),
        Hierarchy::Path => key.contains('/').then_some(key.into()),
        Hierarchy::Domain => {
            let name = key.strip_suffix('.').unwrap_or(key);
            is_domain(name).then(|| match name.bytes().any(|x| x.is_ascii_uppercase()) {
                true => name.to_ascii_lowercase().into(),
                false => name.into(),
            })
        }
    }
}

fn spell_address(key: &str) -> Option<String> {
    if let Some(address) = address::logged(key) {
        return Some(address.to_string());
    }
    let network = address::network(key)?;
    Some(match network.prefix_len() == network.max_prefix_len() {
        true => network.addr().to_string(),
        false => network.to_string(),
    })
}

/// What a key of the hierarchy is, and what to do about values that are not.
pub fn kind_and_advice(hierarchy: &Hierarchy) -> Option<(&'static str, &'static str)> {
    Some(match hierarchy {
        Hierarchy::None => return None,
        Hierarchy::Ip(_) => (
            "an address",
            "Use ip() for an address that is written as a number, or extract() for one within \
             other text",
        ),
        Hierarchy::Path => ("a path", "A path needs a slash; use path() for a URL"),
        Hierarchy::Domain => (
            "a domain name",
            "Use host() for a URL or a name with a port, or extract() for a name within other text",
        ),
    })
}
