//! Wang and Xia, "Closing the gap between necessary and sufficient conditions for local nonglobal minimizer of trust
//! region subproblem" (2020).

mod pencil;
mod secular;

use std::fmt::{self, Display, Formatter};

use crate::error::Error;
use crate::linalg::vector::{all_finite, ldexp, normalize, scale};
use crate::subproblem::frame::{ScaledProblem, Scaling, out_of_range};
use crate::subproblem::{Abridged, Request, Subproblem};

const NAME: &str = "local_minimizer";

/// Up to this size Algorithm 1 is the default.
const SMALL: usize = 100;

/// The one local minimizer that is not global, or the reason that there is none. It prints as a short report.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Local {
    /// It exists.
    Minimizer(LocalMinimizer),
    /// Every local minimizer is global.
    Absent(Absence),
}

/// A strict local minimizer that is not global. It lies on the boundary.
#[derive(Debug, Clone, PartialEq)]
pub struct LocalMinimizer {
    x: Vec<f64>,
    value: f64,
    multiplier: f64,
}

/// Why a trust region has no local nonglobal minimizer. Each holds up to rounding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Absence {
    /// The problem is convex.
    Convex,
    /// The lowest eigenvalue of `A` is not simple.
    RepeatedEigenvalue,
    /// The gradient has no part along the lowest eigenvector.
    OrthogonalGradient,
    /// No stationary point has its multiplier between the two lowest eigenvalues, negated.
    NoCandidate,
    /// The only candidate does not curve strictly upward along the boundary.
    NotStrict,
    /// The candidate is a local minimizer on the surface, but the objective falls toward the inside.
    FallsInward,
}

/// How [`local_minimizer_with`] searches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum LocalMethod {
    /// `Pencil` up to 100 variables. `MatrixFree` for more, and to confirm and explain that there is none.
    #[default]
    Auto,
    /// Algorithm 1 of Wang and Xia: all eigenvalues of a dense pencil of twice the size, for up to 2,000 variables.
    ///
    /// It can miss a minimizer whose multiplier is within about `10⁻⁶‖A‖` of another stationary point's.
    Pencil,
    /// The two lowest eigenpairs by Lanczos, then the secular equation between them by deflated conjugate gradients.
    MatrixFree,
}

/// A point on the unit sphere and its multiplier.
type Candidate = Result<(Vec<f64>, f64), Absence>;

/// Finds the local nonglobal minimizer over a ball, an ellipsoid or their surface. There is at most one.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Absence, Local, Subproblem, local_minimizer};
///
/// let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0])?;
/// let local = local_minimizer(&Subproblem::ball(&hessian, &[-4.0, 0.0], 1.0))?;
/// assert!((local.minimizer().unwrap().value() + 2.5).abs() < 1e-12);
/// let none = local_minimizer(&Subproblem::ball(&hessian, &[0.0, 9.0], 1.0))?;
/// assert_eq!(none, Local::Absent(Absence::OrthogonalGradient));
/// # Ok::<(), trustopt::Error>(())
/// ```
pub fn local_minimizer(problem: &Subproblem<'_>) -> Result<Local, Error> {
    local_minimizer_with(problem, LocalMethod::Auto)
}

/// As [`local_minimizer`], by the given method.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{LocalMethod, Subproblem, local_minimizer_with};
///
/// let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0])?;
/// let problem = Subproblem::sphere(&hessian, &[-4.0, 0.0], 1.0);
/// for method in [LocalMethod::Pencil, LocalMethod::MatrixFree] {
///     let local = local_minimizer_with(&problem, method)?;
///     assert!((local.minimizer().unwrap().multiplier() - 9.0).abs() < 1e-12);
/// }
/// # Ok::<(), trustopt::Error>(())
/// ```
pub fn local_minimizer_with(problem: &Subproblem<'_>, method: LocalMethod) -> Result<Local, Error> {
    Scaling::default().enter(problem, &Request::new(), |unit, exponents| {
        let radius = region_radius(unit)?;
        let (mut x, multiplier) = match candidate(unit, radius, method)? {
            Err(absence) => return Ok(Local::Absent(absence)),
            // The paper allows a zero multiplier in the ball, but there the objective falls along the radius.
            Ok((_, multiplier)) if !unit.is_sphere() && multiplier <= unit.rounding() * unit.hessian.norm => {
                return Ok(Local::Absent(Absence::FallsInward));
            }
            Ok(found) => found,
        };
        normalize(&mut x);
        scale(radius, &mut x);
        let value = ldexp(Subproblem::ball(&unit.hessian, unit.gradient, radius).value(&x)?, exponents.objective);
        unit.point_to_user(&mut x);
        if !(value.is_finite() && all_finite(&x)) {
            return Err(out_of_range(NAME));
        }
        Ok(Local::Minimizer(LocalMinimizer { x, value, multiplier: ldexp(multiplier, exponents.multiplier()) }))
    })
}

/// The radius, or the error that the problem is no trust region.
pub(super) fn region_radius(problem: &ScaledProblem<'_>) -> Result<f64, Error> {
    let remedy = "give a ball, an ellipsoid or their surface, with a metric that can be factorized";
    problem.radius.ok_or_else(|| Error::invalid("problem", "under a general constraint", remedy))
}

fn candidate(problem: &ScaledProblem<'_>, radius: f64, method: LocalMethod) -> Result<Candidate, Error> {
    let linear: Vec<f64> = problem.gradient.iter().map(|slope| slope / radius).collect();
    if method == LocalMethod::Pencil {
        return pencil::candidate(problem, &linear);
    }
    let small = method == LocalMethod::Auto && problem.dim() <= SMALL;
    match small.then(|| pencil::candidate(problem, &linear)) {
        Some(Ok(Ok(found))) if found.1 > 0.0 || problem.is_sphere() => Ok(Ok(found)),
        _ => secular::candidate(problem, &linear),
    }
}

impl Local {
    /// The minimizer, if there is one.
    pub fn minimizer(&self) -> Option<&LocalMinimizer> {
        match self {
            Self::Minimizer(minimizer) => Some(minimizer),
            Self::Absent(_) => None,
        }
    }
}

impl LocalMinimizer {
    /// The point.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// The objective at the point.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// λ, with which `A + λB` has one negative eigenvalue.
    pub fn multiplier(&self) -> f64 {
        self.multiplier
    }
}

impl Display for Absence {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Convex => "the problem is convex",
            Self::RepeatedEigenvalue => "the lowest eigenvalue is not simple",
            Self::OrthogonalGradient => "the gradient is orthogonal to the lowest eigenvector",
            Self::NoCandidate => "no stationary point has its multiplier between the two lowest eigenvalues, negated",
            Self::NotStrict => "the only candidate does not curve strictly upward along the boundary",
            Self::FallsInward => "the objective falls toward the inside from the only candidate",
        })
    }
}

impl Display for Local {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent(absence) => write!(f, "local        no local nonglobal minimizer: {absence}"),
            Self::Minimizer(LocalMinimizer { x, value, multiplier }) => {
                writeln!(f, "local        a local nonglobal minimizer")?;
                writeln!(f, "  value      {value:?}")?;
                writeln!(f, "  x          {}", Abridged(x))?;
                write!(f, "  multiplier {multiplier:?}")
            }
        }
    }
}
