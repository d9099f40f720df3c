//! Messages that their producer compressed itself, as CloudWatch and many log shippers do.

use std::io::{self, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;

use super::{MAX_RECORD_BYTES, Reason};

/// Whether `value` begins as gzip or zstd does.
#[inline]
pub fn is_compressed(value: &[u8]) -> bool {
    matches!(value, [0x1f, 0x8b, 8, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..])
}

/// Stops as soon as the size limit is passed, however much more the message holds.
pub fn expand(value: &[u8]) -> Result<Vec<u8>, Reason> {
    let (mut expanded, limit) = (Vec::new(), MAX_RECORD_BYTES as u64 + 1);
    let read = match value {
        [0x1f, ..] => (MultiGzDecoder::new(value).take(limit)).read_to_end(&mut expanded),
        _ => zstd::Decoder::with_buffer(value)
            .and_then(|decoder| decoder.take(limit).read_to_end(&mut expanded)),
    };
    match read.as_ref().map_err(io::Error::kind) {
        Ok(..=MAX_RECORD_BYTES) => Ok(expanded),
        Ok(_) => Err(Reason::TooLarge),
        Err(ErrorKind::UnexpectedEof) => Err(Reason::Truncated),
        Err(_) => Err(Reason::Undecodable),
    }
}
