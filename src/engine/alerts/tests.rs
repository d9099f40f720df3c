use super::*;
use crate::config::from_toml;
use crate::report::fixtures::{detailed_hitter, hitter, report, time, wide_hitter, window};
use crate::report::{AlertStatus, HeavyHitter};

/// One rule on windows of a minute, each of which has a total of a million.
struct Trial {
    plan: Plan,
    alerts: Alerts,
    events: Vec<AlertEvent>,
}

fn plan(query: &str, rule: &str) -> Plan {
    let query = format!("[queries.targets]\nprimary = 'a'\nsecondary = 'b'\n{query}");
    Plan::new(&from_toml(&format!("{query}\n{rule}")).unwrap())
}

impl Trial {
    fn new(rule: &str) -> Self {
        let query = "window = '1m'\ndistinct = true\nstats = 'bytes'";
        Self {
            plan: plan(query, &format!("[alerts.flood]\n{rule}")),
            alerts: Alerts::default(),
            events: Vec::new(),
        }
    }

    /// The state goes through a checkpoint each time.
    fn show(&mut self, mut report: Report) -> Report {
        (self.alerts).observe(&self.plan.queries[0], &mut report, &mut self.events);
        self.alerts =
            rmp_serde::from_slice(&rmp_serde::to_vec_named(&self.alerts).unwrap()).unwrap();
        report
    }

    fn window(&mut self, minute: i64, is_final: bool, counts: &[(&str, u64)]) -> Report {
        let hitters = counts.iter().map(|(key, count)| hitter(key, *count, &[]));
        self.show(Report {
            window: Some(window(minute)),
            is_final,
            ..report(hitters.collect())
        })
    }

    fn silence_until(&mut self, minute: i64) {
        let end = time(60 * minute).as_millisecond();
        (self.alerts).advance(&self.plan.queries[0], end, 0, &mut self.events);
    }

    /// Such as `+a 3` for the key `a` firing in the window of minute 3, and `-a 4` for its end.
    fn story(&self) -> Vec<String> {
        let tell = |event: &AlertEvent| {
            let sign = if event.status == AlertStatus::Firing {
                '+'
            } else {
                '-'
            };
            let minute = event
                .window
                .map_or(-1, |x| x.start.duration_since(time(0)).as_mins());
            format!("{sign}{} {minute}", event.key)
        };
        self.events.iter().map(tell).collect()
    }
}

const HEAVY: &[(&str, u64)] = &[("a", 300_000)];
const LIGHT: &[(&str, u64)] = &[("a", 100_000)];

/// Prometheus's rules, evaluated once for every window, empty or not.
fn expected_story(holds: &[bool], hold_for: usize, keep_for: usize) -> Vec<String> {
    let (mut story, mut is_firing, mut held, mut failed) = (Vec::new(), false, 0, 0);
    for (minute, holds) in holds.iter().enumerate() {
        (held, failed) = if *holds {
            (held + 1, 0)
        } else {
            (0, failed + 1)
        };
        if !is_firing && held > hold_for || is_firing && failed > keep_for {
            is_firing = !is_firing;
            story.push(format!("{}a {minute}", if is_firing { '+' } else { '-' }));
        }
    }
    story
}

#[test]
fn hold_times_work_as_in_prometheus_with_interim_reports_and_empty_windows() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (hold_for, keep_for) = (rng.usize(..3), rng.usize(..3));
        // A duration counts as the whole windows that it takes.
        let mut seconds = |minutes: usize| (minutes * 60).saturating_sub(rng.usize(..60));
        let mut trial = Trial::new(&format!(
            "when = 'rate > 4000'\nfor = '{}s'\nkeep_firing_for = '{}s'",
            seconds(hold_for),
            seconds(keep_for)
        ));
        let holds: Vec<_> = (0..30)
            .map(|minute| minute < 26 && rng.u8(..5) < 3)
            .collect();
        for (minute, holds) in (0..).zip(&holds) {
            if rng.bool() {
                trial.silence_until(minute);
                trial.window(
                    minute,
                    false,
                    if *holds && rng.bool() { HEAVY } else { LIGHT },
                );
                trial.window(minute, true, if *holds { HEAVY } else { LIGHT });
            } else if *holds {
                trial.window(minute, true, HEAVY);
            }
        }
        trial.silence_until(30);
        let expected = expected_story(&holds, hold_for, keep_for);
        assert_eq!(trial.story(), expected, "seed {seed}");
        assert!(trial.alerts.is_empty());
        for pair in trial.events.chunks(2) {
            let with_id = trial.events.iter().filter(|event| event.id == pair[0].id);
            assert_eq!((with_id.count(), &pair[1].id), (2, &pair[0].id));
        }
    }
}

#[test]
fn an_interim_report_fires_only_what_the_rest_of_the_window_cannot_undo() {
    // The key has 400,000, 1,200 secondaries, values from 40 to 1,500, and a top share of 75%.
    for (when, is_proven) in [
        ("count > 399999", true),
        ("rate >= 6666 and key in 203.0.113.0/24", true),
        ("not count < 1000", true),
        ("distinct > 1000 or share > 90%", true),
        ("stats.max > 1499 and stats.min < 41", true),
        ("key != '10.0.0.1'", true),
        ("share > 20%", false),
        ("count > 1000 and share >= 40%", false),
        ("count < 400001", false),
        ("count == 400000", false),
        ("stats.min > 39", false),
        ("stats.p99 > 1000", false),
        ("top.share > 70% and top.key == 198.51.100.9", false),
        ("not new and share_change > 10%", false),
    ] {
        let mut trial = Trial::new(&format!("when = \"{when}\""));
        for is_final in [false, true] {
            trial.show(Report {
                is_final,
                ..report(vec![detailed_hitter()])
            });
            assert_eq!(
                trial.events.len(),
                usize::from(is_proven || is_final),
                "{when}"
            );
        }
    }
}

#[test]
fn the_final_report_of_an_earlier_window_does_not_resolve_an_alert() {
    let mut trial = Trial::new("when = 'count > 200000'");
    trial.window(2, false, HEAVY);
    trial.window(0, true, LIGHT);
    trial.window(1, true, LIGHT);
    trial.window(2, true, HEAVY);
    trial.window(3, true, LIGHT);
    assert_eq!(trial.story(), ["+a 2", "-a 3"]);
    assert_eq!(trial.events[1].hitter.as_ref().unwrap().count, 100_000);
}

#[test]
fn the_cap_keeps_the_heaviest_and_says_so_until_there_is_room() {
    let mut trial = Trial::new("when = 'share > 5%'\nmax_alerts = 2");
    let all = [
        ("a", 400_000),
        ("b", 300_000),
        ("c", 200_000),
        ("d", 60_000),
    ];
    let warnings = trial.window(0, true, &all).warnings;
    assert!(warnings[0].contains("cap of 2 firing alerts, so 2 more"));
    assert_eq!(trial.events[2].suppressed, Some(2));
    assert!(trial.window(1, true, &all[1..]).warnings[0].contains("so 1 more"));
    assert!(trial.window(2, true, &all[1..3]).warnings.is_empty());
    assert_eq!(
        trial.story(),
        ["+a 0", "+b 0", "+ 0", "-a 1", "+c 1", "- 2"]
    );
}

#[test]
fn a_removed_rule_resolves_its_alerts_and_a_changed_one_keeps_them() {
    let mut trial = Trial::new("when = 'share > 20%'\nlabels.team = 'edge'");
    trial.window(0, true, HEAVY);
    trial.plan = Trial::new("when = 'share > 25%'\nlabels.team = 'core'").plan;
    (trial.alerts).drop_removed(&trial.plan, 0, &mut trial.events);
    trial.window(1, true, HEAVY);
    assert_eq!(trial.story(), ["+a 0"]);
    (trial.alerts).drop_removed(&plan("window = '1m'", ""), 0, &mut trial.events);
    assert_eq!(trial.story(), ["+a 0", "-a -1"]);
    // Alertmanager knows an alert by its labels.
    assert_eq!(trial.events[1].labels["team"], "edge");
}

#[test]
fn on_the_whole_stream_every_report_decides_by_the_wall_clock() {
    let mut trial = Trial::new("when = 'count > 1'");
    trial.plan = plan(
        "",
        "[alerts.r]\nwhen = 'share > 20%'\nfor = '10s'\nkeep_firing_for = '10s'",
    );
    let mut events_after = |second, count| {
        trial.show(Report {
            window: None,
            is_final: false,
            emitted_at: time(second),
            ..report(vec![hitter("a", count, &[])])
        });
        trial.events.len()
    };
    let (heavy, light) = (300_000, 100_000);
    let reports = [
        (0, heavy),
        (5, light),
        (10, heavy),
        (19, heavy),
        (20, heavy),
        (25, light),
    ];
    let reports = [
        &reports[..],
        &[(30, heavy), (35, light), (44, light), (45, light)],
    ]
    .concat();
    let counts: Vec<_> = reports
        .iter()
        .map(|(at, count)| events_after(*at, *count))
        .collect();
    assert_eq!(counts, [0, 0, 0, 0, 1, 1, 1, 1, 1, 2]);
}

#[test]
fn an_event_names_the_heaviest_secondaries_and_accounts_for_the_rest() {
    let mut trial = Trial::new("when = 'count > 1'");
    trial.show(report(vec![wide_hitter("a", 500)]));
    let HeavyHitter {
        correlated,
        remainder,
        ..
    } = trial.events[0].hitter.as_ref().unwrap();
    assert_eq!((correlated.len(), remainder.count), (10, 9990));
}
