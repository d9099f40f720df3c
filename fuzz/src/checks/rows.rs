//! Delimited text: whatever the `csv` crate writes must be read back.

use super::{LONGEST_KEY, Probe, format, key};
use crate::decode::{Dialect, Quoting};

const COLUMNS: [&str; 3] = ["first", "second", "third"];

pub fn check(data: &[u8]) {
    let Some((choice, data)) = data.split_first() else {
        return;
    };
    let delimiter = b",;\t| "[usize::from(choice % 5)];
    let probe = |quoting| {
        let dialect = Dialect {
            delimiter,
            quoting,
            columns: COLUMNS.map(String::from).into(),
            has_comments: quoting == Quoting::Never,
        };
        Probe::new(&format("csv", None).with_dialect(dialect), &COLUMNS)
    };
    for quoting in [Quoting::Never, Quoting::Always, Quoting::WhereItFits] {
        probe(quoting).block(data);
    }

    let Ok(text) = str::from_utf8(data) else {
        return;
    };
    let cells: Vec<_> = text.split('\0').collect();
    let style = [csv::QuoteStyle::Necessary, csv::QuoteStyle::Always][usize::from(choice >> 7)];
    let mut writer = (csv::WriterBuilder::new().delimiter(delimiter))
        .quote_style(style)
        .from_writer(Vec::new());
    let mut expected = Vec::new();
    for row in cells.chunks_exact(COLUMNS.len()) {
        // Blank rows and repeats of the header are dropped.
        if row[0].contains(|c: char| c.is_ascii_digit()) && row.concat().len() <= LONGEST_KEY {
            writer.write_record(row).unwrap();
            let keys = row.iter().map(|cell| key(cell.trim_matches([' ', '\t'])));
            expected.push(Ok(keys.collect()));
        }
    }
    let written = writer.into_inner().unwrap();
    assert_eq!(probe(Quoting::Always).block(&written), expected);
}
