//! A query's `primary_hierarchy`, `secondary_hierarchy` and `prefix_lengths`.

use super::layers::{Layers, Raw};
use super::{ConfigError, values};
use crate::sketch::{Hierarchies, Hierarchy, MAX_LENGTHS, PrefixLengths, Sets};

/// `table` begins the keys of the query's settings.
pub fn read(layers: &Layers, table: &str, sets: Sets) -> Result<Hierarchies, ConfigError> {
    let key = format!("{table}prefix_lengths");
    let items = layers.one_or_many(&key).into_iter();
    let items: Vec<_> = items.flat_map(|text| Raw::One(text).items()).collect();
    let ip = Hierarchy::Ip(prefix_lengths(&items).map_err(|why| layers.error(&key, why))?);
    let kinds = [
        ("ip", ip),
        ("path", Hierarchy::Path),
        ("domain", Hierarchy::Domain),
        ("none", Hierarchy::None),
    ];
    let read = |side: &str| {
        let key = format!("{table}{side}_hierarchy");
        let hierarchy = (layers.get(&key, values::choice(&kinds))?).unwrap_or_default();
        match hierarchy.is_some() && sets != Sets::None {
            true => Err(layers.error(&key, NO_SETS)),
            false => Ok(hierarchy),
        }
    };
    let (primary, secondary) = (read("primary")?, read("secondary")?);
    if !items.is_empty() && primary != ip && secondary != ip {
        let problem = "needs a primary_hierarchy or a secondary_hierarchy of \"ip\"";
        return Err(layers.error(&key, problem));
    }
    Ok(Hierarchies { primary, secondary })
}

const NO_SETS: &str = "can't go with [*] in the query's keys, because a record with several keys \
    would count more than once in a node that holds them. Make the array's elements the records \
    with input.unnest (--unnest), or leave out the hierarchy";

/// A family of which no length is named keeps its usual ones.
fn prefix_lengths(items: &[String]) -> Result<PrefixLengths, String> {
    let (mut v4, mut v6, mut has_32) = (Vec::new(), Vec::new(), false);
    for item in items {
        let (is_v6, digits) = match item.strip_prefix("::/") {
            Some(digits) => (true, digits),
            None => (false, item.strip_prefix('/').unwrap_or(item)),
        };
        match values::whole(1..=128_u8)(digits)? {
            length if is_v6 || length > 32 => v6.push(length),
            32 => has_32 = true,
            length => v4.push(length),
        }
    }
    // An address is always a level, so 32 can only add a network of IPv6.
    v6.extend((has_32 && !v6.is_empty()).then_some(32));
    let usual = PrefixLengths::default();
    if v4.is_empty() {
        v4.extend(usual.v4());
    }
    if v6.is_empty() {
        v6.extend(usual.v6());
    }
    v6.retain(|length| *length < 128);
    PrefixLengths::new(&v4, &v6)
        .ok_or_else(|| format!("takes up to {MAX_LENGTHS} lengths of IPv4, and as many of IPv6"))
}

#[cfg(test)]
mod tests {
    use crate::config::from_toml;

    fn levels(settings: &str) -> Result<String, String> {
        let text = format!("[queries.q]\nprimary = 'a'\n{settings}");
        let settings = from_toml(&text).map_err(|error| error.to_string())?;
        Ok(settings.queries[0].shape.hierarchies().primary.to_string())
    }

    #[test]
    fn each_length_goes_to_its_family() {
        for (lengths, expected) in [
            ("[]", "ip, /32 /24 /16 /8 and /128 /64 /48 /32"),
            ("[32, 20, 28]", "ip, /32 /28 /20 and /128 /64 /48 /32"),
            ("'/56, 32, 128'", "ip, /32 /24 /16 /8 and /128 /56 /32"),
            ("[24, '::/29']", "ip, /32 /24 and /128 /29"),
        ] {
            let query = "secondary = 'b'\nprimary_hierarchy = 'ip'";
            let found = levels(&format!("{query}\nprefix_lengths = {lengths}"));
            assert_eq!(found.unwrap(), expected);
        }
    }

    #[test]
    fn what_cannot_work_is_refused_with_the_way_out() {
        let ip = "secondary = 'b'\nprimary_hierarchy = 'ip'";
        for (settings, words) in [
            ("secondary = 'b[*]'\nprimary_hierarchy = 'ip'", "--unnest"),
            ("secondary = 'b'\nprimary_hierarchy = 'net'", "domain"),
            ("secondary = 'b'\nprefix_lengths = [24]", "of \"ip\""),
            (&format!("{ip}\nprefix_lengths = [0]"), "from 1 to 128"),
            (
                &format!("{ip}\nprefix_lengths = '1,2,3,4,5,6,7,8'"),
                "up to 7",
            ),
        ] {
            let error = levels(settings).expect_err(settings);
            assert!(error.contains(words), "{error}");
        }
    }
}
