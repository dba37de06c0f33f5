//! Performance profiles: Dolan and Moré, Mathematical Programming 91 (2002), 201–213.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::table::printable;
use super::{Results, Run};
use crate::error::Error;

const CHART_SIZE: (u32, u32) = (680, 460);
const LEGEND_ROW: u32 = 22;
const FONT: (&str, u32) = ("sans-serif", 16);

/// Okabe and Ito's colours, which people with any colour vision can tell apart, less their yellow.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// The lengths of a dash and a gap, from dense to sparse. Drawn in this order, curves that coincide all stay visible.
const DASHES: [Option<(u32, u32)>; 4] = [None, Some((12, 5)), Some((6, 7)), Some((2, 5))];

/// What a performance profile compares. A count of zero is taken as one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Measure {
    /// Evaluations of the cost.
    Evaluations,
    /// Steps tried.
    Iterations,
    /// Products with the Hessian.
    Products,
    /// Time.
    Seconds,
}

impl Measure {
    fn of(self, run: &Run) -> f64 {
        match self {
            Self::Evaluations => run.evaluations.costs.max(1) as f64,
            Self::Iterations => run.iterations.max(1) as f64,
            Self::Products => run.work.products.max(1) as f64,
            Self::Seconds => run.time(),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Evaluations => "evaluations",
            Self::Iterations => "iterations",
            Self::Products => "products",
            Self::Seconds => "time",
        }
    }
}

/// One solver's curve.
struct Profile {
    name: String,
    problems: usize,
    /// The base-2 logarithms of its ratios to the best solver, rising.
    logarithms: Vec<f64>,
}

impl Profile {
    /// The corners of the share of problems solved within each ratio, up to the logarithm `end`.
    fn staircase(&self, end: f64) -> Vec<(f64, f64)> {
        let share = |solved: usize| solved as f64 / self.problems as f64;
        let wins = self.logarithms.partition_point(|&logarithm| logarithm <= 0.0);
        let steps =
            self.logarithms.iter().enumerate().skip(wins).flat_map(|(k, &x)| [(x, share(k)), (x, share(k + 1))]);
        let mut corners: Vec<_> = [(0.0, share(wins))].into_iter().chain(steps).collect();
        corners.push((end, share(self.logarithms.len())));
        corners.dedup();
        corners
    }
}

impl Results {
    /// Dolan–Moré performance profiles as an SVG image (feature `plot`).
    ///
    /// A solver's curve at τ is the share of problems that it solved within τ times the best solver's measure.
    pub fn to_svg(&self, measure: Measure) -> Result<String, Error> {
        let profile = |runs: Vec<&Run>| {
            let mut logarithms: Vec<f64> =
                self.ratios(&runs, |run| measure.of(run)).into_iter().map(f64::log2).collect();
            logarithms.sort_by(f64::total_cmp);
            Profile { name: printable(&runs[0].solver), problems: runs.len(), logarithms }
        };
        let profiles: Vec<Profile> = self.by_solver().map(profile).collect();
        let longest_name =
            profiles.iter().map(|profile| profile.name.chars().count()).max().unwrap_or(0).min(200) as u32;
        let size = (CHART_SIZE.0 + 60 + 8 * longest_name, CHART_SIZE.1.max(LEGEND_ROW * (profiles.len() as u32 + 2)));
        let mut svg = String::new();
        draw(SVGBackend::with_string(&mut svg, size).into_drawing_area(), &profiles, measure)
            .map_err(|error| Error::failed("plotters", error.to_string()))?;
        Ok(svg)
    }
}

fn draw(
    area: DrawingArea<SVGBackend<'_>, Shift>,
    profiles: &[Profile],
    measure: Measure,
) -> DrawResult<(), SVGBackend<'static>> {
    area.fill(&WHITE)?;
    let (left, legend) = area.split_horizontally(CHART_SIZE.0);
    let worst = profiles.iter().filter_map(|profile| profile.logarithms.last().copied()).fold(0.0, f64::max);
    let end = worst.floor() + 1.0;
    let mut chart = ChartBuilder::on(&left)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(54)
        .build_cartesian_2d(0.0..end, 0.0..1.02)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(228, 228, 228))
        .x_labels(end.min(12.0) as usize + 1)
        .x_label_formatter(&|logarithm| format!("{:.0}", logarithm.exp2()))
        .x_desc(format!("{} over the best solver's, at most", measure.name()))
        .y_desc(format!("share of {} problems solved", profiles[0].problems))
        .label_style(FONT)
        .axis_desc_style(FONT)
        .draw()?;
    for k in (0..DASHES.len()).flat_map(|first| (first..profiles.len()).step_by(DASHES.len())) {
        let style = COLOURS[k % COLOURS.len()].stroke_width(2);
        let (profile, dash) = (&profiles[k], DASHES[k % DASHES.len()]);
        let row = (LEGEND_ROW * (k as u32 + 1)) as i32;
        let (corners, sample) = (profile.staircase(end), vec![(0, row), (34, row)]);
        if let Some((dash, gap)) = dash {
            chart.draw_series(DashedLineSeries::new(corners, dash, gap, style))?;
            legend.draw(&plotters::element::DashedPathElement::new(sample, dash, gap, style))?;
        } else {
            chart.draw_series(LineSeries::new(corners, style))?;
            legend.draw(&PathElement::new(sample, style))?;
        }
        legend.draw(&Text::new(profile.name.as_str(), (42, row - 6), FONT))?;
    }
    area.present()
}

#[cfg(test)]
mod tests {
    use super::super::Ending;
    use super::*;

    #[test]
    fn a_profile_counts_solved_problems_within_each_ratio() {
        // The first solver wins, ties, needs 4 times as many, and fails quickly.
        let pairs = [(5, true), (10, true), (7, true), (7, true), (12, true), (3, true), (1, false), (50, true)];
        let run = |(iterations, solved)| Run { iterations, solved, ..Run::new("", "", Ending::TimedOut) };
        let results = Results::new(pairs.map(run).to_vec(), 2);
        let ratios: Vec<_> =
            results.by_solver().map(|runs| results.ratios(&runs, |run| Measure::Iterations.of(run))).collect();
        assert_eq!(ratios, [vec![1.0, 1.0, 4.0], vec![2.0, 1.0, 1.0, 1.0]]);
        let profile = Profile { name: String::new(), problems: 4, logarithms: vec![0.0, 0.0, 2.0] };
        assert_eq!(profile.staircase(3.0), [(0.0, 0.5), (2.0, 0.5), (2.0, 0.75), (3.0, 0.75)]);
    }
}
