//! Exact derivatives by dual numbers.

use trustopt::model::{Autodiff, Differentiable, check_derivatives};
use trustopt::num_dual::DualNum;
use trustopt::{Error, minimize_autodiff};

use crate::support::functions::{assert_reaches, exact_rosenbrock};

struct Rosenbrock;

impl Differentiable for Rosenbrock {
    fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
        (x[1] - x[0] * x[0]).powi(2) * 100.0 + (x[0] - 1.0).powi(2)
    }
}

/// Hock and Schittkowski's problem 7.
struct Hs7;

impl Differentiable for Hs7 {
    fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
        (x[0] * x[0] + 1.0).ln() - x[1]
    }

    fn constraints<D: DualNum<f64> + Copy>(&self, x: &[D]) -> Vec<D> {
        vec![(x[0] * x[0] + 1.0).powi(2) + x[1] * x[1] - 4.0]
    }
}

#[test]
fn dual_numbers_follow_the_path_of_the_written_derivatives() {
    let dual = minimize_autodiff(Rosenbrock, [-1.2, 1.0]).with_max_iters(8).run().unwrap();
    let written = exact_rosenbrock().with_max_iters(8).run().unwrap();
    assert!((0..2).all(|i| (dual.x()[i] - written.x()[i]).abs() < 1e-10), "{dual}\n{written}");
    assert_eq!(dual.evaluations(), written.evaluations());
}

#[test]
fn constraints_are_differentiated_too() {
    let report = minimize_autodiff(Hs7, [2.0, 2.0]).run().unwrap();
    assert_reaches(&report, &[0.0, 3f64.sqrt()], 1e-9);
    assert!((report.multipliers()[0] - 0.5 / 3f64.sqrt()).abs() < 1e-9 && report.evaluations().constraint_hessians > 0);
    let check = check_derivatives(&Autodiff(Hs7), &[0.7, -1.3]).unwrap();
    assert!(check.to_string().starts_with("gradient, jacobian, hessian, constraint_hessian: no wrong"), "{check}");

    let on_a_line = minimize_autodiff(Rosenbrock, [3.0, 0.0]).subject_to(|x| [x[0] - 2.0]).run().unwrap();
    assert_reaches(&on_a_line, &[2.0, 4.0], 1e-8);
}

#[test]
fn a_further_set_of_constraints_joins_the_function_s_own() {
    let report = minimize_autodiff(Hs7, [2.0, 2.0]).subject_to(|x| [x[0] - 0.5]).run().unwrap();
    assert!(report.converged() && report.multipliers().len() == 2, "{report}");
    assert!((report.x()[1] - (4.0 - 1.25_f64.powi(2)).sqrt()).abs() < 1e-9, "{report}");
}

#[test]
fn too_many_variables_are_refused() {
    let large = minimize_autodiff(Rosenbrock, vec![0.0; 2001]).run().unwrap_err();
    assert!(matches!(large.cause().downcast_ref(), Some(Error::TooLarge { limit: 2000, .. })));
}

/// Fits `a·tanh(bt)`, or a logistic curve, over times at which `exp(bt)` nears and passes the end of `f64`.
struct Saturating(bool);

impl Differentiable for Saturating {
    fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
        let curve = |a: D, b: D, t: f64| if self.0 { a * (b * t).tanh() } else { a / ((b * t).exp() + 1.0) };
        (0..=800)
            .map(|k| f64::from(k) / 2.0)
            .map(|t| (curve(x[0], x[1], t) - curve(3.0.into(), 2.0.into(), t)).powi(2))
            .sum()
    }
}

/// `|x|^power` beside a bowl.
struct Cusp(f64);

impl Differentiable for Cusp {
    fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
        x[0].abs().powf(self.0) + (x[0] + x[1] - 1.0).powi(2) + x[0] * x[0]
    }
}

#[test]
fn a_smooth_function_gets_its_derivatives_and_another_an_error_with_the_cause() {
    for tanh in [true, false] {
        assert_reaches(&minimize_autodiff(Saturating(tanh), [2.0, 0.5]).run().unwrap(), &[3.0, 2.0], 1e-8);
    }
    assert_reaches(&minimize_autodiff(Cusp(2.5), [0.0, 0.0]).run().unwrap(), &[0.0, 1.0], 1e-8);
    let failure = minimize_autodiff(Cusp(1.5), [0.0, 0.0]).run().unwrap_err().to_string();
    assert!(failure.contains("`hessian`") && failure.contains("power below 2"), "{failure}");
}
