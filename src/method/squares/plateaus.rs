//! Keeps a fit off the plateaus on which a parameter has lost its effect, and owns up to one.
//!
//! The cost alone cannot do that. While some parameters gain much, a step may throw another wherever it likes.

use crate::linalg::SymmetricMatrix;
use crate::linalg::vector::{axpy, norm};
use crate::method::driver::Engine;
use crate::method::quadratic::{Context, Model};
use crate::method::step::Purpose;
use crate::method::survey::visible_rise;
use crate::model::differences::displaced;
use crate::model::source::Fault;
use crate::model::squares::{Form, Linearized};

/// A step that moves a variable by more than its own magnitude may leave no less than this share of its effect.
const LEAST_EFFECT: f64 = 0.1;

/// A variable that changes its sign may have passed a pole if its column has changed by this share, or if the
/// Jacobians at both ends leave about as much of the residuals' change unexplained as it is worth.
const CHANGED_COLUMN: f64 = 0.5;
const UNEXPLAINED: std::ops::Range<f64> = 0.25..10.0;

/// After so many rejections in a row, the leap is the residuals' own.
const MOST_REJECTIONS: u32 = 12;

/// A variable without effect is tried at these multiples of itself, and so many variables are.
const ELSEWHERE: [f64; 7] = [0.0, 0.5, 1e-1, 1e-2, 1e-4, 1e1, 1e3];
const MOST_TRIED: usize = 10;

/// By what share a dense Jacobian's column has changed.
fn column_change([from, to]: [&Linearized; 2], j: usize) -> f64 {
    let (Form::Dense(old), Form::Dense(new)) = (&from.jacobian, &to.jacobian) else { return 0.0 };
    let [old, new] = [old, new].map(|matrix| &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]);
    norm(&displaced(new, -1.0, old)) / norm(old).max(norm(new))
}

/// Of the variables that change their sign, the one with the largest effect whose way there may not have been smooth.
fn suspect_crossing(
    context: Context<'_>,
    ends @ [from, to]: [&Linearized; 2],
    grams: [&SymmetricMatrix; 2],
) -> Result<Option<usize>, Fault> {
    let (x, y) = (&from.x, &to.x);
    let mut crossings = (0..x.len()).filter(|&j| x[j].min(y[j]) < 0.0 && x[j].max(y[j]) > 0.0).peekable();
    if crossings.peek().is_none() {
        return Ok(None);
    }
    // What the trapezoid rule leaves of the residuals' change is of the third order on a smooth way.
    let (step, mut unexplained) = (displaced(y, -1.0, x), displaced(&to.residuals, -1.0, &from.residuals));
    for end in ends {
        axpy(-0.5, &end.times(context.evaluator, &step)?, &mut unexplained);
    }
    let effect = |j: usize| step[j].abs() * grams[0].diagonal_entry(j).max(grams[1].diagonal_entry(j)).sqrt();
    let unexplained = norm(&unexplained);
    let suspect =
        |&j: &usize| UNEXPLAINED.contains(&(unexplained / effect(j))) || column_change(ends, j) > CHANGED_COLUMN;
    Ok(crossings.filter(suspect).max_by(|&i, &j| effect(i).total_cmp(&effect(j))))
}

impl Engine {
    /// Whether the step to the trial point has thrown a variable onto a plateau, or over a ridge. Models have their poles
    /// and mirror images where a rate or a width is zero, so that is where a ridge is looked for.
    pub(in crate::method) fn has_leapt(&self, context: Context<'_>) -> Result<bool, Fault> {
        let (Some(from), Some(to)) = (&self.quadratic.hessian.squares, &self.trial_quadratic.hessian.squares) else {
            return Ok(false);
        };
        let (Some(before), Some(after)) = (&from.gram.matrix, &to.gram.matrix) else { return Ok(false) };
        let (point, x, y) = (&self.progress.point, &self.progress.point.x, &self.trial.x);
        if self.progress.step.purpose != Purpose::Descent || self.progress.history.rejections >= MOST_REJECTIONS {
            return Ok(false);
        }
        let faded = |j: usize| after.diagonal_entry(j) < LEAST_EFFECT.powi(2) * before.diagonal_entry(j);
        if (0..x.len()).any(|j| (y[j] - x[j]).abs() > x[j].abs() && faded(j)) {
            return Ok(true);
        }
        let Some(j) = suspect_crossing(context, [&from.linearized, &to.linearized], [before, after])? else {
            return Ok(false);
        };
        let mut between = displaced(x, x[j] / (x[j] - y[j]), &displaced(y, -1.0, x));
        between[j] = 0.0;
        context.evaluator.bounds().clamp(&mut between);
        let highest = point.cost.max(self.trial.cost) + visible_rise(self.model(context));
        context.evaluator.cost(&between).map(|cost| cost.is_nan() || cost > highest)
    }
}

/// Whether one of these variables has no effect here, but has one elsewhere.
pub(in crate::method) fn is_on_plateau(model: Model<'_>, undetermined: &[usize]) -> Result<bool, Fault> {
    let (Model { point, quadratic, scales, context, .. }, visible) = (model, visible_rise(model));
    if quadratic.hessian.squares.is_none() || point.cost <= visible {
        return Ok(false);
    }
    let idle = |&&j: &&usize| quadratic.curvatures[j] * point.x[j].powi(2) <= visible;
    let mut x = point.x.clone();
    for &j in undetermined.iter().filter(idle).take(MOST_TRIED) {
        for value in ELSEWHERE.map(|multiple| multiple * point.x[j]).into_iter().chain([scales.start[j]]) {
            x[j] = context.evaluator.bounds().nearest(j, value);
            let change = if value.is_finite() { context.evaluator.cost(&x)? - point.cost } else { 0.0 };
            if change.is_finite() && change.abs() > visible {
                return Ok(true);
            }
        }
        x[j] = point.x[j];
    }
    Ok(false)
}
