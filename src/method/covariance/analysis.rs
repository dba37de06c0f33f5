//! What is computed once a run has ended by itself.

use super::face::Face;
use super::inversion::{Axes, conjugate};
use super::large::{self, Curvature};
use super::{Covariance, ErrorStatus, Misfit, Wanted, likelihood};
use crate::error::Error;
use crate::linalg::vector::{all_finite, dot, norm};
use crate::method::Verdict;
use crate::method::driver::Engine;
use crate::method::noise::EXPLAINED;
use crate::method::quadratic::{Context, Model};
use crate::model::hessian::{GaussNewton, Gram};
use crate::model::source::Fault;
use crate::model::squares::{Linearized, Loss, Squares};

/// Up to this many variables the face has a basis, and the whole covariance costs about as much as a step.
const WITH_BASIS: usize = 400;

/// The relative error of a column of the user's Jacobian.
const COLUMN_ROUNDING: f64 = 10.0 * f64::EPSILON;

/// That of the curvature in a large solve: of a Hessian's entries, and of products by way of a Jacobian.
const ENTRY_ROUNDING: f64 = 1e-15;
const PRODUCT_ROUNDING: f64 = 1e-24;

/// A column with a larger relative error is one of a few faint ones, and says nothing of the others.
const TYPICAL_ERROR: f64 = 1e-6;

/// A singular value counts toward the rank if it is so many times its error.
const RESOLVED: f64 = 100.0;

/// A residual is zero if moving each variable by so many of its last places explains it, or by its accuracy up to this
/// share of its reach.
const ZERO_PLACES: f64 = 100.0;
const ZERO_REACH: f64 = 1e-6;

#[derive(Debug, Clone, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Analysis {
    pub(crate) covariance: Option<Covariance>,
    pub(crate) fit: Option<FitAnalysis>,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct FitAnalysis {
    pub(crate) residuals: Vec<f64>,
    pub(crate) rank: Option<usize>,
    pub(crate) freedom: usize,
    pub(crate) misfit: Misfit,
}

/// Numbers that leave the range of `f64` cost the covariance, but not the run. Every other fault ends that.
fn in_range<T>(outcome: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match outcome {
        Err(fault) if matches!(fault.downcast_ref(), Some(Error::Failed { .. } | Error::NotFinite { .. })) => Ok(None),
        other => other.map(Some),
    }
}

impl Engine {
    pub(in crate::method) fn analyze(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let (model, outcome) = (self.model(context), &self.progress.outcome);
        let (n, squares) =
            (model.point.x.len(), self.quadratic.hessian.squares.as_ref().zip(context.evaluator.supplies().squares));
        if self.progress.best.x != model.point.x {
            return Ok(());
        }
        let claims = matches!(outcome.verdict, Some(Verdict::Converged | Verdict::PrecisionLimit));
        let wanted = match &context.settings.covariance {
            Wanted::Usual if squares.is_none() || n > WITH_BASIS => None,
            Wanted::Only(variables) => Some(variables.clone()),
            _ => Some((0..n).collect()),
        };
        let wanted = wanted.filter(|variables: &Vec<usize>| claims && !variables.is_empty());
        let mut analysis = match squares {
            Some((squares, declared)) => {
                let misfit = if claims { self.misfit(model, &squares.linearized) } else { Misfit::Undecided };
                of_fit(model, (squares, &outcome.accuracy), declared, wanted, misfit)?
            }
            None => Analysis {
                covariance: in_range(wanted.map(|wanted| of_cost(model, wanted)).transpose())?.flatten(),
                fit: None,
            },
        };
        if let Some(covariance) = &mut analysis.covariance {
            covariance.withdraw(|j, _| outcome.undetermined.contains(&j).then_some(ErrorStatus::Undetermined));
            covariance.withdraw(|_, row| (!all_finite(row)).then_some(ErrorStatus::Unresolved));
        }
        self.progress.outcome.analysis = analysis;
        Ok(())
    }

    /// At a minimizer. Each residual is judged by its own size, so that a large one's rounding hides no other.
    fn misfit(&self, model: Model<'_>, linearized: &Linearized) -> Misfit {
        let (accuracy, x) = (&self.progress.outcome.accuracy, &model.point.x);
        let slack = |j: usize| {
            let known = accuracy.get(j).filter(|&&accuracy| accuracy < f64::MAX).unwrap_or(&0.0);
            ZERO_PLACES * f64::EPSILON * x[j].abs() + known.min(ZERO_REACH * model.scales.reach(j))
        };
        let (slack, mut explained) =
            ((0..x.len()).map(slack).collect::<Vec<_>>(), vec![0.0; linearized.residuals.len()]);
        linearized.jacobian.add_magnitudes(&slack, &mut explained);
        // Without the Jacobian's entries, only the sum can be judged.
        let of_sum = if model.quadratic.hessian.has_entries() { 0.0 } else { ZERO_PLACES.powi(2) * model.rounding() };
        let zero = linearized.residuals.iter().zip(&explained).all(|(r, explained)| r.abs() <= *explained)
            || model.point.cost <= EXPLAINED * model.cost_noise() + of_sum
            || self.progress.history.has_vanished();
        match (zero, accuracy.is_empty()) {
            (true, _) => Misfit::Zero,
            (false, true) => Misfit::Undecided,
            (false, false) => Misfit::AboveZero,
        }
    }
}

fn of_cost(model: Model<'_>, wanted: Vec<usize>) -> Result<Covariance, Fault> {
    let hessian = &model.quadratic.hessian;
    if model.point.x.len() <= WITH_BASIS {
        // At a unit diagonal, a variable without effect would look like any other, and be mixed with them.
        let face = Face::new(model, |j| model.scales.reach(j).recip(), true)?;
        return Ok(likelihood::axes(model, &face.basis())?.covariance(&face, &model.point.x, wanted));
    }
    let curvature = Curvature {
        apply: &|v, out| hessian.apply(model.site(), v, out),
        matrices: hessian.matrices().filter(|_| hessian.has_entries()).collect(),
        accuracy: if hessian.is_estimated() { hessian.accuracy(model.site()) } else { ENTRY_ROUNDING },
    };
    large::covariance(model, &curvature, wanted)
}

/// The rank of the Jacobian on the face if that has a basis, and `(J'J)⁻¹` there. `accuracy` is the point's.
fn inverse(
    model: Model<'_>,
    (squares, accuracy): (&GaussNewton, &[f64]),
    wanted: Option<Vec<usize>>,
) -> Result<(Option<usize>, Option<Covariance>), Fault> {
    let (linearized, evaluator, x) = (&*squares.linearized, model.context.evaluator, &model.point.x);
    let unweighted = (!linearized.weights.is_empty()).then(|| Gram::new(&linearized.jacobian, &[])).transpose()?;
    let gram = unweighted.as_ref().unwrap_or(&squares.gram);
    let size =
        |j: usize| gram.matrix.as_ref().map_or(model.quadratic.curvatures[j], |gram| gram.diagonal_entry(j)).sqrt();
    let of_constraints = model.site().linearization.map_or(0.0, |part| Face::direction_error(part.exact));
    let residual = norm(&linearized.residuals);
    let error = |j: usize| {
        let measured = linearized.accuracy.as_ref().map_or(0.0, |accuracy| accuracy.columns[j].error);
        // A column that vanishes at the minimizer, as that of `x²` does, is only as large as the point is inaccurate.
        let distance = accuracy.get(j).filter(|&&distance| distance < f64::MAX && model.point.refined).unwrap_or(&0.0);
        let drift = distance * squares.second_order().diagonal_entry(j).abs() / residual;
        measured
            .max(if drift.is_finite() { drift } else { 0.0 })
            .max(size(j) * COLUMN_ROUNDING.max(of_constraints / RESOLVED))
    };
    let apply =
        |v: &[f64], out: &mut [f64]| evaluator.deferring(out, |out| gram.apply((evaluator, linearized), v, out));
    if x.len() > WITH_BASIS {
        let Some(wanted) = wanted else { return Ok((None, None)) };
        let relative = wanted.iter().map(|&j| error(j) / size(j)).fold(0.0, f64::max).min(1.0);
        let mean_square =
            (0..x.len()).map(|j| (error(j) / size(j)).min(TYPICAL_ERROR).powi(2)).sum::<f64>() / x.len() as f64;
        let accuracy = (RESOLVED * mean_square.max(relative * relative)).max(PRODUCT_ROUNDING);
        let curvature = Curvature { apply: &apply, matrices: gram.matrix.iter().collect(), accuracy };
        return Ok((None, Some(large::covariance(model, &curvature, wanted)?)));
    }
    // In these units each column has an error of one, and so has each singular value.
    let (face, mut axes) = (Face::new(model, error, true)?, Axes::default());
    for (curvature, direction) in conjugate(model, &face.basis(), apply)? {
        axes.add(curvature, direction, RESOLVED.powi(2));
    }
    Ok((Some(axes.curved.len()), wanted.map(|wanted| axes.covariance(&face, x, wanted))))
}

fn of_fit(
    model: Model<'_>,
    found @ (squares, _): (&GaussNewton, &[f64]),
    declared: Squares,
    wanted: Option<Vec<usize>>,
    misfit: Misfit,
) -> Result<Analysis, Fault> {
    let (rank, mut covariance) = in_range(inverse(model, found, wanted))?.unwrap_or_default();
    let (linearized, free) = (&*squares.linearized, Face::dim(model));
    let count = linearized.residuals.len().saturating_sub(declared.ignored);
    let freedom = count.saturating_sub(rank.unwrap_or(free));
    if let Some(covariance) = covariance.as_mut().filter(|_| !declared.standardized) {
        covariance.scale = residual_variance(linearized, declared, count, freedom);
        match covariance.scale {
            Some(variance) => covariance.entries.iter_mut().for_each(|entry| *entry *= variance),
            None => covariance.withdraw(|_, _| Some(ErrorStatus::UnknownVariance)),
        }
    }
    Ok(Analysis {
        covariance,
        fit: Some(FitAnalysis { residuals: linearized.residuals.clone(), rank, freedom, misfit }),
    })
}

/// The factor of `(J'J)⁻¹` in the covariance, from `count` data. For a robust loss it is Huber's (1973), with his
/// correction for small samples: `K²·Σψ²/freedom/mean(ψ′)²`.
fn residual_variance(linearized: &Linearized, declared: Squares, count: usize, freedom: usize) -> Option<f64> {
    let forces = linearized.weighted(&linearized.residuals);
    let mut variance = dot(&forces, &forces) / freedom as f64;
    if declared.loss != Loss::Squares {
        // A residual without weight is zero, where ψ′ is one.
        let moment = |power: i32| {
            let sum: f64 = linearized.residuals.iter().map(|&r| declared.loss.curvature(r).powi(power)).sum();
            (sum - declared.ignored as f64) / count as f64
        };
        let mean = Some(moment(1)).filter(|&mean| mean > 0.0)?;
        let correction = 1.0 + (count - freedom) as f64 / count as f64 * (moment(2) / mean / mean - 1.0);
        variance *= (correction / mean).powi(2);
    }
    variance.is_finite().then_some(variance)
}
