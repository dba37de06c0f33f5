//! Minimizes Rosenbrock's function: from the cost alone, and then with its gradient, on a circle.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cost = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
    let free = trustopt::minimize(cost, [-1.2, 1.0]).run()?;
    println!("From the cost alone\n{free}\n");

    let on_circle = trustopt::minimize(cost, [0.5, 0.5])
        .gradient(|x| [-400.0 * x[0] * (x[1] - x[0] * x[0]) - 2.0 * (1.0 - x[0]), 200.0 * (x[1] - x[0] * x[0])])
        .subject_to(|x| [x[0] * x[0] + x[1] * x[1] - 1.0])
        .print_progress()
        .run()?;
    println!("On the unit circle\n{on_circle}");
    assert!(free.converged() && on_circle.converged());
    Ok(())
}
