//! The inverse Hessian of a likelihood.

use fastrand::Rng;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::{ErrorStatus, Minimize, minimize};

use super::{assert_close, diagonal_roots, normal};

/// A logistic or a Poisson regression.
struct Regression {
    design: DMatrix<f64>,
    counts: DVector<f64>,
    logistic: bool,
}

impl Regression {
    /// The covariates have these units, and are `offset` standard deviations from zero.
    fn random(rng: &mut Rng, m: usize, units: &[f64], offset: f64, logistic: bool) -> Self {
        let centred = DMatrix::from_fn(m, units.len(), |_, j| if j == 0 { 1.0 } else { normal(rng) });
        let design = centred.map_with_location(|_, j, entry| units[j] * if j == 0 { 1.0 } else { entry + offset });
        let mut draw = |predictor: f64| match logistic {
            true => f64::from(rng.f64() < 1.0 / (1.0 + (-predictor).exp())),
            false => {
                let mut time = 0.0;
                let arrivals = std::iter::repeat_with(|| -(1.0 - rng.f64()).ln());
                arrivals.take_while(|wait| (time += wait, time < predictor.exp()).1).count() as f64
            }
        };
        Self { counts: centred.column_sum().map(|sum| draw(0.4 * sum)), design, logistic }
    }

    /// The cumulant function at each predictor, or one of its first two derivatives.
    fn cumulants(&self, x: &[f64], order: usize) -> DVector<f64> {
        (&self.design * DVector::from_column_slice(x)).map(|eta| {
            let mean = 1.0 / (1.0 + (-eta).exp());
            if self.logistic { [eta.exp().ln_1p(), mean, mean * (1.0 - mean)][order] } else { eta.exp() }
        })
    }

    fn information(&self, x: &[f64]) -> DMatrix<f64> {
        let variances = self.cumulants(x, 2);
        self.design.tr_mul(&self.design.map_with_location(|i, _, entry| variances[i] * entry))
    }

    fn posed(&self, derivatives: usize) -> Minimize<'_, Vec<f64>> {
        let cost =
            |x: &[f64]| self.cumulants(x, 0).sum() - self.counts.dot(&(&self.design * DVector::from_column_slice(x)));
        let problem = minimize(cost, vec![0.0; self.design.ncols()]);
        let gradient = |x: &[f64]| self.design.tr_mul(&(self.cumulants(x, 1) - &self.counts));
        match derivatives {
            0 => problem,
            1 => problem.gradient(gradient),
            _ => problem.gradient(gradient).hessian(|x| self.information(x)),
        }
    }

    /// At the maximum, by Newton's method from a point near it.
    fn standard_errors(&self, near: &[f64]) -> Vec<f64> {
        let mut x = DVector::from_column_slice(near);
        for _ in 0..3 {
            let gradient = self.design.tr_mul(&(self.cumulants(x.as_slice(), 1) - &self.counts));
            x -= self.information(x.as_slice()).cholesky().unwrap().solve(&gradient);
        }
        diagonal_roots(&self.information(x.as_slice()).cholesky().unwrap().inverse())
    }
}

#[test]
fn regressions_have_their_closed_standard_errors() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let (m, spread, offset) =
            [(100, 0, 0.0), (2000, 0, 3.0), (300, 4, 0.0), (300, 1, 100.0)][seed as usize / 2 % 4];
        let units: Vec<f64> = (0..rng.usize(2..7)).map(|_| 10_f64.powi(rng.i32(-spread..=spread))).collect();
        let regression = Regression::random(rng, m, &units, offset, seed % 2 == 0);
        for (derivatives, tolerance) in [(0, 1e-5), (1, 1e-7), (2, 1e-7)] {
            let report = regression.posed(derivatives).with_covariance().run().unwrap();
            let covariance = report.covariance().unwrap_or_else(|| panic!("{seed} {derivatives}: {report}"));
            let errors = (0..units.len()).filter_map(|j| covariance.standard_error(j));
            assert_close(errors, &regression.standard_errors(report.x()), tolerance);
            assert_eq!(covariance.scale(), None);
        }
    }
}

#[test]
fn it_costs_nothing_unless_it_is_asked_for() {
    let regression = Regression::random(&mut Rng::with_seed(1), 50, &[1.0; 3], 0.0, true);
    let [plain, asked] =
        [regression.posed(0), regression.posed(0).with_covariance()].map(|problem| problem.run().unwrap());
    assert!(plain.covariance().is_none() && plain.x() == asked.x());
    assert!(plain.evaluations().costs < asked.evaluations().costs);
}

#[test]
fn a_minimizer_without_curvature_has_no_error() {
    let statuses = |cost: &dyn Fn(&[f64]) -> f64| {
        let report = minimize(cost, [0.5, 2.0, 1.0]).with_covariance().run().unwrap();
        let covariance = report.covariance().unwrap_or_else(|| panic!("{report}"));
        assert_close(covariance.standard_error(0), &[0.5], 1e-4);
        [1, 2].map(|j| covariance.status(j))
    };
    let first = |x: &[f64]| 3.0 + 2.0 * (x[0] - 1.0).powi(2);
    assert_eq!(statuses(&|x| first(x) + (x[1] * x[2] - 6.0).powi(2)), [ErrorStatus::Undetermined; 2]);
    assert_eq!(statuses(&|x| first(x) + (x[1] + 2.0 * x[2]).cosh()), [ErrorStatus::Undetermined; 2]);
    assert_eq!(
        statuses(&|x| first(x) + (x[1] - 3.0).powi(4) + x[2].cosh()),
        [ErrorStatus::Undetermined, ErrorStatus::Estimated]
    );
    assert_eq!(statuses(&|x| first(x) + x[1].cosh()), [ErrorStatus::Estimated, ErrorStatus::Undetermined]);
}

#[test]
fn probabilities_that_sum_to_one_have_the_multinomial_covariance() {
    let counts = [30.0, 50.0, 120.0];
    let cost = |p: &[f64]| -(0..3).map(|i| counts[i] * p[i].ln()).sum::<f64>();
    let shares = DVector::from_iterator(3, counts.map(|count| count / 200.0));
    let expected = (DMatrix::from_diagonal(&shares) - &shares * shares.transpose()) / 200.0;
    let report = minimize(cost, [0.3; 3]).subject_to_linear([[1.0; 3]], [1.0]).with_covariance().run().unwrap();
    assert!((report.covariance().unwrap().matrix().unwrap() - &expected).norm() < 1e-6 * expected.norm());

    // In the roots of the probabilities the constraint is curved, and its curvature counts.
    let squared = |q: &[f64]| q.iter().map(|q| q * q).collect::<Vec<_>>();
    let problem = minimize(|q| cost(&squared(q)), [0.5; 3]).subject_to(|q| [squared(q).iter().sum::<f64>() - 1.0]);
    let found = problem.with_covariance().run().unwrap().covariance().unwrap().matrix().unwrap();
    let found = found.map_with_location(|i, j, entry| 4.0 * (shares[i] * shares[j]).sqrt() * entry);
    assert!((found - &expected).norm() < 1e-5 * expected.norm());
}

#[test]
fn a_large_problem_gives_single_entries() {
    // A random walk from zero with unit steps, whose positions i and j have the covariance min(i, j) + 1.
    let n = 1500;
    let mut entries = TriMat::new((n, n));
    for i in 0..n {
        entries.add_triplet(i, i, if i + 1 < n { 2.0 } else { 1.0 });
        (i + 1..n)
            .take(1)
            .for_each(|j| [(i, j), (j, i)].into_iter().for_each(|(i, j)| entries.add_triplet(i, j, -1.0)));
    }
    let precision: CsMat<f64> = entries.to_csr();
    let times = |v: &[f64]| precision.outer_iterator().map(|row| row.dot_dense(v)).collect::<Vec<f64>>();
    let cost = |x: &[f64]| x.iter().zip(times(x)).map(|(x, product)| x * product / 2.0).sum::<f64>();
    let posed =
        || minimize(cost, vec![0.0; n]).gradient(times).with_gradient_tolerance(1e-9).with_covariance_of([99, 899]);
    let stored = || posed().hessian(|_| precision.clone());
    let by_products = posed().hessian_product(|_, v, out| out.copy_from_slice(&times(v)));
    for problem in [stored(), by_products, posed().with_hessian_pattern(&precision)] {
        let report = problem.run().unwrap();
        assert_close(
            report.covariance().unwrap().matrix().unwrap().iter().copied(),
            &[100.0, 100.0, 100.0, 900.0],
            1e-6,
        );
    }
    // Tied to zero at its end, it is a bridge.
    let end = CsMat::new((1, n), vec![0, 1], vec![n - 1], vec![1.0]);
    let report = stored().subject_to_linear(end, [0.0]).with_covariance_of([99, 899, n - 1]).run().unwrap();
    let covariance = report.covariance().unwrap();
    assert_close(covariance.entry(99, 899), &[100.0 * (1.0 - 900.0 / n as f64)], 1e-6);
    assert_eq!(covariance.status(n - 1), ErrorStatus::Fixed);
}

#[test]
fn a_bound_holds_its_variable_and_one_nearby_changes_nothing() {
    let cost = |x: &[f64]| x[0].exp() - 2.0 * x[0] + (x[0] - x[1]).powi(2) / 2.0 + (x[2] + x[1]).powi(2);
    // With x₂ = −x₁ the Hessian in the first two is [3, −1; −1, 1], and with x₂ = 0 its last entry is 3.
    let near = minimize(cost, [0.0; 3]).bounds(-1.0, 2_f64.ln() + 1e-3).with_covariance().run().unwrap();
    assert_close(near.covariance().unwrap().entry(0, 0), &[0.5], 1e-5);
    let held = minimize(cost, [1.0; 3]).bounds(0.0, 5.0).with_covariance().run().unwrap();
    let covariance = held.covariance().unwrap();
    assert_close(covariance.entry(0, 0), &[1.0 / (held.x()[0].exp() + 2.0 / 3.0)], 1e-5);
    assert_eq!(covariance.status(2), ErrorStatus::OnBound);
}
