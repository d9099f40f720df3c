//! IP addresses and networks, as logs write them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};

use crate::decode::formatting::{push_display, push_ipv4};

/// An address and nothing else. An IPv4 address that is mapped into IPv6 counts as IPv4.
#[inline]
pub fn exact(text: &str) -> Option<IpAddr> {
    let address: IpAddr = text.trim_ascii().parse().ok()?;
    Some(address.to_canonical())
}

/// An address that may have a port, brackets or a zone, or be the first of a forwarded list.
#[inline]
pub fn logged(text: &str) -> Option<IpAddr> {
    exact(text).or_else(|| decorated(text))
}

fn decorated(text: &str) -> Option<IpAddr> {
    // Each proxy appends to the list, so a later address is never the client's.
    let first = text.trim_ascii_start().split([',', ' ', ';']).next()?;
    let first = match first.split_at_checked(4) {
        Some((start, rest)) if start.eq_ignore_ascii_case("for=") => rest,
        _ => first,
    };
    // Java writes a socket's address with a slash before it.
    let first = first.trim_matches('"').trim_start_matches('/');
    if let Some(rest) = first.strip_prefix('[') {
        let (inside, after) = rest.split_once(']')?;
        let is_complete = after.is_empty() || after.strip_prefix(':').is_some_and(is_port);
        return bare(inside).filter(|_| is_complete);
    }
    bare(first).or_else(|| {
        let (address, port) = first.rsplit_once(':')?;
        bare(address).filter(|_| is_port(port))
    })
}

fn is_port(text: &str) -> bool {
    text.parse::<u16>().is_ok()
}

fn bare(text: &str) -> Option<IpAddr> {
    match text.split_once('%') {
        Some((address, _zone)) => exact(address).filter(|_| address.contains(':')),
        None => exact(text).or_else(|| padded(text)),
    }
}

/// `010.000.000.001`. Other leading zeros are refused, since some programs mean octal by them.
fn padded(text: &str) -> Option<IpAddr> {
    let mut groups = text.split('.');
    let mut octets = [0_u8; 4];
    for octet in &mut octets {
        *octet = groups.next().filter(|x| x.len() == 3)?.parse().ok()?;
    }
    groups.next().is_none().then(|| octets.into())
}

/// Schemas without unsigned types store the upper half of IPv4 as negative numbers.
pub fn numbered(text: &str) -> Option<IpAddr> {
    let signed = || text.parse().map(i32::cast_unsigned);
    let bits = text.parse().or_else(|_| signed()).ok()?;
    Some(Ipv4Addr::from_bits(bits).into())
}

/// A network without its host bits. One within `::ffff:0:0/96` counts as IPv4.
pub fn network(text: &str) -> Option<IpNet> {
    let network = text.parse::<IpNet>().ok()?.trunc();
    match (network, network.addr().to_canonical()) {
        (IpNet::V6(_), IpAddr::V4(start)) => {
            let length = network.prefix_len().checked_sub(96)?;
            Ipv4Net::new(start, length).ok().map(IpNet::V4)
        }
        _ => Some(network),
    }
}

pub fn push(out: &mut String, address: IpAddr) {
    match address {
        IpAddr::V4(address) => push_ipv4(out, address),
        IpAddr::V6(address) => push_display(out, address),
    }
}

pub fn push_prefix(out: &mut String, address: IpAddr, v4: u8, v6: u8) {
    let bits = match address {
        IpAddr::V4(address) => {
            let mask = !u32::MAX.unbounded_shr(v4.into());
            push_ipv4(out, Ipv4Addr::from_bits(address.to_bits() & mask));
            v4
        }
        IpAddr::V6(address) => {
            let mask = !u128::MAX.unbounded_shr(v6.into());
            push_display(out, Ipv6Addr::from_bits(address.to_bits() & mask));
            v6
        }
    };
    out.push('/');
    out.push_str(itoa::Buffer::new().format(bits));
}
