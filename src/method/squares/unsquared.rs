//! Poses the subproblem of an ill-conditioned Jacobian so that no solver loses digits to its square.

use crate::error::{Error, check_size};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::graded::Spectrum;
use crate::linalg::vector::{all_finite, axpy, dot, norm, normalize};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix};
use crate::method::metric::square;
use crate::method::quadratic::Model;
use crate::subproblem::{Request, Solution, Subproblem, SubproblemSolver, Work};

/// A singular value or a slope within so many last places of what it is summed from is rounding.
const NULL_PLACES: f64 = 16.0;

/// A step from a sparse `J'J` has lost too many digits if its curvature is below this share of the diagonal's.
const FAINT: f64 = 1e-12;

/// It is then sought in a subspace of at most this size, until a further direction gains less than this share.
const DIRECTIONS: usize = 24;
const LEAST_GAIN: f64 = 1e-4;

/// The shares by which the diagonal is raised, in turn, until `J'J` has a factor.
const SHIFTS: [f64; 4] = [1e-15, 1e-13, 1e-10, 1e-4];

/// A direction of which less than this share is new is rounding.
const DEPENDENT: f64 = 1e-12;

/// Stands between the method and the plugged-in solver, and passes on any other problem as it is.
pub(in crate::method) struct Unsquared<'a> {
    solver: &'a mut dyn SubproblemSolver,
    model: Model<'a>,
}

/// A ball, with the norm of the residuals and the tolerance.
#[derive(Clone, Copy)]
struct Ball {
    radius: f64,
    residual: f64,
    tolerance: f64,
}

fn combination(basis: &[Vec<f64>], coordinates: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; basis[0].len()];
    basis.iter().zip(coordinates).for_each(|(vector, &entry)| axpy(entry, vector, &mut sum));
    sum
}

impl<'a> Unsquared<'a> {
    pub(in crate::method) fn new(solver: &'a mut dyn SubproblemSolver, model: Model<'a>) -> Self {
        Self { solver, model }
    }

    /// Hands the ball over in the Hessian's eigenvectors, where that is diagonal. The directions that the residuals do
    /// not depend on are left out, so that the step is the shortest.
    fn diagonalized(
        &mut self,
        hessian: &dyn Operator,
        gradient: &[f64],
        ball: Ball,
        work: &mut Work,
    ) -> Result<Vec<f64>, Error> {
        let (spectrum, n) = (Spectrum::new(hessian)?, gradient.len());
        let (mut kept, mut curvatures, mut slopes) = (Vec::new(), Vec::new(), Vec::new());
        for (k, (&curvature, magnitude)) in spectrum.values.iter().zip(&spectrum.magnitudes).enumerate() {
            let (slope, rounding) = (dot(spectrum.vector(k), gradient), NULL_PLACES * f64::EPSILON * magnitude);
            if curvature.abs().sqrt() > rounding || slope.abs() > rounding * ball.residual {
                kept.push(k);
                curvatures.push(curvature);
                slopes.push(slope);
            }
        }
        *work += Work { products: 2 * n as u64, factorizations: 1, iterations: 0 };
        let mut step = vec![0.0; n];
        if !kept.is_empty() {
            // What the caller's request has lent belongs to the variables as they were.
            let request = Request::new().with_certificate(false).with_tolerance(ball.tolerance);
            let request = request.with_deadline(self.model.context.evaluator.deadline());
            let diagonal = SymmetricMatrix::from_operator(&SymmetricMatrix::from_diagonal(&curvatures)?)?;
            let found = self.solver.solve_with(&Subproblem::ball(&diagonal, &slopes, ball.radius), &request)?;
            check_size("step", found.x().len(), kept.len())?;
            kept.iter().zip(found.x()).for_each(|(&k, &entry)| axpy(entry, spectrum.vector(k), &mut step));
            *work += found.work();
        }
        Ok(step)
    }

    /// The subproblem's Hessian times `v`, by way of the Jacobian.
    fn product(model: Model<'_>, v: &[f64]) -> Vec<f64> {
        let mut step = Vec::new();
        model.lift(v, &mut step);
        let mut product = model.hessian_product(&step);
        model.quadratic.project(&mut product);
        product
    }

    /// Improves on the step from a sparse square by Davidson's method. The square's factor only proposes directions, and
    /// is wrong only along the few faint ones, so each of those takes about one more.
    fn refined(
        &mut self,
        (matrix, gradient): (&SymmetricMatrix, &[f64]),
        mut step: Vec<f64>,
        ball: Ball,
        work: &mut Work,
    ) -> Result<Vec<f64>, Error> {
        let (model, terms, mut factor) = (self.model, [(1.0, matrix)], Cholesky::default());
        let (mut basis, mut next, mut value) = (Vec::<Vec<f64>>::new(), step.clone(), 0.0);
        for round in 0..DIRECTIONS {
            normalize(&mut next);
            basis.iter().chain(&basis).for_each(|earlier| axpy(-dot(earlier, &next), earlier, &mut next));
            if !all_finite(&next) || normalize(&mut next) <= DEPENDENT {
                break;
            }
            basis.push(next);
            let along = |v: &[f64]| basis.iter().map(|vector| dot(vector, v)).collect::<Vec<_>>();
            let projected = MatrixFree::new(basis.len(), |v, out| {
                out.copy_from_slice(&along(&Self::product(model, &combination(&basis, v))));
            });
            step = combination(&basis, &self.diagonalized(&projected, &along(gradient), ball, work)?);
            next = Self::product(model, &step);
            let last = std::mem::replace(&mut value, dot(&step, gradient) + dot(&step, &next) / 2.0);
            if round > 1 && last - value <= LEAST_GAIN * value.abs() {
                break;
            }
            axpy(1.0, gradient, &mut next);
            let multiplier = (-dot(&step, &next) / dot(&step, &step)).max(0.0);
            axpy(multiplier, &step, &mut next);
            if round == 0 {
                work.factorizations += 1;
                let raised = |share: f64| {
                    move |entry: f64| if entry > 0.0 { entry * (1.0 + share) + multiplier } else { matrix.norm() }
                };
                if factor.analyze(&terms, false).is_err()
                    || !SHIFTS.iter().any(|&share| factor.factorize_with(&terms, raised(share)))
                {
                    break;
                }
            }
            factor.solve(&mut next);
        }
        Ok(step)
    }
}

impl SubproblemSolver for Unsquared<'_> {
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        let mut solution = Solution::default();
        self.solve_into(problem, request, &mut solution).map(|()| solution)
    }

    fn solve_into(
        &mut self,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        solution: &mut Solution,
    ) -> Result<(), Error> {
        let radius = problem.radius().filter(|_| problem.constraint_hessian().is_none());
        let Some((squares, radius)) = self.model.quadratic.hessian.squares.as_ref().zip(radius) else {
            return self.solver.solve_into(problem, request, solution);
        };
        let ball = || Ball { radius, residual: norm(&squares.linearized.residuals), tolerance: request.tolerance() };
        let mut work = Work::default();
        let step = if squares.gram.ill_conditioned {
            self.diagonalized(problem.hessian(), problem.gradient(), ball(), &mut work)?
        } else {
            self.solver.solve_into(problem, request, solution)?;
            let (x, sparse) = (solution.x(), problem.hessian().as_matrix().filter(|matrix| matrix.is_sparse()));
            let is_faint = |matrix: &&SymmetricMatrix| {
                let of_diagonal: f64 = x.iter().enumerate().map(|(j, x)| x * matrix.diagonal_entry(j) * x).sum();
                square(*matrix, x).abs() < FAINT * of_diagonal
            };
            let Some(matrix) = sparse.filter(|matrix| x.len() == matrix.dim()).filter(is_faint) else { return Ok(()) };
            work = solution.work();
            self.refined((matrix, problem.gradient()), x.to_vec(), ball(), &mut work)?
        };
        *solution = Solution::new(problem, step)?.with_work(work);
        Ok(())
    }
}
