//! From the text of a setting to its type.

use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use jiff::{SignedDuration, Span, SpanRelativeTo};

use super::document;

/// Keeps all sums of times far from overflow.
const LONGEST: Duration = Duration::from_secs(3650 * 24 * 3600);

pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = text
        .parse::<Span>()
        .and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()))
        .ok()
        .or((text == "0").then_some(SignedDuration::ZERO))
        .and_then(|signed| Duration::try_from(signed).ok())
        .ok_or_else(|| format!("{text:?} is not a duration such as 500ms, 30s, 5m, 1h or 7d"))?;
    if parsed > LONGEST || parsed.subsec_nanos() % 1_000_000 != 0 {
        return Err(format!("{text:?} must be whole milliseconds, up to 3650d"));
    }
    Ok(parsed)
}

pub fn positive_duration(text: &str) -> Result<Duration, String> {
    match duration(text)? {
        Duration::ZERO => Err("must be longer than 0s".into()),
        parsed => Ok(parsed),
    }
}

pub fn size(text: &str) -> Result<u64, String> {
    text.parse::<bytesize::ByteSize>()
        .map(|size| size.as_u64())
        .map_err(|_| format!("{text:?} is not a size such as 900KiB, 512MiB or 2GiB"))
}

pub fn whole<T: FromStr + PartialOrd + Display>(
    range: RangeInclusive<T>,
) -> impl FnOnce(&str) -> Result<T, String> {
    move |text| {
        // Helm writes large numbers as 1e+10.
        let spelt_out = || text.parse::<f64>().ok()?.to_string().parse().ok();
        let in_radix = |prefix, radix| {
            let number = u64::from_str_radix(text.strip_prefix(prefix)?, radix).ok()?;
            number.to_string().parse().ok()
        };
        let parsed = (text.parse().ok().or_else(spelt_out))
            .or_else(|| in_radix("0x", 16))
            .or_else(|| in_radix("0o", 8));
        let parsed = parsed.filter(|number| range.contains(number));
        let (least, most) = range.into_inner();
        parsed.ok_or_else(|| format!("{text:?} is not a whole number from {least} to {most}"))
    }
}

/// A fraction, or a percentage with its sign.
pub fn share(text: &str) -> Result<f64, String> {
    // Shifting the exponent keeps 0.7% the same number as 0.007, which dividing would not.
    let parsed = match text.strip_suffix('%') {
        Some(percent) => format!("{}e-2", percent.trim()).parse(),
        None => text.parse(),
    };
    parsed.map_err(|_| format!("{text:?} is not a share such as 0.01 or 1%"))
}

pub fn boolean(text: &str) -> Result<bool, String> {
    choice(&[("true", true), ("false", false)])(text)
}

pub fn choice<T: Copy>(options: &[(&str, T)]) -> impl FnOnce(&str) -> Result<T, String> {
    move |text| {
        let found = options
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<_> = options.iter().map(|(name, _)| *name).collect();
            format!("{text:?} is not one of {}", names.join(", "))
        })
    }
}

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let numeric = text.replacen("localhost:", "127.0.0.1:", 1);
    numeric.parse().map_err(|_| {
        format!("{text:?} is not an address and port such as 127.0.0.1:9464 or [::]:9464")
    })
}

/// Refuses a broker's address that the client would drop, which would look like a broker that
/// doesn't answer. `protocol` is the `security.protocol` in use.
pub fn broker(text: &str, protocol: &str) -> Result<(), String> {
    // A message must not repeat a password.
    if text.contains('@') {
        return Err("takes host:port only; a user and a password go in kafka.properties".into());
    }
    let (scheme, rest) = match text.split_once("://") {
        Some((scheme, rest)) => (Some(scheme), rest),
        None => (None, text),
    };
    let address = rest.split(['/', '?']).next().unwrap_or(rest);
    if let Some(scheme) = scheme.filter(|scheme| !scheme.eq_ignore_ascii_case(protocol)) {
        return Err(format!(
            "drop {scheme}:// and write {address}; the property security.protocol, now {protocol}, \
             decides how to connect"
        ));
    }
    if scheme.is_none() && address != rest {
        return Err(format!("takes host:port only, such as {address}"));
    }
    // An IPv6 address without brackets has no port.
    let port = (address.rsplit_once(':'))
        .filter(|(host, _)| !host.contains(':') || host.ends_with(']'))
        .map(|(_, port)| port);
    match port.map(str::parse::<u16>) {
        Some(Err(_) | Ok(0)) => Err(format!(
            "{address:?} is not host:port, with commas between brokers"
        )),
        _ => Ok(()),
    }
}

pub fn topic(text: &str) -> Result<String, String> {
    let is_legal = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
    if (1..=249).contains(&text.len()) && text.chars().all(is_legal) && !matches!(text, "." | "..")
    {
        return Ok(text.to_owned());
    }
    Err(format!(
        "{text:?} cannot name a topic, which takes up to 249 letters, digits, '.', '_' and '-'"
    ))
}

/// The contents of the file `path`, less the line end that editors add.
pub fn file_contents(path: &str) -> Result<String, String> {
    let text = document::read_file(Path::new(path))?;
    match text.trim_end_matches(['\r', '\n']) {
        "" => Err(format!("{path} is empty")),
        contents => Ok(contents.to_owned()),
    }
}
