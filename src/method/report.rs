//! How a run ended.

use std::fmt::{self, Display, Formatter};

use super::covariance::{Analysis, Covariance, FitAnalysis};
use super::{Active, Side};
use crate::model::{Evaluations, Vector};
use crate::subproblem::{Abridged, Work};

/// Why a run ended. Only `Converged` says that the tolerances were met.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Verdict {
    /// The point is a local minimizer, as finely as `f64` can place it, or it meets the tolerances that were set.
    Converged,
    /// The point is a local minimizer as far as the cost's noise lets one see. [`Report::accuracy`] says how far that is.
    PrecisionLimit,
    /// Steps keep failing, at a point that is not a smooth minimizer.
    Stalled,
    /// The cost keeps falling while the point grows 10¹⁰⁰-fold, or the cost nears the end of the range of `f64`.
    Unbounded,
    /// The point is a local minimizer of the violation, which is not zero.
    Infeasible,
    /// The iterations, evaluations or time ran out.
    OutOfBudget,
    /// The run was ended by a callback, an interrupt or an error.
    Interrupted,
    /// A feasible point has reached the target cost.
    TargetReached,
    /// The cost no longer falls, but no minimizer is here: it is a plateau, or a valley that runs on.
    LevelledOff,
}

/// What ran out, in a run that is [`OutOfBudget`](Verdict::OutOfBudget).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Budget {
    /// `max_iters`
    Iterations,
    /// `with_max_evaluations`
    Evaluations,
    /// The timeout.
    Time,
}

impl Display for Budget {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Iterations => "iterations",
            Self::Evaluations => "evaluations",
            Self::Time => "time",
        })
    }
}

impl Verdict {
    /// What the verdict means, and what to try.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Converged => "This is a local minimizer. Other starts may find a lower one.",
            Self::PrecisionLimit => {
                "Noise hides any further gain. For more digits, compute the cost more exactly, take large constants \
                 out of it, or give exact derivatives."
            }
            Self::Stalled => {
                "Steps fail, and this is no smooth minimizer. Check the gradient with `check_derivatives`, and that \
                 the functions are smooth and defined around this point."
            }
            Self::Unbounded => {
                "The cost keeps falling, with no minimizer in reach. Look for a wrong sign or a missing constraint."
            }
            Self::Infeasible => {
                "No point nearby meets the constraints better. Check that they are consistent, or start elsewhere."
            }
            Self::OutOfBudget => "The budget ran out. Go on from this point with a larger one, or scale the variables.",
            Self::Interrupted => "The run did not finish. Go on from this point.",
            Self::TargetReached => "The target cost was reached. The point need not be a minimizer.",
            Self::LevelledOff => {
                "The cost has stopped falling, on a plateau or in a valley that runs on. Start elsewhere, or see \
                 whether the best value of a variable is infinite."
            }
        }
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::PrecisionLimit => "precision limit",
            Self::Stalled => "stalled",
            Self::Unbounded => "unbounded",
            Self::Infeasible => "infeasible",
            Self::OutOfBudget => "out of budget",
            Self::Interrupted => "interrupted",
            Self::TargetReached => "target reached",
            Self::LevelledOff => "levelled off",
        })
    }
}

/// What a run has spent.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Tally {
    pub(super) iterations: u64,
    pub(super) rejections: u64,
    pub(super) fallbacks: u64,
    pub(super) evaluations: Evaluations,
    pub(super) work: Work,
}

/// What was found at the point where a run has ended by itself.
#[derive(Debug, Clone, Default)]
pub(super) struct Outcome {
    pub(super) verdict: Option<Verdict>,
    pub(super) curvature_certified: bool,
    /// Empty if it was not measured.
    pub(super) accuracy: Vec<f64>,
    pub(super) undetermined: Vec<usize>,
    pub(super) analysis: Analysis,
}

/// The outcome of a run. It prints as a short summary.
///
/// A run that was cut short reports the best point it has seen: the feasible one of least cost, or else the one of
/// least violation.
///
/// With the feature `serde` it can be saved and read again. An infinite accuracy is saved as none, since JSON has no infinity.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Report<P> {
    #[cfg(feature = "serde")]
    pub(super) version: crate::version::Version<1>,
    pub(super) x: P,
    pub(super) cost: f64,
    pub(super) gradient_norm: f64,
    pub(super) violation: f64,
    pub(super) multipliers: Vec<f64>,
    pub(super) active_bounds: Vec<Active>,
    pub(super) active_constraints: Vec<Active>,
    pub(super) violated: Vec<usize>,
    pub(super) verdict: Verdict,
    pub(super) exhausted: Option<Budget>,
    pub(super) curvature_certified: bool,
    pub(super) noise: f64,
    #[cfg_attr(feature = "serde", serde(with = "infinite_as_none"))]
    pub(super) accuracy: Vec<f64>,
    pub(super) undetermined: Vec<usize>,
    pub(super) analysis: Analysis,
    #[cfg_attr(feature = "serde", serde(rename = "counts"))]
    pub(super) tally: Tally,
}

#[cfg(feature = "serde")]
mod infinite_as_none {
    use serde::{Deserialize, Deserializer, Serializer};

    pub(super) fn serialize<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(values.iter().map(|value| value.is_finite().then_some(value)))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
        let values = Vec::<Option<f64>>::deserialize(deserializer)?;
        Ok(values.into_iter().map(|value| value.unwrap_or(f64::INFINITY)).collect())
    }
}

impl<P> Report<P> {
    /// The point.
    pub fn x(&self) -> &P {
        &self.x
    }

    /// The point, by value.
    pub fn into_x(self) -> P {
        self.x
    }

    /// The cost at the point.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The largest entry of the gradient; with bounds or constraints, of the Lagrangian's.
    pub fn gradient_norm(&self) -> f64 {
        self.gradient_norm
    }

    /// The most by which a constraint is beyond its limits.
    pub fn violation(&self) -> f64 {
        self.violation
    }

    /// The multipliers `y` of the Lagrangian `f + y'c + z'x`, so that `∇f + J'y + z = 0` at a solution.
    ///
    /// An inequality's is positive at its upper limit, negative at its lower one, and else zero. Those of the bounds,
    /// `z`, are in [`active_bounds`](Self::active_bounds).
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    /// The variables that are exactly on a bound, in order.
    ///
    /// Without a gradient, the multiplier of a variable with equal bounds is given as zero: no difference fits.
    pub fn active_bounds(&self) -> &[Active] {
        &self.active_bounds
    }

    /// The constraints that are at a limit or have a multiplier, equalities included, in order. None of them is violated.
    pub fn active_constraints(&self) -> &[Active] {
        &self.active_constraints
    }

    /// The constraints that are not met, counted from 0. After [`Verdict::Infeasible`], these are the ones in conflict.
    pub fn violated(&self) -> &[usize] {
        &self.violated
    }

    /// Why the run ended.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// Whether the verdict is [`Verdict::Converged`].
    pub fn converged(&self) -> bool {
        self.verdict == Verdict::Converged
    }

    /// Which budget ran out, if one did.
    pub fn exhausted(&self) -> Option<Budget> {
        self.exhausted
    }

    /// An estimate of how far each variable is from the minimizer, in its own units.
    ///
    /// It is infinite for a variable that is [`undetermined`](Self::undetermined), and for all if the run ended before it
    /// was measured: without a minimizer, or on a gradient tolerance.
    pub fn accuracy(&self) -> &[f64] {
        &self.accuracy
    }

    /// The variables that the cost does not determine, counted from 0: they have no effect here, or others can make up
    /// for them. With more than 100 free variables, only those without an effect are found.
    pub fn undetermined(&self) -> &[usize] {
        &self.undetermined
    }

    /// The covariance, if the run has ended at a minimizer and it was asked for, as it is for a fit of moderate size.
    pub fn covariance(&self) -> Option<&Covariance> {
        self.analysis.covariance.as_ref()
    }

    pub(crate) fn take_fit(&mut self) -> Option<FitAnalysis> {
        self.analysis.fit.take()
    }

    /// The standard deviation of the cost at the point: as measured or stated, and at least its rounding.
    pub fn noise(&self) -> f64 {
        self.noise
    }

    /// Whether the Hessian at the point was shown to have no negative curvature beyond its own error.
    ///
    /// A converged run can lack this: its search of 300 Lanczos steps ended undecided, or the cost did not bear out the
    /// curvature that was found.
    pub fn curvature_certified(&self) -> bool {
        self.curvature_certified
    }

    /// The steps tried.
    pub fn iterations(&self) -> u64 {
        self.tally.iterations
    }

    /// The steps that were not taken.
    pub fn rejections(&self) -> u64 {
        self.tally.rejections
    }

    /// How often the subproblem solver's step was unusable, and the Cauchy point took its place.
    pub fn fallbacks(&self) -> u64 {
        self.tally.fallbacks
    }

    /// The calls of the user's functions.
    pub fn evaluations(&self) -> Evaluations {
        self.tally.evaluations
    }

    /// The work of the subproblem solver, and of the tests for convergence.
    pub fn work(&self) -> Work {
        self.tally.work
    }
}

/// A line with the first few of these items, if there are any.
fn list(f: &mut Formatter<'_>, title: &str, kind: &str, items: impl Iterator<Item: Display> + Clone) -> fmt::Result {
    let first: Vec<String> = items.clone().take(10).map(|item| item.to_string()).collect();
    match items.count() {
        0 => Ok(()),
        count => writeln!(f, "{title:15}{count} of the {kind}, from 0: [{}]", first.join(", ")),
    }
}

impl<P: Vector> Display for Report<P> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "verdict        {}. {}", self.verdict, self.verdict.advice())?;
        writeln!(f, "x              {}", Abridged(&self.x.entries().collect::<Vec<_>>()))?;
        if let Some(worst) = self.accuracy.iter().copied().filter(|error| error.is_finite()).reduce(f64::max) {
            writeln!(
                f,
                "accuracy       {worst:.1e} in the least certain variable, with noise of {:.1e} in the cost",
                self.noise
            )?;
        }
        list(f, "undetermined", "variables", self.undetermined.iter())?;
        if let Some(budget) = self.exhausted {
            writeln!(f, "ran out of     {budget}")?;
        }
        writeln!(f, "cost           {:?}", self.cost)?;
        writeln!(f, "gradient norm  {:.2e}", self.gradient_norm)?;
        if !self.multipliers.is_empty() {
            writeln!(f, "violation      {:.2e}", self.violation)?;
            writeln!(f, "multipliers    {}", Abridged(&self.multipliers))?;
        }
        list(f, "on bounds", "variables", self.active_bounds.iter())?;
        list(f, "active", "inequalities", self.active_constraints.iter().filter(|active| active.side != Side::Both))?;
        list(f, "violated", "constraints", self.violated.iter())?;
        if self.converged() && !self.curvature_certified {
            writeln!(f, "curvature      nothing that lowers the cost was found, but there is no certificate")?;
        }
        write!(f, "iterations     {} ({} rejected", self.tally.iterations, self.tally.rejections)?;
        if self.tally.fallbacks > 0 {
            write!(f, "; {} times the Cauchy point replaced an unusable step", self.tally.fallbacks)?;
        }
        writeln!(f, ")\nevaluations    {}", self.tally.evaluations)?;
        write!(f, "inner work     {}", self.tally.work)
    }
}
