//! Appending to a record, without the cost of `write!`.

use std::net::Ipv4Addr;

/// The digits of each octet and a dot, and how many bytes that makes.
static OCTETS: [([u8; 4], u8); 256] = {
    let mut table = [([0; 4], 0); 256];
    let mut index = 0;
    while index < 256 {
        let octet = index as u8;
        let (hundreds, tens, ones) = (
            b'0' + octet / 100,
            b'0' + octet / 10 % 10,
            b'0' + octet % 10,
        );
        table[index] = match octet {
            0..10 => ([ones, b'.', 0, 0], 2),
            10..100 => ([tens, ones, b'.', 0], 3),
            _ => ([hundreds, tens, ones, b'.'], 4),
        };
        index += 1;
    }
    table
};

pub trait Append {
    fn text(&mut self, text: &str) -> &mut Self;
    fn number(&mut self, number: impl itoa::Integer) -> &mut Self;
    fn address(&mut self, address: Ipv4Addr) -> &mut Self;
}

impl Append for Vec<u8> {
    #[inline]
    fn text(&mut self, text: &str) -> &mut Self {
        self.extend_from_slice(text.as_bytes());
        self
    }

    #[inline]
    fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.text(itoa::Buffer::new().format(number))
    }

    #[inline]
    fn address(&mut self, address: Ipv4Addr) -> &mut Self {
        for octet in address.octets() {
            let (digits, length) = OCTETS[usize::from(octet)];
            let end = self.len() + usize::from(length);
            self.extend_from_slice(&digits);
            self.truncate(end);
        }
        self.pop();
        self
    }
}
