//! One function for each paper's experiment.

use trustopt::compare::{Family, Instance};
use trustopt::subproblem::{
    Cgb, Gltr, LinearTime, Minimax, MinimaxArmijo, RendlWolkowicz, Request, Subproblem, SubproblemSolver,
};

use crate::Run;

/// The cases of Taati and Salahi, as the names of their families end.
const CASES: [&str; 3] = ["easy", "hard-1", "hard-2"];

/// The problem that `trustopt compare --families` has for these settings.
fn member(family: &str, (n, density): (usize, f64), condition: u64, seed: u64) -> Instance {
    let family = family.parse::<Family>().expect("it is a family").with_dim(n).with_density(density);
    family.with_condition(condition as f64).instance(seed).expect("the settings are in range")
}

fn planted(instance: &Instance) -> f64 {
    instance.optimum().expect("it is planted")
}

fn header(columns: &[&str]) {
    println!("| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

/// Table 1 of Rendl and Wolkowicz. In the hard case, the matrix is 1 to 6 equal blocks, for that multiplicity.
pub(crate) fn rendl_wolkowicz() {
    header(&["problems", "stop", "iterations", "most", "work", "products", "worst error"]);
    for name in ["easy", "definite", "hard"] {
        let runs: Vec<[(Run, f64); 2]> = (0..30)
            .map(|seed| {
                let instance = member(&format!("rendl-wolkowicz-{name}"), (1560, 0.01), 1, seed);
                let problem = instance.subproblem();
                let optimum = Gltr::new().solve(&problem).expect("it is a ball").value();
                [RendlWolkowicz::new().with_gap_tolerance(1e-5), RendlWolkowicz::new()]
                    .map(|solver| (Run::new(solver, &problem, Request::new()), optimum))
            })
            .collect();
        for (k, stop) in ["gap 1e-5", "residual 1e-8"].into_iter().enumerate() {
            let runs = || runs.iter().map(|pair| &pair[k]);
            println!(
                "| {name} | {stop} | {:.1} | {} | {:.2} | {:.0} | {:.0e} |",
                mean(runs().map(|(run, _)| run.iterations())),
                most(runs().map(|(run, _)| run.iterations())),
                mean(runs().map(|(run, _)| run.products() / run.eigen_products)),
                mean(runs().map(|(run, _)| run.products())),
                most(runs().map(|(run, optimum)| run.error(*optimum))),
            );
        }
    }
}

/// The two minimax solvers as the papers ran them: told λ̂, and without the shortcut.
fn both_minimax(definite: f64, problem: &Subproblem<'_>, request: Request<'_>) -> [Run; 2] {
    [
        Run::new(Minimax::new().with_definite_multiplier(definite).with_shortcut(false), problem, request),
        Run::new(MinimaxArmijo::new().with_definite_multiplier(definite).with_shortcut(false), problem, request),
    ]
}

/// For each case of Taati and Salahi, the result and the optimum on one instance of each class and size.
/// `solve` is told the class's definite multiplier.
fn both_classes<R>(condition: u64, solve: impl Fn(f64, &Subproblem<'_>) -> R) -> [(&'static str, Vec<(R, f64)>); 3] {
    let sizes = [(1000, 1e-2), (10_000, 1e-4), (50_000, 1e-4)];
    CASES.map(|case| {
        let run = |(class, size): (u8, (usize, f64))| {
            let seed = u64::from(class) + condition + size.0 as u64;
            let instance = member(&format!("taati-salahi-{class}-{case}"), size, condition, seed);
            (solve(f64::from(class - 1), &instance.subproblem()), planted(&instance))
        };
        (case, [1, 2].into_iter().flat_map(|class| sizes.map(|size| (class, size))).map(run).collect())
    })
}

/// `cgb` alone on the problems of [`taati_salahi`], to a residual of 10⁻¹⁰.
pub(crate) fn cgb_tight() {
    header(&["condition", "case", "products", "worst error"]);
    for condition in [10, 100, 1000] {
        let rows = both_classes(condition, |definite, problem| {
            Run::new(Cgb::new().with_definite_multiplier(definite), problem, Request::new().with_tolerance(1e-10))
        });
        for (kind, row) in rows {
            let products = mean(row.iter().map(|(run, _)| run.products()));
            let error = most(row.iter().map(|(run, optimum)| run.error(*optimum)));
            println!("| {condition} | {kind} | {products:.0} | {error:.0e} |");
        }
    }
}

/// Tables 1 to 4 of Taati and Salahi. The ratios are geometric means.
pub(crate) fn taati_salahi() {
    let [products, time, spent] = ["products ÷ cgb's", "time ÷ cgb's", "stopped"].map(|of| format!("{of}: 3.1, 3.2"));
    header(&["condition", "case", "cgb's products", &products, &time, &spent, "worst error: cgb, 3.1, 3.2"]);
    let budget = |cgb: &Run| 10.0 * cgb.products();
    for condition in [10, 100, 1000] {
        let rows = both_classes(condition, |definite, problem| {
            let cgb = Run::new(Cgb::new().with_definite_multiplier(definite), problem, Request::new());
            let [first, second] =
                both_minimax(definite, problem, Request::new().with_max_products(budget(&cgb) as u64));
            [cgb, first, second]
        });
        for (kind, row) in rows {
            let runs = || row.iter().map(|(runs, _)| runs);
            let ratios = |of: fn(&Run) -> f64| {
                let ratio = |k: usize| mean(runs().map(|runs| (of(&runs[k]) / of(&runs[0])).ln())).exp();
                format!("{:.1}, {:.1}", ratio(1), ratio(2))
            };
            let stopped = |k: usize| runs().filter(|runs| runs[k].products() >= budget(&runs[0])).count();
            let error = |k: usize| format!("{:.0e}", most(row.iter().map(|(runs, optimum)| runs[k].error(*optimum))));
            println!(
                "| {condition} | {kind} | {:.0} | {} | {} | {}, {} | {} |",
                mean(runs().map(|runs| runs[0].products())),
                ratios(Run::products),
                ratios(|run| run.seconds),
                stopped(1),
                stopped(2),
                [0, 1, 2].map(error).join(", "),
            );
        }
    }
}

/// Table 1 of Jiang and Li (2019) at n = 10,000, with `count` instances for each row.
pub(crate) fn minimax(density: f64, count: u64) {
    header(&["condition", "case", "iterations 3.1", "iterations 3.2", "products for the end", "worst error"]);
    for condition in [10, 100, 1000] {
        for kind in &CASES[..2] {
            let runs: Vec<_> = (0..count)
                .map(|seed| {
                    let instance = member(&format!("taati-salahi-1-{kind}"), (10_000, density), condition, seed);
                    // Like the paper's rule on the decrease of H, this leaves about ten digits of the value.
                    (both_minimax(0.0, &instance.subproblem(), Request::new().with_tolerance(1e-6)), planted(&instance))
                })
                .collect();
            let [first, second] = [0, 1].map(|k| mean(runs.iter().map(|(runs, _)| runs[k].iterations())));
            let end = mean(runs.iter().map(|(runs, _)| runs[0].eigen_products));
            let error = most(runs.iter().flat_map(|(runs, optimum)| runs.iter().map(|run| run.error(*optimum))));
            println!("| {condition} | {kind} | {first:.0} | {second:.0} | {end:.0} | {error:.0e} |");
        }
    }
}

/// The time of `linear-time` as the nonzeros grow a hundredfold, with ten in each row of each matrix; then harder tasks.
pub(crate) fn linear_time() {
    header(&[
        "n",
        "nonzeros",
        "condition",
        "case",
        "ε",
        "products",
        "seconds",
        "µs per nonzero",
        "error",
        "time ÷ cgb's",
    ]);
    let growing = [500, 5000, 50_000].map(|n| (n, 10, "easy", 1e-4));
    let harder = [(10, "easy"), (10, "hard-2"), (1000, "easy"), (1000, "hard-2")];
    for (n, condition, kind, epsilon) in growing.into_iter().chain(harder.map(|task| (5000, task.0, task.1, 1e-8))) {
        let instance = member(&format!("taati-salahi-1-{kind}"), (n, 10.0 / n as f64), condition, n as u64);
        let problem = instance.subproblem();
        let matrices = [Some(problem.hessian()), problem.constraint_hessian()].into_iter().flatten();
        let nonzeros: usize = matrices.filter_map(|matrix| Some(matrix.as_matrix()?.to_sparse().nnz())).sum();
        let run = Run::new(LinearTime::new().with_epsilon(epsilon), &problem, Request::new());
        let cgb = Run::new(Cgb::new(), &problem, Request::new());
        println!(
            "| {n} | {nonzeros} | {condition} | {kind} | {epsilon:e} | {} | {:.3} | {:.1} | {:.0e} | {:.0} |",
            run.products(),
            run.seconds,
            1e6 * run.seconds / nonzeros as f64,
            run.error(planted(&instance)),
            run.seconds / cgb.seconds,
        );
    }
}
