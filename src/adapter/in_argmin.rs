//! Our solvers as the subproblem of argmin's `TrustRegion`.

use std::sync::Arc;

use argmin::core::{IterState, KV, Problem, Solver, State, TerminationReason, TrustRegionRadius};
use argmin_math::{ArgminDot, ArgminL2Norm};

use crate::error::{Error, check_size};
use crate::linalg::vector::scale;
use crate::linalg::{MatrixFree, Operator};
use crate::model::evaluator::into_error;
use crate::model::source::{Fault, Symmetric};
use crate::model::{HessianValue, Vector};
use crate::subproblem::{Request, Subproblem, SubproblemSolver};

/// A [`SubproblemSolver`] for argmin's own `TrustRegion`.
///
/// That method has no test of convergence, so give it `max_iters`. It clones its subproblem solver in every iteration,
/// so no work is reused. A sparse or matrix-free Hessian needs [`SharedHessian`]. The manual's page on argmin has a
/// whole example.
///
/// ```
/// use trustopt::argmin::solver::trustregion::TrustRegion;
/// use trustopt::{adapter::InArgmin, subproblem::Gltr};
///
/// let solver: TrustRegion<_, f64> = TrustRegion::new(InArgmin::new(Gltr::new()));
/// ```
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct InArgmin<S> {
    #[cfg(feature = "serde")]
    version: crate::version::Version<1>,
    solver: S,
    radius: f64,
}

impl<S: SubproblemSolver> InArgmin<S> {
    /// Wraps the solver. It solves each subproblem to full accuracy, the hard case included.
    pub fn new(solver: S) -> Self {
        Self {
            #[cfg(feature = "serde")]
            version: crate::version::Version,
            solver,
            radius: 1.0,
        }
    }
}

impl<S> TrustRegionRadius<f64> for InArgmin<S> {
    fn set_radius(&mut self, radius: f64) {
        self.radius = radius;
    }
}

type HostState<P, G, H> = IterState<P, G, (), H, (), f64>;

impl<O, P, G, H, S> Solver<O, HostState<P, G, H>> for InArgmin<S>
where
    P: Vector + ArgminL2Norm<f64>,
    G: Vector,
    H: HessianValue,
    S: SubproblemSolver,
{
    fn name(&self) -> &str {
        self.solver.name()
    }

    /// The host passes its point in `param`, and reads the step back from there.
    fn next_iter(
        &mut self,
        _: &mut Problem<O>,
        mut state: HostState<P, G, H>,
    ) -> Result<(HostState<P, G, H>, Option<KV>), Fault> {
        let (Some(mut step), Some(gradient), Some(hessian)) =
            (state.take_param(), state.take_gradient(), state.take_hessian())
        else {
            return Err(Error::invalid(
                "state",
                "incomplete",
                "set its param, gradient and Hessian, as `TrustRegion` does",
            )
            .into());
        };
        let (gradient, hessian): (Vec<f64>, _) = (gradient.entries().collect(), SharedHessian::new(hessian)?);
        check_size("gradient", gradient.len(), step.entries().count())?;
        let mut x = vec![0.0; gradient.len()];
        // At a minimizer the host lets its radius fall to zero, and goes on.
        if self.radius >= f64::MIN_POSITIVE {
            let product = MatrixFree::new(x.len(), |v, out| hessian.0.apply(v, out));
            let operator = hessian.0.stored().map_or(&product as &dyn Operator, |stored| stored);
            let solution =
                self.solver.solve_with(&Subproblem::ball(operator, &gradient, self.radius), &Request::new())?;
            check_size("step", solution.x().len(), x.len())?;
            x.copy_from_slice(solution.x());
        }
        meet_radius(&mut x, &mut step, self.radius);
        Ok((state.param(step).terminate_with(TerminationReason::SolverConverged), None))
    }
}

/// Writes `x` to `step`, and if it is on the boundary, makes it so to the last place in the host's own norm. The host
/// grows its radius only if the two differ by at most an absolute 10ε.
fn meet_radius<P: Vector + ArgminL2Norm<f64>>(x: &mut [f64], step: &mut P, radius: f64) {
    step.set_entries(x);
    let largest = (0..x.len()).max_by(|&i, &j| x[i].abs().total_cmp(&x[j].abs()));
    let Some(largest) = largest.filter(|_| (step.l2_norm() / radius - 1.0).abs() <= 1e-6) else { return };
    scale(radius / step.l2_norm(), x);
    let (mut short, mut long) = (x[largest] * (1.0 - 1e-8), x[largest] * (1.0 + 1e-8));
    for _ in 0..64 {
        step.set_entries(x);
        match step.l2_norm() - radius {
            0.0 => break,
            excess if excess > 0.0 => long = x[largest],
            _ => short = x[largest],
        }
        x[largest] = short.midpoint(long);
    }
}

/// Any [`HessianValue`] in a form that argmin's `TrustRegion` can multiply and cheaply clone.
///
/// Return it from argmin's `Hessian` trait where the matrix is sparse or matrix-free.
///
/// ```
/// use trustopt::argmin::core::{Error, Hessian};
/// use trustopt::{adapter::SharedHessian, sprs::CsMat};
///
/// struct Bowl;
///
/// impl Hessian for Bowl {
///     type Param = Vec<f64>;
///     type Hessian = SharedHessian;
///
///     fn hessian(&self, x: &Vec<f64>) -> Result<SharedHessian, Error> {
///         Ok(SharedHessian::new(CsMat::<f64>::eye(x.len()))?)
///     }
/// }
/// ```
#[derive(Debug, Clone)]
pub struct SharedHessian(Arc<Symmetric>);

impl SharedHessian {
    /// Checks and wraps the matrix or product.
    pub fn new(hessian: impl HessianValue) -> Result<Self, Error> {
        let mut place = Symmetric::default();
        hessian.store(&mut place).map_err(|fault| into_error(fault).naming("hessian"))?;
        Ok(Self(Arc::new(place)))
    }
}

impl HessianValue for SharedHessian {
    fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
        *place = Arc::unwrap_or_clone(self.0);
        Ok(())
    }
}

impl<P: Vector> ArgminDot<P, P> for SharedHessian {
    fn dot(&self, vector: &P) -> P {
        let entries: Vec<f64> = vector.entries().collect();
        let (mut values, mut product) = (vec![0.0; entries.len()], vector.clone());
        self.0.apply(&entries, &mut values);
        product.set_entries(&values);
        product
    }
}
