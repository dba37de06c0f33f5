//! The kernels, through the public API: `RAYON_NUM_THREADS=1 cargo bench --bench kernels [-- FILTER]`.

mod support;

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion};
use support::Ball;
use trustopt::linalg::{Operator, SymmetricMatrix};
use trustopt::nalgebra::DVector;
use trustopt::sprs::prod::mul_acc_mat_vec_csr;
use trustopt::subproblem::{Auto, Builtin, Request, Solution, SubproblemSolver, verify};

/// Our product beside that of the library whose matrix the user brings, and the cost of taking that matrix in.
fn products(criterion: &mut Criterion) {
    for ball in [Ball::dense(100), Ball::dense(1000), Ball::sparse(100_000), Ball::grid(90_000)] {
        let (matrix, vector) = (&ball.hessian, DVector::from_column_slice(&ball.gradient));
        let mut product = vector.clone();
        let mut group = criterion.benchmark_group(format!("matrix/{}", ball.name));
        group.bench_function("product", |b| {
            b.iter(|| matrix.apply(black_box(vector.as_slice()), product.as_mut_slice()))
        });
        if matrix.is_sparse() {
            let theirs = matrix.to_sparse();
            group.bench_function("product-sprs", |b| {
                b.iter(|| {
                    product.fill(0.0);
                    mul_acc_mat_vec_csr(theirs.view(), black_box(vector.as_slice()), product.as_mut_slice());
                });
            });
            group.bench_function("check-and-copy", |b| b.iter(|| SymmetricMatrix::try_from(black_box(&theirs))));
        } else {
            let theirs = matrix.to_dense();
            group
                .bench_function("product-nalgebra", |b| b.iter(|| product.gemv(1.0, &theirs, black_box(&vector), 0.0)));
            group.bench_function("check-and-copy", |b| b.iter(|| SymmetricMatrix::try_from(black_box(&theirs))));
        }
        group.finish();
    }
}

/// Each kernel by way of the solver that spends its time in it, with a workspace that is already there.
fn solves(criterion: &mut Criterion) {
    let kernels = [
        ("cholesky", "more-sorensen", vec![Ball::dense(2), Ball::dense(10), Ball::dense(500), Ball::grid(10_000)]),
        ("eigendecomposition", "spectral", vec![Ball::dense(10), Ball::dense(200)]),
        ("lanczos", "gltr", vec![Ball::dense(500), Ball::sparse(20_000), Ball::grid(90_000)]),
        ("basis", "subspace", vec![Ball::dense(500), Ball::sparse(20_000)]),
    ];
    for (kernel, name, balls) in kernels {
        for ball in balls {
            let mut solver: Builtin = name.parse().expect("a built-in solver");
            let (problem, mut solution) = (ball.problem(2.0), Solution::default());
            criterion.bench_with_input(
                BenchmarkId::new(format!("{kernel}/{name}"), &ball.name),
                &problem,
                |b, problem| {
                    b.iter(|| solver.solve_into(problem, &Request::new(), &mut solution).expect("an answer"));
                },
            );
        }
    }
}

fn certificates(criterion: &mut Criterion) {
    for ball in [Ball::dense(500), Ball::sparse(20_000)] {
        let problem = ball.problem(2.0);
        let solution = Auto::new().solve(&problem).expect("an answer");
        criterion.bench_function(&format!("verify/{}", ball.name), |b| b.iter(|| verify(&problem, &solution)));
    }
}

fn main() {
    let criterion = Criterion::default().sample_size(20).warm_up_time(Duration::from_millis(300));
    let mut criterion = criterion.measurement_time(Duration::from_secs(1)).configure_from_args();
    products(&mut criterion);
    solves(&mut criterion);
    certificates(&mut criterion);
    criterion.final_summary();
}
