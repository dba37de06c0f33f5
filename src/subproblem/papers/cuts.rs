//! The global minimizer over a trust region cut by linear inequalities, after the introduction of Wang and Xia (2020).
//!
//! Take a minimizer with the most active cuts. On their face it minimizes locally, so it is one of the face's global
//! minimizers, or its one local nonglobal minimizer.

use nalgebra::{DMatrix, DVector};

use super::local::region_radius;
use super::reflector::Reflector;
use super::{LocalMethod, local_minimizer_with};
use crate::error::{Error, check_finite, check_size};
use crate::linalg::SymmetricMatrix;
use crate::linalg::eigen::Eigen;
use crate::linalg::vector::{all_finite, ldexp, normalize};
use crate::subproblem::frame::{ScaledProblem, Scaling, out_of_range};
use crate::subproblem::{Request, Spectral, Status, Subproblem, SubproblemSolver};

const NAME: &str = "minimize_with_cuts";

/// The most cuts that are taken. There may be a face for each subset.
const MAX_CUTS: usize = 16;

/// How far a point may be beyond a cut, relative to the radius.
const SLACK: f64 = 1e-12;

/// The inequality `normal'x ≤ bound`.
#[derive(Debug, Clone, Copy)]
pub struct Cut<'a> {
    normal: &'a [f64],
    bound: f64,
}

impl<'a> Cut<'a> {
    /// The inequality `normal'x ≤ bound`.
    pub fn new(normal: &'a [f64], bound: f64) -> Self {
        Self { normal, bound }
    }
}

/// A global minimizer over a trust region with cuts.
#[derive(Debug, Clone, PartialEq)]
pub struct CutMinimizer {
    x: Vec<f64>,
    value: f64,
}

impl CutMinimizer {
    /// The point.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// The objective at the point.
    pub fn value(&self) -> f64 {
        self.value
    }
}

/// Minimizes globally over a ball, an ellipsoid or their surface, cut by up to 16 linear inequalities. `None` if no
/// point is feasible.
///
/// It works on dense copies, of up to 2,000 variables. With `m` cuts it may visit `2^m` faces, at a few
/// eigendecompositions each, though it skips those that cannot hold a lower point.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Cut, Subproblem, minimize_with_cuts};
///
/// // The cut removes the global minimizer (1, 0), and leaves the local one.
/// let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0])?;
/// let problem = Subproblem::ball(&hessian, &[-4.0, 0.0], 1.0);
/// let best = minimize_with_cuts(&problem, &[Cut::new(&[1.0, 0.0], 0.25)])?.unwrap();
/// assert!((best.x()[0] + 1.0).abs() < 1e-12 && (best.value() + 2.5).abs() < 1e-12);
/// # Ok::<(), trustopt::Error>(())
/// ```
pub fn minimize_with_cuts(problem: &Subproblem<'_>, cuts: &[Cut<'_>]) -> Result<Option<CutMinimizer>, Error> {
    if cuts.len() > MAX_CUTS {
        let remedy = "the work doubles with each; leave out those that cannot be active";
        return Err(Error::TooLarge { what: "cuts", size: cuts.len(), limit: MAX_CUTS, remedy });
    }
    for cut in cuts {
        check_size("normal", cut.normal.len(), problem.dim())?;
        check_finite("normal", cut.normal)?;
        check_finite("bound", &[cut.bound])?;
    }
    Scaling::default().enter(problem, &Request::new(), |unit, exponents| {
        let (mut best, mut least) = (None, f64::INFINITY);
        Face::whole(unit, cuts)?.search(0, &mut least, &mut |x| best = Some(x))?;
        let Some(best) = best else { return Ok(None) };
        let (mut x, value): (Vec<f64>, _) = (best.data.into(), ldexp(least, exponents.objective));
        unit.point_to_user(&mut x);
        if !(value.is_finite() && all_finite(&x)) {
            return Err(out_of_range(NAME));
        }
        Ok(Some(CutMinimizer { x, value }))
    })
}

/// The problem where some cuts hold as equalities, in orthonormal coordinates about the face's centre.
struct Face {
    hessian: DMatrix<f64>,
    gradient: DVector<f64>,
    constant: f64,
    radius: f64,
    is_sphere: bool,
    /// Normals and bounds. The normals had length one on the whole region.
    cuts: Vec<(DVector<f64>, f64)>,
    /// The radius of the whole region.
    scale: f64,
}

impl Face {
    fn whole(problem: &ScaledProblem<'_>, cuts: &[Cut<'_>]) -> Result<Self, Error> {
        let (radius, n) = (region_radius(problem)?, problem.dim());
        problem.check_dense_limit()?;
        let mut to_user = DMatrix::identity(n, n);
        to_user.as_mut_slice().chunks_mut(n).for_each(|column| problem.point_to_user(column));
        let in_unit_variables = |cut: &Cut<'_>| {
            let mut normal = DVector::from_column_slice(cut.normal);
            let given = normalize(normal.as_mut_slice());
            let mut normal = to_user.tr_mul(&normal);
            let length = normalize(normal.as_mut_slice());
            // A zero normal leaves 0 ≤ bound.
            let bound = if given > 0.0 {
                cut.bound / given / length
            } else if cut.bound < 0.0 {
                -radius
            } else {
                radius
            };
            (normal, bound)
        };
        let (hessian, gradient) = (problem.hessian.to_dense(), DVector::from_column_slice(problem.gradient));
        problem.check_products()?;
        let (cuts, is_sphere) = (cuts.iter().map(in_unit_variables).collect(), problem.is_sphere());
        Ok(Self { hessian, gradient, constant: 0.0, radius, is_sphere, cuts, scale: radius })
    }

    fn value(&self, y: &DVector<f64>) -> f64 {
        self.constant + (&self.hessian * y / 2.0 + &self.gradient).dot(y)
    }

    /// Visits this face, and those that add cuts from `first` on. It calls `keep` with each point that lowers `least`.
    fn search(&self, first: usize, least: &mut f64, keep: &mut dyn FnMut(DVector<f64>)) -> Result<(), Error> {
        let Some(global) = self.global_minimizer()? else { return Ok(()) };
        let floor = self.value(&global);
        let mut offer = |y: DVector<f64>, least: &mut f64| {
            let feasible = self.cuts.iter().all(|(normal, bound)| normal.dot(&y) <= bound + SLACK * self.scale);
            if feasible && self.value(&y) < *least {
                *least = self.value(&y);
                keep(y);
            }
        };
        offer(global.clone(), least);
        if floor >= *least || global.is_empty() || self.radius == 0.0 {
            return Ok(());
        }
        // In the hard case with a simple eigenvalue, the mirror image is the other global minimizer. A larger set of
        // minimizers is connected, so if only part of it is feasible, it meets a smaller face.
        let lowest = Eigen::new(self.hessian.clone())?.vectors.column(0).into_owned();
        offer(&global - &lowest * (2.0 * lowest.dot(&global)), least);
        let local = self.with_problem(|problem| local_minimizer_with(problem, LocalMethod::MatrixFree))?;
        local.minimizer().inspect(|local| offer(DVector::from_column_slice(local.x()), least));

        for index in first..self.cuts.len() {
            if let Some((face, centre, basis)) = self.restricted(index) {
                face.search(index + 1, least, &mut |y| keep(&centre + basis.lift(&y)))?;
            }
        }
        Ok(())
    }

    fn with_problem<R>(&self, work: impl FnOnce(&Subproblem<'_>) -> Result<R, Error>) -> Result<R, Error> {
        let build = if self.is_sphere { Subproblem::sphere } else { Subproblem::ball };
        work(&build(&SymmetricMatrix::try_from(&self.hessian)?, self.gradient.as_slice(), self.radius))
    }

    /// Without regard to the cuts. `None` if the face is empty.
    fn global_minimizer(&self) -> Result<Option<DVector<f64>>, Error> {
        if self.gradient.is_empty() || self.radius == 0.0 {
            let on_surface = self.radius * self.radius <= SLACK * self.scale * self.scale;
            return Ok((on_surface || !self.is_sphere).then(|| DVector::zeros(self.gradient.len())));
        }
        let solution = self.with_problem(|problem| Spectral::new().solve(problem))?;
        match solution.status() {
            Status::Optimal => Ok(Some(DVector::from_column_slice(solution.x()))),
            _ => Err(Error::failed(NAME, "it could not certify the minimizer on a face; rescale the problem")),
        }
    }

    /// The face on which this cut is active too, with its centre and basis. `None` if the cut misses the region, or
    /// depends on those that are active already.
    fn restricted(&self, index: usize) -> Option<(Self, DVector<f64>, Reflector)> {
        let (normal, bound) = &self.cuts[index];
        let (length, distance) = (normal.norm(), bound.abs() / normal.norm());
        if length <= SLACK || distance > self.radius + SLACK * self.scale {
            return None;
        }
        let (centre, basis) = (normal * (bound / length / length), Reflector::new(normal));
        let face = Self {
            hessian: basis.restrict(&self.hessian),
            gradient: basis.project(&(&self.hessian * &centre + &self.gradient)),
            constant: self.value(&centre),
            radius: ((self.radius - distance).max(0.0) * (self.radius + distance)).sqrt(),
            cuts: self
                .cuts
                .iter()
                .map(|(normal, bound)| (basis.project(normal), bound - normal.dot(&centre)))
                .collect(),
            ..*self
        };
        Some((face, centre, basis))
    }
}
