//! Many bytes at a time. Each test gives a mask whose bit `i` is about byte `i`.

mod wide;

pub use lanes::Lanes;
pub use wide::{Job, WIDE, Wide, run};

const WIDTH: usize = 16;

/// The mask that `test` gives for the bytes from `at` on, with no bits beyond the end.
#[inline(always)]
fn mask_at(bytes: &[u8], at: usize, test: impl Fn(Lanes) -> u32) -> u32 {
    match bytes.get(at..at + WIDTH).and_then(<[u8]>::first_chunk) {
        Some(chunk) => test(Lanes::new(chunk)),
        None if at >= bytes.len() => 0,
        None => match bytes.last_chunk() {
            Some(last) => test(Lanes::new(last)) >> (at + WIDTH - bytes.len()),
            None => test(padded(&bytes[at..])) & ((1 << (bytes.len() - at)) - 1),
        },
    }
}

#[cold]
fn padded(short: &[u8]) -> Lanes {
    let mut chunk = [0; WIDTH];
    chunk[..short.len()].copy_from_slice(short);
    Lanes::new(&chunk)
}

/// The first position from `at` on that `test` marks, or else the length.
#[inline(always)]
pub fn find(bytes: &[u8], mut at: usize, test: impl Fn(Lanes) -> u32) -> usize {
    loop {
        let mask = mask_at(bytes, at, &test);
        if mask != 0 {
            return at + mask.trailing_zeros() as usize;
        }
        at += WIDTH;
        if at >= bytes.len() {
            return bytes.len();
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code, reason = "several times faster than the portable code")]
mod lanes {
    use std::arch::x86_64::{
        __m128i, _mm_cmpeq_epi8, _mm_loadu_si128, _mm_min_epu8, _mm_movemask_epi8, _mm_set1_epi8,
        _mm_sub_epi8,
    };

    #[derive(Clone, Copy)]
    pub struct Lanes(__m128i);

    impl Lanes {
        #[inline(always)]
        pub fn new(bytes: &[u8; 16]) -> Self {
            // SAFETY: reads the 16 bytes of the array, and needs no alignment.
            Self(unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) })
        }

        #[inline(always)]
        pub fn same(self, other: Self) -> u32 {
            // SAFETY: every x86-64 processor has SSE2.
            unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(self.0, other.0)) as u32 }
        }

        #[inline(always)]
        pub fn equal(self, byte: u8) -> u32 {
            // SAFETY: every x86-64 processor has SSE2.
            self.same(Self(unsafe { _mm_set1_epi8(byte as i8) }))
        }

        #[inline(always)]
        pub fn between(self, low: u8, high: u8) -> u32 {
            // SAFETY: every x86-64 processor has SSE2.
            unsafe {
                let above = _mm_sub_epi8(self.0, _mm_set1_epi8(low as i8));
                let capped = _mm_min_epu8(above, _mm_set1_epi8((high - low) as i8));
                Self(above).same(Self(capped))
            }
        }
    }
}

#[cfg(not(target_arch = "x86_64"))]
use portable as lanes;

/// The same with the bytes of one wide integer as lanes.
#[cfg(any(test, not(target_arch = "x86_64")))]
mod portable {
    const ONES: u128 = u128::from_le_bytes([1; 16]);
    const HIGH: u128 = 0x80 * ONES;

    #[derive(Clone, Copy)]
    pub struct Lanes(u128);

    impl Lanes {
        #[inline(always)]
        pub fn new(bytes: &[u8; 16]) -> Self {
            Self(u128::from_le_bytes(*bytes))
        }

        #[inline(always)]
        pub fn same(self, other: Self) -> u32 {
            Self(self.0 ^ other.0).between(0, 0)
        }

        #[inline(always)]
        pub fn equal(self, byte: u8) -> u32 {
            self.same(Self(u128::from(byte) * ONES))
        }

        /// Both bounds are ASCII.
        #[inline(always)]
        pub fn between(self, low: u8, high: u8) -> u32 {
            let at_least = |bound: u8| (self.0 | HIGH) - u128::from(bound) * ONES;
            let marks = at_least(low) & !at_least(high + 1) & !self.0 & HIGH;
            let gather = |half: u64| (half.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u32;
            gather(marks as u64) | gather((marks >> 64) as u64) << 8
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_implementations_agree_with_a_loop() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let bytes: [u8; 16] = std::array::from_fn(|_| random.u8(..));
            let (low, byte) = (random.u8(..128), bytes[random.usize(..16)]);
            let high = random.u8(low..128);
            let mask = |test: &dyn Fn(u8) -> bool| -> u32 {
                (0..16).map(|at| u32::from(test(bytes[at])) << at).sum()
            };
            let expected = (mask(&|x| x == byte), mask(&|x| (low..=high).contains(&x)));
            let (native, portable) = (Lanes::new(&bytes), portable::Lanes::new(&bytes));
            assert_eq!((native.equal(byte), native.between(low, high)), expected);
            assert_eq!(
                (portable.equal(byte), portable.between(low, high)),
                expected
            );
        }
    }
}
