//! Evaluations on the built-in problems, for each source of derivatives: `cargo bench --bench derivatives [-- each]`.
//!
//! Dual numbers are exact, so their row would be the first one: they take the same steps.

use trustopt::compare::{Comparison, Problem, Run, TestProblem};
use trustopt::linalg::SymmetricMatrix;
use trustopt::model::HessianEstimate;
use trustopt::nalgebra::DVector;
use trustopt::subproblem::Auto;
use trustopt::{Minimize, minimize};

type Builder = Minimize<'static, Vec<f64>>;

fn cost_alone(problem: TestProblem) -> Builder {
    let builder = minimize(move |x| problem.cost(x), problem.start());
    if problem.constraint_count() > 0 { builder.subject_to(move |x| problem.constraints(x)) } else { builder }
}

fn gradient(problem: TestProblem) -> Builder {
    let builder = cost_alone(problem).gradient(move |x| problem.gradient(x));
    if problem.constraint_count() > 0 { builder.jacobian(move |x| problem.jacobian(x)) } else { builder }
}

fn hessian(problem: TestProblem) -> Builder {
    let builder = gradient(problem).hessian(move |x| problem.hessian(x));
    if problem.constraint_count() == 0 {
        return builder;
    }
    builder.constraint_hessian(move |x, weights| problem.constraint_hessian(x, weights))
}

fn hessian_products(problem: TestProblem) -> Builder {
    hessian(problem).hessian_product(move |x, vector, product| {
        product.copy_from_slice((problem.hessian(x) * DVector::from_column_slice(vector)).as_slice());
    })
}

/// The pattern is that of the Lagrangian's Hessian at a point with no accidental zeros.
fn pattern(problem: TestProblem) -> Builder {
    let x: Vec<f64> = (0..problem.dim()).map(|i| 0.5 + (i as f64).sin() / 7.0).collect();
    let weights: Vec<f64> = (0..problem.constraint_count()).map(|i| (1.0 + i as f64).exp()).collect();
    let entries = problem.hessian(&x).abs() + problem.constraint_hessian(&x, &weights).abs();
    gradient(problem).with_hessian_pattern(&SymmetricMatrix::try_from(&entries).expect("symmetric").to_sparse())
}

type Source = (&'static str, fn(TestProblem) -> Builder);

const SOURCES: [Source; 9] = [
    ("exact Hessian", hessian),
    ("exact Hessian products", hessian_products),
    ("gradient, differences", gradient),
    ("gradient, pattern", pattern),
    ("gradient, products", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Products)),
    ("gradient, SR1", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Sr1)),
    ("gradient, BFGS", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Bfgs)),
    ("cost, differences", cost_alone),
    ("cost, BFGS", |problem| cost_alone(problem).with_hessian_estimate(HessianEstimate::Bfgs)),
];

fn main() -> Result<(), trustopt::Error> {
    let each = std::env::args().any(|argument| argument == "each");
    println!("Geometric means over all {} problems, solved or not.", TestProblem::all().count());
    println!(
        "{:24}{:>7}{:>12}{:>9}{:>11}{:>10}{:>10}",
        "source", "solved", "iterations", "costs", "gradients", "Hessians", "products"
    );
    for (source, set_up) in SOURCES {
        let problems = TestProblem::all().map(|problem| {
            let tolerance = 1e-6 * problem.optimum().abs().max(1.0);
            Problem::new(problem.name(), move || set_up(problem)).with_optimum(problem.optimum(), tolerance)
        });
        let results = Comparison::new().with_problems(problems).with_solver(Auto::new()).run()?;
        let runs = results.runs();
        let mean = |count: fn(&Run) -> u64| {
            let logarithms = runs.iter().map(|run| (count(run).max(1) as f64).ln());
            if runs.iter().all(|run| count(run) == 0) {
                0.0
            } else {
                (logarithms.sum::<f64>() / runs.len() as f64).exp()
            }
        };
        let unsolved: Vec<String> =
            runs.iter().filter(|run| !run.solved).map(|run| format!("{} ({})", run.problem, run.ending)).collect();
        println!(
            "{source:24}{:>7}{:>12.1}{:>9.1}{:>11.1}{:>10.1}{:>10.1}  {}",
            runs.len() - unsolved.len(),
            mean(|run| run.iterations),
            mean(|run| run.evaluations.costs),
            mean(|run| run.evaluations.gradients),
            mean(|run| run.evaluations.hessians),
            mean(|run| run.evaluations.hessian_products),
            unsolved.join(", "),
        );
        if each {
            println!("\n{}\n", results.to_table());
        }
    }
    Ok(())
}
