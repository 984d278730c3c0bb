//! The ratios against the size of value, as an SVG chart.

use super::targets::{RATIOS, Ratio};
use super::{BySize, with_commas};
use std::fmt::Write;

/// Okabe and Ito's, which the colour-blind can tell apart.
const COLOURS: [&str; RATIOS.len()] =
    ["#0072b2", "#56b4e9", "#d55e00", "#e69f00", "#009e73", "#cc79a7"];
const WIDTH: f64 = 890.0;
const HEIGHT: f64 = 590.0;
const LEFT: f64 = 56.0;
const RIGHT: f64 = WIDTH - 24.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 440.0;
const LEGEND_TOP: f64 = BOTTOM + 92.0;

/// A logarithmic axis, from the first of its values and pixels to the second.
struct Axis {
    values: (f64, f64),
    pixels: (f64, f64),
}

impl Axis {
    /// Holds 1 or more values, with some room at each end.
    fn around(values: impl Iterator<Item = f64>, pixels: (f64, f64)) -> Self {
        let (least, most) =
            values.fold((f64::MAX, 0.0), |ends, it| (it.min(ends.0), it.max(ends.1)));
        Self { values: (least / 1.25, most * 1.25), pixels }
    }

    fn pixel(&self, value: f64) -> f64 {
        let share = (value / self.values.0).ln() / (self.values.1 / self.values.0).ln();
        (self.pixels.0 + share * (self.pixels.1 - self.pixels.0)).round()
    }

    /// Those of 0.1, 0.2, 0.5, 1, 2 and so on that it holds.
    fn ticks(&self) -> impl Iterator<Item = f64> {
        let thousandths = (0..8).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u32.pow(power)));
        let ticks = thousandths.map(|it| f64::from(it) / 1000.0);
        ticks.filter(|tick| (self.values.0..=self.values.1).contains(tick))
    }
}

/// A line for each ratio.
pub fn draw(by_size: &BySize) -> String {
    let points = |ratio: &Ratio| -> Vec<_> {
        ratio.figures(by_size).filter_map(|(size, figure)| Some((size as f64, figure?))).collect()
    };
    let figures = RATIOS.iter().flat_map(points).map(|(_, figure)| figure);
    let limits = RATIOS.iter().filter_map(|ratio| Some(ratio.bound?.limit()));
    let x = Axis::around(by_size.0.keys().map(|&size| size as f64), (LEFT, RIGHT));
    let y = Axis::around(figures.chain(limits), (BOTTOM, TOP));
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {HEIGHT}' width='{WIDTH}' \
         font-family='sans-serif' font-size='12' fill='#222'>\n\
         <rect width='{WIDTH}' height='{HEIGHT}' fill='#fff'/>\n\
         <text x='16' y='22'>logstor's ratios; higher is better, except for the directory.</text>\n"
    );
    svg += &grid(by_size, &x, &y);
    for (index, ratio) in RATIOS.iter().enumerate() {
        svg += &line(index, &points(ratio), &x, &y);
        svg += &legend(index);
    }
    svg + "</svg>\n"
}

fn grid(by_size: &BySize, x: &Axis, y: &Axis) -> String {
    let mut svg = String::new();
    for tick in y.ticks() {
        let (y, colour) = (y.pixel(tick), if tick == 1.0 { "#888" } else { "#e4e7ea" });
        let _ = writeln!(
            svg,
            "<path d='M{LEFT} {y}H{RIGHT}' stroke='{colour}'/>\
             <text x='{LEFT}' y='{y}' dx='-6' dy='4' text-anchor='end'>{tick} ×</text>"
        );
    }
    for &size in by_size.0.keys() {
        // Slanted, since some sizes lie close together.
        let (x, label) = (x.pixel(size as f64), with_commas(size));
        let _ = writeln!(
            svg,
            "<path d='M{x} {TOP}V{BOTTOM}' stroke='#e4e7ea'/><text text-anchor='end' \
             transform='translate({x} {BOTTOM}) rotate(-40)' dx='-4' dy='12'>{label}</text>"
        );
    }
    let (x, y) = ((LEFT + RIGHT) / 2.0, BOTTOM + 66.0);
    svg + &format!("<text x='{x}' y='{y}' text-anchor='middle'>Bytes in a value</text>\n")
}

fn line(index: usize, points: &[(f64, f64)], x: &Axis, y: &Axis) -> String {
    let colour = COLOURS[index];
    let svg = format!("<g stroke='{colour}' stroke-width='2' fill='none'>");
    let (mut path, mut circles) = (String::new(), String::new());
    for &(size, figure) in points {
        let (x, y) = (x.pixel(size), y.pixel(figure));
        let _ = write!(path, "{x},{y} ");
        let _ = write!(circles, "<circle cx='{x}' cy='{y}' r='3.5' fill='{colour}'/>");
    }
    svg + &format!("<polyline points='{path}'/>{circles}</g>\n")
}

fn legend(index: usize) -> String {
    let title = RATIOS[index].title;
    let (x, y) = (16.0 + (index % 2) as f64 * WIDTH / 2.0, LEGEND_TOP + (index / 2) as f64 * 20.0);
    format!(
        "<path d='M{x} {y}h22' stroke='{}' stroke-width='3'/>\
         <text x='{x}' y='{y}' dx='28' dy='4'>{title}</text>\n",
        COLOURS[index]
    )
}
