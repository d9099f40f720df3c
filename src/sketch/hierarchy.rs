//! Which networks, folders or zones a key lies in.
//!
//! A *node* is a key or one of those. Keys are at level 0, and each level above is wider. A key
//! lies in at most one node of a level. Tables hold a node by its *stem*, which is mostly a slice
//! of the key and so costs nothing to make; reports show its *label*.

use std::fmt;
use std::net::Ipv6Addr;

/// The most prefix lengths of one family of addresses.
pub const MAX_LENGTHS: usize = 7;
/// The most segments of a path, or labels of a domain, that name a node.
const DEPTH: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Hierarchy {
    /// Keys lie in nothing.
    #[default]
    None,
    Ip(PrefixLengths),
    Path,
    Domain,
}

/// The lengths of the networks above an address: longest first, and then zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PrefixLengths {
    v4: [u8; MAX_LENGTHS],
    v6: [u8; MAX_LENGTHS],
}

impl Default for PrefixLengths {
    fn default() -> Self {
        Self {
            v4: [24, 16, 8, 0, 0, 0, 0],
            v6: [64, 48, 32, 0, 0, 0, 0],
        }
    }
}

impl PrefixLengths {
    /// `None` if there are too many, or one is 0 or as long as an address.
    pub fn new(v4: &[u8], v6: &[u8]) -> Option<Self> {
        let family = |lengths: &[u8], bits: u8| {
            let mut sorted = lengths.to_vec();
            sorted.sort_unstable_by(|a, b| b.cmp(a));
            sorted.dedup();
            let mut all = [0; MAX_LENGTHS];
            all.get_mut(..sorted.len())?.copy_from_slice(&sorted);
            (sorted.iter().all(|length| (1..bits).contains(length))).then_some(all)
        };
        Some(Self {
            v4: family(v4, 32)?,
            v6: family(v6, 128)?,
        })
    }

    pub fn v4(&self) -> &[u8] {
        &self.v4[..self.v4.partition_point(|length| *length > 0)]
    }

    pub fn v6(&self) -> &[u8] {
        &self.v6[..self.v6.partition_point(|length| *length > 0)]
    }

    /// Returns whether the key is itself one of the networks.
    #[inline]
    fn for_each_network(&self, key: &str, each: &mut impl FnMut(usize, &str)) -> bool {
        if let Some(address) = Dotted::parse(key) {
            address.for_each_network(&self.v4, 32, each);
            return false;
        }
        let (address, bits) = match key.split_once('/') {
            Some((address, bits)) => (address, bits.parse().unwrap_or(0)),
            None => (key, 128),
        };
        if let Some(address) = Dotted::parse(address).filter(|_| bits <= 32) {
            address.for_each_network(&self.v4, bits, each);
            return self.v4().contains(&bits);
        }
        let Some(address) = address.parse::<Ipv6Addr>().ok().filter(|_| bits <= 128) else {
            return false;
        };
        for (level, length) in levels_within(&self.v6, bits) {
            let network = address.to_bits() & !(u128::MAX >> length);
            let mut stem = [b':'; 33];
            let digits = length.div_ceil(4);
            for (at, digit) in stem[1..=digits].iter_mut().enumerate() {
                *digit = b"0123456789abcdef"[(network >> (124 - 4 * at)) as usize & 15];
            }
            each(level, str::from_utf8(&stem[..=digits]).unwrap_or_default());
        }
        self.v6().contains(&bits)
    }

    /// `None` for a stem that no key has, which only damage can bring.
    fn label(&self, level: usize, stem: &str) -> Option<String> {
        let Some(digits) = stem.strip_prefix(':') else {
            let zeros = ".0".repeat(4_usize.checked_sub(stem.split('.').count())?);
            return Some(format!("{stem}{zeros}/{}", self.v4().get(level - 1)?));
        };
        let bits = u128::from_str_radix(&format!("{digits:0<32}"), 16).ok()?;
        let length = self.v6().get(level - 1)?;
        Some(format!("{}/{length}", Ipv6Addr::from_bits(bits)))
    }
}

/// The level and length of each network that can hold one of `bits`.
#[inline]
fn levels_within(lengths: &[u8], bits: u8) -> impl Iterator<Item = (usize, usize)> {
    let levels = (1..).zip(lengths).take_while(|(_, length)| **length > 0);
    levels.filter_map(move |(level, length)| (*length <= bits).then_some((level, *length as usize)))
}

/// An IPv4 address in its usual spelling.
struct Dotted<'a> {
    text: &'a str,
    octets: [u8; 4],
    /// Where each octet's digits end.
    ends: [usize; 4],
}

impl<'a> Dotted<'a> {
    #[inline]
    fn parse(text: &'a str) -> Option<Self> {
        let (mut octets, mut ends, mut at) = ([0; 4], [0; 4], 0);
        let byte = |at: usize| text.as_bytes().get(at).copied().unwrap_or(0);
        for index in 0..4 {
            // Without a branch on the number of digits, which would be mispredicted.
            let [a, b, c] = [at, at + 1, at + 2].map(|at| u32::from(byte(at).wrapping_sub(b'0')));
            let more = usize::from(b < 10) + usize::from((b < 10) & (c < 10));
            let value = [a, 10 * a + b, 100 * a + 10 * b + c][more];
            at += more + 1;
            let is_ended = (index == 3) | (byte(at) == b'.');
            if (a > 9) | (value > 255) | ((a == 0) & (more > 0)) | !is_ended {
                return None;
            }
            (octets[index], ends[index]) = (value as u8, at);
            at += 1;
        }
        (ends[3] == text.len()).then_some(Self { text, octets, ends })
    }

    /// A stem is the network's address up to the last octet that its prefix reaches.
    #[inline]
    fn for_each_network(&self, lengths: &[u8], bits: u8, each: &mut impl FnMut(usize, &str)) {
        for (level, length) in levels_within(lengths, bits) {
            let whole = length / 8;
            if length % 8 == 0 {
                each(level, &self.text[..self.ends[whole - 1]]);
                continue;
            }
            let start = whole.checked_sub(1).map_or(0, |last| self.ends[last] + 1);
            let mut digits = itoa::Buffer::new();
            let digits = digits.format(self.octets[whole] & !(0xff >> (length % 8)));
            let (mut stem, end) = ([0; 15], start + digits.len());
            stem[..start].copy_from_slice(&self.text.as_bytes()[..start]);
            stem[start..end].copy_from_slice(digits.as_bytes());
            each(level, str::from_utf8(&stem[..end]).unwrap_or_default());
        }
    }
}

/// Whether `key` is an IPv4 address in its usual spelling.
#[inline]
pub fn is_dotted(key: &str) -> bool {
    Dotted::parse(key).is_some()
}

/// Whether `key` has two labels or more and is no address, URL or mailbox. A flood may well put
/// characters in its labels that no host's name has.
#[inline]
pub fn is_domain(key: &str) -> bool {
    let is_named = |(_, last): (&str, &str)| !last.bytes().all(|byte| byte.is_ascii_digit());
    key.rsplit_once('.').is_some_and(is_named)
        && !key.bytes().any(|x| matches!(x, b'/' | b':' | b'@' | b' '))
}

/// A stem is the path up to a slash. Returns whether the key is itself one of the folders.
#[inline]
fn for_each_folder(key: &str, each: &mut impl FnMut(usize, &str)) -> bool {
    let bytes = key.as_bytes();
    let path = &bytes[..memchr::memchr2(b'?', b'#', bytes).unwrap_or(bytes.len())];
    // A slash at the start, after a slash or in `://` ends no segment.
    let ends_segment = |at: &usize| {
        let before = at.checked_sub(1).map_or(b'/', |before| path[before]);
        before != b'/' && !(before == b':' && path.get(at + 1) == Some(&b'/'))
    };
    let mut is_folder = false;
    let slashes = memchr::memchr_iter(b'/', path).filter(ends_segment);
    for (level, slash) in (1..=DEPTH).rev().zip(slashes) {
        each(level, &key[..=slash]);
        is_folder = &key[slash..] == "/*";
    }
    is_folder
}

/// A stem is the name from a dot on. Returns whether the key is itself one of the zones.
#[inline]
fn for_each_zone(key: &str, each: &mut impl FnMut(usize, &str)) -> bool {
    let mut is_zone = false;
    if is_domain(key) {
        let dots = memchr::memrchr_iter(b'.', key.as_bytes());
        for (level, dot) in (1..=DEPTH).rev().zip(dots) {
            each(level, &key[dot..]);
            is_zone = &key[..dot] == "*";
        }
    }
    is_zone
}

impl Hierarchy {
    /// As the configuration spells it.
    pub fn name(&self) -> Option<&'static str> {
        match self {
            Self::None => None,
            Self::Ip(_) => Some("ip"),
            Self::Path => Some("path"),
            Self::Domain => Some("domain"),
        }
    }

    #[inline]
    pub fn is_some(&self) -> bool {
        !matches!(self, Self::None)
    }

    /// With that of the keys.
    pub fn levels(&self) -> usize {
        1 + match self {
            Self::None => 0,
            Self::Ip(lengths) => lengths.v4().len().max(lengths.v6().len()),
            Self::Path | Self::Domain => DEPTH,
        }
    }

    /// Gives the level and stem of each node that holds `key`, in no set order. A key that is
    /// spelled as a wider node's label is that node, so no two nodes have the same label.
    #[inline]
    pub(super) fn for_each_node(&self, key: &str, mut each: impl FnMut(usize, &str)) {
        let is_wider = match self {
            Self::None => false,
            Self::Ip(lengths) => lengths.for_each_network(key, &mut each),
            Self::Path => for_each_folder(key, &mut each),
            Self::Domain => for_each_zone(key, &mut each),
        };
        if !is_wider {
            each(0, key);
        }
    }

    pub(super) fn label(&self, level: usize, stem: &str) -> String {
        match (self, level) {
            (Self::None, _) | (_, 0) => stem.to_owned(),
            (Self::Ip(lengths), _) => (lengths.label(level, stem)).unwrap_or_else(|| stem.into()),
            (Self::Path, _) => format!("{stem}*"),
            (Self::Domain, _) => format!("*{stem}"),
        }
    }
}

/// Part of a query's definition. Checkpoints hold it, so it must never change.
impl fmt::Display for Hierarchy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name().unwrap_or("none"))?;
        if let Self::Ip(lengths) = self {
            for (address, networks) in [(", /32", lengths.v4()), (" and /128", lengths.v6())] {
                formatter.write_str(address)?;
                (networks.iter()).try_for_each(|length| write!(formatter, " /{length}"))?;
            }
        }
        Ok(())
    }
}

/// Those of a query's two keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Hierarchies {
    pub primary: Hierarchy,
    pub secondary: Hierarchy,
}

impl Hierarchies {
    #[inline]
    pub fn is_some(&self) -> bool {
        self.primary.is_some() || self.secondary.is_some()
    }

    /// How many levels the primary and the secondary have.
    #[inline]
    pub(super) fn grid(&self) -> (usize, usize) {
        (self.primary.levels(), self.secondary.levels())
    }
}
