//! Bar and line charts as SVG.

use crate::terminal::escape;

pub const WIDTH: f64 = 330.0;
pub const HEIGHT: f64 = 250.0;
// The plot's edges within that.
const LEFT: f64 = 62.0;
const RIGHT: f64 = WIDTH - 14.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = HEIGHT - 46.0;
/// On a logarithmic axis zero has a row of its own, this far below the smallest power of ten.
const ZERO_ROW: f64 = 18.0;

#[derive(Clone, Copy)]
pub enum Scale {
    Linear,
    Logarithmic,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Bar,
    Line,
    Dashes,
}

pub struct Series {
    pub mark: Mark,
    pub colour: &'static str,
    /// Where several lines coincide, a thick one shows around those drawn after it.
    pub thickness: f64,
    /// One for each category.
    pub values: Vec<Option<f64>>,
}

/// Values over evenly spaced categories.
pub struct Chart {
    pub title: String,
    pub subtitle: String,
    pub x_label: &'static str,
    pub categories: Vec<String>,
    pub scale: Scale,
    pub tick_label: fn(f64) -> String,
    /// How many bars stand side by side in a category.
    pub bar_slots: usize,
    pub series: Vec<Series>,
}

struct Axis {
    scale: Scale,
    /// Ascending, and at least two.
    ticks: Vec<f64>,
}

impl Axis {
    fn covering(scale: Scale, values: &[f64]) -> Self {
        let positive = values.iter().copied().filter(|&value| value > 0.0);
        let largest = positive.clone().reduce(f64::max).unwrap_or(1.0);
        let ticks = match scale {
            Scale::Linear => {
                let unit = 10f64.powf((largest / 5.0).log10().floor());
                let steps = [1.0, 2.0, 5.0].map(|times| times * unit).into_iter();
                let step = steps
                    .into_iter()
                    .find(|step| largest / step <= 5.0)
                    .unwrap_or(10.0 * unit);
                (0..=(largest / step).ceil() as i32)
                    .map(|at| f64::from(at) * step)
                    .collect()
            }
            Scale::Logarithmic => {
                let high = largest.log10().ceil() as i32;
                let low = positive.fold(largest, f64::min).log10().floor() as i32;
                (low.min(high - 1)..=high)
                    .map(|power| 10f64.powi(power))
                    .collect()
            }
        };
        Self { scale, ticks }
    }

    fn y(&self, value: f64) -> f64 {
        let (low, high) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        let (share, bottom) = match self.scale {
            Scale::Linear => (value / high, BOTTOM),
            Scale::Logarithmic if value <= 0.0 => return BOTTOM,
            Scale::Logarithmic => ((value / low).ln() / (high / low).ln(), BOTTOM - ZERO_ROW),
        };
        bottom - share * (bottom - TOP)
    }
}

impl Chart {
    pub fn draw(&self) -> String {
        let values = self.series.iter().flat_map(|series| &series.values);
        let axis = Axis::covering(self.scale, &values.flatten().copied().collect::<Vec<_>>());
        let mut svg =
            text(12.0, 16.0, "title", &self.title) + &text(12.0, 31.0, "note", &self.subtitle);
        let zero = matches!(self.scale, Scale::Logarithmic).then_some(0.0);
        let ticks = axis
            .ticks
            .iter()
            .rev()
            .step_by(axis.ticks.len().div_ceil(9))
            .copied();
        for tick in ticks.chain(zero) {
            let y = axis.y(tick);
            svg += &format!("<path class=\"grid\" d=\"M{LEFT} {y:.1}H{RIGHT}\"/>\n");
            svg += &text(LEFT - 6.0, y + 4.0, "end", &(self.tick_label)(tick));
        }
        let every = self.categories.len().div_ceil(8).max(1);
        for (at, category) in self.categories.iter().enumerate().step_by(every) {
            svg += &text(self.x(at), BOTTOM + 16.0, "middle", category);
        }
        svg += &text(
            (LEFT + RIGHT) / 2.0,
            BOTTOM + 32.0,
            "middle note",
            self.x_label,
        );
        for (at, series) in self.series.iter().enumerate() {
            svg += &match series.mark {
                Mark::Bar => self.bars(series, at % self.bar_slots, &axis),
                Mark::Line | Mark::Dashes => self.line(series, &axis),
            };
        }
        svg
    }

    fn category_width(&self) -> f64 {
        (RIGHT - LEFT) / self.categories.len() as f64
    }

    fn x(&self, category: usize) -> f64 {
        LEFT + (category as f64 + 0.5) * self.category_width()
    }

    fn points(&self, series: &Series, axis: &Axis) -> Vec<(f64, f64, f64)> {
        let values = series.values.iter().enumerate();
        values
            .filter_map(|(at, &value)| Some((self.x(at), axis.y(value?), value?)))
            .collect()
    }

    fn bars(&self, series: &Series, slot: usize, axis: &Axis) -> String {
        let group = self.category_width() * 0.7;
        let (width, colour) = (group / self.bar_slots as f64, series.colour);
        let mut svg = String::new();
        for (centre, y, value) in self.points(series, axis) {
            let (x, height) = (centre - group / 2.0 + slot as f64 * width, BOTTOM - y);
            svg += &format!(
                "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" fill=\"{colour}\"/>\n"
            );
            if self.bar_slots == 1 {
                svg += &text(centre, y - 3.0, "middle", &(self.tick_label)(value));
            }
        }
        svg
    }

    fn line(&self, series: &Series, axis: &Axis) -> String {
        let points = self.points(series, axis);
        let mut svg = stroke(series, points.iter().map(|&(x, y, _)| (x, y)));
        if series.mark == Mark::Line || points.len() == 1 {
            let (radius, colour) = (series.thickness / 2.0 + 1.5, series.colour);
            for (x, y, _) in points {
                svg += &format!(
                    "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{colour}\"/>\n"
                );
            }
        }
        svg
    }
}

pub fn stroke(series: &Series, points: impl Iterator<Item = (f64, f64)>) -> String {
    let points: Vec<_> = points.map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let dashes = if series.mark == Mark::Dashes {
        " stroke-dasharray=\"5 3\""
    } else {
        ""
    };
    format!(
        "<polyline points=\"{}\" fill=\"none\" stroke=\"{}\" stroke-width=\"{}\"{dashes}/>\n",
        points.join(" "),
        series.colour,
        series.thickness,
    )
}

pub fn text(x: f64, y: f64, class: &str, content: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" class=\"{class}\">{}</text>\n",
        escape_xml(content)
    )
}

/// `escape` spells out the control characters, which XML has no way to hold.
pub fn escape_xml(text: &str) -> String {
    let text = escape(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
