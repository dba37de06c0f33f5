//! Steers `y' = u − y³` along a wave at the least effort: 100,000 variables, with a sparse Jacobian and Hessians.
//!
//! The variables are the control and the state at each time, in turn; each constraint is one implicit Euler step.
//! An argument sets another number of variables.
//!
//! In a crate of your own: `cargo add env_logger`.

use trustopt::sprs::{CsMat, TriMat};

const HORIZON: f64 = 10.0;
const EFFORT: f64 = 0.1;

fn diagonal(entries: Vec<f64>) -> CsMat<f64> {
    let n = entries.len();
    CsMat::new((n, n), (0..=n).collect(), (0..n).collect(), entries)
}

/// The process's peak memory, where the system tells it.
fn peak_memory() -> Option<String> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().to_owned())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    env_logger::init();
    let steps = std::env::args().nth(1).map_or(Ok(100_000), |text| text.parse::<usize>())? / 2;
    let h = HORIZON / steps as f64;
    let (control, state) = (|k: usize| 2 * k, |k: usize| 2 * k + 1);
    let misfit = |x: &[f64], k: usize| x[state(k)] - 1.5 * (h * (k + 1) as f64).sin();
    let before = |x: &[f64], k: usize| k.checked_sub(1).map_or(1.0, |k| x[state(k)]);

    let cost =
        |x: &[f64]| h / 2.0 * (0..steps).map(|k| EFFORT * x[control(k)].powi(2) + misfit(x, k).powi(2)).sum::<f64>();
    let gradient =
        |x: &[f64]| (0..steps).flat_map(|k| [h * EFFORT * x[control(k)], h * misfit(x, k)]).collect::<Vec<_>>();
    let dynamics = |x: &[f64]| {
        (0..steps).map(|k| x[state(k)] - before(x, k) - h * (x[control(k)] - x[state(k)].powi(3))).collect::<Vec<_>>()
    };
    let jacobian = |x: &[f64]| {
        let mut entries = TriMat::new((steps, 2 * steps));
        for k in 0..steps {
            entries.add_triplet(k, control(k), -h);
            entries.add_triplet(k, state(k), 1.0 + 3.0 * h * x[state(k)].powi(2));
            if k > 0 {
                entries.add_triplet(k, state(k - 1), -1.0);
            }
        }
        entries.to_csr::<usize>()
    };

    let started = std::time::Instant::now();
    let report = trustopt::minimize(cost, vec![1.0; 2 * steps])
        .gradient(gradient)
        .hessian(|_| diagonal([h * EFFORT, h].repeat(steps)))
        .subject_to(dynamics)
        .jacobian(jacobian)
        .constraint_hessian(|x, y| diagonal((0..steps).flat_map(|k| [0.0, 6.0 * h * x[state(k)] * y[k]]).collect()))
        .run()?;
    println!("{report}");
    println!("per iteration  {:.4} s", started.elapsed().as_secs_f64() / report.iterations().max(1) as f64);
    println!("peak memory    {}", peak_memory().as_deref().unwrap_or("unknown"));
    assert!(report.converged());
    Ok(())
}
