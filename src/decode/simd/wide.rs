//! Thirty-two bytes at a time, with the best instructions that the processor has.

use super::Lanes;

pub const WIDE: usize = 32;

pub trait Wide: Copy {
    fn new(bytes: &[u8; WIDE]) -> Self;
    fn same(self, other: Self) -> u32;
    fn equal(self, byte: u8) -> u32;
    /// Both bounds are ASCII, and included.
    fn between(self, low: u8, high: u8) -> u32;
}

/// A scan that is compiled once for each kind of vector. `run` must be `#[inline(always)]`.
pub trait Job {
    type Output;

    fn run<W: Wide>(&mut self, at: usize) -> Self::Output;
}

#[inline(always)]
pub fn run<J: Job>(job: &mut J, at: usize) -> J::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(output) = avx2::run(job, at) {
        return output;
    }
    run_in_halves(job, at)
}

#[inline(never)]
fn run_in_halves<J: Job>(job: &mut J, at: usize) -> J::Output {
    job.run::<Halves>(at)
}

#[derive(Clone, Copy)]
struct Halves(Lanes, Lanes);

impl Wide for Halves {
    #[inline(always)]
    fn new(bytes: &[u8; WIDE]) -> Self {
        let (halves, _) = bytes.as_chunks();
        Self(Lanes::new(&halves[0]), Lanes::new(&halves[1]))
    }

    #[inline(always)]
    fn same(self, other: Self) -> u32 {
        self.0.same(other.0) | self.1.same(other.1) << 16
    }

    #[inline(always)]
    fn equal(self, byte: u8) -> u32 {
        self.0.equal(byte) | self.1.equal(byte) << 16
    }

    #[inline(always)]
    fn between(self, low: u8, high: u8) -> u32 {
        self.0.between(low, high) | self.1.between(low, high) << 16
    }
}

#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code, reason = "the instructions are chosen at run time")]
mod avx2 {
    use std::arch::x86_64::{
        __m256i, _mm256_cmpeq_epi8, _mm256_loadu_si256, _mm256_min_epu8, _mm256_movemask_epi8,
        _mm256_set1_epi8, _mm256_sub_epi8,
    };

    use super::{Job, WIDE, Wide};

    #[inline(always)]
    pub fn run<J: Job>(job: &mut J, at: usize) -> Option<J::Output> {
        let is_supported = is_x86_feature_detected!("avx2")
            & is_x86_feature_detected!("bmi1")
            & is_x86_feature_detected!("popcnt");
        // SAFETY: the processor has just been found to have these features.
        is_supported.then(|| unsafe { run_with_features(job, at) })
    }

    #[target_feature(enable = "avx2,bmi1,popcnt")]
    fn run_with_features<J: Job>(job: &mut J, at: usize) -> J::Output {
        job.run::<Avx2>(at)
    }

    /// Private, so that only a job started by [`run`] can have one.
    #[derive(Clone, Copy)]
    struct Avx2(__m256i);

    impl Wide for Avx2 {
        #[inline(always)]
        fn new(bytes: &[u8; WIDE]) -> Self {
            // SAFETY: `run` found AVX2. It reads the 32 bytes of the array, and needs no alignment.
            Self(unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) })
        }

        #[inline(always)]
        fn same(self, other: Self) -> u32 {
            // SAFETY: `run` found AVX2.
            unsafe { _mm256_movemask_epi8(_mm256_cmpeq_epi8(self.0, other.0)) as u32 }
        }

        #[inline(always)]
        fn equal(self, byte: u8) -> u32 {
            // SAFETY: `run` found AVX2.
            self.same(Self(unsafe { _mm256_set1_epi8(byte as i8) }))
        }

        #[inline(always)]
        fn between(self, low: u8, high: u8) -> u32 {
            // SAFETY: `run` found AVX2.
            unsafe {
                let above = _mm256_sub_epi8(self.0, _mm256_set1_epi8(low as i8));
                let capped = _mm256_min_epu8(above, _mm256_set1_epi8((high - low) as i8));
                Self(above).same(Self(capped))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Masks([[u8; WIDE]; 2]);

    impl Job for Masks {
        type Output = [u32; 3];

        fn run<W: Wide>(&mut self, at: usize) -> [u32; 3] {
            let [one, other] = self.0.each_ref().map(W::new);
            [
                one.same(other),
                one.equal(self.0[0][at]),
                one.between(b'0', b'9'),
            ]
        }
    }

    #[test]
    fn the_chosen_instructions_agree_with_the_plain_ones() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let mut masks = Masks([(); 2].map(|()| std::array::from_fn(|_| random.u8(..))));
            let at = random.usize(..WIDE);
            assert_eq!(run(&mut masks, at), run_in_halves(&mut masks, at));
        }
    }
}
