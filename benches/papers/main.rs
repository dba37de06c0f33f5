//! The papers' experiments, as Markdown tables. `cargo bench --bench papers -- cgb` runs one.

mod tables;

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use trustopt::subproblem::{Request, Solution, Subproblem, SubproblemSolver};

const TABLES: [(&str, fn()); 6] = [
    ("rendl-wolkowicz", tables::rendl_wolkowicz),
    ("cgb", tables::taati_salahi),
    ("cgb-tight", tables::cgb_tight),
    ("minimax", || tables::minimax(0.001, 5)),
    ("linear-time", tables::linear_time),
    ("minimax-denser", || tables::minimax(0.01, 1)),
];

/// Adds up the products that the solvers log for their first eigenvalue problem.
struct EigenWork(AtomicU64);

static EIGEN_WORK: EigenWork = EigenWork(AtomicU64::new(0));

impl log::Log for EigenWork {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("trustopt::subproblem::papers")
    }

    fn log(&self, record: &log::Record) {
        let line = record.args().to_string();
        let count = line.strip_suffix(" products").and_then(|line| line.rsplit(' ').next()?.parse().ok());
        self.0.fetch_add(count.filter(|_| self.enabled(record.metadata())).unwrap_or(0), Ordering::Relaxed);
    }

    fn flush(&self) {}
}

struct Run {
    solution: Solution,
    seconds: f64,
    eigen_products: f64,
}

impl Run {
    /// Without the certificate, which is no part of the papers' algorithms.
    fn new(mut solver: impl SubproblemSolver, problem: &Subproblem<'_>, request: Request<'_>) -> Self {
        EIGEN_WORK.0.store(0, Ordering::Relaxed);
        let start = Instant::now();
        let solution = solver.solve_with(problem, &request.with_certificate(false)).expect("it meets the assumptions");
        let seconds = start.elapsed().as_secs_f64();
        Self { solution, seconds, eigen_products: EIGEN_WORK.0.load(Ordering::Relaxed) as f64 }
    }

    fn iterations(&self) -> f64 {
        self.solution.work().iterations as f64
    }

    fn products(&self) -> f64 {
        self.solution.work().products as f64
    }

    fn error(&self, optimum: f64) -> f64 {
        (self.solution.value() / optimum - 1.0).abs()
    }
}

fn main() -> ExitCode {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    let names = TABLES.map(|table| table.0);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("there is no table `{unknown}`: choose among {}", names.join(", "));
        return ExitCode::FAILURE;
    }
    // `cargo test --benches` runs this too, unoptimized.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    log::set_logger(&EIGEN_WORK).expect("it is the only logger");
    log::set_max_level(log::LevelFilter::Debug);
    let is_wanted = |name| wanted.iter().any(|wanted| wanted == name) || wanted.is_empty();
    for (name, table) in TABLES.into_iter().filter(|table| is_wanted(table.0)) {
        println!("## {name}\n");
        let start = Instant::now();
        table();
        println!("\n({:.0} s)\n", start.elapsed().as_secs_f64());
    }
    ExitCode::SUCCESS
}
