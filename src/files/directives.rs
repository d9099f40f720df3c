//! Logs that name their columns in a `#fields` line: Zeek's, and the W3C format of IIS and CDNs.

use memchr::memchr_iter;

/// What the `#` lines at the top of a file declare.
pub struct Directives {
    pub columns: Vec<String>,
    /// Zeek states it. In the W3C format, rows needn't be split as the names are.
    pub delimiter: Option<u8>,
    pub missing: Vec<String>,
    /// The end of the `#fields` line.
    pub end: usize,
}

impl Directives {
    /// `None` if no `#fields` line comes before the first row.
    pub fn read(sample: &[u8], line_end: u8) -> Option<Self> {
        let (mut unset, mut empty, mut end) = ("-".to_owned(), None, 0);
        for line in sample.split_inclusive(|byte| *byte == line_end) {
            end += line.len();
            let line = String::from_utf8_lossy(line.trim_ascii());
            let value_of = |name| Some(line.strip_prefix(name)?.get(1..)?.to_owned());
            unset = value_of("#unset_field").unwrap_or(unset);
            empty = value_of("#empty_field").or(empty);
            if let Some((columns, delimiter)) = fields(&line) {
                return Some(Self {
                    columns,
                    delimiter,
                    missing: [unset].into_iter().chain(empty).collect(),
                    end,
                });
            }
            if !line.is_empty() && !line.starts_with('#') {
                break;
            }
        }
        None
    }
}

/// The first `#fields` line in `block` that names other columns: its end, and those. A server
/// writes one when its settings change, and files that were joined have one each.
pub fn change_of_columns(
    block: &[u8],
    line_end: u8,
    columns: &[String],
) -> Option<(usize, Vec<String>)> {
    let mut comments = memchr_iter(b'#', block).filter(|&at| at == 0 || block[at - 1] == line_end);
    comments.find_map(|start| {
        let length = memchr::memchr(line_end, &block[start..])? + 1;
        let line = block[start..start + length].trim_ascii();
        let (names, _) = fields(&String::from_utf8_lossy(line))?;
        (names != columns).then_some((start + length, names))
    })
}

/// The names in a `#fields` line, and the delimiter if the line is Zeek's.
fn fields(line: &str) -> Option<(Vec<String>, Option<u8>)> {
    let (word, rest) = line.strip_prefix('#')?.trim_start().split_at_checked(6)?;
    if !word.eq_ignore_ascii_case("fields") {
        return None;
    }
    let owned = |name: &str| name.trim().to_owned();
    match *rest.as_bytes().first()? {
        b':' => {
            let names = rest[1..].trim();
            let names = match names.find(['\t', ',']) {
                Some(at) => names.split(&names[at..=at]).map(owned).collect(),
                None => names.split_whitespace().map(owned).collect(),
            };
            Some((names, None))
        }
        delimiter @ (b'\t' | b' ' | b',' | b';' | b'|') => {
            let names = rest[1..].split(char::from(delimiter)).map(owned);
            Some((names.collect(), Some(delimiter)))
        }
        _ => None,
    }
}
