//! Both outer methods, on random problems of any scale.

use fastrand::Rng;
use trustopt::method::{Report, Scaling, Verdict};
use trustopt::model::HessianEstimate;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Builtin, SubproblemSolver};
use trustopt::{Failure, minimize};

use crate::support::assert_none;
use crate::support::posed::{product, sparse};
use crate::support::random::{rotation, vector};

/// `x'Ax/2 + a'x + ‖x‖⁴/4`, free or on the unit sphere, with a zero, singular, clustered or indefinite `A`.
struct Quartic {
    matrix: DMatrix<f64>,
    vector: DVector<f64>,
    start: DVector<f64>,
    on_sphere: bool,
}

impl Quartic {
    fn new(rng: &mut Rng, on_sphere: bool) -> Self {
        let (n, kind) = (rng.usize(1..=5), rng.u8(..5));
        let eigenvalues = vector(rng, n).map(|v| [0.0, v.max(0.0), -1.0 + 1e-12 * v, v.signum(), v][usize::from(kind)]);
        let turn = rotation(rng, n);
        let matrix = &turn * DMatrix::from_diagonal(&eigenvalues) * turn.transpose();
        let [vector, start] = [(); 2].map(|()| vector(rng, n) * [0.0, 1.0, 1.0, 5.0][rng.usize(..4)]);
        Self { matrix: (&matrix + matrix.transpose()) / 2.0, vector, start, on_sphere }
    }

    fn cost(&self, x: &DVector<f64>) -> f64 {
        (&self.matrix * x / 2.0 + &self.vector).dot(x) + x.norm_squared().powi(2) / 4.0
    }

    fn gradient(&self, x: &DVector<f64>) -> DVector<f64> {
        &self.matrix * x + &self.vector + x * x.norm_squared()
    }

    fn hessian(&self, x: &DVector<f64>) -> DMatrix<f64> {
        &self.matrix + self.identity() * x.norm_squared() + 2.0 * x * x.transpose()
    }

    fn identity(&self) -> DMatrix<f64> {
        DMatrix::identity(self.start.len(), self.start.len())
    }

    /// Whether the point is feasible and stationary, without negative curvature.
    fn is_minimizer(&self, x: &DVector<f64>) -> bool {
        let (mut gradient, mut hessian) = (self.gradient(x), self.hessian(x));
        if self.on_sphere {
            let tangent = self.identity() - x * x.transpose();
            hessian = &tangent * (hessian - self.identity() * gradient.dot(x)) * &tangent;
            gradient = tangent * gradient;
        }
        (!self.on_sphere || (x.norm() - 1.0).abs() < 1e-8)
            && gradient.norm() < 1e-4
            && hessian.symmetric_eigenvalues().min() > -1e-3
    }

    /// Runs it with the variables, the cost and the constraint multiplied by these factors.
    fn run(
        &self,
        [unit, value, level]: [f64; 3],
        source: u8,
        scaling: Scaling,
        solver: Builtin,
    ) -> Result<Report<DVector<f64>>, Failure<DVector<f64>>> {
        let hessian = |x: &DVector<f64>| self.hessian(&(x / unit)) * (value / unit / unit);
        let jacobian =
            |x: &DVector<f64>| DMatrix::from_row_slice(1, x.len(), x.as_slice()) / unit * (2.0 * level / unit);
        let mut problem = minimize(|x: &DVector<f64>| value * self.cost(&(x / unit)), &self.start * unit);
        if source < 6 {
            problem = problem.gradient(|x| self.gradient(&(x / unit)) * (value / unit));
        }
        problem = match source {
            0 => problem.hessian(hessian),
            1 => problem.hessian(|x| sparse(hessian(x))),
            2 => problem.hessian(|x| product(hessian(x))),
            3 => problem.with_hessian_estimate(HessianEstimate::Sr1),
            4 => problem.with_hessian_estimate(HessianEstimate::Bfgs),
            5 => problem.with_hessian_estimate(HessianEstimate::Products),
            _ => problem,
        };
        if self.on_sphere {
            problem = problem.subject_to(|x| [level * ((x / unit).norm_squared() - 1.0)]);
            problem = match source {
                0 | 2 => problem
                    .jacobian(jacobian)
                    .constraint_hessian(|_, y| self.identity() * (2.0 * y[0] * level / unit / unit)),
                1 | 3 => problem.jacobian(|x| sparse(jacobian(x))),
                4 | 5 => problem.jacobian(jacobian),
                _ => problem,
            };
        }
        problem.with_scaling(scaling).with_solver(solver).run()
    }
}

/// Each of the 700 runs must end at a minimizer, and say so.
fn survey(set_up: impl Fn(&mut Rng, &mut DVector<f64>) -> ([f64; 3], Scaling, Builtin)) {
    let fault = |seed: u64| {
        let rng = &mut Rng::with_seed(seed);
        let (mut quartic, source) = (Quartic::new(rng, seed % 2 == 1), (seed % 7) as u8);
        let (factors, scaling, solver) = set_up(rng, &mut quartic.start);
        let label = format!("seed {seed}, source {source}, {factors:?}, {}", solver.name());
        match quartic.run(factors, source, scaling, solver) {
            Ok(report) => {
                let (verdict, at_minimizer) = (report.verdict(), quartic.is_minimizer(&(report.x() / factors[0])));
                let claims = matches!(verdict, Verdict::Converged | Verdict::PrecisionLimit);
                let finite = (report.cost() + report.gradient_norm() + report.violation()).is_finite();
                (!(claims && at_minimizer && finite)).then(|| {
                    format!("{label}: {verdict} after {}, at a minimizer: {at_minimizer}", report.iterations())
                })
            }
            Err(failure) => Some(format!("{label}: {failure}")),
        }
    };
    assert_none((0..700).filter_map(fault).collect());
}

fn power(rng: &mut Rng, range: i32) -> f64 {
    10f64.powi([-range, range, rng.i32(-range..=range)][rng.usize(..3)])
}

#[test]
fn bfgs_recovers_from_a_start_without_a_gradient() {
    for seed in 0..600 {
        let quartic = Quartic::new(&mut Rng::with_seed(seed), true);
        let quartic = Quartic { vector: quartic.vector * 0.0, start: quartic.start * 0.0, ..quartic };
        let factors = [[1.0; 3], [1.0, 1e-150, 1.0], [1.0, 1e150, 1.0]][seed as usize % 3];
        let report = quartic.run(factors, 4, Scaling::Auto, Builtin::default()).unwrap();
        assert!(report.verdict() != Verdict::Stalled && quartic.is_minimizer(report.x()), "seed {seed}\n{report}");
    }
}

#[test]
fn every_solver_ends_at_a_minimizer() {
    survey(|rng, _| ([1.0; 3], Scaling::Auto, Builtin::all().nth(rng.usize(..Builtin::all().count())).unwrap()));
}

#[test]
fn the_scale_of_cost_and_constraint_does_not_matter() {
    survey(|rng, _| {
        let scaling = if rng.bool() { Scaling::Auto } else { Scaling::Adaptive };
        ([1.0, power(rng, 150), power(rng, 150)], scaling, Builtin::default())
    });
}

#[test]
fn with_typical_sizes_the_scale_of_the_variables_does_not_matter() {
    survey(|rng, start| {
        let unit = power(rng, 150);
        ([unit, 1.0, 1.0], Scaling::TypicalSizes(vec![unit; start.len()]), Builtin::default())
    });
}

#[test]
fn a_start_that_is_not_zero_shows_the_scale_of_the_variables() {
    survey(|rng, start| {
        *start = vector(rng, start.len());
        ([power(rng, 90), 1.0, 1.0], Scaling::Auto, Builtin::default())
    });
}
