//! How `auto` scales: `cargo bench --bench scaling [-- radius size]`. Each time is the best of up to five.

mod support;

use std::hint::black_box;
use std::time::Instant;

use peak_alloc::PeakAlloc;
use support::Ball;
use trustopt::linalg::Operator;
use trustopt::subproblem::{Auto, Request, Solution, Status, SubproblemSolver};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const REPEATS: usize = 5;
/// No further repeat starts after this long.
const REPEAT_SECONDS: u64 = 5;
const RADIUS: f64 = 2.0;

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

fn fastest<T>(mut run: impl FnMut() -> (f64, T)) -> (f64, T) {
    let start = Instant::now();
    let repeats = (0..REPEATS).take_while(|_| start.elapsed().as_secs() < REPEAT_SECONDS);
    repeats.map(|_| run()).min_by(|a, b| a.0.total_cmp(&b.0)).expect("at least one run")
}

fn solve(solver: &mut Auto, ball: &Ball, radius: f64, request: Request<'_>) -> (f64, Solution) {
    let (seconds, solution) = timed(|| solver.solve_with(&ball.problem(radius), &request).expect("an answer"));
    assert_eq!(solution.status(), Status::Optimal, "{}", ball.name);
    (seconds, solution)
}

fn solve_afresh(ball: &Ball) -> (f64, Solution) {
    solve(&mut Auto::new(), ball, RADIUS, Request::new())
}

fn radius() {
    println!("Solving again with half the radius, over the first solve (target: at most 0.2)");
    println!(
        "{:16}{:>15}{:>12}{:>12}{:>8}{:>12}{:>16}",
        "problem", "solver", "first s", "again s", "ratio", "products", "factorizations"
    );
    for ball in [Ball::dense(100), Ball::dense(1000), Ball::grid(90_000), Ball::sparse(100_000)] {
        let (first, solution) = fastest(|| solve_afresh(&ball));
        let (again, second) = fastest(|| {
            let mut solver = Auto::new();
            solve(&mut solver, &ball, RADIUS, Request::new());
            solve(&mut solver, &ball, RADIUS / 2.0, Request::new().with_radius_only(true))
        });
        let (before, after) = (solution.work(), second.work());
        let products = format!("{}, {}", before.products, after.products);
        let factorizations = format!("{}, {}", before.factorizations, after.factorizations);
        let (name, solver, ratio) = (&ball.name, solution.solver().unwrap_or_default(), again / first);
        println!("{name:16}{solver:>15}{first:>12.6}{again:>12.6}{ratio:>8.2}{products:>12}{factorizations:>16}");
    }
}

/// Milliseconds for each product and peak megabytes, first of a solve and then of the bare product.
fn cost_of(build: fn(usize) -> Ball, n: usize) -> [f64; 4] {
    let before = HEAP.current_usage();
    let ball = build(n);
    let peak_megabytes = || HEAP.peak_usage().saturating_sub(before) as f64 / 1e6;
    HEAP.reset_peak_usage();
    let mut product = vec![0.0; n];
    let (ten_products, ()) =
        fastest(|| timed(|| (0..10).for_each(|_| ball.hessian.apply(black_box(&ball.gradient), &mut product))));
    let bare_memory = peak_megabytes();
    drop(product);
    HEAP.reset_peak_usage();
    let (seconds, products) = fastest(|| {
        let (seconds, solution) = solve_afresh(&ball);
        (seconds, solution.work().products)
    });
    [1e3 * seconds / products as f64, peak_megabytes(), 1e2 * ten_products, bare_memory]
}

fn size() {
    println!("From 100,000 to 1,000,000 variables (target: the solve grows no faster than the bare product)");
    println!("{:16}{:>18}{:>10}{:>18}{:>10}", "problem", "solve ms/product", "peak MB", "bare ms/product", "peak MB");
    let row = |name: String, [a, b, c, d]: [f64; 4]| println!("{name:16}{a:>18.3}{b:>10.1}{c:>18.3}{d:>10.1}");
    for (kind, build) in [("grid", Ball::grid as fn(usize) -> Ball), ("sparse", Ball::sparse)] {
        let [small, large] = [100_000, 1_000_000].map(|n| {
            let figures = cost_of(build, n);
            row(format!("{kind}-{n}"), figures);
            figures
        });
        row("  growth".into(), std::array::from_fn(|k| large[k] / small[k]));
    }
}

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts = [("radius", radius as fn()), ("size", size)];
    assert!(chosen.iter().all(|name| parts.iter().any(|part| part.0 == name)), "the parts are radius and size");
    // Inside a rayon pool, trustopt starts no threads.
    rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread").install(|| {
        for (_, part) in parts.into_iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|c| c == name)) {
            part();
            println!();
        }
    });
}
