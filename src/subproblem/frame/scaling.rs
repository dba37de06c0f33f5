//! Brings a subproblem to unit size, by powers of two, and an ellipsoid to a ball.

use std::cell::{Cell, OnceCell};

use super::scaled::{Buffers, ScaledOperator, ScaledProblem};
use crate::error::Error;
use crate::linalg::vector::{all_finite, assign, exponent, ldexp, ldexp_all, norm};
use crate::linalg::whitening::Whitening;
use crate::linalg::{Identity, Operator, SymmetricMatrix};
use crate::subproblem::problem::Constraint;
use crate::subproblem::{Request, Subproblem};

/// A matrix-free metric up to this size is copied and factorized. A larger one makes a general constraint.
const COPIED_METRIC: usize = 500;

/// How far a new radius may be from the scaling of the last solve, as a power of two, for its work to be reused.
const RADIUS_DRIFT: i32 = 30;

/// The powers of two by which the user's quantities exceed those of the scaled problem.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Exponents {
    pub(crate) point: i32,
    pub(crate) objective: i32,
    pub(crate) constraint: i32,
}

impl Exponents {
    pub(crate) fn multiplier(&self) -> i32 {
        self.objective - self.constraint
    }
}

/// What a solve with only a new radius can skip.
#[derive(Debug, Clone, Copy)]
struct Measured {
    dim: usize,
    is_region: bool,
    has_metric: bool,
    whitened: bool,
    norms: [f64; 2],
    /// The size of the region or the bounds, as a power of two.
    reach: Option<i32>,
    exponents: Exponents,
}

/// The memory behind a [`ScaledProblem`].
#[derive(Debug, Clone, Default)]
pub(crate) struct Scaling {
    whitening: Whitening,
    copied_metric: Option<SymmetricMatrix>,
    gradient: Vec<f64>,
    constraint_gradient: Vec<f64>,
    zeros: Vec<f64>,
    probes: [Vec<f64>; 3],
    buffers: [Buffers; 2],
    last: Option<Measured>,
}

impl Scaling {
    /// Checks the problem and the request, and calls `work` with the problem at unit size.
    pub(crate) fn enter<R>(
        &mut self,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        work: impl FnOnce(&ScaledProblem<'_>, Exponents) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let last = self.last.take();
        problem.validate()?;
        let (n, is_region) = (problem.dim(), problem.radius().is_some());
        request.validate(n)?;
        let given = problem.constraint_hessian();
        let (lower, upper) = problem.bounds();
        let reach = problem.radius().map_or_else(|| exponent(lower).max(exponent(upper)).map(|e| e / 2), exponent);
        let last = last.filter(|last| {
            let near =
                last.reach.zip(reach).map_or(last.reach == reach, |(old, new)| (old - new).abs() <= RADIUS_DRIFT);
            request.radius_only()
                && near
                && (last.dim, last.is_region, last.has_metric) == (n, is_region, given.is_some())
        });
        let whitened = match (last, given) {
            (Some(last), _) => last.whitened,
            (None, Some(metric)) if is_region => self.whiten(metric)?,
            _ => false,
        };

        let (identity, is_ball) = (Identity(n), whitened || given.is_none());
        let mut hessian = ScaledOperator::new("hessian", problem.hessian(), &self.buffers[0]);
        let name = if is_region { "metric" } else { "constraint_hessian" };
        let mut constraint =
            ScaledOperator::new(name, given.filter(|_| !is_ball).unwrap_or(&identity), &self.buffers[1]);
        assign(problem.gradient(), &mut self.gradient);
        assign(problem.constraint_gradient().unwrap_or_default(), &mut self.constraint_gradient);
        if whitened {
            hessian.whitening = Some(&self.whitening);
            hessian.metric = self.copied_metric.as_ref().or(given.and_then(Operator::as_matrix));
            self.whitening.gradient_to_ball(&mut self.gradient, &mut self.probes[0]);
        }
        if let Some(last) = last {
            [hessian.norm, constraint.norm] = last.norms;
        } else {
            hessian.measure(request.certificate(), &mut self.probes)?;
            if !is_ball {
                constraint.measure(request.certificate(), &mut self.probes)?;
            }
        }

        let shrink = if whitened { self.whitening.exponent() } else { 0 };
        let measured = last.unwrap_or_else(|| {
            let objective = Sizes::new(hessian.norm, &self.gradient);
            let sizes = || Sizes::new(constraint.norm, &self.constraint_gradient);
            let exponents = match reach {
                Some(radius) if is_ball => ball_exponents(objective, radius - shrink, shrink),
                _ if is_region => general_exponents(objective, sizes(), [reach.map(|e| 2 * e), None]),
                _ => general_exponents(objective, sizes(), [lower, upper].map(exponent)),
            };
            let norms = [hessian.norm, constraint.norm];
            Measured { dim: n, is_region, has_metric: given.is_some(), whitened, norms, reach, exponents }
        });
        let exponents = measured.exponents;
        let rescale = |matrix: &mut ScaledOperator<'_>, vector: &mut [f64], value: i32| {
            matrix.factor = ldexp(1.0, (2 * exponents.point - value).min(1000));
            matrix.norm *= matrix.factor;
            ldexp_all(vector, exponents.point - value);
        };
        rescale(&mut hessian, &mut self.gradient, exponents.objective);
        if !is_ball {
            rescale(&mut constraint, &mut self.constraint_gradient, exponents.constraint);
        }
        if !all_finite(&self.gradient) {
            return Err(Error::invalid(
                "gradient",
                "out of the range of f64 in the metric's units",
                "rescale the problem",
            ));
        }
        if is_region && self.zeros.len() != n {
            self.zeros = vec![0.0; n];
        }
        let (radius, [lower, upper]) = unit_bounds(problem, exponents.constraint);
        let unit = ScaledProblem {
            hessian,
            gradient: &self.gradient,
            constraint_hessian: constraint,
            constraint_gradient: if is_region { &self.zeros } else { &self.constraint_gradient },
            gradient_norm: norm(&self.gradient),
            constraint_gradient_norm: norm(&self.constraint_gradient),
            lower,
            upper,
            radius: radius.filter(|_| is_ball),
            request: request.with_radius_only(last.is_some()),
            point_exponent: exponents.point,
            user_gradient: (problem.gradient(), exponents.point - exponents.objective),
            unwhitened_gradient: OnceCell::new(),
            multiplier_exponent: exponents.multiplier(),
            factorizations: Cell::new(u64::from(whitened && last.is_none())),
        };
        let result = work(&unit, exponents);
        unit.check_products()?;
        self.last = result.is_ok().then_some(measured);
        result
    }

    /// Factorizes the metric, and says whether that was possible.
    fn whiten(&mut self, metric: &dyn Operator) -> Result<bool, Error> {
        self.copied_metric = None;
        let stored = match metric.as_matrix() {
            Some(stored) if stored.dim() == metric.dim() => stored,
            _ if metric.dim() > COPIED_METRIC => return Ok(false),
            _ => {
                crate::linalg::probe(metric, "metric", true, &mut self.probes)?;
                self.copied_metric
                    .insert(SymmetricMatrix::from_operator(metric).map_err(|error| error.naming("metric"))?)
            }
        };
        match self.whitening.factorize(stored) {
            Err(Error::TooLarge { .. }) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }
}

/// The sizes of a quadratic function's matrix and vector, as powers of two.
#[derive(Clone, Copy)]
struct Sizes {
    matrix: Option<i32>,
    vector: Option<i32>,
}

impl Sizes {
    fn new(matrix_norm: f64, vector: &[f64]) -> Self {
        Self { matrix: exponent(matrix_norm).map(|e| e.max(-1000)), vector: exponent(norm(vector).min(f64::MAX)) }
    }

    /// The length at which the two terms balance.
    fn length(self) -> Option<i32> {
        Some(self.vector? - self.matrix?)
    }

    /// The size of the function at points of the given length.
    fn value(self, length: i32) -> Option<i32> {
        self.matrix.map(|e| e + 2 * length).max(self.vector.map(|e| e + length))
    }
}

fn ball_exponents(objective: Sizes, radius: i32, shrink: i32) -> Exponents {
    // An interior solution far smaller than the radius must keep a square that does not underflow.
    let point = radius - objective.length().map_or(0, |newton| (radius - newton - 300).clamp(0, 300));
    Exponents { point, objective: objective.value(point).unwrap_or(0), constraint: 2 * (point + shrink) }
}

fn general_exponents(objective: Sizes, constraint: Sizes, bounds: [Option<i32>; 2]) -> Exponents {
    let reach = |bound: Option<i32>| {
        let (quadratic, linear) = (constraint.matrix.map(|e| (bound.unwrap_or(0) - e) / 2), constraint.vector);
        bound.and_then(|bound| quadratic.into_iter().chain(linear.map(|e| bound - e)).min())
    };
    // The solution is about as long as one of these. From their middle, all are within the range of f64.
    let lengths = [objective.length(), constraint.length(), reach(bounds[0]), reach(bounds[1])].into_iter().flatten();
    let point = lengths.clone().min().zip(lengths.max()).map_or(0, |(least, most)| least.midpoint(most));
    let level = constraint.value(point).or(bounds[0].max(bounds[1])).unwrap_or(0);
    Exponents { point, objective: objective.value(point).unwrap_or(0), constraint: level + level.rem_euclid(2) }
}

/// The radius and the bounds, for a constraint divided by the even power `2^exponent`.
fn unit_bounds(problem: &Subproblem<'_>, exponent: i32) -> (Option<f64>, [f64; 2]) {
    match problem.constraint {
        Constraint::Region { radius, surface, .. } => {
            let radius = ldexp(radius, -exponent / 2);
            let upper = radius * radius / 2.0;
            (Some(radius), [if surface { upper } else { f64::NEG_INFINITY }, upper])
        }
        Constraint::General { lower, upper, .. } => {
            let scaled =
                |bound: f64| if bound.is_finite() { ldexp(bound, -exponent).clamp(-1e300, 1e300) } else { bound };
            (None, [lower, upper].map(scaled))
        }
    }
}
