//! A query's records held in memory, so that the timings leave out reading and decoding.

use crate::decode::Outcome;

#[derive(Default)]
pub struct Stream {
    /// Every key, end to end.
    text: String,
    records: Vec<Record>,
    total: u64,
    weighted: bool,
    pub skipped: u64,
    pub invalid: u64,
}

struct Record {
    primary_len: u16,
    secondary_len: Option<u16>,
    weight: u64,
}

impl Stream {
    pub fn push(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Count {
                primary,
                secondary,
                weight,
                ..
            } => {
                self.invalid += u64::from(self.append(primary, secondary, weight).is_none());
            }
            Outcome::Skipped => self.skipped += 1,
            Outcome::Invalid(_) => self.invalid += 1,
        }
    }

    /// `None` if the total would overflow. Decoding has cut the keys to a length that fits.
    fn append(&mut self, primary: &str, secondary: Option<&str>, weight: u64) -> Option<()> {
        let len = |key: &str| u16::try_from(key.len());
        let primary_len = len(primary).ok()?;
        let secondary_len = secondary.map(len).transpose().ok()?;
        self.total = self.total.checked_add(weight)?;
        self.weighted |= weight != 1;
        self.text.extend([primary, secondary.unwrap_or_default()]);
        self.records.push(Record {
            primary_len,
            secondary_len,
            weight,
        });
        Some(())
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn is_weighted(&self) -> bool {
        self.weighted
    }

    pub fn has_pairs(&self) -> bool {
        self.records
            .iter()
            .any(|record| record.secondary_len.is_some())
    }

    pub fn replay(&self, mut update: impl FnMut(&str, Option<&str>, u64)) {
        let mut rest = self.text.as_str();
        let mut take = |len: u16| {
            let key;
            (key, rest) = rest.split_at(len.into());
            key
        };
        for record in &self.records {
            update(
                take(record.primary_len),
                record.secondary_len.map(&mut take),
                record.weight,
            );
        }
    }
}
