//! Numbers from text, without the rounding of floating point where it would change a count.

use std::cmp::Ordering;
use std::ops::Range;

use super::Reason;
use super::formatting::push_display;

/// Plain digits, at most 19 of them: what nearly every weight and epoch time is.
#[inline(always)]
pub fn digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() || text.len() > 19 {
        return None;
    }
    let (eights, rest) = text.as_chunks::<8>();
    let mut number = 0;
    for eight in eights {
        number = number * 100_000_000 + eight_digits(*eight)?;
    }
    for byte in rest {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        number = number * 10 + u64::from(digit);
    }
    Some(number)
}

/// [`digits`] of `input[range]`, with no branch on their count: it reads the eight bytes that end
/// the number, and takes what precedes it for zeros.
#[inline(always)]
pub fn digits_within(input: &[u8], range: Range<usize>) -> Option<u64> {
    match (range.len(), input.get(..range.end)?.last_chunk()) {
        (length @ 1..=8, Some(&eight)) => {
            let own = u64::MAX << (8 * (8 - length));
            let zeros = u64::from_le_bytes([b'0'; 8]);
            eight_digits((u64::from_le_bytes(eight) & own | zeros & !own).to_le_bytes())
        }
        _ => digits(input.get(range)?),
    }
}

/// Joins neighbouring digits, then pairs, then fours, each with one multiplication.
#[inline(always)]
fn eight_digits(text: [u8; 8]) -> Option<u64> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let word = u64::from_le_bytes(text) ^ (0x30 * ONES);
    if (word | word.wrapping_add(6 * ONES)) & (0xf0 * ONES) != 0 {
        return None;
    }
    let pairs = (word * 10 + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours & 0xffff) * 10_000 + (fours >> 32))
}

/// A number that isn't negative, scaled by a power of ten and split at the point.
#[derive(Debug, PartialEq, Eq)]
pub struct Scaled {
    /// Saturates.
    pub whole: u128,
    pub has_fraction: bool,
}

/// Reads `12`, `12.5` or `1.25e1`, times ten to the power of `shift`.
pub fn scaled(text: &str, shift: i32) -> Option<Scaled> {
    let text = text.trim_ascii();
    let text = text.strip_prefix('+').unwrap_or(text);
    let (mantissa, exponent) = match text.bytes().position(|byte| byte | 0x20 == b'e') {
        Some(at) => (&text[..at], text[at + 1..].parse::<i16>().ok()?),
        None => (text, 0),
    };
    let (before, after) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if before.is_empty() && after.is_empty() {
        return None;
    }
    let mut places = before.len() as i64 + i64::from(exponent) + i64::from(shift);
    let (mut whole, mut has_fraction) = (0_u128, false);
    for byte in before.bytes().chain(after.bytes()) {
        let digit = char::from(byte).to_digit(10)?;
        if places > 0 {
            whole = whole.saturating_mul(10).saturating_add(digit.into());
        } else {
            has_fraction |= digit != 0;
        }
        places -= 1;
    }
    whole = whole.saturating_mul(10_u128.saturating_pow(places.clamp(0, 40) as u32));
    Some(Scaled {
        whole,
        has_fraction,
    })
}

/// A weight in units of ten to the minus `decimals`. One with more places is refused.
pub fn fixed(text: &str, decimals: u8) -> Result<u64, Reason> {
    let exact = |text: &str| scaled(text, decimals.into()).filter(|x| !x.has_fraction);
    let number = exact(text).or_else(|| exact(&without_noise(text).filter(|_| decimals > 0)?));
    u64::try_from(number.ok_or(Reason::Weight)?.whole).map_err(|_| Reason::Overflow)
}

/// `0.30000000000000004` is how floating point spells 0.3. Only its first 15 digits mean anything.
fn without_noise(text: &str) -> Option<String> {
    let (_, fraction) = text.split_once('.')?;
    let float: f64 = text.trim_ascii().parse().ok()?;
    (fraction.len() > 9 && float < 1e9).then(|| format!("{float:.14e}"))
}

/// Whether `text` is like `20.000` or `1.500`, where much of the world means thousands.
pub fn may_be_grouped(text: &str) -> bool {
    (text.trim_ascii().split_once('.')).is_some_and(|(start, end)| could_group(start, end))
}

fn could_group(start: &str, end: &str) -> bool {
    let start = start.trim_start_matches(['-', '+']);
    end.len() == 3
        && digits(end.as_bytes()).is_some()
        && (1..=3).contains(&start.len())
        && !start.starts_with('0')
}

/// `12,5` as `12.5`. `None` unless `text` has one comma, which can't be a separator of thousands.
pub fn with_decimal_point(text: &str) -> Option<String> {
    let (start, end) = text.trim_ascii().split_once(',')?;
    let is_clear = !could_group(start, end) && !start.contains('.') && !end.contains([',', '.']);
    is_clear.then(|| format!("{start}.{end}"))
}

/// An exact decimal number, for arithmetic: `units` over ten to the power of `places`.
#[derive(Clone, Copy, Debug)]
pub struct Decimal {
    units: i128,
    places: u32,
}

impl From<u64> for Decimal {
    fn from(number: u64) -> Self {
        let units = number.into();
        Self { units, places: 0 }
    }
}

impl Decimal {
    /// Keeps ten to the power of `places` within an `i128`.
    const MAX_PLACES: u32 = 38;

    pub fn parse(text: &str) -> Option<Self> {
        let clean = without_noise(text);
        let text = clean.as_deref().unwrap_or(text).trim_ascii();
        let (sign, size) = text.strip_prefix('-').map_or((1, text), |size| (-1, size));
        for places in 0..=Self::MAX_PLACES {
            let number = scaled(size, places.cast_signed())?;
            if !number.has_fraction {
                let units = sign * i128::try_from(number.whole).ok()?;
                return Some(Self { units, places });
            }
        }
        None
    }

    pub fn plus(self, other: Self) -> Option<Self> {
        let places = self.places.max(other.places);
        let widened = |x: Self| x.units.checked_mul(10_i128.pow(places - x.places));
        Self::reduced(widened(self)?.checked_add(widened(other)?)?, places)
    }

    pub fn times(self, other: Self) -> Option<Self> {
        let units = self.units.checked_mul(other.units)?;
        Self::reduced(units, self.places + other.places)
    }

    fn reduced(mut units: i128, mut places: u32) -> Option<Self> {
        while places > 0 && units % 10 == 0 {
            (units, places) = (units / 10, places - 1);
        }
        (places <= Self::MAX_PLACES).then_some(Self { units, places })
    }

    pub fn places(self) -> u32 {
        self.places
    }

    pub fn is_negative(self) -> bool {
        self.units < 0
    }

    pub fn to_u64(self) -> Option<u64> {
        self.units.try_into().ok().filter(|_| self.places == 0)
    }

    pub fn push(self, out: &mut String) {
        let (minus, places) = (if self.units < 0 { "-" } else { "" }, self.places as usize);
        let (size, width) = (self.units.unsigned_abs(), places + 1);
        push_display(out, format_args!("{minus}{size:0width$}"));
        if places > 0 {
            out.insert(out.len() - places, '.');
        }
    }
}

/// A finite number. Integers stay exact, since nanosecond times don't fit a float.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    Integer(i128),
    Float(f64),
}

impl Number {
    pub fn parse(text: &str) -> Option<Self> {
        if let Some(number) = digits(text.as_bytes()) {
            return Some(Self::Integer(number.into()));
        }
        let text = text.trim_ascii();
        text.parse().map(Self::Integer).ok().or_else(|| {
            let float: f64 = text.parse().ok()?;
            float.is_finite().then_some(Self::Float(float))
        })
    }

    pub fn to_f64(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Float(float) => float,
        }
    }

    pub fn compare(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => left.cmp(&right),
            // Adding zero turns -0 into 0.
            _ => (self.to_f64() + 0.0).total_cmp(&(other.to_f64() + 0.0)),
        }
    }
}
