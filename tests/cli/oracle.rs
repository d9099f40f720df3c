//! Exact counts in plain maps, and the guarantees held against them.

use std::collections::HashMap;

use serde_json::Value;

#[derive(Default)]
pub struct Counts {
    records: u64,
    total: u64,
    primaries: HashMap<String, u64>,
    pairs: HashMap<String, HashMap<String, u64>>,
}

impl Counts {
    pub fn of<'a>(
        records: impl IntoIterator<Item = &'a Value>,
        [primary, secondary]: [&str; 2],
        weight: Option<&str>,
    ) -> Self {
        let mut counts = Self::default();
        for record in records {
            let key = |field: &str| record[field].as_str().unwrap().to_owned();
            let weight = weight.map_or(1, |field| record[field].as_u64().unwrap());
            counts.records += 1;
            counts.total += weight;
            *counts.primaries.entry(key(primary)).or_default() += weight;
            let pairs = counts.pairs.entry(key(primary)).or_default();
            *pairs.entry(key(secondary)).or_default() += weight;
        }
        counts
    }

    /// With `exact`, there is no tolerance and the bounds must meet.
    pub fn check(&self, report: &Value, exact: bool) {
        assert_eq!(report["records"], self.records);
        assert_eq!(report["total"], self.total);
        assert_eq!(
            (&report["complete"], &report["final"]),
            (&true.into(), &true.into())
        );
        let check_level = |level: &str,
                           entries: &Value,
                           truth: &HashMap<String, u64>,
                           whole: u64| {
            let share = |what| report[format!("{level}_{what}")].as_f64().unwrap() * whole as f64;
            let least = share("threshold") - if exact { 0.0 } else { share("tolerance") };
            let entries = entries.as_array().unwrap();
            for (key, _) in truth
                .iter()
                .filter(|(_, count)| **count as f64 > share("threshold"))
            {
                assert!(
                    entries.iter().any(|entry| entry["key"] == **key),
                    "{key} is missing"
                );
            }
            for entry in entries {
                let count = truth[entry["key"].as_str().unwrap()];
                let [lower, upper] = ["count", "max_count"].map(|key| entry[key].as_u64().unwrap());
                assert!(lower <= count && count <= upper, "{count}: {entry}");
                assert!(
                    count as f64 >= least && (!exact || lower == upper),
                    "{count}: {entry}"
                );
            }
        };
        check_level(
            "primary",
            &report["heavy_hitters"],
            &self.primaries,
            self.total,
        );
        for hitter in report["heavy_hitters"].as_array().unwrap() {
            let key = hitter["key"].as_str().unwrap();
            check_level(
                "secondary",
                &hitter["correlated"],
                &self.pairs[key],
                self.primaries[key],
            );
        }
    }
}

/// Requires one right report, in order, for each window of flows that holds a record.
pub fn check_windows(reports: &[Value], flows: &[Value], [size, hop]: [i64; 2], exact: bool) {
    let mut windows = std::collections::BTreeMap::<i64, Vec<&Value>>::new();
    for flow in flows {
        let second = flow["time_ns"].as_i64().unwrap() / 1_000_000_000;
        for start in (second - size + 1..=second).filter(|start| start % hop == 0) {
            windows.entry(start).or_default().push(flow);
        }
    }
    assert_eq!(reports.len(), windows.len());
    for (report, (start, flows)) in reports.iter().zip(windows) {
        let start = jiff::Timestamp::from_second(start).unwrap();
        assert_eq!(report["window"]["start"], start.to_string());
        Counts::of(flows, ["dst_addr", "src_addr"], Some("bytes")).check(report, exact);
    }
}
