//! Functions that map many values to one key.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::decode::values::{push_display, push_ipv4};

#[derive(Clone, Copy, Debug)]
pub enum Rollup {
    Prefix { v4: u8, v6: u8 },
    Ip,
    Host,
    Path,
    Lower,
}

impl Rollup {
    /// One of those that take nothing but the value.
    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::Ip, Self::Host, Self::Path, Self::Lower];
        all.into_iter().find(|rollup| rollup.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Prefix { .. } => "prefix",
            Self::Ip => "ip",
            Self::Host => "host",
            Self::Path => "path",
            Self::Lower => "lower",
        }
    }

    /// Appends nothing if `text` isn't of the kind that the function takes.
    pub fn apply(self, text: &str, out: &mut String) {
        match self {
            Self::Prefix { v4, v6 } => push_prefix(out, text, v4, v6),
            Self::Ip => match address(text).or_else(|| numbered_address(text)) {
                Some(IpAddr::V4(address)) => push_ipv4(out, address),
                Some(address) => push_display(out, address),
                None => {}
            },
            Self::Host => push_lower(out, host(split_url(text).0)),
            Self::Path => out.push_str(split_url(text).1),
            Self::Lower => push_lower(out, text),
        }
    }
}

/// An IPv4 address that is mapped into IPv6 counts as IPv4.
pub fn address(text: &str) -> Option<IpAddr> {
    let address: IpAddr = text.trim_ascii().parse().ok()?;
    Some(address.to_canonical())
}

/// Schemas without unsigned types store the upper half of IPv4 as negative numbers.
fn numbered_address(text: &str) -> Option<IpAddr> {
    let signed = || text.parse().map(i32::cast_unsigned);
    let bits = text.parse().or_else(|_| signed()).ok()?;
    Some(Ipv4Addr::from_bits(bits).into())
}

fn push_prefix(out: &mut String, text: &str, v4: u8, v6: u8) {
    let bits = match address(text) {
        Some(IpAddr::V4(address)) => {
            let mask = !u32::MAX.unbounded_shr(v4.into());
            push_ipv4(out, Ipv4Addr::from_bits(address.to_bits() & mask));
            v4
        }
        Some(IpAddr::V6(address)) => {
            let mask = !u128::MAX.unbounded_shr(v6.into());
            push_display(out, Ipv6Addr::from_bits(address.to_bits() & mask));
            v6
        }
        None => return,
    };
    out.push('/');
    out.push_str(itoa::Buffer::new().format(bits));
}

fn push_lower(out: &mut String, text: &str) {
    if text.is_ascii() {
        let start = out.len();
        out.push_str(text);
        out[start..].make_ascii_lowercase();
    } else {
        out.extend(text.chars().flat_map(char::to_lowercase));
    }
}

/// The authority and the path. Logs often leave out the scheme, or all before the path.
fn split_url(url: &str) -> (&str, &str) {
    let url = url.trim_ascii();
    let url = &url[..memchr::memchr2(b'?', b'#', url.as_bytes()).unwrap_or(url.len())];
    let (first, rest) = split_at_slash(url);
    let (authority, path) = match rest.strip_prefix("//") {
        Some(rest) if first.is_empty() || first.ends_with(':') => split_at_slash(rest),
        _ => (first, rest),
    };
    let is_root = path.is_empty() && !authority.is_empty();
    (authority, if is_root { "/" } else { path })
}

fn split_at_slash(text: &str) -> (&str, &str) {
    text.split_at(text.find('/').unwrap_or(text.len()))
}

fn host(authority: &str) -> &str {
    let host = authority.rsplit('@').next().unwrap_or(authority);
    match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => host,
    }
}
