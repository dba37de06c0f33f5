//! The answer to a subproblem, and what has been proved about it.

use std::fmt::{self, Display, Formatter};

use super::{Curve, Subproblem};
use crate::error::Error;

/// What is known about a [`Solution`]. Every status but `Approximate` has been checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Status {
    /// The point is a global minimizer, on the stated [`Grounds`]: its value is within a relative 10⁻⁸ of the lower
    /// bound, or 10⁻⁷ in a trust region.
    Optimal,
    /// The point has not been shown to be a global minimizer. From a built-in solver, it is feasible, up to the
    /// rounding of the constraint's terms.
    #[default]
    Approximate,
    /// The objective has no lower bound; [`Solution::curve`] shows it, and the point lies on that curve.
    Unbounded,
    /// No point is feasible; the point is one of least violation.
    Infeasible,
    /// The value is the infimum, which no feasible point reaches; the point minimizes the Lagrangian.
    Unattained,
}

/// Where the point lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Case {
    /// The constraint plays no part.
    Interior,
    /// On a bound.
    Boundary,
    /// On a bound with `A + λB` singular, so that the point needs a part along its null space.
    Hard,
    /// No point is strictly feasible. The feasible points form a flat, and no multiplier need exist.
    Degenerate,
    /// There is no minimizer, or the solver did not say.
    #[default]
    Unknown,
}

/// The evidence for `A + λB ⪰ 0`, which tells the global minimizer from other stationary points.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Grounds {
    /// There is none.
    #[default]
    None,
    /// A Cholesky factorization, in double-double arithmetic where `f64` cannot tell.
    Factorization,
    /// A Lanczos run from a random start.
    #[non_exhaustive]
    Lanczos {
        /// The length of the run.
        steps: usize,
        /// A bound on the chance that it missed a negative eigenvalue. Zero if it ended in an invariant subspace.
        failure_probability: f64,
    },
}

/// The work of one solve, or of many.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Work {
    /// Rounds of the solver's main loop.
    pub iterations: u64,
    /// Vectors multiplied by the objective's matrix, those for the checks included.
    pub products: u64,
    /// Factorizations and eigendecompositions of full size.
    pub factorizations: u64,
}

impl std::ops::AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.iterations = self.iterations.saturating_add(other.iterations);
        self.products = self.products.saturating_add(other.products);
        self.factorizations = self.factorizations.saturating_add(other.factorizations);
    }
}

/// A point, its status, and the evidence. It prints as a short report.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Solution {
    pub(super) x: Vec<f64>,
    pub(super) value: f64,
    pub(super) multiplier: Option<f64>,
    pub(super) status: Status,
    pub(super) lower_bound: Option<f64>,
    pub(super) case: Case,
    pub(super) grounds: Grounds,
    pub(super) curve: Option<Curve>,
    pub(super) work: Work,
    pub(super) solver: Option<&'static str>,
}

impl Solution {
    /// The answer of a solver of your own. It is [`Status::Approximate`]; [`certify`](super::certify) can prove more.
    pub fn new(problem: &Subproblem<'_>, x: Vec<f64>) -> Result<Self, Error> {
        Ok(Self { value: problem.value(&x)?, x, ..Self::default() })
    }

    /// Adds a multiplier. The status becomes `Approximate`, as it has not been checked.
    #[must_use]
    pub fn with_multiplier(self, multiplier: f64) -> Self {
        Self { x: self.x, value: self.value, work: self.work, multiplier: Some(multiplier), ..Self::default() }
    }

    /// Records the work done.
    #[must_use]
    pub fn with_work(self, work: Work) -> Self {
        Self { work, ..self }
    }

    /// The point.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// The objective at the point; for [`Status::Unattained`], the infimum.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// λ, where there is one.
    pub fn multiplier(&self) -> Option<f64> {
        self.multiplier
    }

    /// What has been shown.
    pub fn status(&self) -> Status {
        self.status
    }

    /// A value that no feasible point is below, however far away, where there are grounds for one.
    pub fn lower_bound(&self) -> Option<f64> {
        self.lower_bound
    }

    /// Which case held.
    pub fn case(&self) -> Case {
        self.case
    }

    /// The evidence for the status and the lower bound.
    pub fn grounds(&self) -> Grounds {
        self.grounds
    }

    /// For [`Status::Unbounded`], feasible points along which the objective falls without end.
    pub fn curve(&self) -> Option<&Curve> {
        self.curve.as_ref()
    }

    /// The work done.
    pub fn work(&self) -> Work {
        self.work
    }

    /// The built-in solver that found the point, which for `auto` is the one it chose.
    pub fn solver(&self) -> Option<&str> {
        self.solver
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Optimal => "optimal",
            Self::Approximate => "approximate",
            Self::Unbounded => "unbounded",
            Self::Infeasible => "infeasible",
            Self::Unattained => "unattained",
        })
    }
}

impl Display for Case {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Interior => "interior",
            Self::Boundary => "boundary",
            Self::Hard => "hard",
            Self::Degenerate => "degenerate",
            Self::Unknown => "unknown",
        })
    }
}

impl Display for Grounds {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("none"),
            Self::Factorization => f.write_str("factorization"),
            Self::Lanczos { steps, failure_probability } => {
                write!(f, "{steps} Lanczos steps from a random start, failure probability {failure_probability:.1e}")
            }
        }
    }
}

impl Display for Work {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "iterations {}, products {}, factorizations {}", self.iterations, self.products, self.factorizations)
    }
}

/// Prints the first entries of a vector, and how many there are if that is not all.
pub(crate) struct Abridged<'a>(pub(crate) &'a [f64]);

impl Display for Abridged<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 6;
        let digits = |x: &f64| format!("{:?}", format!("{x:.9e}").parse().unwrap_or(*x));
        let shown = self.0.iter().take(SHOWN).map(digits).collect::<Vec<_>>().join(", ");
        match self.0.len() {
            0..=SHOWN => write!(f, "[{shown}]"),
            len => write!(f, "[{shown}, ...] ({len} entries)"),
        }
    }
}

impl Display for Solution {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let meaning = match self.status {
            Status::Optimal => "a global minimizer",
            Status::Approximate => "not shown to be a global minimizer",
            Status::Unbounded => "the objective falls without end along a feasible curve through x",
            Status::Infeasible => "no point meets the constraint; x comes nearest",
            Status::Unattained => "feasible points come ever nearer to the value, but none has it",
        };
        writeln!(f, "status       {}: {meaning}", self.status)?;
        writeln!(f, "value        {:?}", self.value)?;
        if let Some(bound) = self.lower_bound {
            writeln!(f, "lower bound  {bound:?}")?;
        }
        writeln!(f, "x            {}", Abridged(&self.x))?;
        if let Some(curve) = &self.curve {
            writeln!(f, "direction    {}", Abridged(curve.direction()))?;
        }
        if let Some(multiplier) = self.multiplier {
            writeln!(f, "multiplier   {multiplier:?}")?;
        }
        if self.case != Case::Unknown {
            writeln!(f, "case         {}", self.case)?;
        }
        if self.curve.is_none() {
            writeln!(f, "grounds      {}", self.grounds)?;
        }
        if let Some(solver) = self.solver {
            writeln!(f, "solver       {solver}")?;
        }
        write!(f, "work         {}", self.work)
    }
}
