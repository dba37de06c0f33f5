//! An argmin problem, run by argmin's `Executor` with an observer, and with our method as its solver.

use trustopt::argmin::core::observers::{Observe, ObserverMode};
use trustopt::argmin::core::{CostFunction, Error, Executor, Gradient, Hessian, KV, State};
use trustopt::method::ScaledTrustRegion;
use trustopt::nalgebra::{Matrix2, Vector2};
use trustopt::subproblem::MoreSorensen;

/// Himmelblau's function, which has four minimizers, all with the cost 0.
struct Himmelblau;

fn residuals(p: &Vector2<f64>) -> (f64, f64) {
    (p.x * p.x + p.y - 11.0, p.x + p.y * p.y - 7.0)
}

impl CostFunction for Himmelblau {
    type Param = Vector2<f64>;
    type Output = f64;

    fn cost(&self, p: &Vector2<f64>) -> Result<f64, Error> {
        let (a, b) = residuals(p);
        Ok(a * a + b * b)
    }
}

impl Gradient for Himmelblau {
    type Param = Vector2<f64>;
    type Gradient = Vector2<f64>;

    fn gradient(&self, p: &Vector2<f64>) -> Result<Vector2<f64>, Error> {
        let (a, b) = residuals(p);
        Ok(Vector2::new(4.0 * p.x * a + 2.0 * b, 2.0 * a + 4.0 * p.y * b))
    }
}

impl Hessian for Himmelblau {
    type Param = Vector2<f64>;
    type Hessian = Matrix2<f64>;

    fn hessian(&self, p: &Vector2<f64>) -> Result<Matrix2<f64>, Error> {
        let ((a, b), mixed) = (residuals(p), 4.0 * (p.x + p.y));
        Ok(Matrix2::new(4.0 * a + 8.0 * p.x * p.x + 2.0, mixed, mixed, 4.0 * b + 8.0 * p.y * p.y + 2.0))
    }
}

struct Printer;

impl<I: State<Float = f64>> Observe<I> for Printer {
    fn observe_iter(&mut self, state: &I, values: &KV) -> Result<(), Error> {
        let number = |key| values.get(key).and_then(|value| value.get_float()).unwrap_or(f64::NAN);
        let (iteration, cost) = (state.get_iter(), state.get_cost());
        println!("{iteration:>2}  cost {cost:9.2e}  radius {:9.2e}  ratio {:6.2}", number("radius"), number("ratio"));
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let solver = ScaledTrustRegion::new().with_solver(MoreSorensen::new());
    let result = Executor::new(Himmelblau, solver)
        .configure(|state| state.param(Vector2::zeros()))
        .add_observer(Printer, ObserverMode::Always)
        .run()?;
    let report = result.solver().report(result.state())?;
    println!("\n{report}");
    assert!(report.converged() && report.cost() < 1e-12);
    Ok(())
}
