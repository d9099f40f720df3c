//! The common and combined formats of web servers:
//! `client ident user [time] "method url protocol" status bytes "referrer" "user_agent"`.

use std::net::IpAddr;
use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};

use super::{Piece, quoted};
use crate::decode::Reason;

#[derive(Clone, Copy)]
pub enum Field {
    Client,
    User,
    Time,
    Method,
    Url,
    Protocol,
    Status,
    Bytes,
    Referrer,
    UserAgent,
    ForwardedFor,
}

/// In the order of [`Field`].
pub const NAMES: [&str; 11] = [
    "client",
    "user",
    "time",
    "method",
    "url",
    "protocol",
    "status",
    "bytes",
    "referrer",
    "user_agent",
    "forwarded_for",
];

/// Whatever follows the known fields is ignored, since sites add their own there.
#[inline]
pub fn split(line: &str, mut each: impl FnMut(Field, Piece)) -> Result<(), Reason> {
    let bytes = line.as_bytes();
    let mut quotes = memchr_iter(b'"', bytes);
    let request = (quotes.find(|&at| bytes[..at].ends_with(b"] "))).ok_or(Reason::Undecodable)?;
    let time = memrchr(b'[', &bytes[..request]).ok_or(Reason::Undecodable)?;
    let (client, user) = client_and_user(&line[..time]).ok_or(Reason::Undecodable)?;
    let optional = |piece| match piece {
        Piece::Plain(range) if bytes[range.clone()] == *b"-" => Piece::Plain(0..0),
        piece => piece,
    };
    each(Field::Client, optional(Piece::Plain(client)));
    each(Field::User, optional(Piece::Plain(user)));
    each(Field::Time, Piece::Plain(time + 1..request - 2));

    let (text, at) = quoted(bytes, request + 1, b'"')?;
    let [method, url, protocol] = request_parts(bytes, request + 1..at - 1);
    each(Field::Method, Piece::Plain(method));
    match text {
        Piece::Escaped(_) => each(Field::Url, Piece::Escaped(url)),
        _ => each(Field::Url, Piece::Plain(url)),
    }
    each(Field::Protocol, Piece::Plain(protocol));

    let status = number(bytes, at)?;
    let size = number(bytes, status.end)?;
    let mut at = size.end;
    each(Field::Status, optional(Piece::Plain(status)));
    match bytes[size.start] {
        b'-' => each(Field::Bytes, Piece::Zero),
        _ => each(Field::Bytes, Piece::Plain(size)),
    }
    for field in [Field::Referrer, Field::UserAgent, Field::ForwardedFor] {
        if !bytes[at..].starts_with(b" \"") {
            break;
        }
        let (text, end) = quoted(bytes, at + 2, b'"')?;
        each(field, optional(text));
        at = end;
    }
    Ok(())
}

/// `head` is all before the time, normally `client ident user `.
#[inline]
fn client_and_user(head: &str) -> Option<(Range<usize>, Range<usize>)> {
    let head = head.strip_suffix(' ')?;
    let bytes = head.as_bytes();
    let user = bytes.iter().rposition(|&byte| byte == b' ')?;
    let ident = bytes[..user].iter().rposition(|&byte| byte == b' ')?;
    match memchr(b' ', &bytes[..ident]) {
        None => Some((0..ident, user + 1..head.len())),
        Some(first_space) => Some(among_more_words(head, first_space, user)),
    }
}

/// The client is the first address. A virtual host or a syslog header may come before it, and
/// proxies or a user's name with spaces after it.
#[cold]
fn among_more_words(
    head: &str,
    first_space: usize,
    last_space: usize,
) -> (Range<usize>, Range<usize>) {
    let (mut client, mut start) = (0..first_space, 0);
    for word in head.split(' ') {
        let address = word.split(',').next().unwrap_or(word);
        if address.parse::<IpAddr>().is_ok() {
            client = start..start + address.len();
            break;
        }
        start += word.len() + 1;
    }
    let user = match head[client.end..].find(" - ") {
        Some(ident) if !head.ends_with(" -") => client.end + ident + 3,
        _ => last_space + 1,
    };
    (client, user..head.len())
}

/// The method, the URL and the protocol. All are empty if the client sent something else than
/// HTTP, which servers log too.
#[inline]
fn request_parts(bytes: &[u8], Range { start, end }: Range<usize>) -> [Range<usize>; 3] {
    let request = &bytes[start..end];
    let is_in_method = |byte: &&u8| byte.is_ascii_alphabetic() || matches!(byte, b'-' | b'_');
    let method = request.iter().take_while(is_in_method).count();
    if method == 0 || request.get(method) != Some(&b' ') {
        return [0..0, 0..0, 0..0];
    }
    let url = start + method + 1;
    let last_space = bytes[url..end].iter().rposition(|&byte| byte == b' ');
    match last_space.map(|at| url + at) {
        Some(at) if bytes[at + 1..end].starts_with(b"HTTP/") => {
            [start..url - 1, url..at, at + 1..end]
        }
        _ => [start..url - 1, url..end, 0..0],
    }
}

/// The digits or the `-` after the space at `at`.
#[inline]
fn number(bytes: &[u8], at: usize) -> Result<Range<usize>, Reason> {
    let length = match &bytes[at..] {
        [] | [b' '] => return Err(Reason::Truncated),
        [b' ', b'-', ..] => 1,
        [b' ', rest @ ..] => rest.iter().take_while(|x| x.is_ascii_digit()).count(),
        _ => 0,
    };
    match bytes.get(at + 1 + length) {
        None | Some(b' ' | b'\t') if length > 0 => Ok(at + 1..at + 1 + length),
        _ => Err(Reason::Undecodable),
    }
}
