//! What the binary formats share: a cursor that trusts no length.

use super::Reason;

#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn take(&mut self, length: u64) -> Result<&'a [u8], Reason> {
        let length = usize::try_from(length).map_err(|_| Reason::Truncated)?;
        self.0.split_off(..length).ok_or(Reason::Truncated)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Reason> {
        let (taken, rest) = self.0.split_first_chunk().ok_or(Reason::Truncated)?;
        self.0 = rest;
        Ok(*taken)
    }

    /// Seven bits to a byte, the lowest first.
    #[inline(always)]
    pub fn varint(&mut self) -> Result<u64, Reason> {
        if let [byte @ ..0x80, rest @ ..] = self.0 {
            self.0 = rest;
            return Ok((*byte).into());
        }
        // Up to eight bytes take no branch on the length, which is hard to predict.
        let (mut number, mut first_shift) = (0, 0);
        if let Some(word) = self.0.first_chunk().copied().map(u64::from_le_bytes) {
            let lasts = !word & 0x8080_8080_8080_8080;
            let bytes = word & (lasts ^ lasts.wrapping_sub(1));
            let pairs = bytes & 0x007f_007f_007f_007f | (bytes & 0x7f00_7f00_7f00_7f00) >> 1;
            let fours = pairs & 0x0000_3fff_0000_3fff | (pairs & 0x3fff_0000_3fff_0000) >> 2;
            number = fours & 0x0fff_ffff | fours >> 32 << 28;
            if lasts != 0 {
                self.0 = &self.0[lasts.trailing_zeros() as usize / 8 + 1..];
                return Ok(number);
            }
            // A time in nanoseconds has nine bytes.
            (self.0, first_shift) = (&self.0[8..], 56);
        }
        for shift in (first_shift..64).step_by(7) {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                let fits = shift < 63 || byte < 2;
                return if fits {
                    Ok(number)
                } else {
                    Err(Reason::Undecodable)
                };
            }
        }
        Err(Reason::Undecodable)
    }

    #[inline]
    pub fn zigzag(&mut self) -> Result<i64, Reason> {
        self.varint().map(unzigzag)
    }

    /// A zigzag varint that may not be negative.
    #[inline]
    pub fn count(&mut self) -> Result<u64, Reason> {
        u64::try_from(self.zigzag()?).map_err(|_| Reason::Undecodable)
    }
}

#[inline]
pub fn unzigzag(number: u64) -> i64 {
    (number >> 1).cast_signed() ^ -(number & 1).cast_signed()
}

/// Milliseconds; saturates, since the time is checked later.
pub fn milliseconds(seconds: i64, nanoseconds: i64) -> i64 {
    (seconds.saturating_mul(1000)).saturating_add(nanoseconds.div_euclid(1_000_000))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_varint_of_any_length_is_read_as_prost_wrote_it() {
        let numbers =
            (0..64).flat_map(|bits| [1 << bits, u64::MAX >> bits, 0x5a3c_96e1_7b24_d80f >> bits]);
        for (number, padding) in numbers.flat_map(|number| [(number, 0), (number, 9)]) {
            let mut bytes = Vec::new();
            prost::encoding::encode_varint(number, &mut bytes);
            let length = bytes.len();
            bytes.resize(length + padding, 0xff);
            let mut cursor = Cursor(&bytes);
            assert_eq!((cursor.varint(), cursor.0.len()), (Ok(number), padding));
            assert_eq!(
                Cursor(&bytes[..length - 1]).varint(),
                Err(Reason::Truncated)
            );
        }
        assert_eq!(Cursor(&[0xff; 11]).varint(), Err(Reason::Undecodable));
    }
}
