//! The random families, checked against nalgebra's eigenvalues and not against any solver of ours.

use trustopt::compare::{Family, Instance};
use trustopt::linalg::Operator;
use trustopt::nalgebra::{DMatrix, DVector};

fn family(name: &str) -> Family {
    name.parse().unwrap()
}

fn dense(operator: &dyn Operator) -> DMatrix<f64> {
    operator.as_matrix().unwrap().to_dense()
}

/// The maximum of the dual, which is the optimum of a regular problem, and the eigenvalues of `A + λB` there.
fn dual_optimum(instance: &Instance) -> (f64, Vec<f64>) {
    let (problem, n) = (instance.subproblem(), instance.subproblem().dim());
    let (a, b) = (dense(problem.hessian()), problem.constraint_hessian().map_or(DMatrix::identity(n, n), dense));
    let linear = problem.constraint_gradient().map_or(DVector::zeros(n), DVector::from_column_slice);
    let slope = |multiplier: f64| DVector::from_column_slice(problem.gradient()) + &linear * multiplier;
    // Outside the definite interval, the concave least eigenvalue leads toward it.
    let dual = |multiplier: f64| {
        let lagrangian = &a + &b * multiplier;
        let value = lagrangian.clone().cholesky().map(|factor| {
            -slope(multiplier).dot(&factor.solve(&slope(multiplier))) / 2.0 - multiplier * problem.bounds().1
        });
        value.map_or_else(|| (0, lagrangian.symmetric_eigenvalues().min()), |value| (1, value))
    };
    let (mut low, mut high, mut best) = (0.0, 4.0, 0.0);
    for _ in 0..90 {
        let [left, right] = [0.382, 0.618].map(|share| low + share * (high - low));
        if dual(left) < dual(right) {
            low = left
        } else {
            high = right
        }
        best = [left, right].into_iter().fold(best, |best, next| if dual(next) > dual(best) { next } else { best });
    }
    let mut eigenvalues = (&a + &b * best).symmetric_eigenvalues().as_slice().to_vec();
    eigenvalues.sort_by(f64::total_cmp);
    (dual(best).1, eigenvalues)
}

#[test]
fn planted_optima_are_the_maximum_of_the_dual() {
    let planted = Family::all().filter(|family| !family.name().starts_with("rendl"));
    let settings = [(12, 1.0, 1.0), (16, 0.4, 100.0), (20, 1.0, 1e4), (24, 0.2, 10.0)];
    for (seed, (family, (n, density, condition))) in planted.flat_map(|it| settings.map(|set| (it, set))).enumerate() {
        let instance =
            family.with_dim(n).with_density(density).with_condition(condition).instance(seed as u64).unwrap();
        let (dual, planted) = (dual_optimum(&instance).0, instance.optimum().unwrap());
        assert!((dual / planted - 1.0).abs() < 1e-10, "{}: {dual} and {planted}", instance.name());
    }
}

#[test]
fn each_family_has_the_spectrum_of_its_name() {
    for (shape, seed) in ["ball", "ellipsoid", "indefinite"].into_iter().flat_map(|shape| [(shape, 0), (shape, 3)]) {
        for (case, least) in [("easy", 1e-2), ("near-hard", 1e-5), ("hard", 0.0)] {
            let instance =
                family(&format!("{shape}-{case}")).with_dim(20).with_condition(100.0).instance(seed).unwrap();
            let eigenvalues = dual_optimum(&instance).1;
            assert!((eigenvalues[0] - least).abs() <= 0.01 * least + 1e-10, "{}: {eigenvalues:?}", instance.name());
            assert!((eigenvalues[19] - 1.0).abs() < 1e-5);
            let lowest = instance.subproblem().constraint_hessian().map(|b| dense(b).symmetric_eigenvalues().min());
            let expected = (shape != "ball").then_some(shape == "ellipsoid");
            assert_eq!(lowest.map(|lowest| lowest > 0.0), expected, "{}", instance.name());
        }
    }
}

#[test]
fn the_hard_balls_of_rendl_and_wolkowicz_have_their_multiplicity() {
    for seed in 0..6 {
        let instance = family("rendl-wolkowicz-hard").with_dim(60).with_density(0.1).instance(seed).unwrap();
        let eigenvalues = dense(instance.subproblem().hessian()).symmetric_eigen();
        let gradient = DVector::from_column_slice(instance.subproblem().gradient());
        let lowest = (0..60).filter(|&i| eigenvalues.eigenvalues[i] < eigenvalues.eigenvalues.min() + 1e-9);
        let parts: Vec<f64> = lowest.map(|i| eigenvalues.eigenvectors.column(i).dot(&gradient)).collect();
        assert!(parts.len() == 1 + seed as usize && parts.iter().all(|part| part.abs() < 1e-9), "{seed}: {parts:?}");
    }
}

#[test]
fn a_seed_and_the_settings_fix_a_member() {
    let matrix = |density: f64, seed: u64| {
        let instance = family("ball-hard").with_dim(300).with_density(density).instance(seed).unwrap();
        instance.subproblem().hessian().as_matrix().unwrap().clone()
    };
    assert!(matrix(0.05, 1) == matrix(0.05, 1) && matrix(0.05, 1) != matrix(0.05, 2));
    assert!(matrix(0.05, 1).is_sparse() && !matrix(1.0, 1).is_sparse());
    assert!((4500..4800).contains(&matrix(0.05, 1).to_sparse().nnz()));
}

#[test]
fn wrong_settings_are_refused() {
    let usual = family("indefinite-hard");
    for (family, words) in [
        (usual.with_dim(3), "`dim` is 3"),
        (usual.with_dim(usize::MAX), "`dim`"),
        (usual.with_dim(100_000).with_density(0.5), "lower the density"),
        (usual.with_density(0.0), "`density` is 0"),
        (usual.with_density(f64::NAN), "`density` is NaN"),
        (usual.with_condition(0.5), "`condition` is 0.5"),
        (usual.with_condition(f64::NAN), "`condition` is NaN"),
    ] {
        assert!(family.instance(0).unwrap_err().to_string().contains(words), "{words}");
    }
    assert!("ball".parse::<Family>().unwrap_err().to_string().contains("ball-easy"));
}

#[test]
fn the_smallest_and_emptiest_members_are_made_or_refused() {
    for (family, seed) in Family::all().flat_map(|family| (0..8).map(move |seed| (family, seed))) {
        match family.with_dim(4).with_density([1e-300, 1.0][seed % 2]).instance(seed as u64) {
            Ok(instance) => assert!(instance.optimum().is_none_or(f64::is_finite)),
            Err(error) => assert!(family.name().starts_with("taati") && error.to_string().contains("another seed")),
        }
    }
}
