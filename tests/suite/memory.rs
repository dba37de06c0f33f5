//! What is allocated, counted on the test's own thread.

use allocation_counter::{measure, opt_out};
use trustopt::compare::TestProblem;
use trustopt::linalg::MatrixFree;
use trustopt::subproblem::{Gltr, Status, Subproblem, SubproblemSolver, Subspace};

/// Leaves out what the user's own function allocates.
fn uncounted<T>(work: impl Fn() -> T) -> T {
    let mut result = None;
    opt_out(|| result = Some(work()));
    result.unwrap()
}

/// The allocations of a run of at most so many iterations, and the iterations.
fn allocations(problem: TestProblem, rows: bool, max_iters: u64) -> (u64, u64) {
    let mut iterations = 0;
    let counts = measure(|| {
        let run = trustopt::minimize(|x| uncounted(|| problem.cost(x)), problem.start())
            .gradient(|x| uncounted(|| problem.gradient(x)))
            .with_max_iters(max_iters);
        let nested = |x: &[f64]| problem.hessian(x).row_iter().map(|row| row.iter().copied().collect()).collect();
        let run = match rows {
            true => run.hessian(|x| uncounted::<Vec<Vec<f64>>>(|| nested(x))),
            false => run.hessian(|x| uncounted(|| problem.hessian(x))),
        };
        iterations = run.run().unwrap().iterations();
    });
    (counts.count_total, iterations)
}

#[test]
fn the_dense_unconstrained_loop_allocates_nothing_after_its_first_iteration() {
    let (mut iterations, mut faults) = (0, Vec::new());
    for problem in TestProblem::all().filter(|problem| problem.constraint_count() == 0) {
        let sizes = [100, 200].into_iter().filter_map(|dim| problem.with_dim(dim).ok());
        for (problem, rows) in sizes.chain([problem]).flat_map(|problem| [(problem, false), (problem, true)]) {
            // faer takes a buffer for each thread, on first use.
            let (_, taken) = allocations(problem, rows, 3000);
            // Powell's function ends with a survey, since its Hessian is singular there.
            let last = if problem.name().contains("powell-singular") || problem.name() == "extended-powell" {
                taken - 1
            } else {
                taken
            };
            let [(first, _), (all, _)] = [1, last].map(|max_iters| allocations(problem, rows, max_iters));
            iterations += taken;
            faults.extend(
                (all != first).then(|| format!("{} {} {rows}: {first}, then {all}", problem.name(), problem.dim())),
            );
        }
    }
    assert!(iterations > 500 && faults.is_empty(), "{iterations} {faults:#?}");
}

#[test]
fn matrix_free_solvers_keep_within_their_stated_vectors() {
    const N: usize = 20_000;
    let diagonal = |entry: fn(f64) -> f64| {
        MatrixFree::new(N, move |v: &[f64], out: &mut [f64]| {
            (0..N).for_each(|i| out[i] = entry(i as f64 / N as f64) * v[i])
        })
    };
    let (hessian, constraint) = (diagonal(|t| t - 1e-3), diagonal(|t| 1.0 - 1.5 * t));
    let (gradient, zeros) = (vec![1e-5; N], vec![0.0; N]);
    let cases: [(&mut dyn SubproblemSolver, _, u64, u64); 2] = [
        (&mut Gltr::new(), Subproblem::ball(&hessian, &gradient, 1.0), 256 + 20, 600),
        (&mut Subspace::new(), Subproblem::general(&hessian, &gradient, &constraint, &zeros, ..=0.5), 80, 300),
    ];
    for (solver, problem, vectors, least_products) in cases {
        let counts = measure(|| {
            let solution = solver.solve(&problem).unwrap();
            assert!(solution.status() == Status::Optimal && solution.work().products > least_products, "{solution}");
        });
        assert!(counts.bytes_max <= vectors * 8 * N as u64, "{}: {}", solver.name(), counts.bytes_max / 8 / N as u64);
    }
}
