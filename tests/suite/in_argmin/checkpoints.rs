//! Runs that are stopped, saved by argmin-checkpointing-file, and resumed.

use std::path::Path;

use argmin_checkpointing_file::{CheckpointingFrequency, FileCheckpoint};
use tempfile::TempDir;
use trustopt::argmin::core::observers::{Observe, ObserverMode};
use trustopt::argmin::core::{Error, Executor, KV, State};
use trustopt::linalg::SymmetricMatrix;
use trustopt::method::{Report, ScaledTrustRegion, Scaling};
use trustopt::model::{
    Bounded, Constrained, CostAndGradient, CostOnly, HessianEstimate, Limits, LinearConstraints, Objective,
    WithPreconditioner,
};
use trustopt::nalgebra::DMatrix;
use trustopt::subproblem::{Builtin, SubproblemSolver};

use crate::support::assert_none;
use crate::support::discretized::{Elastic, Linkage};
use crate::support::functions::assert_reaches;
use crate::support::posed::{Posed, posed, product, sparse, typed, whole};

type Method = ScaledTrustRegion<Builtin>;

fn method() -> Method {
    ScaledTrustRegion::new().with_solver(Builtin::default())
}

/// Breaks the run off once so many iterations have been saved.
struct PowerCut(u64);

impl<I: State> Observe<I> for PowerCut {
    fn observe_iter(&mut self, state: &I, _: &KV) -> Result<(), Error> {
        if state.get_iter() == self.0 { Err(Error::msg("power cut")) } else { Ok(()) }
    }
}

/// Runs with the checkpoint `run.arg`, and saves it just before the cut.
fn run_in(
    folder: &Path,
    problem: impl Objective<Vec<f64>>,
    method: Method,
    start: &[f64],
    cut: u64,
) -> Result<Report<Vec<f64>>, Error> {
    let result = Executor::new(problem, method)
        .configure(|state| state.param(start.to_vec()))
        .checkpointing(FileCheckpoint::new(folder.to_str().unwrap(), "run", CheckpointingFrequency::Every(cut)))
        .add_observer(PowerCut(cut), ObserverMode::Always)
        .run()?;
    Ok(result.solver().report(result.state())?)
}

fn saved(problem: impl Objective<Vec<f64>>, method: Method, start: &[f64], cut: u64) -> Vec<u8> {
    let folder = TempDir::new().unwrap();
    assert_eq!(run_in(folder.path(), problem, method, start, cut).unwrap_err().to_string(), "power cut");
    std::fs::read(folder.path().join("run.arg")).unwrap()
}

/// Everything but the problem comes from the file.
fn resume(problem: impl Objective<Vec<f64>>, file: &[u8]) -> Result<Report<Vec<f64>>, Error> {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("run.arg"), file).unwrap();
    run_in(folder.path(), problem, method(), &[], u64::MAX)
}

/// The cuts after which a run ends anywhere else than the unbroken one.
fn differences(label: &str, problem: impl Objective<Vec<f64>> + Clone, method: Method, start: &[f64]) -> Vec<String> {
    let essence = |report: &Report<Vec<f64>>| {
        let numbers = report.x().iter().chain(report.multipliers()).copied().chain([report.cost()]);
        let counts = (report.iterations(), report.rejections(), report.fallbacks());
        (numbers.map(f64::to_bits).collect::<Vec<_>>(), report.verdict(), report.curvature_certified(), counts)
    };
    let unbroken = run_in(TempDir::new().unwrap().path(), problem.clone(), method.clone(), start, u64::MAX).unwrap();
    let count = unbroken.iterations();
    assert!(count >= 2, "{label}");
    let cuts = (1..count).filter(|cut| cut % count.div_ceil(12) == 0 || cut + 3 >= count);
    let differs = |&cut: &u64| {
        let resumed = resume(problem.clone(), &saved(problem.clone(), method.clone(), start, cut)).unwrap();
        essence(&resumed) != essence(&unbroken)
    };
    let cuts: Vec<u64> = cuts.filter(differs).collect();
    if cuts.is_empty() { Vec::new() } else { vec![format!("{label}: {cuts:?} of {count}")] }
}

#[test]
fn every_solver_resumes_to_the_same_bits() {
    let mut faults = Vec::new();
    for solver in Builtin::all() {
        for name in ["rosenbrock", "saddle", "hs27"] {
            let method = method().with_solver(solver.clone());
            faults.extend(differences(&format!("{solver:?} {name}"), whole(name), method, &posed(name).start()));
        }
    }
    assert_none(faults);
}

/// `auto` learns what its solves cost, and the factorizations keep their analysis.
#[test]
fn large_sparse_runs_resume_to_the_same_bits() {
    let mut faults = Vec::new();
    for Linkage { cost, links, start, .. } in [Linkage::chain(200, 1.0), Linkage::rod(100, 1.0)] {
        faults.extend(differences("links", Constrained(cost, links), method(), &start));
    }
    let grid = (0..900_usize).flat_map(|i| [[i, i + 1], [i, i + 30]]).filter(|pair| pair[1] < 900);
    let solution: Vec<f64> = (0..900).map(|i| f64::from(i).sin()).collect();
    let membrane = Elastic::springs(grid, 1e-4, &solution);
    faults.extend(differences("membrane", membrane.clone(), method(), &[300.0; 900]));
    let halving = WithPreconditioner(membrane, |_: &Vec<f64>, v: &[f64], out: &mut [f64]| {
        out.iter_mut().zip(v).for_each(|(out, v)| *out = v / 2.0);
    });
    faults.extend(differences("preconditioned", halving, method().with_gradient_tolerance(1e-2), &[30.0; 900]));
    assert_none(faults);
}

#[test]
fn runs_with_bounds_and_inequalities_resume_to_the_same_bits() {
    let limits = || Limits::new([-3.0, -1.0, -2.5, 0.2], [0.5, 9.0, 9.0, 0.9]);
    let row = || LinearConstraints::between([[1.0, 1.0, 0.0, 1.0]], f64::NEG_INFINITY, 0.5).unwrap();
    let start = [-3.0, -1.0, -3.0, -1.0];
    let faults = [
        differences("bounds", Bounded(posed("wood"), limits()), method(), &start),
        differences("bounds, cost only", Bounded(CostOnly(posed("wood")), limits()), method(), &start),
        differences(
            "all kinds",
            Bounded(Constrained(whole("hs39"), row()), Limits::new(-2.0, 2.0)),
            method(),
            &[2.0; 4],
        ),
    ];
    assert_none(faults.concat());
    let file = saved(Bounded(posed("wood"), limits()), method(), &start, 1);
    let refusal = resume(Bounded(posed("wood"), Limits::new(20.0, 30.0)), &file).unwrap_err();
    assert!(refusal.to_string().starts_with("`bounds`"), "{refusal}");
}

#[test]
fn every_scaling_resumes_to_the_same_bits() {
    let matrix = |last: f64| {
        let matrix = DMatrix::from_fn(4, 4, |i, j| if i == j { [1.0, 2.0, 3.0, last][i] } else { 0.1 });
        Scaling::Matrix(SymmetricMatrix::try_from(&matrix).unwrap())
    };
    let mut faults = Vec::new();
    for scaling in [Scaling::Adaptive, Scaling::TypicalSizes(vec![0.5, 1.0, 2.0, 3.0]), matrix(4.0), matrix(-1.0)] {
        for name in ["wood", "powell-singular", "hs39"] {
            let method = method().with_scaling(scaling.clone());
            faults.extend(differences(&format!("{scaling:?} {name}"), whole(name), method, &posed(name).start()));
        }
    }
    faults.extend(differences("a long run", posed("rosenbrock"), method(), &[-300.0, 1.0]));
    assert_none(faults);
}

#[test]
fn every_source_of_derivatives_resumes_to_the_same_bits() {
    let mut faults = Vec::new();
    for estimate in
        [HessianEstimate::Differences, HessianEstimate::Products, HessianEstimate::Sr1, HessianEstimate::Bfgs]
    {
        let method = || method().with_hessian_estimate(estimate);
        for name in ["wood", "saddle", "hs79"] {
            let (problem, label) = (posed(name), format!("{estimate:?} {name}"));
            let start = problem.start();
            faults.extend(differences(
                &label,
                Constrained(CostAndGradient(problem.clone()), problem.clone()),
                method(),
                &start,
            ));
            faults.extend(differences(&label, Constrained(CostOnly(problem.clone()), problem), method(), &start));
        }
        let problem = posed("broyden-tridiagonal").problem.with_dim(160).unwrap();
        let (start, large) = (problem.start(), Posed { problem, ..posed("wood") });
        faults.extend(differences(&format!("{estimate:?}, large"), CostAndGradient(large), method(), &start));
    }
    assert_none(faults);
}

#[test]
fn every_form_of_matrix_resumes_to_the_same_bits() {
    let (wood, hs79) = (posed("wood").start(), typed("hs79", |x| x, sparse));
    let plane = LinearConstraints::new([[1.0, -2.0, 0.5, 0.0]], [3.0]).unwrap();
    let patterned = method().with_hessian_pattern(&posed("wood").problem.sparse_hessian(&wood));
    let faults = [
        differences("sparse", typed("wood", |x| x, sparse), method(), &wood),
        differences("product", typed("wood", |x| x, product), method(), &wood),
        differences("pattern", CostAndGradient(posed("wood")), patterned, &wood),
        differences("linear", Constrained(posed("wood"), plane), method(), &wood),
        differences("sparse Jacobian", Constrained(hs79.clone(), hs79.clone()), method(), &hs79.start()),
    ];
    assert_none(faults.concat());
}

/// Written by release 0.1.0 after three iterations on `hs79`, with SR1 updates, a matrix as the scaling, both patterns
/// and `minimax`, so that it holds every part of the format. Never write it again.
const VERSION_1: &[u8] = include_bytes!("../../data/checkpoints-v1/every-part.arg");

fn hs79_by_gradients() -> impl Objective<Vec<f64>> {
    Constrained(CostAndGradient(posed("hs79")), posed("hs79"))
}

#[test]
fn a_file_of_version_1_resumes_to_the_optimum() {
    let report = resume(hs79_by_gradients(), VERSION_1).unwrap();
    assert_reaches(&report, &[1.191127, 1.362603, 1.472818, 1.635017, 1.679081], 1e-6);
    assert!(report.iterations() > 3 && (report.cost() - 0.078_776_820_9).abs() < 1e-9, "{report}");
}

/// The other files of `tests/data/checkpoints-v1`, which release 0.1.0 wrote too.
fn released(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/checkpoints-v1/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Resumes a file that was saved after `done` iterations.
#[track_caller]
fn assert_resumes(name: &str, done: u64, problem: impl Objective<Vec<f64>>, optimum: f64) {
    let report = resume(problem, &released(&format!("{name}.arg"))).unwrap();
    let reached = report.converged() && (report.cost() - optimum).abs() < 1e-10 && report.violation() < 1e-9;
    assert!(reached && report.iterations() > done, "{name}\n{report}");
}

#[test]
fn version_1_resumes_with_every_solver_of_its_release() {
    let names =
        "auto spectral more-sorensen steihaug gltr subspace rendl-wolkowicz cgb minimax minimax-armijo linear-time";
    for name in names.split(' ') {
        assert_eq!(name.parse::<Builtin>().unwrap().name(), name);
        assert_resumes(&format!("solver-{name}"), 5, posed("rosenbrock"), 0.0);
    }
}

#[test]
fn version_1_resumes_from_every_phase() {
    assert_resumes("restoration", 1, whole("hs7"), -(3f64.sqrt()));
    assert_resumes("escape", 1, posed("saddle"), -1.0);
    assert_resumes("rejected", 4, posed("rosenbrock"), 0.0);
    let ended = resume(posed("rosenbrock"), &released("ended.arg")).unwrap();
    assert!(ended.converged() && ended.iterations() == 22 && ended.x() == &[1.0, 1.0], "{ended}");
}

#[test]
fn version_1_resumes_with_every_scaling_and_estimate() {
    assert_resumes("adaptive", 6, posed("wood"), 0.0);
    assert_resumes("adaptive-constrained", 3, whole("hs39"), -1.0);
    assert_resumes("turned-adaptive", 60, posed("rosenbrock"), 0.0);
    assert_resumes("typical-sizes", 6, CostOnly(posed("wood")), 0.0);
    assert_resumes("indefinite", 2, posed("rosenbrock"), 0.0);
    assert_resumes("bfgs", 8, CostOnly(posed("wood")), 0.0);
    for name in ["limited-bfgs", "limited-sr1", "products"] {
        let problem = posed("broyden-tridiagonal").problem.with_dim(160).unwrap();
        assert_resumes(name, 3, CostAndGradient(Posed { problem, ..posed("wood") }), 0.0);
    }
}

#[test]
fn an_unknown_version_is_a_clear_error() {
    let mut later = VERSION_1.to_vec();
    later[0] = 200;
    let error = resume(hs79_by_gradients(), &later).unwrap_err().to_string();
    assert!(error.contains("has format 200") && error.contains("release of trustopt"), "{error}");

    // Each subproblem solver has a number of its own, so that it can gain settings.
    for solver in Builtin::all() {
        let text = serde_json::to_string(&solver).unwrap().replace("\"version\":1", "\"version\":200");
        assert!(serde_json::from_str::<Builtin>(&text).unwrap_err().to_string().contains("has format 200"));
    }
}

#[test]
fn a_file_that_is_cut_short_or_belongs_to_another_problem_is_an_error() {
    assert!((0..VERSION_1.len()).step_by(13).all(|len| resume(hs79_by_gradients(), &VERSION_1[..len]).is_err()));
    let unconstrained = saved(posed("wood"), method(), &[2.0; 4], 2);
    for outcome in [resume(whole("hs39"), &unconstrained), resume(posed("hs79"), VERSION_1)] {
        let error = outcome.unwrap_err().downcast().unwrap();
        assert!(matches!(error, trustopt::Error::Dimension { argument: "constraints", .. }), "{error}");
    }
}

/// Brown and Dennis's residuals, which stay large. With a fifth variable that repeats the first, their Jacobian is singular.
#[derive(Clone, Copy)]
struct BrownDennis;

impl BrownDennis {
    fn terms(x: &[f64]) -> impl Iterator<Item = (f64, [f64; 2])> {
        let first = x[0] + x.get(4).unwrap_or(&0.0);
        (1..=20)
            .map(|i| f64::from(i) / 5.0)
            .map(move |t| (t, [first + t * x[1] - t.exp(), x[2] + x[3] * t.sin() - t.cos()]))
    }
}

impl trustopt::argmin::core::Operator for BrownDennis {
    type Param = Vec<f64>;
    type Output = Vec<f64>;

    fn apply(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(Self::terms(x).map(|(_, [u, v])| u * u + v * v).collect())
    }
}

impl trustopt::argmin::core::Jacobian for BrownDennis {
    type Param = Vec<f64>;
    type Jacobian = Vec<Vec<f64>>;

    fn jacobian(&self, x: &Vec<f64>) -> Result<Vec<Vec<f64>>, Error> {
        let row =
            |(t, [u, v]): (f64, [f64; 2])| [u, u * t, v, v * t.sin(), u].map(|half| 2.0 * half)[..x.len()].to_vec();
        Ok(Self::terms(x).map(row).collect())
    }
}

#[test]
fn a_fit_resumes_to_the_same_bits_and_the_same_errors() {
    let (problem, start) = (trustopt::model::SumOfSquares(BrownDennis), [25.0, 5.0, -5.0, -1.0, 1.0]);
    assert_none([4, 5].iter().flat_map(|&n| differences("fit", problem, method(), &start[..n])).collect());
    let unbroken = run_in(TempDir::new().unwrap().path(), problem, method(), &start[..4], u64::MAX).unwrap();
    let resumed = resume(problem, &saved(problem, method(), &start[..4], 5)).unwrap();
    assert!((2.0 * resumed.cost() - 85822.2).abs() < 0.1 && resumed.covariance().is_some());
    assert_eq!(resumed.covariance(), unbroken.covariance());
}

/// Resumes a file of version 2, which must lead to the optimum that a fresh run finds.
#[track_caller]
fn assert_version_2_resumes(name: &str, problem: impl Objective<Vec<f64>> + Clone, start: &[f64]) {
    let path = format!("{}/tests/data/checkpoints-v2/{name}.arg", env!("CARGO_MANIFEST_DIR"));
    let resumed = resume(problem.clone(), &std::fs::read(path).unwrap()).unwrap();
    let fresh = run_in(TempDir::new().unwrap().path(), problem, method(), start, u64::MAX).unwrap();
    let same = (resumed.cost() - fresh.cost()).abs() <= 1e-9 * (1.0 + fresh.cost().abs());
    assert!(same && resumed.converged() && resumed.iterations() > 2, "{name}\n{resumed}\n{fresh}");
}

#[test]
fn files_of_version_2_resume() {
    let (start, limits) = ([-3.0, -1.0, -3.0, -1.0], Limits::new([-3.0, -1.0, -2.5, 0.2], [0.5, 9.0, 9.0, 0.9]));
    let row = LinearConstraints::between([[1.0, 1.0, 0.0, 1.0]], f64::NEG_INFINITY, 0.5).unwrap();
    assert_version_2_resumes("plain", posed("wood"), &start);
    assert_version_2_resumes("bounds-cost-only", Bounded(CostOnly(posed("wood")), limits), &start);
    assert_version_2_resumes("all-kinds", Bounded(Constrained(whole("hs39"), row), Limits::new(-2.0, 2.0)), &[2.0; 4]);
    assert_version_2_resumes("fit", trustopt::model::SumOfSquares(BrownDennis), &[25.0, 5.0, -5.0, -1.0]);
}
