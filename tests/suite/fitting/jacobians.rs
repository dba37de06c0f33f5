//! Every form of the Jacobian gives the same fit.

use allocation_counter::measure;
use trustopt::argmin::core::{Error, Executor, Jacobian, Operator};
use trustopt::method::ScaledTrustRegion;
use trustopt::model::{Constrained, LinearConstraints, SumOfSquares};
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::{ErrorStatus, Fit, LeastSquares, Loss, Misfit, curve_fit, least_squares};

use super::{Linear, assert_close, diagonal_roots, errors};

/// A curve through noisy readings of its own exponential, with smooth differences.
#[derive(Clone, Copy)]
struct Chain {
    n: usize,
    noise: f64,
}

impl Chain {
    fn residuals(self, x: &[f64]) -> Vec<f64> {
        let reading = |i: usize| 2.0 + (i as f64 / 10.0).sin() + self.noise * (2.4 * (i * i) as f64).sin();
        let readings = (0..self.n).map(|i| x[i].exp() - reading(i));
        readings.chain(x.windows(2).map(|pair| 3.0 * (pair[1] - pair[0]))).collect()
    }

    fn jacobian(self, x: &[f64]) -> CsMat<f64> {
        let mut entries = TriMat::new((2 * self.n - 1, self.n));
        (0..self.n).for_each(|i| entries.add_triplet(i, i, x[i].exp()));
        for i in 1..self.n {
            entries.add_triplet(self.n + i - 1, i - 1, -3.0);
            entries.add_triplet(self.n + i - 1, i, 3.0);
        }
        entries.to_csr()
    }

    fn dense(self, x: &[f64]) -> DMatrix<f64> {
        let mut dense = DMatrix::zeros(2 * self.n - 1, self.n);
        self.jacobian(x).iter().for_each(|(value, place)| dense[place] = *value);
        dense
    }

    fn posed(self, form: &str) -> LeastSquares<'static, Vec<f64>> {
        let problem = least_squares(move |x| self.residuals(x), vec![0.0; self.n]);
        let product = |matrix: CsMat<f64>, v: &[f64], out: &mut [f64]| {
            out.fill(0.0);
            matrix.iter().for_each(|(value, (i, j))| out[i] += value * v[j]);
        };
        match form {
            "dense" => problem.jacobian(move |x| self.dense(x)),
            "sparse" => problem.jacobian(move |x| self.jacobian(x)),
            "pattern" => problem.with_jacobian_pattern(&self.jacobian(&vec![0.0; self.n])),
            "products" => problem.jacobian_products(
                move |x, v, out| product(self.jacobian(x), v, out),
                move |x, u, out| product(self.jacobian(x).transpose_into(), u, out),
            ),
            _ => problem,
        }
    }
}

#[test]
fn all_forms_agree_with_the_normal_equations() {
    let all = ["dense", "sparse", "pattern", "products", "differences"];
    for (n, forms) in [(12, &all[..]), (102, &all[..4]), (402, &all[1..4])] {
        for (noise, form) in [0.1, 4.0].into_iter().flat_map(|noise| forms.iter().map(move |form| (noise, form))) {
            let (chain, chosen) = (Chain { n, noise }, [0, 7, n - 1]);
            let deviations: Vec<f64> = (0..2 * n - 1).map(|i| 1.0 + (i % 3) as f64).collect();
            let problem = chain.posed(form).with_standard_deviations(deviations.clone()).with_covariance_of(chosen);
            let fit = problem.run().unwrap();
            assert!(fit.converged() && fit.report().iterations() < 40, "{n} {noise} {form}: {fit}");
            let jacobian = chain.dense(fit.x()).map_with_location(|i, _, entry| entry / deviations[i]);
            assert!(jacobian.tr_mul(&DVector::from_column_slice(fit.residuals())).amax() < 1e-6, "{n} {noise} {form}");
            let (gram, covariance) = (jacobian.transpose() * &jacobian, fit.covariance().unwrap());
            let axes = DMatrix::identity(n, n).select_columns(&chosen);
            let expected = gram.cholesky().unwrap().solve(&axes).select_rows(&chosen);
            assert!((covariance.matrix().unwrap() - &expected).norm() < 1e-7 * expected.norm(), "{n} {noise} {form}");
            assert_eq!((covariance.status(1), fit.degrees_of_freedom()), (ErrorStatus::NotComputed, n - 1));
        }
    }
}

#[test]
fn a_robust_loss_is_the_same_in_all_forms() {
    let chain = Chain { n: 102, noise: 1.0 };
    let run = |form| chain.posed(form).with_loss(Loss::SoftL1(0.2)).run().unwrap();
    let dense = run("dense");
    for fit in ["sparse", "pattern", "products"].map(run) {
        assert!(fit.converged() && fit.report().iterations() < 60, "{fit}");
        assert!(fit.x().iter().zip(dense.x()).all(|(x, y)| (x - y).abs() < 1e-6));
        assert_close(errors(&fit), &errors(&dense), 1e-5);
    }
}

#[test]
fn a_pattern_keeps_the_calls_few() {
    let fit = Chain { n: 3000, noise: 0.1 }.posed("pattern").run().unwrap();
    assert!(fit.converged() && fit.report().evaluations().costs < 300, "{fit}");
    assert!(fit.covariance().is_none() && fit.rank().is_none());
}

#[test]
fn a_large_fit_names_what_it_does_not_determine() {
    // Differences alone leave the level of the first half open. The second half is tied to zero.
    let (n, half) = (600, 300);
    let mut entries = TriMat::new((n, n));
    for i in (1..n).filter(|&i| i != half) {
        entries.add_triplet(i, i, 1.0);
        entries.add_triplet(i, i - 1, -1.0);
    }
    entries.add_triplet(half, half, 1.0);
    let matrix: CsMat<f64> = entries.to_csr();
    let residuals = |x: &[f64]| matrix.outer_iterator().map(|row| row.dot_dense(x) - 0.5).collect::<Vec<_>>();
    let problem = least_squares(residuals, vec![0.0; n]).jacobian(|_| matrix.clone()).with_scaled_errors(false);
    let fit = problem.with_covariance_of([5, half + 24]).run().unwrap();
    let covariance = fit.covariance().unwrap_or_else(|| panic!("{fit}"));
    assert_eq!(covariance.status(5), ErrorStatus::Undetermined);
    assert_close(covariance.standard_error(half + 24), &[5.0], 1e-7);
}

#[test]
fn a_full_row_does_not_fill_the_memory() {
    let n = 4000;
    let mut entries = TriMat::new((n + 1, n));
    (0..n).for_each(|j| [j, n].into_iter().for_each(|i| entries.add_triplet(i, j, 1.0)));
    let matrix: CsMat<f64> = entries.to_csr();
    let residuals = |x: &[f64]| matrix.outer_iterator().map(|row| row.dot_dense(x) - 1.0).collect::<Vec<_>>();
    let counts = measure(|| {
        let fit = least_squares(residuals, vec![0.0; n]).jacobian(|_| matrix.clone()).run().unwrap();
        assert_close([fit.x()[17]], &[2.0 / (n as f64 + 1.0)], 1e-7);
    });
    assert!(counts.bytes_max < 2000 * n as u64, "{}", counts.bytes_max);
}

#[test]
fn memory_grows_with_the_jacobian() {
    for m in [3_000_u32, 30_000] {
        let times: Vec<f64> = (0..m).map(|i| f64::from(i) / f64::from(m)).collect();
        let data: Vec<f64> = times.iter().map(|t| 3.0 * (-2.0 * t).exp() + 0.01 * (1e5 * t).sin()).collect();
        let counts = measure(|| {
            let fit = curve_fit(|t, p| p[0] * (-p[1] * t).exp() + p[2], &times, &data, [1.0; 3]).run().unwrap();
            assert!(fit.converged() && errors(&fit).iter().all(|error| *error < 0.01), "{fit}");
        });
        assert!(counts.bytes_max < 12 * 8 * 3 * u64::from(m), "{m}: {}", counts.bytes_max);
    }
}

#[cfg(feature = "autodiff")]
#[test]
fn dual_numbers_give_the_exact_fit() {
    use trustopt::model::DifferentiableResiduals;
    use trustopt::num_dual::DualNum;

    struct Logarithms(Linear);

    impl DifferentiableResiduals for Logarithms {
        fn residuals<D: DualNum<f64> + Copy>(&self, x: &[D]) -> Vec<D> {
            let Linear { design, data } = &self.0;
            (0..data.len()).map(|i| (0..x.len()).map(|j| x[j].exp() * design[(i, j)]).sum::<D>() - data[i]).collect()
        }
    }

    let linear = Linear::random(8, 20, 3);
    let fit = trustopt::least_squares_autodiff(Logarithms(linear.clone()), [0.0; 3]).run().unwrap();
    assert_close(fit.x().map(f64::exp), &linear.solution().0, 1e-9);
    assert_close(errors(&fit).iter().zip(fit.x()).map(|(error, x)| error * x.exp()), &linear.standard_errors(), 1e-9);
}

impl Operator for Linear {
    type Param = DVector<f64>;
    type Output = DVector<f64>;

    fn apply(&self, x: &DVector<f64>) -> Result<DVector<f64>, Error> {
        Ok(self.residuals(x.as_slice()))
    }
}

impl Jacobian for Linear {
    type Param = DVector<f64>;
    type Jacobian = DMatrix<f64>;

    fn jacobian(&self, _: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        Ok(self.design.clone())
    }
}

#[test]
fn a_problem_for_argmins_gauss_newton_runs_unchanged() {
    let (linear, start) = (Linear::random(9, 15, 3), DVector::zeros(3));
    let executor = Executor::new(SumOfSquares(linear.clone()), ScaledTrustRegion::new());
    let result = executor.configure(|state| state.param(start.clone())).run().unwrap();
    let fit = Fit::try_from(result.solver().report(result.state()).unwrap()).unwrap();
    let (x, inverse, variance) = linear.solution();
    assert_close(fit.x().iter().copied(), &x, 1e-10);
    assert_close(errors(&fit), &diagonal_roots(&(inverse * variance)), 1e-10);

    let problem = Constrained(SumOfSquares(linear), LinearConstraints::new([[1.0; 3]], [8.0]).unwrap());
    let result = Executor::new(problem, ScaledTrustRegion::new()).configure(|state| state.param(start)).run().unwrap();
    let fit = Fit::try_from(result.solver().report(result.state()).unwrap()).unwrap();
    assert!((fit.x().sum() - 8.0).abs() < 1e-12 && fit.misfit() == Misfit::AboveZero && fit.rank() == Some(2));
}

#[test]
fn bounds_are_kept_in_all_forms() {
    for n in [20, 402] {
        let chain = Chain { n, noise: 0.5 };
        let run = |form| chain.posed(form).bounds(0.3, 0.9).with_covariance_of(0..12).run().unwrap();
        let fits = ["sparse", "pattern", "products"].map(run);
        let held: Vec<usize> = fits[0].report().active_bounds().iter().map(|active| active.index).collect();
        let free = chain.dense(fits[0].x()).remove_columns_at(&held);
        let first = (free.transpose() * &free)
            .cholesky()
            .unwrap()
            .solve(&DVector::from_fn(n - held.len(), |j, _| f64::from(j == 0)))[0];
        for fit in &fits {
            let covariance = fit.covariance().unwrap_or_else(|| panic!("{fit}"));
            assert!(fit.x().iter().zip(fits[0].x()).all(|(x, y)| (x - y).abs() < 1e-6) && held[0] < 12 && held[0] > 0);
            assert_eq!(
                (covariance.status(held[0]), fit.degrees_of_freedom()),
                (ErrorStatus::OnBound, n - 1 + held.len())
            );
            assert_close(covariance.entry(0, 0), &[first * fit.sum_of_squares() / (n - 1 + held.len()) as f64], 1e-6);
        }
    }
}
