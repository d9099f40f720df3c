//! Records of a file that wait to be counted until the stream time before them is known.

use std::ops::Range;

use super::record_counts::Update;
use super::time::TimeSampler;
use crate::sketch::KeySets;

/// Fewer records than this can't outvote one with a wrong time.
const FEWEST_TIMES: u64 = 4;
/// Finding the stream time takes a median, so in a long file it is done only this often.
const RECORDS_PER_STEP: u64 = 512;
/// One message can unnest to any number of records, so a block's size is no bound.
const MOST_BYTES: usize = 2 << 20;

/// The stream time of the files of a scan, which are read as one partition. It must see the times
/// of all records, in order.
pub struct FileTime {
    times: TimeSampler,
    /// The furthest that it has come.
    time: Option<i64>,
    now: i64,
}

/// Fill it with [`push`](Self::push) and [`end_record`](Self::end_record), then
/// [`advance`](Self::advance) the stream time over it once, and then [`drain`](Self::drain) it.
#[derive(Default)]
pub struct Deferred {
    updates: Vec<DeferredUpdate>,
    text: String,
    set_bytes: usize,
    /// The valid event times. After `advance`, the stream time before each, and then that after all.
    times: Vec<Option<i64>>,
}

struct DeferredUpdate {
    query: usize,
    /// How many valid times came before it.
    position: usize,
    pane: i64,
    primary: Range<usize>,
    secondary: Option<Range<usize>>,
    weight: u64,
    value: Option<f64>,
    sets: Option<Box<KeySets>>,
}

impl FileTime {
    pub fn new(now: i64) -> Self {
        Self {
            times: TimeSampler::default(),
            time: None,
            now,
        }
    }

    #[inline]
    fn observe(&mut self, time: i64) {
        self.times.observe(time, self.now, self.now);
        let records = self.times.records();
        if (FEWEST_TIMES..RECORDS_PER_STEP).contains(&records)
            || records.is_multiple_of(RECORDS_PER_STEP)
        {
            self.time = self.time.max(Some(self.times.middle(false)));
        }
    }
}

impl Deferred {
    #[inline]
    pub fn push(&mut self, query: usize, update: &Update<'_>) {
        let mut keep = |key: &str| {
            self.text.push_str(key);
            self.text.len() - key.len()..self.text.len()
        };
        let (primary, secondary) = (keep(update.primary), update.secondary.map(keep));
        self.set_bytes += update.sets.map_or(0, KeySets::bytes);
        self.updates.push(DeferredUpdate {
            query,
            position: self.times.len(),
            pane: update.pane,
            primary,
            secondary,
            weight: update.weight,
            value: update.value,
            sets: update.sets.cloned().map(Box::new),
        });
    }

    #[inline]
    pub fn end_record(&mut self, time: Option<i64>) {
        if time.is_some() {
            self.times.push(time);
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        size_of_val(&*self.updates) + size_of_val(&*self.times) + self.text.len() + self.set_bytes
            >= MOST_BYTES
    }

    pub fn advance(&mut self, stream: &mut FileTime) {
        for slot in &mut self.times {
            if let Some(time) = std::mem::replace(slot, stream.time) {
                stream.observe(time);
            }
        }
        self.times.push(stream.time);
    }

    /// Passes on each update with its query and the stream time before its record.
    #[inline]
    pub fn drain(&mut self, mut each: impl FnMut(usize, &Update<'_>, Option<i64>)) {
        for deferred in self.updates.drain(..) {
            let update = Update {
                pane: deferred.pane,
                primary: &self.text[deferred.primary],
                secondary: deferred.secondary.map(|range| &self.text[range]),
                weight: deferred.weight,
                value: deferred.value,
                sets: deferred.sets.as_deref(),
            };
            let time = self.times.get(deferred.position).copied().flatten();
            each(deferred.query, &update, time);
        }
        self.text.clear();
        self.times.clear();
        self.set_bytes = 0;
    }
}
