//! Format 2. Names and order are the format: once it is released, nothing here may change.

use serde::{Deserialize, Serialize};

pub(super) use super::v1::{Evaluations, Matrix, Pattern, Scaling, Tally, Work};

#[derive(Serialize, Deserialize)]
pub(super) struct Settings {
    pub(super) gradient_tolerance: Option<f64>,
    pub(super) constraint_tolerance: Option<f64>,
    pub(super) initial_radius: Option<f64>,
    pub(super) max_evaluations: Option<u64>,
    pub(super) noise: [f64; 2],
    pub(super) scaling: Scaling,
    pub(super) hessian_estimate: HessianEstimate,
    pub(super) hessian_pattern: Option<Pattern>,
    pub(super) jacobian_pattern: Option<Pattern>,
    pub(super) multipliers: Vec<f64>,
    pub(super) covariance: Wanted,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Attempt {
    pub(super) radius: f64,
    pub(super) shift: u8,
    pub(super) wary: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Side {
    Lower,
    Upper,
    Both,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Standing {
    pub(super) holds: Vec<Option<Side>>,
    pub(super) bound_multipliers: Vec<f64>,
    pub(super) violated: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Best {
    pub(super) x: Vec<f64>,
    pub(super) cost: f64,
    pub(super) gradient_norm: f64,
    pub(super) violation: f64,
    pub(super) multipliers: Vec<f64>,
    pub(super) standing: Standing,
    pub(super) feasible: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Spacing {
    pub(super) sizes: Vec<f64>,
    pub(super) precision: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Iterate {
    pub(super) x: Vec<f64>,
    pub(super) cost: f64,
    pub(super) constraints: Vec<f64>,
    pub(super) excess: Vec<f64>,
    pub(super) violation: f64,
    pub(super) feasible: bool,
    pub(super) gradient: Vec<f64>,
    pub(super) gradient_error: f64,
    pub(super) multipliers: Vec<f64>,
    pub(super) forecast: Vec<f64>,
    pub(super) standing: Standing,
    pub(super) lagrangian_gradient: Vec<f64>,
    pub(super) spacing: Spacing,
    pub(super) shape: Vec<f64>,
    pub(super) refined: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Scales {
    pub(super) start: Vec<f64>,
    pub(super) sizes: Vec<f64>,
    pub(super) extents: Vec<f64>,
    pub(super) variation: f64,
    pub(super) change: f64,
    pub(super) shape: Shape,
    pub(super) diagonal: Vec<f64>,
    pub(super) weights: Vec<f64>,
    pub(super) rank_floor: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Noise {
    pub(super) measured_at: Option<f64>,
    pub(super) cost: f64,
    pub(super) violation: f64,
    pub(super) widenings: u8,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct History {
    pub(super) last_step: Vec<f64>,
    pub(super) creeping: bool,
    pub(super) gained: bool,
    pub(super) jumped: bool,
    pub(super) rejections: u32,
    pub(super) wary: bool,
    pub(super) shortfalls: u32,
    pub(super) idle: u32,
    pub(super) gentle: u32,
    pub(super) shortened_at: Option<f64>,
    pub(super) futile_shortenings: u8,
    pub(super) vanished: u32,
    pub(super) stagnation: u32,
    pub(super) milestone: [f64; 3],
    pub(super) least_violation: f64,
    pub(super) peaks: Vec<f64>,
    pub(super) largest_gradient: f64,
    pub(super) first_extent: f64,
    pub(super) first_cost: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Merit {
    pub(super) penalty: f64,
    pub(super) recent: [[f64; 2]; 2],
    pub(super) monotone: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Recovery {
    pub(super) spent: [u8; 9],
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Step {
    pub(super) purpose: Purpose,
    pub(super) direction: Vec<f64>,
    pub(super) length: f64,
    pub(super) change: f64,
    pub(super) slope: f64,
    pub(super) violation: f64,
    pub(super) interior: bool,
    pub(super) extrapolation: f64,
    pub(super) cost: Option<f64>,
    pub(super) multipliers: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Outcome {
    pub(super) verdict: Option<Verdict>,
    pub(super) curvature_certified: bool,
    pub(super) accuracy: Vec<f64>,
    pub(super) undetermined: Vec<usize>,
    pub(super) analysis: Analysis,
}

#[derive(Serialize, Deserialize)]
pub(super) struct QuasiNewton {
    pub(super) bfgs: bool,
    pub(super) units: Vec<f64>,
    pub(super) scale: f64,
    pub(super) guessed: bool,
    pub(super) age: usize,
    pub(super) pairs: Vec<[Vec<f64>; 2]>,
    pub(super) terms: Vec<(f64, Vec<f64>)>,
    pub(super) matrix: Option<Matrix>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Progress {
    pub(super) point: Iterate,
    pub(super) best: Best,
    pub(super) scales: Scales,
    pub(super) noise: Noise,
    pub(super) history: History,
    pub(super) merit: Merit,
    pub(super) radius: f64,
    pub(super) recovery: Recovery,
    pub(super) step: Step,
    pub(super) shift: u8,
    pub(super) attempts: Vec<Attempt>,
    pub(super) experience: [f64; 3],
    pub(super) tally: Tally,
    pub(super) outcome: Outcome,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) enum Shape {
    #[default]
    Ball,
    Sizes,
    FirstSizes,
    Diagonal,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) enum Purpose {
    #[default]
    Descent,
    Restoration,
    Jump,
    Zeroing,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Verdict {
    Converged,
    PrecisionLimit,
    Stalled,
    Unbounded,
    Infeasible,
    OutOfBudget,
    Interrupted,
    TargetReached,
    LevelledOff,
}

#[derive(Serialize, Deserialize)]
pub(super) enum HessianEstimate {
    Differences,
    Products,
    Sr1,
    Bfgs,
    Auto,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Estimate {
    Products,
    Matrix(Matrix),
    QuasiNewton(QuasiNewton),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Term {
    Zero,
    Dense(Matrix),
    Sparse(Matrix),
    Products(Spacing),
}

#[derive(Serialize, Deserialize)]
pub(super) struct SecondOrder {
    pub(super) term: Term,
    pub(super) in_use: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Wanted {
    Usual,
    All,
    Only(Vec<usize>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum ErrorStatus {
    Estimated,
    Undetermined,
    OnBound,
    Fixed,
    UnknownVariance,
    Unresolved,
    NotComputed,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Covariance {
    pub(super) variables: Vec<usize>,
    pub(super) values: Vec<f64>,
    pub(super) statuses: Vec<ErrorStatus>,
    pub(super) entries: Vec<f64>,
    pub(super) scale: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Misfit {
    Zero,
    AboveZero,
    Undecided,
}

#[derive(Serialize, Deserialize)]
pub(super) struct FitAnalysis {
    pub(super) residuals: Vec<f64>,
    pub(super) rank: Option<usize>,
    pub(super) freedom: usize,
    pub(super) misfit: Misfit,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Analysis {
    pub(super) covariance: Option<Covariance>,
    pub(super) fit: Option<FitAnalysis>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Run {
    pub(super) progress: Progress,
    pub(super) estimate: Estimate,
    pub(super) second_order: Option<SecondOrder>,
    /// Whether it was upgraded from format 1, and its point has not been measured since.
    pub(super) migrated: bool,
}
