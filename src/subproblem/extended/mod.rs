//! The dual of a dense subproblem in double-double arithmetic.
//!
//! In `f64`, a matrix that is singular cannot be told from one whose lowest eigenvalue is 10⁻¹⁷ of its norm, of either
//! sign. The status can hang on that. With twice the digits, the entries as given settle it.

mod form;
mod search;
mod solve;

use std::cell::Cell;

use nalgebra::DVector;

use self::form::{FAINT, Form, Obstacle, Step};
use self::search::Found;
pub(super) use self::solve::Analysis;
use super::frame::{DENSE_LIMIT, Function, ScaledProblem};
use crate::linalg::wide::{Wide, wide};

/// The updates of an entry that one analysis may take: a few seconds, or one elimination of 750 dense variables.
const BUDGET: usize = 300_000_000;

/// A subproblem with its exact entries.
pub(super) struct Extended<'a> {
    problem: &'a ScaledProblem<'a>,
    objective: Form,
    constraint: Form,
    bounds: [f64; 2],
    /// What turns a multiplier of the problem into one of `constraint`, if that is a slab's quadratic form.
    slab: Option<f64>,
    /// The multiplier at which the two matrices are of one size.
    scale: f64,
    budget: Cell<usize>,
    /// Whether a multiplier of moderate size has been passed over, although its dual seemed finite.
    doubted: Cell<bool>,
}

/// The least value of the Lagrangian at one multiplier.
enum Dual {
    Finite(Box<Minimum>),
    /// With a direction in which the Lagrangian falls.
    Infinite(Cut, DVector<f64>),
    Unknown,
}

struct Minimum {
    value: f64,
    /// The value less its rounding.
    floor: f64,
    /// Whether the multiplier is too small for the constraint's rounding to swallow the objective.
    is_moderate: bool,
    /// How far the constraint is beyond the bound that counts, at the minimizer. It is the dual's slope.
    excess: f64,
    /// The constraint, in variables that make the Lagrangian diagonal and its minimizer zero.
    constraint: Form,
    steps: Vec<Step>,
    /// The variables that the Lagrangian does not depend on.
    null: Vec<usize>,
}

/// What one direction shows about the multipliers with a finite dual.
struct Cut {
    /// They lie in this range.
    range: [Wide; 2],
    /// The multiplier at which this direction stops being an obstacle.
    root: Option<Wide>,
}

const EVERYWHERE: [Wide; 2] = [Wide::NEG_INFINITY, Wide::INFINITY];

/// The multipliers from `edge` on, toward the sign of `side`.
fn half_line(edge: Wide, side: f64) -> [Wide; 2] {
    if side > 0.0 { [edge, EVERYWHERE[1]] } else { [EVERYWHERE[0], edge] }
}

impl<'a> Extended<'a> {
    /// `None` without entries, or with too many. A matrix-free operator is copied, up to `copy_limit` variables.
    pub(super) fn new(problem: &'a ScaledProblem<'a>, copy_limit: usize) -> Option<Self> {
        let (functions, bounds) = (problem.functions(copy_limit), [problem.lower, problem.upper]);
        (functions.iter().all(Function::has_entries) && problem.dim() <= DENSE_LIMIT).then_some(())?;
        let sizes = functions.map(|function| {
            let mut size = 0.0_f64;
            function.for_each_entry(|_, _, entry| size = size.max(entry.abs()));
            size
        });
        let [objective, constraint] = functions.map(Form::new);
        let scale = Some(sizes[0] / sizes[1]).filter(|scale| scale.is_normal()).unwrap_or(1.0);
        let plain = Self {
            problem,
            objective,
            constraint,
            bounds,
            slab: None,
            scale,
            budget: Cell::new(BUDGET),
            doubted: Cell::new(false),
        };
        if sizes[1] > 0.0 || bounds.iter().any(|bound| bound.is_infinite()) {
            return Some(plain);
        }
        // Two bounds on a linear function can leave a gap to its dual. As one quadratic constraint they leave none.
        let constraint = plain.constraint.product_of_sides(bounds);
        Some(Self {
            constraint,
            bounds: [f64::NEG_INFINITY, 0.0],
            slab: Some((bounds[1] - bounds[0]).recip()),
            ..plain
        })
    }

    /// All variables, for an elimination that is about to start.
    fn variables(&self) -> Vec<usize> {
        self.problem.count_factorizations(1);
        (0..self.objective.dim).collect()
    }

    /// The bounds that exist, each with the sign of a violation.
    fn sides(&self) -> impl Iterator<Item = (f64, f64)> {
        [-1.0, 1.0].into_iter().zip(self.bounds).filter(|side| side.1.is_finite())
    }

    /// The multipliers whose sign names a bound that exists.
    fn admissible(&self) -> [Wide; 2] {
        [0, 1].map(|k| if self.bounds[k].is_finite() { EVERYWHERE[k] } else { Wide::ZERO })
    }

    fn dual(&self, multiplier: Wide) -> Dual {
        let bound = if multiplier.0 == 0.0 { 0.0 } else { self.bounds[usize::from(multiplier.0 > 0.0)] };
        let mut lagrangian = self.constraint.beyond(bound, multiplier).plus(&self.objective);
        let (mut constraint, mut null) = (self.constraint.clone(), self.variables());
        let outcome = lagrangian.minimize(&mut null, Some(&mut constraint), &self.budget);
        // The curvature that the elimination took for zero.
        let hidden = |steps: &[Step], v: usize| {
            let direction = self.direction(steps, v);
            let [own, other] = [&self.objective, &self.constraint].map(|form| form.terms_along(direction.as_slice()));
            lagrangian.curvature(v, own + multiplier.0.abs() * other).0
        };
        match outcome {
            Ok(steps) if null.iter().any(|&v| hidden(&steps, v) < 0.0) => Dual::Unknown,
            Ok(steps) if let Some((cut, v)) = self.doubt(multiplier, &constraint, &steps, &null) => {
                Dual::Infinite(cut, self.direction(&steps, v))
            }
            Ok(steps) => {
                let beyond = |bound: f64| if bound.is_finite() { constraint.value_less(bound) } else { -bound };
                let [below, above] = self.bounds.map(beyond);
                let excess = match multiplier.0 {
                    0.0 => above.max(0.0) + below.min(0.0),
                    _ => beyond(bound),
                };

                let (floor, is_moderate) = (lagrangian.floor(), FAINT * multiplier.0.abs() <= self.scale);
                Dual::Finite(Box::new(Minimum {
                    value: lagrangian.value().0,
                    floor,
                    is_moderate,
                    excess,
                    constraint,
                    steps,
                    null,
                }))
            }
            Err(Obstacle::Entry(i, j, steps)) => {
                let direction = self.direction(&steps, i);
                let side = constraint.curvature(i, self.constraint.terms_along(direction.as_slice()));
                let rate = if i == j { side } else { constraint.get(i, j) };
                let root = Some(multiplier - lagrangian.get(i, j) / rate).filter(|root| root.is_finite());
                // A cut that leaves one multiplier, or none, must not hang on what a faint pivot has blurred.
                let is_frail = i != j && side.0 == 0.0 && steps.iter().any(|step| step.is_faint);
                self.doubted.update(|doubted| doubted || is_frail || (i != j && hidden(&steps, i) != 0.0));
                let range = match (side.0, root) {
                    (0.0, Some(root)) => [root; 2],
                    (0.0, None) => [EVERYWHERE[1], EVERYWHERE[0]],
                    (side, Some(root)) if i == j => half_line(root, side),
                    (side, _) => half_line(multiplier, side),
                };
                Dual::Infinite(Cut { range, root }, direction)
            }
            Err(Obstacle::Unknown) => Dual::Unknown,
        }
    }

    /// Why a null vector at this multiplier cannot be trusted, if one cannot.
    ///
    /// Beside a multiplier at which an eigenvalue only touches zero, that eigenvalue is negative by the square of the
    /// distance, which rounding hides long before the distance itself. That multiplier may also be zero or infinite.
    /// The cut leads on toward it.
    fn doubt(&self, multiplier: Wide, constraint: &Form, steps: &[Step], null: &[usize]) -> Option<(Cut, usize)> {
        let toward = |side: f64| Cut { range: half_line(multiplier, side), root: None };
        let is_fraction = (self.simplest(multiplier.0) - multiplier).0.abs() <= FAINT.powi(2) * multiplier.0.abs();
        let is_near_pole =
            |step: &&Step| FAINT * (multiplier * constraint.get(step.pivot, step.pivot)).0.abs() > step.curvature.0;
        // With a definite constraint, every eigenvalue crosses zero.
        null.iter().filter(|_| multiplier.0 != 0.0 && self.problem.radius.is_none()).find_map(|&v| {
            let (direction, is_shared) = (self.direction(steps, v), constraint.is_free_of(v));
            let [own, other] = [&self.objective, &self.constraint].map(|form| form.terms_along(direction.as_slice()));
            let ratio = if own > 0.0 && other > 0.0 { multiplier.0.abs() * other / own } else { 1.0 };
            let crosses = constraint.get(v, v).0 != 0.0 && !constraint.is_faint(v);
            let least = if is_shared || crosses { FAINT.powi(2) } else { FAINT };
            let cut = match steps.iter().find(is_near_pole) {
                _ if ratio.min(ratio.recip()) < least => toward(multiplier.0 * ratio.ln()),
                _ if is_shared || is_fraction => return None,
                _ if constraint.is_faint(v) => toward(constraint.get(v, v).0),
                step => toward(-constraint.get(step?.pivot, step?.pivot).0),
            };
            let is_moderate = (FAINT..FAINT.recip()).contains(&(multiplier.0.abs() / self.scale));
            self.doubted.update(|doubted| doubted || is_moderate);
            Some((cut, v))
        })
    }

    /// The least violation of the bound on the side of `sign`, if the constraint has a limit on that side.
    pub(super) fn least_violation(&self, sign: f64) -> Option<f64> {
        let mut violation = self.constraint.beyond(self.bounds[usize::from(sign > 0.0)], wide(sign));
        self.slab.is_none().then_some(())?;
        violation.minimize(&mut self.variables(), None, &self.budget).ok().map(|_| violation.value().0)
    }

    /// If the constraint only touches a bound, the feasible points form a flat. This is then the objective's least
    /// value on it, which may be `−∞`.
    pub(super) fn least_on_flat(&self) -> Option<f64> {
        self.sides().find_map(|(sign, bound)| {
            let (mut violation, mut objective) = (self.constraint.beyond(bound, wide(sign)), self.objective.clone());
            let mut free = self.variables();
            violation.minimize(&mut free, Some(&mut objective), &self.budget).ok()?;
            violation.vanishes().then_some(())?;
            match objective.minimize(&mut free, None, &self.budget) {
                Ok(_) => Some(objective.value().0),
                Err(Obstacle::Entry(..)) => Some(f64::NEG_INFINITY),
                Err(Obstacle::Unknown) => None,
            }
        })
    }

    /// The best lower bound from multipliers near this one, in steps that start at `nudge`, and whether a feasible
    /// point may have the infimum. It stops at `goal`. If it `expects_zero`, a value within rounding of that is.
    pub(super) fn lower_bound(
        &self,
        multiplier: f64,
        nudge: f64,
        goal: f64,
        expects_zero: bool,
    ) -> Option<(f64, bool)> {
        let [multiplier, nudge] =
            [multiplier, nudge].map(|number| self.slab.map_or(number, |slab| slab * number.abs()));
        if !multiplier.is_finite() {
            return self.least_on_flat().filter(|least| least.is_finite()).map(|least| (least, true));
        }
        let mut best = f64::NEG_INFINITY;
        let last = self.climb(wide(multiplier), nudge, |minimum| {
            let floor = if expects_zero && minimum.value == 0.0 && minimum.is_moderate { 0.0 } else { minimum.floor };
            // A null space is a judgement about rounding. It counts only where a feasible point bears the value out.
            if minimum.null.is_empty() || floor >= goal {
                best = best.max(floor);
            }
            best >= goal
        });
        best.is_finite().then(|| match last {
            Some((at, minimum)) if self.is_unattained(at, &minimum) => (best, false),
            Some((at, minimum)) if !minimum.null.is_empty() => {
                self.unattained_beside(at).map_or((best, true), |floor| (best.min(floor), false))
            }
            _ => (best, true),
        })
    }

    /// A lower bound, if the simple multiplier that `at` stands for shows the infimum to be unattained. Beside that
    /// one, curvature falls with the square of the distance, and so passes for zero while the null vectors are still off.
    fn unattained_beside(&self, at: Wide) -> Option<f64> {
        let simple = Some(self.simplest(at.0)).filter(|&simple| simple != at)?;
        let (at, minimum) = self.climb(simple, 0.0, |_| true)?;
        self.is_unattained(at, &minimum).then_some(minimum.floor)
    }

    /// The infimum, if the dual near this multiplier shows that feasible points approach it and none has it.
    pub(super) fn unattained_infimum(&self, multiplier: f64) -> Option<f64> {
        let (at, minimum) = self.climb(wide(multiplier), 0.0, |_| true)?;
        self.is_unattained(at, &minimum).then_some(minimum.value)
    }

    /// How far the constraint is from the bound that the Lagrangian's minimizer misses.
    fn miss(&self, multiplier: Wide, minimum: &Minimum) -> Form {
        let upper = if multiplier.0 == 0.0 { minimum.excess > 0.0 } else { multiplier.0 > 0.0 };
        minimum.constraint.beyond(self.bounds[usize::from(upper)], wide(minimum.excess.signum()))
    }

    /// No minimizer of the Lagrangian may meet the bound. And one of its null vectors `v` must have `v'Bv = 0` but
    /// `Bv ≠ 0`: far along that, a step across that costs ever less reaches the bound.
    fn is_unattained(&self, multiplier: Wide, minimum: &Minimum) -> bool {
        if minimum.excess == 0.0 || minimum.null.is_empty() {
            return false;
        }
        let (mut miss, mut level) = (self.miss(multiplier, minimum), minimum.null.clone());
        miss.minimize(&mut level, None, &self.budget).is_ok()
            && miss.value().0 > 0.0
            && level.iter().any(|&v| minimum.steps.iter().any(|step| miss.get(v, step.pivot).0 != 0.0))
    }

    /// Whether the objective may have a lower bound on the feasible points. `None` if the budget runs out.
    pub(super) fn may_be_bounded(&self) -> Option<bool> {
        let by_dual = || match self.search(false) {
            Some(Found::Nothing(_)) => Some(self.doubted.get()),
            _ => (self.budget.get() > 0).then_some(true),
        };
        self.least_on_flat().map(f64::is_finite).or_else(by_dual)
    }
}
