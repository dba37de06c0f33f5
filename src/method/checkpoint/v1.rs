//! Format 1, as release 0.1.0 wrote it. Names and order are the format: nothing here may change.
#![allow(dead_code, reason = "a field must be read past even where the upgrade has no use for it")]

use serde::{Deserialize, Serialize};

/// The size, whether it is sparse, and the nonzero entries of the lower triangle.
pub(super) type Matrix = (usize, bool, Vec<(usize, usize, f64)>);

#[derive(Serialize, Deserialize)]
pub(super) enum Scaling {
    Auto,
    Identity,
    TypicalSizes(Vec<f64>),
    Adaptive,
    Matrix(Matrix),
}

#[derive(Deserialize)]
pub(super) enum HessianEstimate {
    Differences,
    Products,
    Sr1,
    Bfgs,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pattern {
    pub(super) rows: usize,
    pub(super) columns: Vec<Vec<usize>>,
}

#[derive(Deserialize)]
pub(super) struct Settings {
    pub(super) gradient_tolerance: Option<f64>,
    pub(super) constraint_tolerance: Option<f64>,
    pub(super) initial_radius: Option<f64>,
    pub(super) max_evaluations: Option<u64>,
    pub(super) scaling: Scaling,
    pub(super) hessian_estimate: HessianEstimate,
    pub(super) hessian_pattern: Option<Pattern>,
    pub(super) jacobian_pattern: Option<Pattern>,
}

#[derive(Deserialize)]
pub(super) struct Point {
    pub(super) x: Vec<f64>,
    pub(super) typical: Vec<f64>,
    pub(super) cost: f64,
    pub(super) constraints: Vec<f64>,
    pub(super) violation: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) exact_gradient: bool,
    pub(super) multipliers: Vec<f64>,
    pub(super) residual: Vec<f64>,
    pub(super) feasible: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Best {
    pub(super) x: Vec<f64>,
    pub(super) cost: f64,
    pub(super) gradient_norm: f64,
    pub(super) violation: f64,
    pub(super) multipliers: Vec<f64>,
    pub(super) feasible: bool,
}

#[derive(Deserialize)]
pub(super) struct QuasiNewton {
    pub(super) bfgs: bool,
    pub(super) dim: usize,
    pub(super) scale: f64,
    pub(super) pairs: Vec<[Vec<f64>; 2]>,
    pub(super) terms: Vec<(f64, Vec<f64>)>,
    pub(super) matrix: Option<Matrix>,
}

#[derive(Deserialize)]
pub(super) struct Memory {
    pub(super) floors: Vec<f64>,
    pub(super) shares: Vec<f64>,
    pub(super) weights: Vec<f64>,
    pub(super) rank_floor: f64,
    pub(super) adaptive: Vec<f64>,
    pub(super) earlier_adaptive: Vec<f64>,
    pub(super) quasi_newton: Option<QuasiNewton>,
}

#[derive(Deserialize)]
pub(super) enum Purpose {
    Descent,
    Escape,
    Restoration,
}

#[derive(Deserialize)]
pub(super) struct Step {
    pub(super) purpose: Purpose,
    pub(super) direction: Vec<f64>,
    pub(super) length: f64,
    pub(super) change: f64,
    pub(super) slope: f64,
    pub(super) violation: f64,
    pub(super) interior: bool,
    pub(super) proved: bool,
    pub(super) stretch: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Attempt {
    pub(super) radius: f64,
    pub(super) shift: u8,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Evaluations {
    pub(super) costs: u64,
    pub(super) gradients: u64,
    pub(super) hessians: u64,
    pub(super) hessian_products: u64,
    pub(super) constraints: u64,
    pub(super) jacobians: u64,
    pub(super) constraint_hessians: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Work {
    pub(super) iterations: u64,
    pub(super) products: u64,
    pub(super) factorizations: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) iterations: u64,
    pub(super) rejections: u64,
    pub(super) fallbacks: u64,
    pub(super) evaluations: Evaluations,
    pub(super) work: Work,
}

#[derive(Deserialize)]
pub(super) enum Verdict {
    Converged,
    PrecisionLimit,
    Stalled,
    Unbounded,
    Infeasible,
    OutOfBudget,
    Interrupted,
    TargetReached,
}

#[derive(Deserialize)]
pub(super) struct Progress {
    pub(super) point: Point,
    pub(super) best: Best,
    pub(super) memory: Memory,
    pub(super) step: Step,
    pub(super) last_step: Vec<f64>,
    pub(super) creeping: bool,
    pub(super) radius: f64,
    pub(super) shift: u8,
    pub(super) attempts: Vec<Attempt>,
    pub(super) penalty: f64,
    pub(super) history: [[f64; 2]; 2],
    pub(super) rejections: u32,
    pub(super) idle: u32,
    pub(super) least_residual: f64,
    pub(super) first_size: f64,
    pub(super) first_cost: f64,
    pub(super) largest_gradient: f64,
    pub(super) tally: Tally,
    pub(super) verdict: Option<Verdict>,
    pub(super) reprieved: Option<Verdict>,
    pub(super) curvature_certified: bool,
}
