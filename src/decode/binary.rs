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
        if let Some(word) = self.0.first_chunk().copied().map(u64::from_le_bytes)
            && let lasts @ 1.. = !word & 0x8080_8080_8080_8080
        {
            self.0 = &self.0[lasts.trailing_zeros() as usize / 8 + 1..];
            let bytes = word & (lasts ^ (lasts - 1));
            let pairs = bytes & 0x007f_007f_007f_007f | (bytes & 0x7f00_7f00_7f00_7f00) >> 1;
            let fours = pairs & 0x0000_3fff_0000_3fff | (pairs & 0x3fff_0000_3fff_0000) >> 2;
            return Ok(fours & 0x0fff_ffff | fours >> 32 << 28);
        }
        let mut number = 0;
        for shift in (0..64).step_by(7) {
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
