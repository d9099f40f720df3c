//! An evaluation as one sheet of charts, after the paper's figures.

use super::Evaluation;
use super::chart::{self, Chart, Mark, Scale, Series, text};
use super::cost::Cost;
use super::runs::{Method, Run};
use super::truth::{Score, Skew};
use crate::terminal::units::{exact_percent, grouped};

const COLUMNS: usize = 3;
const HEADER: f64 = 84.0;
const GREY: &str = "#999999";
const DARK: &str = "#333333";
const STYLE: &str = "text{font:11px sans-serif;fill:#222}.heading{font-size:16px;font-weight:bold}\
    .title{font-size:12px;font-weight:bold}.note{fill:#666}.end{text-anchor:end}\
    .middle{text-anchor:middle}.grid{stroke:#e4e4e4}";

/// A whole SVG document.
pub fn figure(evaluation: &Evaluation) -> String {
    let sheet = Sheet::new(evaluation);
    let charts = sheet.charts();
    let width = COLUMNS as f64 * chart::WIDTH;
    let height = HEADER + charts.len().div_ceil(COLUMNS) as f64 * chart::HEIGHT;
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" role=\"img\">\n<title>{}</title>\n<style>{STYLE}</style>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n",
        chart::escape_xml(&evaluation.subject()),
    );
    svg += &sheet.header();
    for (at, chart) in charts.iter().enumerate() {
        let x = (at % COLUMNS) as f64 * chart::WIDTH;
        let y = HEADER + (at / COLUMNS) as f64 * chart::HEIGHT;
        svg += &format!(
            "<g transform=\"translate({x} {y})\">\n{}</g>\n",
            chart.draw()
        );
    }
    svg + "</svg>\n"
}

struct Sheet<'a> {
    evaluation: &'a Evaluation,
    methods: Vec<Method>,
    s1: Vec<usize>,
    s2: Vec<usize>,
    /// For the charts that show only one.
    largest_s2: usize,
}

impl<'a> Sheet<'a> {
    fn new(evaluation: &'a Evaluation) -> Self {
        let runs = || evaluation.sweep.iter();
        let distinct = |mut sizes: Vec<usize>| {
            sizes.sort_unstable();
            sizes.dedup();
            sizes
        };
        let ran = |method: &Method| runs().any(|run| run.method == *method);
        Self {
            evaluation,
            methods: Method::ALL.into_iter().filter(ran).collect(),
            s1: distinct(runs().map(|run| run.primary_counters).collect()),
            s2: distinct(runs().filter_map(|run| run.s2).collect()),
            largest_s2: runs().filter_map(|run| run.s2).max().unwrap_or_default(),
        }
    }

    fn header(&self) -> String {
        let evaluation = self.evaluation;
        let facts = format!(
            "{} records; φ1 = {}, φ2 = {}; {} heavy primaries and {} heavy pairs. \
             In the sweep, flat is given the counters that nested used.",
            grouped(evaluation.records as u64),
            exact_percent(evaluation.primary_threshold),
            exact_percent(evaluation.secondary_threshold),
            grouped(evaluation.heavy_primaries as u64),
            grouped(evaluation.heavy_pairs as u64),
        );
        let mut svg =
            text(12.0, 24.0, "heading", &evaluation.subject()) + &text(12.0, 43.0, "note", &facts);
        let keys = self
            .methods
            .iter()
            .map(|&method| (method.name(), line(method, Vec::new())));
        for (at, (name, series)) in keys
            .chain([("the paper's bound", bound(Vec::new()))])
            .enumerate()
        {
            let x = 12.0 + 120.0 * at as f64;
            svg += &chart::stroke(&series, [(x, 62.0), (x + 24.0, 62.0)].into_iter());
            svg += &text(x + 30.0, 66.0, "key", name);
        }
        svg
    }

    fn charts(&self) -> Vec<Chart> {
        let s2 = self.largest_s2;
        let mut charts = vec![
            self.skew(),
            self.costs(
                "Space: most counters held",
                |cost| cost.peak_counters as f64,
                short,
            ),
            self.costs("Time: CPU seconds", |cost| cost.cpu_seconds, three_digits),
            self.errors("Error of primaries, over N".into(), s2, |run| {
                &run.primaries
            }),
            self.shares("Precision", |score| score.precision),
            self.shares("Recall", |score| score.recall),
        ];
        for &s2 in &self.s2 {
            let title = format!("Error of pairs, over f(d); s2 = {s2}");
            charts.push(self.errors(title, s2, |run| &run.pairs));
        }
        charts
    }

    fn skew(&self) -> Chart {
        let skew = &self.evaluation.skew;
        let series = |colour, value: fn(&Skew) -> usize| {
            bars(
                colour,
                skew.iter().map(|key| Some(value(key) as f64)).collect(),
            )
        };
        Chart {
            title: "Secondaries of the top primaries".into(),
            subtitle: "distinct (grey) and heavy (black)".into(),
            x_label: "heavy primaries, ranked by distinct secondaries",
            categories: (1..=skew.len()).map(|rank| rank.to_string()).collect(),
            scale: Scale::Logarithmic,
            tick_label: short,
            bar_slots: 2,
            series: vec![
                series(GREY, |key| key.distinct_secondaries),
                series(DARK, |key| key.heavy_secondaries),
            ],
        }
    }

    /// At the middle s1 and the largest s2, which by default are the paper's 3/φ1 and 2/φ2.
    fn costs(&self, title: &str, value: fn(&Cost) -> f64, tick_label: fn(f64) -> String) -> Chart {
        let middle = self.s1.len() / 2;
        let mut costs = vec![("naive", GREY, &self.evaluation.naive)];
        for &method in &self.methods {
            let run = self.evaluation.swept(method, self.largest_s2).nth(middle);
            costs.extend(run.map(|run| (method.name(), colour(method), &run.cost)));
        }
        let series = costs.iter().enumerate().map(|(at, (_, colour, cost))| {
            bars(
                colour,
                (0..costs.len())
                    .map(|place| (place == at).then(|| value(cost)))
                    .collect(),
            )
        });
        Chart {
            title: title.into(),
            subtitle: format!("s1 = {}, s2 = {}", self.s1[middle], self.largest_s2),
            x_label: "",
            categories: costs.iter().map(|(name, ..)| name.to_string()).collect(),
            scale: Scale::Linear,
            tick_label,
            bar_slots: 1,
            series: series.collect(),
        }
    }

    fn errors(&self, title: String, s2: usize, score: fn(&Run) -> &Score) -> Chart {
        let values = |method, value: fn(&Score) -> Option<f64>| {
            self.evaluation
                .swept(method, s2)
                .map(|run| value(score(run)))
                .collect()
        };
        let mut series = vec![bound(values(Method::Nested, |score| {
            Some(score.error_bound)
        }))];
        for &method in &self.methods {
            series.push(line(method, values(method, |score| score.max_error)));
            series.push(dashes(method, values(method, |score| score.mean_error)));
        }
        self.over_s1(
            title,
            "maximum (solid) and mean (dashed)".into(),
            Scale::Logarithmic,
            series,
        )
    }

    fn shares(&self, title: &str, value: fn(&Score) -> Option<f64>) -> Chart {
        let mut series = Vec::new();
        for &method in &self.methods {
            let runs = || self.evaluation.swept(method, self.largest_s2);
            series.push(line(method, runs().map(|run| value(&run.pairs)).collect()));
            series.push(dashes(
                method,
                runs().map(|run| value(&run.primaries)).collect(),
            ));
        }
        let subtitle = format!(
            "pairs (solid) and primaries (dashed), s2 = {}",
            self.largest_s2
        );
        self.over_s1(title.into(), subtitle, Scale::Linear, series)
    }

    fn over_s1(&self, title: String, subtitle: String, scale: Scale, series: Vec<Series>) -> Chart {
        Chart {
            title,
            subtitle,
            x_label: "s1",
            categories: self.s1.iter().map(usize::to_string).collect(),
            scale,
            tick_label: percent,
            bar_slots: 1,
            series,
        }
    }
}

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
fn colour(method: Method) -> &'static str {
    match method {
        Method::Pseudocode => "#e69f00",
        Method::Nested => "#56b4e9",
        Method::Flat => "#006b4e",
    }
}

fn line(method: Method, values: Vec<Option<f64>>) -> Series {
    let thickness = match method {
        Method::Pseudocode => 5.0,
        Method::Nested => 3.0,
        Method::Flat => 1.2,
    };
    Series {
        mark: Mark::Line,
        colour: colour(method),
        thickness,
        values,
    }
}

fn dashes(method: Method, values: Vec<Option<f64>>) -> Series {
    Series {
        mark: Mark::Dashes,
        thickness: 1.2,
        ..line(method, values)
    }
}

fn bound(values: Vec<Option<f64>>) -> Series {
    Series {
        mark: Mark::Line,
        colour: GREY,
        thickness: 1.2,
        values,
    }
}

fn bars(colour: &'static str, values: Vec<Option<f64>>) -> Series {
    Series {
        mark: Mark::Bar,
        colour,
        thickness: 0.0,
        values,
    }
}

fn three_digits(value: f64) -> String {
    format!("{value:.2e}").parse().unwrap_or(value).to_string()
}

/// Short enough for an axis, however small.
fn percent(share: f64) -> String {
    match share * 100.0 {
        tiny if tiny > 0.0 && tiny < 0.0009 => format!("{tiny:.0e}%"),
        percent => three_digits(percent) + "%",
    }
}

/// As in 1.25M.
fn short(value: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, suffix) = units
        .into_iter()
        .find(|&(unit, _)| value >= unit)
        .unwrap_or((1.0, ""));
    three_digits(value / unit) + suffix
}
