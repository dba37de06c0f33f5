//! Recorded subproblems, given to every solver.

use std::time::Duration;

use trustopt::compare::{Comparison, Problem, Replay, Replays};
use trustopt::linalg::SymmetricMatrix;
use trustopt::method::Scaling;
use trustopt::subproblem::{Auto, Solution, Spectral, Steihaug, SubproblemSolver, Work};
use trustopt::{Error, minimize};

use super::{Custom, HANGS, PANICS, named};

/// The exact step, times a factor.
fn stretched(problem: &trustopt::subproblem::Subproblem, factor: f64) -> Result<Solution, Error> {
    Solution::new(problem, Spectral::new().solve(problem)?.x().iter().map(|entry| factor * entry).collect())
}

#[test]
fn half_a_newton_step_gains_three_quarters() {
    let quadratic = Problem::new("quadratic", || {
        let builder = minimize(|x| x[0] * x[0] + 2.0 * x[1] * x[1], [1.0, 1.0]).gradient(|x| [2.0 * x[0], 4.0 * x[1]]);
        builder.hessian(|_| SymmetricMatrix::from_diagonal(&[2.0, 4.0])).with_initial_radius(10.0)
    });
    let comparison = Comparison::new()
        .with_problem(quadratic)
        .with_solver(Custom("half", |problem, _| stretched(problem, 0.5)))
        .with_solver(Custom("uphill", |problem, _| stretched(problem, -1.0)))
        .with_solver(Custom("overlong", |problem, _| stretched(problem, 10.0)))
        .with_solver(Custom("nan", |problem, _| stretched(problem, f64::NAN)))
        .with_solver(Custom("empty", |_, _| Ok(Solution::default())))
        .with_solver(Custom("refuses", |_, _| Err(Error::failed("refuses", "not today"))));
    let replays = comparison.replay(Auto::new()).unwrap();
    let [half, others @ ..] = replays.replays() else { unreachable!() };
    assert!((half.shares[0] - 0.75).abs() < 1e-12 && half.failures == 0, "{half:?}");
    assert!(others.iter().all(|replay| replay.shares[0] == 0.0));
    assert_eq!(others.iter().map(|replay| replay.failures > 0).collect::<Vec<_>>(), [false, true, true, true, true]);
    assert!(replays.to_string().contains("not today"));
}

/// More than any work that the comparison counts in this test.
const MARK: u64 = 1000;

/// Exact, and its work tells what it was given: a general constraint, a matrix-free Hessian, only a new radius.
const WITNESS: Custom = Custom("witness", |problem, request| {
    let mut work = Work::default();
    work.iterations = problem.radius().is_none().into();
    work.products = if problem.hessian().as_matrix().is_none() { MARK } else { 0 };
    work.factorizations = if request.radius_only() { MARK } else { 0 };
    Ok(Spectral::new().solve(problem)?.with_work(work))
});

#[test]
fn subproblems_are_replayed_as_they_were_posed() {
    let valley = named("rosenbrock");
    let stored = move || {
        let builder = minimize(move |x| valley.cost(x), valley.start()).gradient(move |x| valley.gradient(x));
        builder.hessian(move |x| valley.hessian(x))
    };
    let scaled =
        move |rows: [[f64; 2]; 2]| stored().with_scaling(Scaling::Matrix(SymmetricMatrix::from_rows(&rows).unwrap()));
    let product = move |x: &[f64], v: &[f64], out: &mut [f64]| {
        out.copy_from_slice((valley.hessian(x) * trustopt::nalgebra::DVector::from_column_slice(v)).as_slice());
    };
    let problems = [
        Problem::new("stored", stored),
        Problem::new("matrix-free", move || stored().hessian_product(product)),
        Problem::new("indefinite", move || scaled([[1.0, 0.0], [0.0, -0.1]])),
        Problem::new("ellipsoid", move || scaled([[2.0, 1.0], [1.0, 3.0]])),
        // The first steps leave the domain, and are rejected.
        Problem::new("rejections", || minimize(|x| x[0] - x[0].ln(), [3000.0]).with_initial_radius(1e9)),
        named("hs40").into(),
    ];
    let comparison = Comparison::new().with_problems(problems).with_solver(WITNESS);
    let (results, replays) = (comparison.run().unwrap(), comparison.replay(WITNESS).unwrap());
    for replay in replays.replays() {
        assert!(replay.least_share() > Some(1.0 - 1e-6) && replay.message.is_none(), "{replay:?}");
    }
    let [stored, free, indefinite, _, rejections, _] = replays.replays() else { unreachable!() };
    assert!(stored.shares.len() as u64 + 1 >= results.runs()[0].iterations && stored.shares.len() > 10);
    assert!(stored.work.products < MARK && stored.work.iterations == 0, "{stored:?}");
    assert_eq!(free.work.products, MARK * free.shares.len() as u64);
    assert!(indefinite.work.iterations > 0, "{indefinite:?}");
    assert!(rejections.work.factorizations >= MARK, "{rejections:?}");
}

#[test]
fn a_panic_or_hang_ends_only_its_own_replay() {
    let comparison = Comparison::new().with_problem(named("beale")).with_timeout(Duration::from_millis(300));
    let comparison = comparison.with_solver(PANICS).with_solver(HANGS).with_solver(Auto::new());
    let replays = comparison.replay(Auto::new()).unwrap();
    let messages: Vec<_> = replays.replays().iter().map(|replay| replay.message.as_deref()).collect();
    assert_eq!(messages, [Some("panicked: broken at n = 2"), Some("timed out"), None]);
    assert!(comparison.replay(PANICS).unwrap().to_string().contains("auto on beale: while recording: panicked"));
}

#[test]
fn a_problem_too_large_to_record_says_so() {
    let large = Problem::new("large", || {
        let builder = minimize(|x| x.iter().map(|x| x * x / 2.0).sum::<f64>(), vec![1.0; 3000]);
        builder.gradient(<[f64]>::to_vec).hessian_product(|_, v, out| out.copy_from_slice(v))
    });
    let replays = Comparison::new().with_problem(large).with_solver(Auto::new()).replay(Auto::new()).unwrap();
    assert!(replays.replays()[0].shares.is_empty() && replays.to_string().contains("the limit is 2000"), "{replays}");
}

#[test]
fn replays_split_by_the_kind_of_subproblem() {
    let comparison = Comparison::new().with_problems(["double-wells", "ellipsoid-wood", "indefinite-wood"].map(named));
    let comparison = comparison.with_solver(Spectral::new()).with_solver(Steihaug::new());
    let replays = comparison.replay(Auto::new()).unwrap();
    let parts = replays.by_kind();
    let totals = |replays: &Replays| {
        let each = |replay: &Replay| [replay.shares.len() as u64, replay.work.products, replay.failures];
        replays.replays().iter().map(each).collect::<Vec<_>>().concat()
    };
    let sum = |k: usize| parts.iter().map(|(_, part)| totals(part)[k]).sum::<u64>();
    assert_eq!((0..18).map(sum).collect::<Vec<_>>(), totals(&replays));

    let part = |kind: &str| parts.iter().find(|part| part.0 == kind).unwrap().1.replays();
    let [exact, truncated, ..] = part("ball-hard") else { unreachable!() };
    assert!(exact.shares.len() > 10 && exact.least_share() > Some(0.999_999) && truncated.mean_share() < Some(0.9));
    assert!(part("ellipsoid-boundary")[2].shares.len() > 5 && part("general-boundary")[5].failures > 0);

    let recorded = comparison.record(Auto::new()).unwrap();
    let of_wood: Vec<_> = recorded.iter().filter(|instance| instance.name().starts_with("ellipsoid-wood-")).collect();
    assert_eq!((of_wood[0].name(), of_wood[0].subproblem().radius()), ("ellipsoid-wood-001", Some(0.1)));
    assert!(of_wood.len() >= replays.replays()[2].shares.len());
    assert!(comparison.record(PANICS).unwrap_err().to_string().contains("broken at n = 40"));
}
