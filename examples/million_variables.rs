//! Denoises a signal of a million samples, with a penalty that keeps its jumps. The Hessian is known only by products.
//!
//! In a crate of your own: `cargo add env_logger fastrand`.

const SAMPLES: usize = 1_000_000;
const WEIGHT: f64 = 0.5;
/// Below this size a difference is penalized by its square, and above it by its magnitude.
const KNEE: f64 = 0.05;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    env_logger::init();
    let clean = |i: usize| (i / 1000 % 2) as f64;
    let mut random = fastrand::Rng::with_seed(1);
    let noisy: Vec<f64> = (0..SAMPLES).map(|i| clean(i) + 0.4 * (random.f64() - 0.5)).collect();
    let smooth_size = |x: &[f64], i: usize| ((x[i] - x[i - 1]).powi(2) + KNEE * KNEE).sqrt();

    let cost_and_gradient = |x: &[f64]| {
        let mut gradient: Vec<f64> = x.iter().zip(&noisy).map(|(x, noisy)| x - noisy).collect();
        let mut cost = gradient.iter().map(|misfit| misfit * misfit / 2.0).sum::<f64>();
        for i in 1..SAMPLES {
            let pull = WEIGHT * (x[i] - x[i - 1]) / smooth_size(x, i);
            cost += WEIGHT * (smooth_size(x, i) - KNEE);
            gradient[i] += pull;
            gradient[i - 1] -= pull;
        }
        (cost, gradient)
    };
    let product = |x: &[f64], v: &[f64], out: &mut [f64]| {
        out.copy_from_slice(v);
        for i in 1..SAMPLES {
            let pull = WEIGHT * KNEE * KNEE / smooth_size(x, i).powi(3) * (v[i] - v[i - 1]);
            out[i] += pull;
            out[i - 1] -= pull;
        }
    };
    let report = trustopt::minimize(cost_and_gradient, noisy.clone()).hessian_product(product).run()?;

    let error =
        |x: &[f64]| (x.iter().enumerate().map(|(i, x)| (x - clean(i)).powi(2)).sum::<f64>() / SAMPLES as f64).sqrt();
    println!("{report}\nerror          {:.4} before, {:.4} after", error(&noisy), error(report.x()));
    assert!(report.converged() && error(report.x()) < error(&noisy) / 2.0);
    Ok(())
}
