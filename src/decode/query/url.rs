//! The parts of a URL. Logs often leave out the scheme, or all before the path, or give the whole
//! line of an HTTP request.

use std::borrow::Cow;

use super::address;

pub struct Url<'a> {
    authority: &'a str,
    path: &'a str,
    /// Whether `//` marks the authority as one.
    is_marked: bool,
}

impl<'a> Url<'a> {
    /// `None` for text that can't be a URL.
    #[inline]
    pub fn parse(text: &'a str) -> Option<Self> {
        let url = target(text);
        let url = &url[..memchr::memchr2(b'?', b'#', url.as_bytes()).unwrap_or(url.len())];
        let (first, rest) = split_at_slash(url);
        let marked = (rest.strip_prefix("//"))
            .filter(|_| first.is_empty() || (first.ends_with(':') && !first.contains(' ')));
        let (authority, path) = marked.map_or((first, rest), split_at_slash);
        let url = Self {
            authority,
            path,
            is_marked: marked.is_some(),
        };
        let is_plausible = match authority {
            "" => !path.is_empty(),
            _ => url.is_marked || (!authority.contains(' ') && is_host(url.host())),
        };
        is_plausible.then_some(url)
    }

    /// Empty for a URL that is only a path.
    pub fn host(&self) -> &'a str {
        let host = self.authority.rsplit('@').next().unwrap_or_default();
        match host.rsplit_once(':') {
            Some((name, _)) if name.contains(':') && address::exact(host).is_some() => host,
            Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
            _ => host,
        }
    }

    /// A host alone has the path `/`, but a word like `index.html` is not taken for a host.
    pub fn path(&self) -> Option<&'a str> {
        if !self.path.is_empty() {
            return Some(self.path);
        }
        let is_public = || {
            let host = self.host().to_ascii_lowercase();
            psl::domain(host.as_bytes()).is_some_and(|domain| domain.suffix().is_known())
        };
        let is_host = self.is_marked
            || self.authority.contains(':')
            || address::exact(self.authority).is_some()
            || is_public();
        is_host.then_some("/")
    }

    /// The first `count` segments of the path.
    pub fn segments(&self, count: usize) -> Option<&'a str> {
        let path = self.path()?;
        let slashes = path.match_indices('/').map(|(at, _)| at);
        let mut ends = slashes.filter(|&at| at > 0 && !path[..at].ends_with('/'));
        let start = path[..ends.nth(count - 1).unwrap_or(path.len())].trim_end_matches('/');
        Some(if start.is_empty() { "/" } else { start })
    }

    /// The registrable domain, by the public suffix list. An address has none.
    pub fn push_domain(&self, out: &mut String) -> Option<()> {
        let host = self.host().trim_end_matches('.');
        if host.starts_with('[') || address::exact(host).is_some() {
            return None;
        }
        let start = out.len();
        push_lower(out, host);
        let length = psl::domain_str(&out[start..]).map_or(0, str::len);
        out.replace_range(start..out.len() - length, "");
        (length > 0).then_some(())
    }
}

/// The first query parameter with this name, decoded. The text may be the query alone.
pub fn parameter<'a>(text: &'a str, name: &str) -> Option<Cow<'a, str>> {
    let url = target(text).split('#').next()?;
    let query = url.split_once('?').map_or(url, |(start, query)| {
        let is_query_alone = start.contains('=') && !start.contains('/');
        if is_query_alone { url } else { query }
    });
    let mut parameters = form_urlencoded::parse(query.as_bytes());
    parameters.find_map(|(key, value)| (key == name).then_some(value))
}

/// The URL in `GET /a HTTP/1.1`, or else all of the text.
#[inline]
fn target(text: &str) -> &str {
    let text = text.trim_ascii();
    if !matches!(text.as_bytes(), [b'A'..=b'Z' | b'"', ..]) {
        return text;
    }
    let is_method = |word: &str| (word.bytes()).all(|x| x.is_ascii_uppercase() || x == b'-');
    match text.trim_matches('"').split_once(' ') {
        Some((method, rest)) if is_method(method) => match rest.rsplit_once(" HTTP/") {
            Some((url, _)) => url.trim_ascii(),
            None if rest.contains('/') => rest.trim_ascii(),
            None => text,
        },
        _ => text,
    }
}

fn split_at_slash(text: &str) -> (&str, &str) {
    text.split_at(text.find('/').unwrap_or(text.len()))
}

fn is_host(text: &str) -> bool {
    let is_legal = |c: char| c.is_alphanumeric() || matches!(c, '-' | '.' | '_' | '*');
    (text.chars().all(is_legal) && text.chars().any(char::is_alphanumeric))
        || address::exact(text.trim_matches(['[', ']'])).is_some()
}

pub fn push_lower(out: &mut String, text: &str) {
    if text.is_ascii() {
        let start = out.len();
        out.push_str(text);
        out[start..].make_ascii_lowercase();
    } else {
        out.extend(text.chars().flat_map(char::to_lowercase));
    }
}
