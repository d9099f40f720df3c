//! Numbers as people read them.

use crate::report::Report;

/// What a field measures, as far as its name tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Bytes,
    Plain,
    /// Counted in units of ten to the minus this.
    Decimal(u8),
}

impl Unit {
    pub fn of(field: Option<&str>) -> Self {
        let name = field.unwrap_or_default().to_ascii_lowercase();
        let scaled = [
            "kilobyte", "megabyte", "gigabyte", "kbyte", "mbyte", "gbyte",
        ];
        let mut words = name.split(|c: char| !c.is_ascii_alphabetic());
        let is_scaled = words.any(|word| scaled.iter().any(|prefix| word.starts_with(prefix)));
        if (name.contains("byte") || name.contains("octet")) && !is_scaled {
            Self::Bytes
        } else {
            Self::Plain
        }
    }

    pub fn of_weights(report: &Report) -> Self {
        (report.weight_decimals).map_or_else(|| Self::of(report.weight.as_deref()), Self::Decimal)
    }

    pub fn amount(self, value: u64) -> String {
        match self {
            Self::Bytes => bytesize::ByteSize(value).display().si().to_string(),
            Self::Plain => grouped(value),
            Self::Decimal(places) => {
                let places = usize::from(places);
                let mut digits = format!("{value:0width$}", width = places + 1);
                digits.insert(digits.len() - places, '.');
                digits
            }
        }
    }

    /// A measured value, to about three digits.
    pub fn measure(self, value: f64) -> String {
        let size = value.abs();
        if size >= 1e18 || (size > 0.0 && size < 0.001) {
            return format!("{value:.2e}");
        }
        let sign = if value < 0.0 { "-" } else { "" };
        if size >= 100.0 {
            return format!("{sign}{}", self.amount(size.round() as u64));
        }
        let decimals = if size > 0.0 {
            2 - size.log10().floor() as i32
        } else {
            1
        };
        let suffix = if self == Self::Bytes { " B" } else { "" };
        format!("{sign}{}{suffix}", trimmed(size, decimals as usize))
    }
}

/// As in `1,234,567`.
pub fn grouped(value: u64) -> String {
    indicatif::HumanCount(value).to_string()
}

/// A share, with enough decimals that a small one does not read as zero.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        value if value == 0.0 || value >= 1.0 => format!("{value:.1}%"),
        value if value >= 0.1 => format!("{value:.2}%"),
        value if value >= 0.001 => format!("{value:.3}%"),
        _ => "<0.001%".to_owned(),
    }
}

/// A configured share, in full.
pub fn exact_percent(share: f64) -> String {
    trimmed(share * 100.0, 10) + "%"
}

fn trimmed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.*}", decimals.max(1));
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// A bar that is `cells` long for a share of 1, in eighths of a cell.
pub(super) fn bar(share: f64, cells: usize) -> String {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (share.clamp(0.0, 1.0) * (8 * cells) as f64).round() as usize;
    let eighths = eighths.max(usize::from(share > 0.0 && cells > 0));
    "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_tell_bytes() {
        for name in [
            "bytes",
            "IN_BYTES",
            "octetDeltaCount",
            "response.body_bytes_sent",
            "numBytes",
        ] {
            assert_eq!(Unit::of(Some(name)).amount(1_500_000), "1.5 MB", "{name}");
        }
        for name in [
            None,
            Some("packets"),
            Some("sent_kbytes"),
            Some("megabytes"),
        ] {
            assert_eq!(Unit::of(name).amount(1_500_000), "1,500,000", "{name:?}");
        }
    }

    #[test]
    fn measures_keep_three_digits() {
        let shown = [0.0, 0.012345, -1.5, 10.0, 99.99, 12345.6, 1e300, 1e-9]
            .map(|v| Unit::Plain.measure(v));
        assert_eq!(
            shown,
            [
                "0", "0.0123", "-1.5", "10", "100", "12,346", "1.00e300", "1.00e-9"
            ]
        );
    }

    #[test]
    fn small_shares_stay_visible() {
        assert_eq!(
            [0.4, 0.0025, 0.00002, 1e-9].map(percent),
            ["40.0%", "0.25%", "0.002%", "<0.001%"]
        );
        assert_eq!(
            [0.07, 0.1, 0.00015].map(exact_percent),
            ["7%", "10%", "0.015%"]
        );
        assert_eq!(
            [0.0, 1e-9, 0.625, 7.0].map(|share| bar(share, 4)),
            ["", "▏", "██▌", "████"]
        );
    }
}
