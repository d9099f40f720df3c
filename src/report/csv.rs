//! Rows as CSV that a spreadsheet shows as text.

use super::{Report, Row};

/// What makes a spreadsheet run a cell (full-width forms too), and the guard itself.
const GUARDED_STARTS: [char; 9] = ['=', '+', '-', '@', '＝', '＋', '－', '＠', '\''];

impl Row {
    /// The line of column names that goes before [`Report::to_csv`], with its line end.
    pub(crate) fn csv_header() -> String {
        let mut text = write([Row::default()], true);
        text.truncate(text.find('\n').map_or(0, |end| end + 1));
        text
    }
}

impl Report {
    /// A CSV line for each row. Text that could run as a formula gets a `'` in front; so does
    /// text that starts with one, so that removing one leading `'` always gives the original.
    pub(crate) fn to_csv(&self) -> String {
        let mut rows = self.rows();
        for row in &mut rows {
            let texts = [&mut row.query, &mut row.primary_key];
            texts
                .into_iter()
                .chain(&mut row.secondary_key)
                .chain(&mut row.primary_parent)
                .chain(&mut row.secondary_parent)
                .for_each(|text| {
                    guard(text);
                    quote(text);
                });
        }
        write(rows, false)
    }
}

fn guard(text: &mut String) {
    // Some spreadsheets skip blanks before they look for a formula.
    if text
        .starts_with(|c: char| GUARDED_STARTS.contains(&c) || c.is_whitespace() || c.is_control())
    {
        text.insert(0, '\'');
    }
}

/// A spreadsheet may split at semicolons or tabs, which the `csv` crate wouldn't quote.
fn quote(text: &mut String) {
    if text.contains([',', ';', '\t', '"', '\n', '\r']) {
        *text = format!("\"{}\"", text.replace('"', "\"\""));
    }
}

/// The rows' texts must be quoted already.
fn write(rows: impl IntoIterator<Item = Row>, header: bool) -> String {
    let mut writer = csv::WriterBuilder::new()
        .has_headers(header)
        .quote_style(csv::QuoteStyle::Never)
        .from_writer(Vec::new());
    for row in rows {
        writer
            .serialize(row)
            .expect("a row has only scalar columns");
    }
    let bytes = writer
        .into_inner()
        .expect("writing to memory does not fail");
    String::from_utf8(bytes).expect("the columns are UTF-8")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::fixtures::{detailed_hitter, hitter, report};

    fn read_back(report: &Report) -> Vec<Row> {
        let text = Row::csv_header() + &report.to_csv();
        csv::Reader::from_reader(text.as_bytes())
            .deserialize()
            .map(Result::unwrap)
            .collect()
    }

    #[test]
    fn rows_survive_commas_quotes_and_line_ends() {
        let report = report(vec![detailed_hitter(), hitter("a,\"b\"\r\nc=é", 5, &[])]);
        assert_eq!(read_back(&report), report.rows());
    }

    #[test]
    fn a_cell_with_any_usual_delimiter_is_quoted() {
        for key in ["x;=1+1;", "x\t=1+1"] {
            let report = report(vec![hitter(key, 5, &[(key, 4)])]);
            let quoted = format!(",\"{key}\",");
            assert_eq!(report.to_csv().matches(&quoted).count(), 2);
            assert_eq!(read_back(&report), report.rows());
        }
    }

    #[test]
    fn formulas_become_text_reversibly() {
        for key in [
            "=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1", "'quoted",
        ] {
            let row = read_back(&report(vec![hitter(key, 5, &[(key, 4)])])).remove(0);
            assert_eq!(row.primary_key, format!("'{key}"));
            assert_eq!(row.secondary_key, Some(format!("'{key}")));
        }
    }
}
