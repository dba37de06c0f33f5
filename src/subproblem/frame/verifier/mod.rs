//! Checks an answer against the conditions for its claim.

use super::certificate::Certifier;
use super::{Answer, Claim, DENSE_LIMIT, Proof, ScaledProblem, Test};
use crate::error::Error;
use crate::linalg::Operator;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{all_finite, assign, axpy, dot, norm, scale};
use crate::subproblem::dense::DenseProblem;
use crate::subproblem::request::OPTIMAL;
use crate::subproblem::{Case, Curve, Grounds, Status};

/// The relative accuracy to which a point must meet a bound.
const FEASIBLE: f64 = 1e-10;

/// The sizes against which the conditions at a point and multiplier are measured.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Accuracy {
    /// `‖a‖ + |λ|(‖Bx‖ + ‖b‖)`
    pub(crate) gradient_size: f64,
    /// The residual that rounding alone leaves.
    pub(crate) noise: f64,
    length: f64,
    /// How far from `x` the feasible points that the lower bound covers may be.
    diameter: f64,
    pencil_norm: f64,
}

impl Accuracy {
    /// For a point with `‖x‖ = length` and `‖Bx‖ = bent_length`.
    pub(crate) fn new(problem: &ScaledProblem<'_>, multiplier: f64, length: f64, bent_length: f64) -> Self {
        Self::weighted(problem, [1.0, multiplier], length, bent_length)
    }

    /// With the objective weighted; zero leaves the conditions for least violation.
    pub(crate) fn weighted(
        problem: &ScaledProblem<'_>,
        [weight, multiplier]: [f64; 2],
        length: f64,
        bent_length: f64,
    ) -> Self {
        let pencil_norm = weight * problem.hessian.norm + multiplier.abs() * problem.constraint_hessian.norm;
        Self {
            gradient_size: weight * problem.gradient_norm
                + multiplier.abs() * (bent_length + problem.constraint_gradient_norm),
            noise: problem.rounding() * pencil_norm * length,
            length,
            diameter: length + problem.radius.unwrap_or(length),
            pencil_norm,
        }
    }

    /// The residual at which a method should stop, with a margin for the final check.
    pub(crate) fn target(&self, problem: &ScaledProblem<'_>) -> f64 {
        0.5 * (problem.request.tolerance() * self.gradient_size + self.noise)
    }

    /// The least eigenvalue of `A + λB` with which the value is within `4·10⁻⁸·gradient_size·‖x‖` of the lower bound.
    ///
    /// It is slightly negative, unless the residual matters over the width of the region.
    pub(crate) fn needed_curvature(&self, residual: f64) -> f64 {
        let (residual, allowed) = ((residual - self.noise).max(0.0), 4.0 * OPTIMAL * self.gradient_size * self.length);
        if residual * self.diameter > allowed {
            return residual * (residual / (2.0 * allowed));
        }
        -(2.0 * (allowed / self.diameter - residual) / self.diameter).min(OPTIMAL * self.pencil_norm)
    }

    /// The most that the Lagrangian can fall within the diameter.
    fn gap(&self, residual: f64, curvature: f64) -> f64 {
        let residual = (residual - self.noise).max(0.0);
        let step = if curvature > 0.0 { self.diameter.min(residual / curvature) } else { self.diameter };
        step * (residual - curvature * step / 2.0)
    }
}

/// What the checks found.
#[derive(Debug, Clone, Default)]
pub(crate) struct Finding {
    pub(crate) status: Status,
    /// The first condition that failed. Set exactly when the status is `Approximate`.
    pub(crate) flaw: Option<&'static str>,
    pub(crate) feasible: bool,
    /// Whether the residual meets the requested tolerance.
    pub(crate) converged: bool,
    pub(crate) value: f64,
    pub(crate) multiplier: Option<f64>,
    pub(crate) lower_bound: Option<f64>,
    pub(crate) case: Case,
    pub(crate) grounds: Grounds,
    pub(crate) curve: Option<Curve>,
}

impl Finding {
    fn decided(self, status: Status, flaw: Option<&'static str>) -> Self {
        Self { status: if flaw.is_none() { status } else { Status::Approximate }, flaw, ..self }
    }

    fn with_status(self, status: Status) -> Self {
        let flaw = self.flaw;
        self.decided(status, flaw)
    }
}

/// The constraint at a point.
struct Level {
    value: f64,
    slack: f64,
    length: f64,
    bent_length: f64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Verifier {
    /// `Ax + a`, and then the residual.
    slope: Vec<f64>,
    /// `Bx + b`
    normal: Vec<f64>,
    certifier: Certifier,
}

impl Verifier {
    /// Moves a minimizer onto the bound that it violates, or that its multiplier names and it nearly meets.
    pub(crate) fn polish(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) {
        if !matches!(answer.claim, Claim::Minimizer) {
            return;
        }
        let level = self.level(problem, &answer.x);
        let named = answer.multiplier.and_then(|multiplier| bound_of(problem, multiplier));
        if is_origin_but_for_rounding(problem, level.length) && named.is_none_or(|bound| bound == 0.0) {
            return answer.x.fill(0.0);
        }
        let nearest = level.value.clamp(problem.lower, problem.upper);
        let target = named.filter(|bound| (level.value - bound).abs() <= 1e4 * level.slack).unwrap_or(nearest);
        if target == level.value || self.is_flat(problem, &level) {
            return;
        }
        if let Some(radius) = problem.radius {
            return scale(radius / level.length, &mut answer.x);
        }
        self.slope.resize(problem.dim(), 0.0);
        problem.constraint_hessian.apply(&self.normal, &mut self.slope);
        let (curvature, slope) = (dot(&self.normal, &self.slope), dot(&self.normal, &self.normal));
        if let Some([step, _]) = steps_to_boundary(curvature, slope, level.value - target) {
            // Within rounding of the bound, a long step along a short normal would only spoil the residual.
            let harmless = step.abs() * problem.constraint_hessian.norm <= FEASIBLE;
            if harmless || (level.value - target).abs() > level.slack {
                axpy(step, &self.normal, &mut answer.x);
            }
        }
    }

    /// Checks the answer with fresh products. `leniency` widens the tolerance on the residual.
    pub(crate) fn assess(
        &mut self,
        problem: &ScaledProblem<'_>,
        answer: &Answer,
        leniency: f64,
    ) -> Result<Finding, Error> {
        let x = &answer.x;
        if !all_finite(x) {
            return Ok(Finding::default().decided(Status::Approximate, Some("the point is not finite")));
        }
        let level = self.level(problem, x);
        self.slope.resize(x.len(), 0.0);
        problem.hessian.apply(x, &mut self.slope);
        let value = dot(x, &self.slope) / 2.0 + dot(x, problem.gradient);
        axpy(1.0, problem.gradient, &mut self.slope);
        let excess = level.value - level.value.clamp(problem.lower, problem.upper);
        let feasible = excess.abs() <= level.slack && level.slack.is_finite() && value.is_finite();
        let finding = Finding { value, feasible, ..Finding::default() };
        Ok(match &answer.claim {
            Claim::Unbounded(vectors) => {
                let [objective, constraint] = problem.functions();
                let curve = Curve::new(objective, constraint, [problem.lower, problem.upper], vectors.clone());
                let flaw = curve.is_none().then_some("the objective does not fall without end along the curve");
                Finding { curve, ..finding }.decided(Status::Unbounded, flaw)
            }
            Claim::Infeasible if feasible || excess.is_nan() => {
                finding.decided(Status::Infeasible, Some("the point is feasible"))
            }
            Claim::Infeasible => {
                let found = self.stationary(problem, answer, &level, [0.0, excess.signum()], leniency, finding);
                Finding { multiplier: None, lower_bound: None, ..found }.with_status(Status::Infeasible)
            }
            Claim::Unattained => {
                let multiplier = answer.multiplier.unwrap_or(0.0);
                let found = self.stationary(problem, answer, &level, [1.0, multiplier], leniency, finding);
                let reached = problem.dim() > DENSE_LIMIT || !DenseProblem::new(problem).is_unattained(multiplier)?;
                let flaw = found.flaw.or(reached.then_some("a feasible point may reach the infimum"));
                let gain = bound_of(problem, multiplier).map_or(0.0, |bound| multiplier * (level.value - bound));
                Finding { value: if flaw.is_none() { value + gain } else { value }, ..found }
                    .decided(Status::Unattained, flaw)
            }
            Claim::Minimizer if !feasible => finding.decided(Status::Optimal, Some("the point is not feasible")),
            Claim::Minimizer => match (self.minimizer(problem, answer, &level, leniency, finding)?, answer.lower_bound)
            {
                (found @ Finding { lower_bound: None, .. }, Some((bound, grounds))) => {
                    Finding { lower_bound: Some(bound), grounds, ..found }
                }
                (found, _) => found,
            },
        })
    }

    fn minimizer(
        &mut self,
        problem: &ScaledProblem<'_>,
        answer: &Answer,
        level: &Level,
        leniency: f64,
        finding: Finding,
    ) -> Result<Finding, Error> {
        let meets = |bound: f64| (level.value - bound).abs() <= level.slack;
        let on_bound = meets(problem.lower) || meets(problem.upper);
        if answer.multiplier.is_none()
            && on_bound
            && self.is_flat(problem, level)
            && problem.dim() <= DENSE_LIMIT
            && let Some(least) = DenseProblem::new(problem).is_least_on_flat(&answer.x, leniency * OPTIMAL)?
        {
            let (grounds, lower_bound) = (Grounds::Factorization, least.then_some(finding.value));
            let flaw = (!least).then_some("the point is not the least on the flat of feasible points");
            let finding = Finding { case: Case::Degenerate, converged: least, grounds, lower_bound, ..finding };
            return Ok(finding.decided(Status::Optimal, flaw));
        }
        let multiplier = answer.multiplier.filter(|multiplier| multiplier.is_finite()).unwrap_or_else(|| {
            let fitted = -dot(&self.slope, &self.normal) / dot(&self.normal, &self.normal);
            if fitted.is_finite() && bound_of(problem, fitted).is_some_and(meets) { fitted } else { 0.0 }
        });
        let case = match (multiplier != 0.0 || problem.lower == problem.upper, answer.hard) {
            (true, true) if on_bound => Case::Hard,
            (true, false) if on_bound => Case::Boundary,
            _ if on_bound && answer.multiplier.is_none() => Case::Boundary,
            _ => Case::Interior,
        };
        if multiplier != 0.0 && !bound_of(problem, multiplier).is_some_and(meets) {
            let flaw = "the point is not on the bound that the multiplier's sign names";
            return Ok(Finding { case, ..finding }.decided(Status::Optimal, Some(flaw)));
        }
        let found = self.stationary(problem, answer, level, [1.0, multiplier], leniency, Finding { case, ..finding });
        Ok(found.with_status(Status::Optimal))
    }

    /// Checks that the point minimizes `weight·objective + multiplier·constraint` over all space.
    fn stationary(
        &mut self,
        problem: &ScaledProblem<'_>,
        answer: &Answer,
        level: &Level,
        weights @ [weight, multiplier]: [f64; 2],
        leniency: f64,
        finding: Finding,
    ) -> Finding {
        let accuracy = Accuracy::weighted(problem, weights, level.length, level.bent_length);
        scale(weight, &mut self.slope);
        axpy(multiplier, &self.normal, &mut self.slope);
        let residual = norm(&self.slope);
        let within = |tolerance: f64| residual <= leniency * (tolerance * accuracy.gradient_size + accuracy.noise);
        let bound = bound_of(problem, multiplier);
        let stationary = within(OPTIMAL) && accuracy.noise.is_finite() && (multiplier == 0.0 || bound.is_some());
        let needed = accuracy.needed_curvature(residual / leniency);
        // Any negative curvature of the constraint would lead to feasible points in the end.
        let needed = if weight == 0.0 {
            0.0
        } else if needed < 0.0 {
            leniency * needed
        } else {
            needed
        };
        let mut flaw = (!stationary).then_some("the gradient of the Lagrangian is not zero");
        let mut proof = answer.proof;
        if stationary && proof.is_none_or(|proof| proof.curvature < needed) {
            let wanted = problem.request.certificate();
            match wanted.then(|| self.certifier.test(problem, weights, needed, answer.factorize)) {
                Some(Test::Passed(grounds)) => proof = Some(Proof { curvature: needed, grounds }),
                Some(Test::Refuted) => flaw = Some("the point is stationary, but the Lagrangian curves downward"),
                _ => flaw = Some("the Lagrangian has not been shown to be convex"),
            }
        }
        let lagrangian = finding.value + bound.map_or(0.0, |bound| multiplier * (level.value - bound));
        Finding {
            flaw,
            converged: within(problem.request.tolerance()),
            multiplier: Some(multiplier),
            lower_bound: proof.map(|proof| lagrangian - accuracy.gap(residual, proof.curvature)),
            grounds: proof.map_or(Grounds::None, |proof| proof.grounds),
            ..finding
        }
    }

    fn level(&mut self, problem: &ScaledProblem<'_>, x: &[f64]) -> Level {
        let length = norm(x);
        let (bent_length, mut value) = if problem.radius.is_some() {
            assign(x, &mut self.normal);
            (length, length * length / 2.0)
        } else {
            self.normal.resize(x.len(), 0.0);
            problem.constraint_hessian.apply(x, &mut self.normal);
            (norm(&self.normal), dot(x, &self.normal) / 2.0)
        };
        if problem.constraint_gradient_norm > 0.0 {
            value += dot(x, problem.constraint_gradient);
            axpy(1.0, problem.constraint_gradient, &mut self.normal);
        }
        let noise = problem.rounding() * problem.constraint_hessian.norm * length;
        let slack = (FEASIBLE * (bent_length / 2.0 + problem.constraint_gradient_norm) + noise) * length;
        Level { value, slack, length, bent_length }
    }

    /// Whether the constraint's gradient vanishes.
    fn is_flat(&self, problem: &ScaledProblem<'_>, level: &Level) -> bool {
        let size = problem.constraint_hessian.norm * level.length + problem.constraint_gradient_norm;
        problem.radius.is_none() && norm(&self.normal) <= FEASIBLE * size
    }
}

/// Whether the origin is feasible, and a point of this length is only rounding beside it. Relative to such a point's own
/// length, no condition could hold.
fn is_origin_but_for_rounding(problem: &ScaledProblem<'_>, length: f64) -> bool {
    let negligible = |matrix: f64, vector: f64| matrix * length <= 1e-14 * vector;
    let tiny = match problem.gradient_norm {
        0.0 => length <= 1e-13,
        slope => {
            let on_bound = problem.lower == 0.0 || problem.upper == 0.0;
            on_bound
                && length <= 1e-13
                && negligible(problem.hessian.norm, slope)
                && negligible(problem.constraint_hessian.norm, problem.constraint_gradient_norm)
        }
    };
    tiny && problem.radius.is_none() && (problem.lower..=problem.upper).contains(&0.0)
}

/// The bound that a multiplier's sign names, if it exists.
fn bound_of(problem: &ScaledProblem<'_>, multiplier: f64) -> Option<f64> {
    Some(if multiplier > 0.0 { problem.upper } else { problem.lower })
        .filter(|bound| multiplier != 0.0 && bound.is_finite())
}
