//! Checks an answer against the conditions for its claim.
//!
//! `Optimal` and `Infeasible` both rest on weak duality: the least value of a Lagrangian over all space is a lower
//! bound for every feasible point. It is bounded from products where that is enough, and else from the entries.

mod entrywise;
mod krylov;
mod level;
mod stationary;

use self::level::Level;
use self::stationary::Stationary;
use super::{Accuracy, Answer, BLUR, Claim, DENSE_LIMIT, ScaledProblem};
use crate::linalg::Operator;
use crate::linalg::cholesky::Cholesky;

use crate::linalg::lanczos::Lanczos;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, norm, scale};
use crate::subproblem::extended::Extended;
use crate::subproblem::request::OPTIMAL;
use crate::subproblem::{Case, Curve, Grounds, Status};

/// Up to this size a factorization is cheaper than a Lanczos run, and a matrix-free operator is worth copying.
const FACTORIZED: usize = 200;

/// An entry below this share of its vector's largest may stand for zero.
const DUST: f64 = 1e-12;

/// What the checks found.
#[derive(Debug, Clone, Default)]
pub(crate) struct Finding {
    pub(crate) status: Status,
    /// The first condition that failed. Set exactly when the status is `Approximate`.
    pub(crate) flaw: Option<&'static str>,
    /// Whether the point is feasible up to the rounding of the constraint's terms.
    pub(crate) feasible: bool,
    /// Whether it is so up to its own rounding, which far from the origin is much stricter.
    pub(crate) strictly: bool,
    /// Whether only the last digits of the entries keep an approximate point from being optimal.
    pub(crate) ill_posed: bool,
    /// Whether the point is as good as a request without a certificate asks for.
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

    fn bounded(self, bound: Option<Bound>) -> Self {
        Self {
            lower_bound: bound.map(|bound| bound.value),
            grounds: bound.map_or(Grounds::None, |bound| bound.grounds),
            ..self
        }
    }
}

/// A value that no feasible point is below.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bound {
    pub(crate) value: f64,
    pub(crate) grounds: Grounds,
    /// False if the same evidence shows that no feasible point has the infimum.
    attained: bool,
}

impl Bound {
    pub(crate) fn new(value: f64, grounds: Grounds) -> Self {
        Self { value, grounds, attained: true }
    }
}

fn better(first: Option<Bound>, second: Option<Bound>) -> Option<Bound> {
    first.into_iter().chain(second).max_by(|a, b| a.value.total_cmp(&b.value))
}

/// The objective at a point.
#[derive(Clone, Copy)]
struct Height {
    value: f64,

    /// The error of the value.
    noise: f64,
    /// A value this near to zero is zero but for the point's own rounding.
    blur: f64,
}

impl Height {
    /// The values that a lower bound must lie between.
    fn window(&self, accuracy: &Accuracy, leniency: f64) -> [f64; 2] {
        let allowed = leniency * accuracy.allowed_gap(self.value) - self.noise;
        [self.value - allowed, self.value + allowed]
    }

    /// Where the optimum is zero, the point's rounding is all of its value. This is then how near to zero the lower
    /// bound must be: what rounding the constraint's bound would move it by.
    fn zero_within(&self, problem: &ScaledProblem<'_>, multiplier: f64) -> Option<f64> {
        let weight = problem.bound_of(multiplier).map_or(0.0, |bound| (multiplier * bound).abs());
        (self.value.abs() <= self.blur).then_some(self.blur.min(BLUR * weight))
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Verifier {
    /// `Ax + a`, and then the residual.
    slope: Vec<f64>,
    /// `Bx + b`
    normal: Vec<f64>,
    lanczos: Lanczos,
    cholesky: Cholesky,
}

impl Verifier {
    /// Checks a method's answer, after the small repairs that it may need. A claim that fails leaves its point.
    pub(crate) fn settle(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Finding {
        let first = self.repaired(problem, answer);
        if first.flaw.is_none() || matches!(answer.claim, Claim::Minimizer) {
            return first;
        }
        first.flaw.inspect(|flaw| log::debug!("a claim failed: {flaw}"));
        (answer.claim, answer.multiplier) = (Claim::Minimizer, None);
        Some(self.repaired(problem, answer)).filter(|finding| finding.feasible).unwrap_or(first)
    }

    /// The checks go entry by entry, so rounding dust in place of a zero can fail them. Then it is swept away.
    fn repaired(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Finding {
        let mut check = |answer: &mut Answer, sweeps: bool| {
            if matches!(answer.claim, Claim::Minimizer) {
                self.polish(problem, answer);
                _ = sweeps && sweep(&mut answer.x);
            }
            let finding = self.assess(problem, answer, 1.0);
            let Some(x) = finding.curve.as_ref().and_then(|curve| curve.point(1.0)) else { return finding };
            answer.x = x;
            Finding { value: self.height(problem, &answer.x, true).value, ..finding }
        };
        let first = check(answer, false);
        if first.flaw.is_none() || (problem.radius.is_some() && !problem.request.certificate()) {
            return first;
        }
        let mut swept = answer.clone();
        let curve = if let Claim::Unbounded(vectors) = &mut swept.claim { &mut vectors[..] } else { &mut [] };
        if !curve.iter_mut().chain([&mut swept.x]).fold(false, |changed, vector| sweep(vector) | changed) {
            return first;
        }
        let second = check(&mut swept, true);
        if second.flaw.is_some() && (first.feasible || !second.feasible) {
            return first;
        }
        *answer = swept;
        second
    }

    /// Checks the answer with fresh products. `leniency` widens the tolerances on the residual and the gap.
    pub(crate) fn assess(&mut self, problem: &ScaledProblem<'_>, answer: &Answer, leniency: f64) -> Finding {
        let x = &answer.x;
        if !all_finite(x) {
            return Finding::default().decided(Status::Approximate, Some("the point is not finite"));
        }
        let level = self.level(problem, x);
        let height = self.height(problem, x, problem.request.certificate());
        let feasible = level.is_nearly_feasible() && height.value.is_finite();
        let finding = Finding { value: height.value, feasible, strictly: level.is_feasible(), ..Finding::default() };
        let point = (&level, height, leniency);
        match &answer.claim {
            Claim::Unbounded(vectors) => match checked_curve(problem, vectors) {
                Ok(curve) => Finding { curve: Some(curve), ..finding }.decided(Status::Unbounded, None),
                Err(flaw) => finding.decided(Status::Unbounded, Some(flaw)),
            },
            Claim::Infeasible if level.excess() == 0.0 || level.excess().is_nan() => {
                finding.decided(Status::Infeasible, Some("the point is feasible"))
            }
            Claim::Infeasible => {
                let found = self.stationary(problem, answer, point, [0.0, level.excess().signum()], finding);
                let flaw = found.flaw;
                Finding { multiplier: None, lower_bound: None, ..found }.decided(Status::Infeasible, flaw)
            }
            Claim::Unattained => {
                let multiplier = answer.multiplier.unwrap_or(0.0);
                match Extended::new(problem, DENSE_LIMIT).and_then(|extended| extended.unattained_infimum(multiplier)) {
                    Some(value) => Finding { value, multiplier: Some(multiplier), ..finding }
                        .bounded(Some(Bound::new(value, Grounds::Factorization)))
                        .decided(Status::Unattained, None),
                    None => finding.decided(Status::Unattained, Some("a feasible point may reach the infimum")),
                }
            }
            Claim::Minimizer if !feasible => finding.decided(Status::Optimal, Some("the point is not feasible")),
            Claim::Minimizer => {
                let found = self.minimizer(problem, answer, point, finding);
                let shown = found.lower_bound.map(|value| Bound::new(value, found.grounds));
                if found.flaw.is_none() {
                    found
                } else {
                    found.bounded(better(shown, own_bound(problem, answer, &level)))
                }
            }
        }
    }

    /// Also sets `slope`. If `careful`, sums whose rounding could matter are made again from the entries.
    fn height(&mut self, problem: &ScaledProblem<'_>, x: &[f64], careful: bool) -> Height {
        self.slope.resize(x.len(), 0.0);
        problem.hessian.apply(x, &mut self.slope);
        let (linear, length) = (dot(x, problem.gradient), norm(x));
        let value = dot(x, &self.slope) / 2.0 + linear;
        axpy(1.0, problem.gradient, &mut self.slope);
        let noise = problem.rounding() * (problem.hessian.norm * length + problem.gradient_norm) * length;
        let matters = careful && (problem.is_whitened() || noise > OPTIMAL / 64.0 * value.abs());
        let Some(objective) = matters.then(|| problem.objective(FACTORIZED)).filter(|function| function.has_entries())
        else {
            return Height { value, noise, blur: 0.0 };
        };
        let x = &problem.unwhitened(x);
        let here = objective.at(x);
        Height { value: here.value.0, noise: here.slope.noise * here.slope.size(x), blur: here.spread(x, BLUR) }
    }

    fn minimizer(
        &mut self,
        problem: &ScaledProblem<'_>,
        answer: &Answer,
        point @ (level, height, leniency): (&Level, Height, f64),
        finding: Finding,
    ) -> Finding {
        let on_bound = level.meets(-1.0) || level.meets(1.0);
        if (answer.multiplier.is_none() || !level.is_feasible())
            && level.touches()
            && self.is_flat(problem, level)
            && let Some(least) = Extended::new(problem, DENSE_LIMIT).and_then(|extended| extended.least_on_flat())
        {
            let accuracy = Accuracy::new(problem, 0.0, level.length, 0.0);
            let [low, high] = height.window(&accuracy, leniency);
            let converged = (low..=high).contains(&least) || height.zero_within(problem, 0.0) == Some(least);
            let bound = least.is_finite().then_some(Bound::new(least, Grounds::Factorization));
            let flaw = (!converged).then_some("the point is not the least on the flat of feasible points");
            return Finding { case: Case::Degenerate, converged, ..finding }
                .bounded(bound)
                .decided(Status::Optimal, flaw);
        }
        if !level.is_feasible() {
            return finding
                .decided(Status::Optimal, Some("the point is feasible only within the rounding of the data"));
        }
        let multiplier = answer.multiplier.filter(|multiplier| multiplier.is_finite()).unwrap_or_else(|| {
            let fitted = -dot(&self.slope, &self.normal) / dot(&self.normal, &self.normal);
            if fitted.is_finite() && level.meets(fitted) { fitted } else { 0.0 }
        });
        let case = match (multiplier != 0.0 || problem.lower == problem.upper, answer.hard) {
            (true, true) if on_bound => Case::Hard,
            (true, false) if on_bound => Case::Boundary,
            _ if on_bound && answer.multiplier.is_none() => Case::Boundary,
            _ => Case::Interior,
        };
        if !level.meets(multiplier) {
            let flaw = "the point is not on the bound that the multiplier's sign names";
            return Finding { case, ..finding }.decided(Status::Optimal, Some(flaw));
        }
        let found = self.stationary(problem, answer, point, [1.0, multiplier], Finding { case, ..finding });
        let flaw = found.flaw;
        found.decided(Status::Optimal, flaw)
    }

    /// Checks that the point minimizes `weight·objective + multiplier·constraint` over all space.
    fn stationary(
        &mut self,
        problem: &ScaledProblem<'_>,
        answer: &Answer,
        (level, height, leniency): (&Level, Height, f64),
        weights @ [weight, multiplier]: [f64; 2],
        finding: Finding,
    ) -> Finding {
        let wanted = problem.request.certificate();
        let accuracy = Accuracy::weighted(problem, weights, level.length, level.bent_length);
        let accuracy = if wanted { accuracy.amplified(problem.whitening_error()) } else { accuracy };
        scale(weight, &mut self.slope);
        axpy(multiplier, &self.normal, &mut self.slope);
        let residual = norm(&self.slope);

        let is_stationary = accuracy.is_stationary(residual / leniency) && accuracy.noise.is_finite();
        let [low, high] = if weight == 0.0 { [0.0, f64::INFINITY] } else { height.window(&accuracy, leniency) };
        let zero = height.zero_within(problem, multiplier);
        let goal = if weight == 0.0 { level.excess().abs() / 2.0 } else { zero.map_or(low, |zero| low.min(-zero)) };
        let point = Stationary {
            problem,
            x: &answer.x,
            weights,
            residual: &self.slope,
            normal: &self.normal,
            level,
            height,
            accuracy,
            goal,
            hint: (answer.definite.map(|definite| definite - multiplier), answer.hard),
        };
        // Only a certificate pays for measuring what a metric's factor adds to the rounding.
        let proof = answer.proof.filter(|_| wanted || !problem.is_whitened());
        let mut bound = proof.and_then(|proof| point.proved(proof, answer.deflation.as_ref()));
        let reaches = |bound: Option<Bound>| bound.is_some_and(|bound| bound.value >= point.goal);
        let mut ill_posed = false;
        if is_stationary && wanted && !reaches(bound) {
            let own;
            (own, ill_posed) = point.certify(answer.factorize, &mut self.lanczos, &mut self.cholesky);
            bound = better(bound, own);
        }
        let flaw = match bound {
            _ if !is_stationary => Some("the gradient of the Lagrangian is not zero"),
            None => Some("the point is stationary, but the Lagrangian has not been shown to be convex"),
            Some(Bound { attained: false, .. }) => Some("no feasible point has the infimum"),
            Some(Bound { value, .. }) if weight == 0.0 => (value <= 0.0).then_some("a feasible point may exist"),
            Some(Bound { value, .. }) if zero.is_some_and(|zero| value.abs() <= zero) => None,
            _ if level.may_gain(problem, &answer.x, multiplier, high - height.value) => {
                Some("the point gains from missing its bound")
            }
            Some(Bound { value, .. }) if (low..=high).contains(&value) => None,
            Some(_) => Some("the point is stationary, but its value is too far from the lower bound"),
        };
        let plausible = answer.proof.is_some_and(|proof| proof.curvature >= accuracy.plausible_curvature(residual));
        let converged = residual <= 2.0 * accuracy.target(problem) || (is_stationary && plausible);
        Finding { flaw, converged, ill_posed: ill_posed && flaw.is_some(), multiplier: Some(multiplier), ..finding }
            .bounded(bound)
    }
}

/// A method's own lower bound, less the rounding of the products that it comes from.
fn own_bound(problem: &ScaledProblem<'_>, answer: &Answer, level: &Level) -> Option<Bound> {
    let (bound, reach) = (answer.lower_bound?, problem.radius.unwrap_or(level.length));
    let noise =
        problem.rounding() * problem.whitening_error() * (problem.hessian.norm * reach + problem.gradient_norm) * reach;
    Some(Bound::new(bound.value - noise, bound.grounds))
}

/// The curve, if the objective falls along it entry by entry, and no multiplier bounds the objective after all.
fn checked_curve(problem: &ScaledProblem<'_>, vectors: &[Vec<f64>; 3]) -> Result<Curve, &'static str> {
    let found = problem
        .radius
        .is_none()
        .then(|| Curve::checked(problem.functions(FACTORIZED), [problem.lower, problem.upper], vectors));
    let (curve, delicate) = found.flatten().ok_or("the objective does not fall without end along the curve")?;
    // The curve's vectors are rounded, so it cannot tell a fall without end from one that ends at 10¹⁴ times their size.
    let extended = Extended::new(problem, if delicate { DENSE_LIMIT } else { 0 });
    match extended.and_then(|extended| extended.may_be_bounded()) {
        Some(true) => Err("the objective falls along the curve, but may have a lower bound"),
        None if delicate => Err("the objective's fall along the curve is within rounding"),
        _ => Ok(curve),
    }
}

/// Sets the entries that may be rounding dust to zero, and says whether there were any.
pub(crate) fn sweep(vector: &mut [f64]) -> bool {
    let limit = DUST * max_abs(vector);
    vector.iter_mut().filter(|entry| **entry != 0.0 && entry.abs() <= limit).map(|entry| *entry = 0.0).count() > 0
}
