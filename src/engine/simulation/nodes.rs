//! Holds a report with hierarchies or top lists against exact counts. It shares no code with them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::report::{Correlated, Remainder, Report};

pub type Weights = BTreeMap<String, u64>;

/// The labels of the nodes that hold `key`, narrowest first. `v4` has IPv4's prefix lengths.
pub fn nodes_of(hierarchy: Option<&str>, v4: &[u8], key: &str) -> Vec<String> {
    let mut nodes = vec![key.to_owned()];
    match hierarchy {
        Some("ip") => {
            let network = key.parse::<IpAddr>().map(IpNet::from).or(key.parse());
            let Ok(network) = network else { return nodes };
            let is_v4 = network.addr().is_ipv4();
            for length in if is_v4 { v4 } else { &[64, 48, 32] } {
                let wider = IpNet::new(network.addr(), *length).unwrap().trunc();
                nodes.extend(wider.contains(&network).then(|| wider.to_string()));
            }
        }
        Some("path") => {
            let parts: Vec<_> = key.split('/').collect();
            let folders = (2..parts.len().min(6)).rev();
            nodes.extend(folders.map(|end| parts[..end].join("/") + "/*"));
        }
        Some("domain") => {
            let labels: Vec<_> = key.split('.').collect();
            let zones = (1..labels.len()).filter(|start| labels.len() - start <= 4);
            nodes.extend(zones.map(|start| format!("*.{}", labels[start..].join("."))));
        }
        _ => {}
    }
    nodes.dedup();
    nodes
}

/// What a report says of one list.
struct List<'a> {
    hierarchy: Option<&'a str>,
    entries: Vec<Correlated>,
    remainder: Remainder,
    threshold: f64,
    tolerance: f64,
    top: Option<u64>,
    top_certain: Option<bool>,
    is_complete: bool,
}

pub fn check(report: &Report, v4: &[u8], primaries: &Weights, pairs: &BTreeMap<String, Weights>) {
    let entries = report.heavy_hitters.iter().map(|hitter| Correlated {
        key: hitter.key.clone(),
        count: hitter.count,
        max_count: hitter.max_count,
        share: hitter.share,
        certain: hitter.certain,
        below_threshold: hitter.below_threshold,
        own: hitter.own,
        parent: hitter.parent.clone(),
    });
    let list = List {
        hierarchy: report.primary_hierarchy.as_deref(),
        entries: entries.collect(),
        remainder: report.remainder,
        threshold: report.primary_threshold,
        tolerance: report.primary_tolerance,
        top: report.top,
        top_certain: report.top_certain,
        is_complete: report.complete,
    };
    list.check(v4, primaries, report.total);
    let nodes: Vec<_> = (primaries
        .keys()
        .map(|key| nodes_of(list.hierarchy, v4, key)))
    .collect();
    for hitter in &report.heavy_hitters {
        let (mut total, mut secondaries) = (0, Weights::new());
        let keys = primaries.iter().zip(&nodes);
        for ((key, weight), _) in keys.filter(|(_, nodes)| nodes.contains(&hitter.key)) {
            total += weight;
            for (secondary, weight) in pairs.get(key).into_iter().flatten() {
                *secondaries.entry(secondary.clone()).or_default() += weight;
            }
        }
        assert!(hitter.below_threshold || !hitter.correlated_partial);
        let list = List {
            hierarchy: report.secondary_hierarchy.as_deref(),
            entries: hitter.correlated.clone(),
            remainder: hitter.remainder,
            threshold: report.secondary_threshold,
            tolerance: report.secondary_tolerance,
            top: report.secondary_top,
            top_certain: hitter.top_certain,
            is_complete: report.complete && !hitter.correlated_partial,
        };
        list.check(v4, &secondaries, total);
    }
}

impl List<'_> {
    fn check(&self, v4: &[u8], keys: &Weights, total: u64) {
        let is_listed = |node: &String| self.entries.iter().any(|entry| entry.key == *node);
        let (mut whole, mut own, mut rest) = (Weights::new(), Weights::new(), total);
        for (key, weight) in keys {
            let mut is_taken = false;
            for node in nodes_of(self.hierarchy, v4, key) {
                *whole.entry(node.clone()).or_default() += weight;
                *own.entry(node.clone()).or_default() += if is_taken { 0 } else { *weight };
                is_taken |= is_listed(&node);
            }
            rest -= if is_taken { *weight } else { 0 };
        }
        let entries = &self.entries;
        assert!((self.remainder.count..=self.remainder.max_count).contains(&rest));
        // In whole numbers, since weights do fall exactly on a threshold.
        let part = |share: f64| (share * 1e6).round() as i128 * i128::from(total);
        let scaled = |weight: u64| i128::from(weight) * 1_000_000;
        for (node, own) in own.iter().filter(|_| self.is_complete) {
            let is_heavy = scaled(*own) > part(self.threshold);
            assert!(!is_heavy || is_listed(node), "missed {node}: {entries:?}");
        }
        for entry in entries {
            let (key, whole, own) = (&entry.key, whole[&entry.key], own[&entry.key]);
            assert_eq!(entries.iter().filter(|x| x.key == *key).count(), 1);
            assert!(
                (entry.count..=entry.max_count).contains(&whole),
                "{entry:?}"
            );
            assert_eq!(entry.own.is_some(), self.hierarchy.is_some());
            assert!((entry.own).is_none_or(|x| (x.count..=x.max_count).contains(&own)));
            let mut wider = nodes_of(self.hierarchy, v4, key).into_iter().skip(1);
            assert_eq!(entry.parent, wider.find(is_listed));
            let is_heavy = scaled(own) > part(self.threshold);
            assert!(
                if is_heavy {
                    !entry.below_threshold
                } else {
                    !entry.certain
                },
                "{entry:?}"
            );
            if self.is_complete && !entry.below_threshold {
                let within = entries.iter().filter(|x| x.parent.as_ref() == Some(key));
                let slack = part(self.tolerance) * (1 + within.count() as i128);
                assert!(
                    scaled(whole) >= part(self.threshold - self.tolerance),
                    "{entry:?}"
                );
                assert!(scaled(own) >= part(self.threshold) - slack, "{entry:?}");
            }
        }
        assert_eq!(self.top.is_some(), self.top_certain.is_some());
        if self.top_certain == Some(true) {
            let is_full = Some(entries.len() as u64) >= self.top;
            let lightest = entries.iter().map(|entry| whole[&entry.key]).min();
            let most = lightest.filter(|_| is_full).unwrap_or(0);
            let is_plain = |key: &String| !key.contains('*') && key.parse::<IpNet>().is_err();
            for (key, weight) in keys.iter().filter(|(key, _)| is_plain(key)) {
                assert!(is_listed(key) || *weight <= most, "{key} is in the top");
            }
        }
    }
}
