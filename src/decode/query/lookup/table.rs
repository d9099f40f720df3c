//! A table from a CSV file of keys and values.

use std::collections::HashMap;

use foldhash::fast::RandomState;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use crate::decode::query::address;

/// A key that is an address or a network is in `networks`, and any other in `texts`.
#[derive(Default)]
pub struct Table {
    texts: HashMap<Box<str>, Box<str>, RandomState>,
    networks: JointPrefixMap<IpNet, Box<str>>,
    has_networks: bool,
}

impl Table {
    /// A header needs no special case, because it becomes an entry that nothing looks up.
    pub fn parse(file: &[u8]) -> Result<Self, String> {
        if file.is_empty() {
            return Err(
                "it is empty; a table without entries needs a line, such as a # comment".into(),
            );
        }
        // Without a last line end, the reader would take a final comment for a row.
        let file = std::io::Read::chain(file, &b"\n"[..]);
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .comment(Some(b'#'))
            .trim(csv::Trim::All)
            .flexible(true)
            .from_reader(file);
        let (mut table, mut width) = (Self::default(), None);
        for row in reader.records() {
            let row = row.map_err(|error| format!("{error}; it must be CSV in UTF-8"))?;
            if row.iter().all(str::is_empty) {
                continue;
            }
            let key = &row[0];
            let added = match *width.get_or_insert(row.len()) {
                _ if row.as_slice().contains('\n') => Err("a quote is not closed".to_owned()),
                width if width != row.len() => Err(format!(
                    "it has {} columns, and the first row {width}; quote a value that holds a comma",
                    row.len()
                )),
                _ => table.add(key, row.get(1).unwrap_or(key)),
            };
            let line = row.position().map_or(0, csv::Position::line);
            added.map_err(|problem| format!("line {line}: {problem}"))?;
        }
        Ok(table)
    }

    fn add(&mut self, key: &str, value: &str) -> Result<(), String> {
        let network = address::network(key).or_else(|| address::exact(key).map(IpNet::from));
        let start = key
            .split(['/', ';', '\t', ' ', '-', '|'])
            .next()
            .unwrap_or(key);
        let before = match network {
            Some(network) => self.networks.insert(network, value.into()),
            None if key.is_empty() => return Err("its key is empty".into()),
            // A key that is joined from several fields may well begin with an address.
            None if address::exact(start).is_some() && !key.contains('|') => {
                return Err(format!(
                    "{key:?} is no address or network; write one like 10.0.0.0/8, and a comma \
                     before its value"
                ));
            }
            None => self.texts.insert(key.into(), value.into()),
        };
        self.has_networks |= network.is_some();
        match before.filter(|before| **before != *value) {
            Some(before) => Err(format!("{key:?} already has the value {before:?}")),
            None => Ok(()),
        }
    }

    /// An address or a network has the value of the smallest network that holds it.
    pub fn get(&self, key: &str) -> Option<&str> {
        let by_network = || {
            let network = self.has_networks.then(|| as_network(key))??;
            Some(self.networks.get_lpm(&network)?.1)
        };
        (self.texts.get(key).or_else(by_network)).map(|value| &**value)
    }

    pub fn contains(&self, key: &str) -> Option<bool> {
        // The one text may be the header.
        let needs_address = self.has_networks && self.texts.len() <= 1;
        match self.get(key) {
            None if needs_address && as_network(key).is_none() => None,
            found => Some(found.is_some()),
        }
    }
}

fn as_network(text: &str) -> Option<IpNet> {
    (address::logged(text).map(IpNet::from)).or_else(|| address::network(text))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn table(text: &str) -> Table {
        Table::parse(text.as_bytes()).unwrap()
    }

    #[test]
    fn the_smallest_network_wins_as_in_a_search_of_all() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut address = || Ipv4Addr::from_bits(rng.u32(..) & 0x0303_0303);
        let networks: Vec<IpNet> = (0..60)
            .map(|index| {
                IpNet::new(address().into(), 8 + index % 25)
                    .unwrap()
                    .trunc()
            })
            .collect();
        let rows: String = networks.iter().map(|x| format!("{x},in {x}\n")).collect();
        let table = table(&rows);
        for _ in 0..500 {
            let address = address();
            let holding = networks
                .iter()
                .filter(|x| x.contains(&std::net::IpAddr::from(address)));
            let expected = holding
                .max_by_key(|x| x.prefix_len())
                .map(|x| format!("in {x}"));
            assert_eq!(table.get(&address.to_string()), expected.as_deref());
        }
    }

    #[test]
    fn files_as_people_write_them_are_read() {
        let table = table(
            "\u{feff}shop 7,\"Acme, Inc.\"\r\n# ours\r\n\r\n 10.1.2.3/16 , lab \r\n\
             2001:DB8::/32,v6\r\n192.0.2.1,\r\n# the end",
        );
        for (key, value) in [
            ("shop 7", Some("Acme, Inc.")),
            ("::ffff:10.1.0.9", Some("lab")),
            ("10.1.0.9:443", Some("lab")),
            ("10.1.4.0/24", Some("lab")),
            ("10.0.0.0/8", None),
            ("[2001:db8::1]:80", Some("v6")),
            ("192.0.2.1", Some("")),
            ("# ours", None),
        ] {
            assert_eq!(table.get(key), value, "{key}");
        }
    }

    #[test]
    fn a_list_of_networks_can_say_nothing_of_a_name() {
        let list = table("network\n10.0.0.0/8\n");
        let verdicts = ["10.0.0.1", "11.0.0.1", "db-1"].map(|key| list.contains(key));
        assert_eq!(verdicts, [Some(true), Some(false), None]);
        assert_eq!(list.get("10.0.0.1"), Some("10.0.0.0/8"));
    }

    #[test]
    fn a_file_that_would_be_misread_is_refused() {
        for (text, words) in [
            ("", "empty"),
            (
                "a,1\n10.0.0.0/33,b",
                "line 2: \"10.0.0.0/33\" is no address",
            ),
            ("10.0.0.0/8;acme", "a comma before"),
            ("10.0.0.1-10.0.0.9,acme", "no address or network"),
            ("a,Acme\nb,Acme, Inc.", "line 2: it has 3 columns"),
            ("a,\"Acme\nb,Other\n", "not closed"),
            ("10.0.0.1,a\n10.0.0.1/32,b", "already has the value \"a\""),
        ] {
            let error = Table::parse(text.as_bytes()).err().expect(text);
            assert!(error.contains(words), "{error}");
        }
    }
}
