//! Evaluations on the built-in problems, for each source of derivatives:
//! `cargo bench --features autodiff --bench derivatives [-- each]`.

use trustopt::compare::{Comparison, Problem, Run, TestProblem};
use trustopt::linalg::SymmetricMatrix;
use trustopt::model::{Differentiable, HessianEstimate};
use trustopt::nalgebra::DVector;
use trustopt::num_dual::DualNum;
use trustopt::subproblem::Auto;
use trustopt::{Minimize, minimize, minimize_autodiff};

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

const SOURCES: [Source; 11] = [
    ("exact Hessian", hessian),
    ("exact Hessian products", hessian_products),
    ("gradient, default", gradient),
    ("gradient, differences", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Differences)),
    ("gradient, pattern", pattern),
    ("gradient, products", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Products)),
    ("gradient, SR1", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Sr1)),
    ("gradient, BFGS", |problem| gradient(problem).with_hessian_estimate(HessianEstimate::Bfgs)),
    ("cost, default", cost_alone),
    ("cost, differences", |problem| cost_alone(problem).with_hessian_estimate(HessianEstimate::Differences)),
    ("cost, BFGS", |problem| cost_alone(problem).with_hessian_estimate(HessianEstimate::Bfgs)),
];

/// Dual numbers need a generic function, so a few of the problems are written again in that form.
#[derive(Clone, Copy)]
struct Generic(&'static str);

impl Differentiable for Generic {
    fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
        let valley = |pair: &[D], weight: f64| (pair[1] - pair[0] * pair[0]).powi(2) * weight + (pair[0] - 1.0).powi(2);
        match self.0 {
            "hs7" => (x[0] * x[0] + 1.0).ln() - x[1],
            "wood" => {
                let coupling = (x[1] + x[3] - 2.0).powi(2) * 10.0 + (x[1] - x[3]).powi(2) * 0.1;
                valley(&x[..2], 100.0) + valley(&x[2..], 90.0) + coupling
            }
            _ => x.chunks(2).map(|pair| valley(pair, 100.0)).sum(),
        }
    }

    fn constraints<D: DualNum<f64> + Copy>(&self, x: &[D]) -> Vec<D> {
        if self.0 == "hs7" { vec![(x[0] * x[0] + 1.0).powi(2) + x[1] * x[1] - 4.0] } else { Vec::new() }
    }
}

fn dual_numbers() -> Result<(), Box<dyn std::error::Error>> {
    println!("\nDual numbers beside exact derivatives");
    for name in ["rosenbrock", "wood", "extended-rosenbrock", "hs7"] {
        let problem: TestProblem = name.parse()?;
        for (source, builder) in
            [("exact", hessian(problem)), ("dual", minimize_autodiff(Generic(name), problem.start()))]
        {
            let report = builder.run()?;
            println!("{name:21}{source:7}{}: {}", report.verdict(), report.evaluations());
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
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
    dual_numbers()
}
