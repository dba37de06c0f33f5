//! Performance profiles: Dolan and Moré, Mathematical Programming 91 (2002), 201–213.
//!
//! Solvers that find the same steps have the same curve, and one chart cannot show ten of those. So beyond a few, each
//! solver gets a panel, with the others in grey behind it. SVG's `use` lets all panels share one copy of the curves.

use super::pairs::{Pair, Pairs};
use super::table::printable;
use super::{Results, Run, Trial, Trials};
use crate::error::Error;

/// The colours, after Okabe and Ito, and the dashes of the curves that can share one chart.
const STYLES: [(&str, &str); 4] = [("#0072b2", "none"), ("#d55e00", "12 5"), ("#009e73", "6 7"), ("#000", "2 5")];

/// The width and height of the area of the curves, in one chart and in a panel.
const CHART: [usize; 2] = [600, 380];
const PANEL: [usize; 2] = [200, 130];

/// The room left of that area, above, right and below.
const MARGINS: [usize; 4] = [36, 26, 16, 24];

/// The room for an axis's title, and for a line of the legend.
const LINE: usize = 24;

/// Labels in this font are about 8 wide for each character, and stand at least this far apart on an axis.
const FONT: &str = r#"font-family="DejaVu Sans,Verdana,sans-serif" font-size="13""#;
const CHARACTER: usize = 8;
const TICK_SPACING: usize = 48;

/// What a performance profile compares. A count of zero is taken as one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Measure {
    /// Evaluations of the cost. A subproblem has none.
    Evaluations,
    /// Steps tried; for a subproblem, rounds of the solver's main loop.
    Iterations,
    /// Products with the Hessian.
    Products,
    /// Time.
    Seconds,
    /// Factorizations and eigendecompositions.
    Factorizations,
}

impl Measure {
    fn of_run(self, run: &Run) -> f64 {
        let count = match self {
            Self::Evaluations => run.evaluations.costs,
            Self::Iterations => run.iterations,
            Self::Products => run.work.products,
            Self::Factorizations => run.work.factorizations,
            Self::Seconds => return run.time(),
        };
        count.max(1) as f64
    }

    fn of_trial(self, trial: &Trial) -> f64 {
        let count = match self {
            Self::Evaluations | Self::Iterations => trial.work.iterations,
            Self::Products => trial.work.products,
            Self::Factorizations => trial.work.factorizations,
            Self::Seconds => return trial.time(),
        };
        count.max(1) as f64
    }

    fn name(self) -> &'static str {
        match self {
            Self::Evaluations => "evaluations",
            Self::Iterations => "iterations",
            Self::Products => "products",
            Self::Seconds => "time",
            Self::Factorizations => "factorizations",
        }
    }
}

impl Results {
    /// Dolan–Moré performance profiles as an SVG image (feature `plot`).
    ///
    /// A solver's curve at τ is the share of problems that it solved within τ times the best solver's measure. With more
    /// than four solvers, each has a panel of its own.
    pub fn to_svg(&self, measure: Measure) -> Result<String, Error> {
        Ok(draw(&profiles(&self.0, |run| measure.of_run(run)), measure))
    }
}

impl Trials {
    /// Performance profiles, as those of [`Results::to_svg`] (feature `plot`).
    pub fn to_svg(&self, measure: Measure) -> Result<String, Error> {
        if measure == Measure::Evaluations {
            return Err(Error::invalid("measure", measure.name(), "a subproblem has none, so choose products"));
        }
        Ok(draw(&profiles(&self.0, |trial| measure.of_trial(trial)), measure))
    }
}

/// One solver's curve.
struct Profile {
    name: String,
    problems: usize,
    /// The base-2 logarithms of its ratios to the best solver, rising.
    logarithms: Vec<f64>,
}

fn profiles<T: Pair>(pairs: &Pairs<T>, measure: impl Fn(&T) -> f64) -> Vec<Profile> {
    let profile = |own: Vec<&T>| {
        let mut logarithms: Vec<f64> = pairs.ratios(&own, &measure).into_iter().map(f64::log2).collect();
        logarithms.sort_by(f64::total_cmp);
        Profile { name: printable(own[0].solver()), problems: own.len(), logarithms }
    };
    pairs.by_solver().map(profile).collect()
}

impl Profile {
    /// The staircase of the share of problems solved within each ratio, up to the logarithm `end`, as an SVG path.
    fn path(&self, end: usize, [width, height]: [usize; 2]) -> String {
        let level = |solved: usize| height - (solved * height + self.problems / 2) / self.problems;
        let place = |logarithm: &f64| (logarithm / end as f64 * width as f64).round() as usize;
        let mut solved = self.logarithms.partition_point(|logarithm| place(logarithm) == 0);
        let mut path = format!("M0 {}", level(solved));
        for step in self.logarithms[solved..].chunk_by(|a, b| place(a) == place(b)) {
            solved += step.len();
            path += &format!("H{}V{}", place(&step[0]), level(solved));
        }
        format!("{path}H{width}")
    }

    fn label(&self) -> String {
        self.name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
    }
}

fn text([x, y]: [usize; 2], anchor: &str, content: impl std::fmt::Display) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{content}</text>"#)
}

/// The grid and its labels, for the area of the curves at `MARGINS`.
fn axes(end: usize, [width, height]: [usize; 2]) -> String {
    let ([left, top, ..], mut lines, mut labels) = (MARGINS, String::new(), String::new());
    for power in (0..=end).step_by((end * TICK_SPACING).div_ceil(width)) {
        let (x, ratio) = (left + power * width / end, (power as f64).exp2());
        lines += &format!("M{x} {top}v{height}");
        let ratio = if ratio < 1e5 { ratio.to_string() } else { format!("{ratio:.0e}") };
        labels += &text([x, top + height + 16], "middle", ratio);
    }
    for quarter in 0..=4 {
        let y = top + height - quarter * height / 4;
        lines += &format!("M{left} {y}h{width}");
        if quarter % 2 == 0 {
            labels += &text([left - 6, y + 4], "end", quarter as f64 / 4.0);
        }
    }
    format!(r##"<path d="{lines}" stroke="#e8e8e8"/><g fill="#555" font-size="11">{labels}</g>"##)
}

/// Curve `k` in a style.
fn curve(k: usize, (colour, dashes): (&str, &str), width: f64) -> String {
    format!(r##"<use xlink:href="#c{k}" stroke="{colour}" stroke-dasharray="{dashes}" stroke-width="{width}"/>"##)
}

fn draw(profiles: &[Profile], measure: Measure) -> String {
    let worst = profiles.iter().filter_map(|profile| profile.logarithms.last().copied()).fold(0.0, f64::max);
    let (end, shared, [left, top, right, bottom]) = (worst as usize + 1, profiles.len() <= STYLES.len(), MARGINS);
    let longest = CHARACTER * profiles.iter().map(|profile| profile.name.chars().count()).max().unwrap_or(0);
    let area = if shared { CHART } else { [PANEL[0].max(longest), PANEL[1]] };
    let cell = [left + area[0] + right, top + area[1] + bottom];
    let columns = if shared { 1 } else { (profiles.len() as f64).sqrt().ceil() as usize };
    let rows = if shared { 1 } else { profiles.len().div_ceil(columns) };

    let mut definitions = format!(r#"<g id="axes">{}</g>"#, axes(end, area));
    for (k, profile) in profiles.iter().enumerate() {
        let path = profile.path(end, area);
        definitions +=
            &format!("\n<path id=\"c{k}\" transform=\"translate({left} {top})\" d=\"{path}\" fill=\"none\"/>");
    }
    let all: String = (0..profiles.len()).map(|k| format!(r##"<use xlink:href="#c{k}"/>"##)).collect();
    definitions += &format!("\n<g id=\"all\" stroke=\"#c4c4c4\">{all}</g>");

    let mut body = if shared { r##"<use xlink:href="#axes"/>"##.to_owned() } else { String::new() };
    for (k, profile) in profiles.iter().enumerate() {
        body += &if shared {
            let (style @ (colour, dashes), [x, y]) = (STYLES[k], [cell[0], top + k * LINE]);
            let sample = format!(r#"d="M{x} {y}h36" stroke="{colour}" stroke-dasharray="{dashes}" stroke-width="2""#);
            format!("\n{}<path {sample}/>{}", curve(k, style, 2.0), text([x + 44, y + 4], "start", profile.label()))
        } else {
            let (x, y) = (k % columns * cell[0], k / columns * cell[1]);
            let (curve, title) = (curve(k, STYLES[0], 2.5), text([left, top - 8], "start", profile.label()));
            let behind = r##"<use xlink:href="#axes"/><use xlink:href="#all"/>"##;
            format!("\n<g transform=\"translate({x} {y})\">{behind}{curve}{title}</g>")
        };
    }

    let [across, down] = [columns * cell[0], rows * cell[1]];
    let (width, height) = (LINE + across + if shared { 52 + longest } else { 0 }, down + LINE);
    let ratio = format!("{} over the best solver's, at most", measure.name());
    let ratio = text([LINE + across / 2, down + 14], "middle", ratio);
    let share = text([0, 0], "middle", format!("share of {} problems solved", profiles[0].problems));
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{width}" height="{height}" viewBox="0 0 {width} {height}" {FONT}>
<defs>{definitions}</defs>
<rect width="100%" height="100%" fill="#fff"/>
<g transform="translate({LINE} 0)">{body}</g>
{ratio}<g transform="translate(18 {}) rotate(-90)">{share}</g>
</svg>
"##,
        down / 2
    )
}

#[cfg(test)]
mod tests;
