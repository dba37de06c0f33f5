//! Lower bounds from the entries. Their rounding is relative to each entry, so they hold in any units.

use super::{Bound, Stationary};
use crate::linalg::cholesky::{Cholesky, Term};
use crate::linalg::vector::dot;
use crate::linalg::wide::{self, wide};
use crate::subproblem::Grounds;
use crate::subproblem::extended::Extended;
use crate::subproblem::frame::{Function, Matrix};

/// Covers the rounding of the residual, and of the solve with it.
const GAP_MARGIN: f64 = 1.01;

impl Stationary<'_> {
    /// The best bound from Cholesky factors, and where those fall short from double-double elimination.
    /// A factor may cost `max_cost` multiplications; the error is that it would cost more.
    pub(super) fn by_entries(
        &self,
        functions: [Function<'_>; 2],
        cholesky: &mut Cholesky,
        max_cost: f64,
    ) -> Result<Option<Bound>, ()> {
        let (problem, [weight, multiplier], x) = (self.problem, self.weights, self.problem.unwhitened(self.x));
        if cholesky.analyze(&terms(functions, [1.0; 2]), false).is_err() || cholesky.cost() > max_cost {
            return Err(());
        }
        let ([objective, constraint], mut best) = (functions.map(|function| function.at(&x)), f64::NEG_INFINITY);
        // The square of a radius has been rounded.
        let charge = problem.radius.map_or(0.0, |_| f64::EPSILON * multiplier.abs() * problem.upper);
        let goal = self.goal + charge;
        for nudged in self.nudges().map(|nudge| multiplier + nudge) {
            let Some(bound) = problem.bound_of(nudged).or((nudged == 0.0).then_some(0.0)) else { continue };
            let combined = |objective, constraint| wide(weight) * objective + wide(nudged) * constraint;
            let slopes = objective.slope.entries.iter().zip(&constraint.slope.entries);
            let residual: Vec<f64> = slopes.map(|(&own, &other)| combined(own, other).0).collect();
            problem.count_factorizations(1);
            if let Some(gap) = gap(functions, [weight, nudged], -1.0, &residual, cholesky) {
                let [own, other] = [&objective, &constraint].map(|here| here.slope.noise * here.slope.size(&x));
                let lagrangian = combined(objective.value, constraint.value - wide(bound));
                best = best.max(wide::minus(lagrangian, GAP_MARGIN * gap + weight * own + nudged.abs() * other));
            }
            if best >= goal {
                break;
            }
        }
        if best < goal
            && let Some(extended) = Extended::new(problem, 0)
        {
            let found = match weight {
                0.0 => extended.least_violation(multiplier).map(|least| (least, true)),
                _ => extended.lower_bound(
                    multiplier,
                    self.nudge() / 16.0,
                    goal,
                    self.height.zero_within(problem, multiplier).is_some(),
                ),
            };
            if let Some((value, attained)) = found {
                return Ok(Some(Bound { value: value.max(best) - charge, grounds: Grounds::Factorization, attained }));
            }
        }
        Ok(best.is_finite().then_some(Bound::new(best - charge, Grounds::Factorization)))
    }

    /// Whether the point would be optimal if the entries were rounded otherwise. It follows [`Self::by_entries`].
    pub(super) fn is_optimal_within_rounding(&self, functions: [Function<'_>; 2], cholesky: &mut Cholesky) -> bool {
        self.problem.count_factorizations(1);
        let gap = gap(functions, self.weights, 1.0, self.residual, cholesky);
        gap.is_some_and(|gap| gap <= self.height.value - self.goal)
    }
}

/// The stored matrices with their weights. The identity is left out.
fn terms<'a>(functions: [Function<'a>; 2], weights: [f64; 2]) -> Vec<Term<'a>> {
    let term = |(function, weight): (Function<'a>, f64)| match function.matrix {
        Matrix::Stored(factor, matrix) => Some((weight * factor, matrix)),
        _ => None,
    };
    functions.into_iter().zip(weights).filter_map(term).collect()
}

/// `r'K⁻¹r/2`, with each diagonal entry of `K` moved toward `sign` by what rounding may add, if `K` is then definite.
/// With the entries lowered, that is an upper bound for the exact `K`.
fn gap(
    functions: [Function<'_>; 2],
    weights: [f64; 2],
    sign: f64,
    residual: &[f64],
    cholesky: &mut Cholesky,
) -> Option<f64> {
    let for_each_term = |visit: &mut dyn FnMut(usize, usize, f64)| {
        for (function, weight) in functions.iter().zip(weights).filter(|pair| pair.1 != 0.0) {
            function.for_each_entry(|i, j, entry| visit(i, j, (weight * entry).abs()));
        }
    };
    let (n, terms) = (residual.len(), terms(functions, weights));
    let (mut diagonal, mut rows) = (vec![0.0; n], vec![0.0; n]);
    for_each_term(&mut |i, j, size| diagonal[i] += if i == j { size } else { 0.0 });
    let roots: Vec<f64> = diagonal.iter().map(|size| size.sqrt()).collect();
    // Gershgorin's bound on the rounding of the sum, for the matrix scaled to a unit diagonal.
    for_each_term(&mut |i, j, size| rows[i] += size / roots[j] * roots[i]);
    // The factor's rounding grows with the length of its inner products: as that at worst, and as its root if long.
    let band = terms.iter().fold(0, |band, term| term.1.band().max(band));
    let growth = 4.0 * (2.0 + band as f64).min(16.0 + 2.0 * (n as f64).sqrt());
    let identity = if matches!(functions[1].matrix, Matrix::Identity) { weights[1] } else { 0.0 };
    // A variable that only the constraint has may be what keeps the infimum from being attained.
    let mut is_idle: Vec<bool> = (0..n).map(|i| rows[i] == 0.0 && residual[i] == 0.0).collect();
    functions[1].for_each_entry(|i, _, _| is_idle[i] &= weights[0] == 0.0);
    let moved = |i: usize, entry: f64| {
        if is_idle[i] { 1.0 } else { entry + identity + sign * f64::EPSILON * (2.0 * rows[i] + growth * diagonal[i]) }
    };
    cholesky.factorize_by_row(&terms, moved).then_some(())?;
    let mut step = residual.to_vec();
    cholesky.solve(&mut step);
    Some(dot(residual, &step) / 2.0).filter(|&gap| gap >= 0.0)
}
