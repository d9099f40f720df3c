//! Keys as two machine words, so that most are hashed, compared and copied without a loop.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::quality::RandomState;

/// Keys up to this long, which include every IPv4 address, fit in the words themselves.
pub const INLINE_BYTES: usize = 15;
pub const MAX_BYTES: usize = u32::MAX as usize;
/// In the top byte of the high word, where a short key has its length.
const LONG: u64 = 0xff << 56;

/// One seed for the process, so that a long key's digest is good in every table.
static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::default);

/// A key being looked up.
///
/// The words of a short key are its bytes, zeros, and its length. Those of a long key are its
/// length with a 32-bit digest, and [`LONG`].
#[derive(Clone, Copy)]
pub struct Key<'a> {
    low: u64,
    high: u64,
    text: &'a [u8],
}

/// A key in a table: the same words, with a long key's place in the table's arena added.
#[derive(Clone, Copy, Default)]
pub struct StoredKey([[u8; 8]; 2]);

impl<'a> Key<'a> {
    /// `text` must be no longer than [`MAX_BYTES`].
    #[inline(always)]
    pub fn new(text: &'a str) -> Self {
        let text = text.as_bytes();
        let len = text.len();
        // Two reads that overlap cover a range of lengths.
        let (low, high) = if len > INLINE_BYTES {
            (digest(text), LONG)
        } else if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
            let rest = u64::from_le_bytes(*last) >> 8 >> (8 * (INLINE_BYTES - len));
            (u64::from_le_bytes(*first), rest | (len as u64) << 56)
        } else if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
            let last = u64::from(u32::from_le_bytes(*last)) << (8 * (len - 4));
            (
                u64::from(u32::from_le_bytes(*first)) | last,
                (len as u64) << 56,
            )
        } else if len > 0 {
            let byte = |at: usize| u64::from(text[at]) << (8 * at);
            (byte(0) | byte(len / 2) | byte(len - 1), (len as u64) << 56)
        } else {
            (0, 0)
        };
        Self { low, high, text }
    }

    pub fn text(&self) -> &'a str {
        str::from_utf8(self.text).expect("keys are made from text")
    }

    /// The bytes that this takes in an arena.
    #[inline(always)]
    pub fn spilled_len(&self) -> usize {
        if self.high == LONG {
            self.text.len()
        } else {
            0
        }
    }

    #[inline(always)]
    pub fn store(&self, arena: &mut Vec<u8>) -> StoredKey {
        let mut high = self.high;
        if high == LONG {
            high |= arena.len() as u64;
            arena.extend_from_slice(self.text);
        }
        StoredKey([self.low.to_le_bytes(), high.to_le_bytes()])
    }
}

impl StoredKey {
    #[inline(always)]
    pub fn words(&self) -> (u64, u64) {
        (u64::from_le_bytes(self.0[0]), u64::from_le_bytes(self.0[1]))
    }

    #[inline(always)]
    fn spill(&self) -> Option<std::ops::Range<usize>> {
        let (low, high) = self.words();
        let start = (high & !LONG) as usize;
        (high >= LONG).then(|| start..start + low as u32 as usize)
    }

    #[inline(always)]
    pub fn is(&self, key: &Key, arena: &[u8]) -> bool {
        let (low, high) = self.words();
        if key.high == LONG {
            low == key.low
                && self
                    .spill()
                    .is_some_and(|spill| same_long_text(&arena[spill], key.text))
        } else {
            (low ^ key.low) | (high ^ key.high) == 0
        }
    }

    #[inline(always)]
    pub fn load<'a>(&'a self, arena: &'a [u8]) -> Key<'a> {
        let (low, high) = self.words();
        let text = match self.spill() {
            Some(spill) => &arena[spill],
            None => &self.0.as_flattened()[..(high >> 56) as usize],
        };
        Key {
            low,
            high: high.min(LONG),
            text,
        }
    }

    /// Moves a long key down to `*end`, and `*end` past it.
    pub fn compact(&mut self, arena: &mut [u8], end: &mut usize) {
        if let Some(spill) = self.spill() {
            self.0[1] = (LONG | *end as u64).to_le_bytes();
            arena.copy_within(spill.clone(), *end);
            *end += spill.len();
        }
    }
}

#[inline(always)]
pub fn hash<const W: usize>(keys: &[Key; W]) -> u64 {
    let mut hasher = SEED.build_hasher();
    for key in keys {
        hasher.write_u128(u128::from(key.high) << 64 | u128::from(key.low));
    }
    hasher.finish()
}

/// The same as [`hash`] of the keys that were stored.
#[inline(always)]
pub fn hash_stored<const W: usize>(keys: &[StoredKey; W]) -> u64 {
    let mut hasher = SEED.build_hasher();
    for key in keys {
        let (low, high) = key.words();
        hasher.write_u128(u128::from(high.min(LONG)) << 64 | u128::from(low));
    }
    hasher.finish()
}

/// For equal lengths of at least 16. Keys are too short to repay a call to `memcmp`.
#[inline(always)]
fn same_long_text(a: &[u8], b: &[u8]) -> bool {
    let mut chunks = a.as_chunks::<16>().0.iter().zip(b.as_chunks().0);
    a.last_chunk::<16>() == b.last_chunk() && chunks.all(|(a, b)| a == b)
}

#[inline]
fn digest(text: &[u8]) -> u64 {
    let mut hasher = SEED.build_hasher();
    hasher.write(text);
    hasher.finish() << 32 | text.len() as u64
}
