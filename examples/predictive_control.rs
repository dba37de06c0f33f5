//! Model-predictive control: a cart with drag is brought to a stop at a mark, with its force and its speed limited.
//!
//! At each tick the next 15 forces are planned, and the first is applied. Each plan starts from the one before.

use trustopt::{Minimize, Report};

const HORIZON: usize = 15;
const TICK: f64 = 0.2;

/// Position and speed, one tick later.
fn advance([position, speed]: [f64; 2], force: f64) -> [f64; 2] {
    [position + TICK * speed, speed + TICK * (force - 0.1 * speed * speed)]
}

fn path(start: [f64; 2], forces: &[f64]) -> impl Iterator<Item = [f64; 2]> {
    forces.iter().scan(start, |state, &force| {
        *state = advance(*state, force);
        Some(*state)
    })
}

fn plan(state: [f64; 2]) -> Minimize<'static, Vec<f64>> {
    let cost = move |forces: &[f64]| {
        let effort: f64 = forces.iter().map(|force| 0.1 * force * force).sum();
        effort + path(state, forces).map(|[position, speed]| (position - 6.0).powi(2) + speed * speed).sum::<f64>()
    };
    trustopt::minimize(cost, vec![0.0; HORIZON])
        .bounds(-1.0, 1.0)
        .subject_to_between(move |forces| path(state, forces).map(|[_, speed]| speed).collect::<Vec<_>>(), -1.2, 1.2)
        .with_gradient_tolerance(1e-4)
        .with_constraint_tolerance(1e-6)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (mut state, mut last, mut iterations) = ([0.0, 0.0], None::<Report<Vec<f64>>>, [0, 0]);
    for tick in 0..50 {
        let cold = plan(state).run()?;
        let warm = match &last {
            Some(report) => plan(state).warm_start(report).run()?,
            None => cold.clone(),
        };
        assert!(warm.converged() && (warm.x()[0] - cold.x()[0]).abs() < 1e-3);
        iterations = [iterations[0] + cold.iterations(), iterations[1] + warm.iterations()];
        state = advance(state, warm.x()[0]);
        assert!(state[1] <= 1.2 + 1e-6);
        if tick % 5 == 0 {
            let limited = warm.active_constraints().len();
            println!("at {:.2} with speed {:.2}; {limited} planned speeds are at the limit", state[0], state[1]);
        }
        last = Some(warm);
    }
    println!("iterations for 50 plans: {} from zero, {} from the plan before", iterations[0], iterations[1]);
    assert!((state[0] - 6.0).abs() < 0.05 && iterations[1] < iterations[0]);
    Ok(())
}
