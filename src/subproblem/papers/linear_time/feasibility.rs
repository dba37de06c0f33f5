//! Algorithm 3.3, `Feas`, with `RelaxSolve` and `SZRotation` of Hazan and Koren (2016).

use super::bounds::{Bounds, Inequality};
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{axpy, dot, scale};
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::oracle::{Oracle, is_above};
use crate::subproblem::papers::point::{Point, sum};

pub(super) enum Feasibility {
    /// A feasible point with at most the value.
    Point(Point),
    /// No feasible point is below the value by twice the shift.
    Infeasible,
    /// The budget or the precision ran out.
    Undecided,
}

/// `Q₁` and `Q₂`: the forms in `(z₀, z̃)` that give `value − f` and `−K·h` at `x = R·z̃/z₀`, times `z₀²/κ`.
#[derive(Clone, Copy)]
struct Forms<'a> {
    problem: &'a ScaledProblem<'a>,
    value: f64,
    constraint: Inequality,
    multiplier_bound: f64,
    reach: f64,
    kappa: f64,
}

impl Forms<'_> {
    /// `out ← (first·Q₁ + second·Q₂)z`
    fn apply(&self, [first, second]: [f64; 2], z: &[f64], out: &mut [f64]) {
        let Self { problem, reach, .. } = *self;
        let (weight, multiplier) =
            (first / self.kappa, second * self.constraint.sign * self.multiplier_bound / self.kappa);
        problem.apply_pencil(-weight * reach * reach / 2.0, -multiplier * reach * reach / 2.0, &z[1..], &mut out[1..]);
        out[0] = (weight * self.value + multiplier * self.constraint.bound) * z[0];
        for (factor, linear) in [(weight, problem.gradient), (multiplier, problem.constraint_gradient)] {
            axpy(-factor * reach / 2.0 * z[0], linear, &mut out[1..]);
            out[0] -= factor * reach / 2.0 * dot(linear, &z[1..]);
        }
    }

    /// `u'Q₁v` and `u'Q₂v`
    fn between(&self, u: &[f64], v: &[f64]) -> [f64; 2] {
        let mut product = vec![0.0; v.len()];
        [[1.0, 0.0], [0.0, 1.0]].map(|weights| {
            self.apply(weights, v, &mut product);
            dot(u, &product)
        })
    }
}

/// Looks for a feasible point with at most this value. `shift` is the paper's ε.
///
/// `pivot` is the multiplier at which the last call ended. Its weights are tried first, as they often decide again.
pub(super) fn feas(
    oracle: &mut Oracle<'_>,
    bounds: &Bounds,
    [value, shift]: [f64; 2],
    delta: f64,
    pivot: &mut f64,
) -> Feasibility {
    let (problem, constraint) = (oracle.problem, bounds.constraint);
    let (reach, multiplier_bound) = (bounds.reach(problem), bounds.multiplier_bound());
    let size = |matrix: f64, vector: f64, constant: f64| (matrix * reach / 2.0 + vector) * reach + constant.abs();
    let mu_a = size(problem.hessian.norm, problem.gradient_norm, value);
    let mu_b = size(problem.constraint_hessian.norm, problem.constraint_gradient_norm, constraint.bound);
    // Any larger K will do, and this one costs nothing in κ.
    let multiplier_bound = multiplier_bound.max(mu_a / mu_b);
    let forms = Forms { problem, value, constraint, multiplier_bound, reach, kappa: multiplier_bound * mu_b };
    // In units of R, S = 2.
    let margin = shift / (2.0 * forms.kappa);
    if margin.is_nan() || margin < 2.0 * f64::EPSILON {
        return Feasibility::Undecided;
    }
    let z = match relax_solve(oracle, &forms, margin, delta, pivot) {
        Err(verdict) => return verdict,
        Ok((z, None)) => z,
        Ok((first, Some(second))) => {
            let [first, second] = sz_rotation(|u, v| forms.between(u, v)[0], &first, &second);
            if forms.between(&first, &first)[1] >= forms.between(&second, &second)[1] { first } else { second }
        }
    };
    // Line 18: moving z₀ this far from zero takes less than the margin from either form.
    let z0 = z[0].abs().max(margin / 16.0).copysign(z[0]);
    let mut point = Point { x: z[1..].iter().map(|z| reach * z / z0).collect(), ..Point::origin(problem) };
    point.refresh(problem);
    Feasibility::Point(point)
}

/// One or two vectors `z` such that `X = Σzz'` has trace one and `Qᵢ•X ≥ margin/2`, or the verdict that no `X` reaches
/// `margin`.
fn relax_solve(
    oracle: &mut Oracle<'_>,
    forms: &Forms<'_>,
    margin: f64,
    delta: f64,
    pivot: &mut f64,
) -> Result<(Vec<f64>, Option<Vec<f64>>), Feasibility> {
    let rounds = 1.0 + (8.0 / margin).log2().ceil();
    let (mut range, mut kept) = ([0.0_f64, 1.0], [None, None]);
    for round in 0..rounds as usize {
        let p = if round == 0 { 1.0 / (1.0 + *pivot / forms.multiplier_bound) } else { range[0].midpoint(range[1]) };
        *pivot = forms.multiplier_bound * (1.0 - p) / p;
        let negated = |z: &[f64], out: &mut [f64]| forms.apply([-p, p - 1.0], z, out);
        // The top eigenvector is needed only as far as it decides between these two.
        let (start, mut refuted) = (oracle.random(forms.problem.dim() + 1), false);
        let top = oracle.lanczos(&start, negated, |ritz, lanczos| {
            refuted = is_above(lanczos, -margin, delta / rounds);
            refuted || -ritz.value >= 0.75 * margin
        });
        if refuted {
            return Err(Feasibility::Infeasible);
        } else if -top.value < 0.75 * margin {
            break;
        }
        let z = oracle.vector(negated);
        let values = forms.between(&z, &z);
        if values[0].min(values[1]) >= margin / 2.0 {
            return Ok((z, None));
        }
        let end = usize::from(values[0] >= values[1]);
        (range[end], kept[end]) = (p, Some((z, values)));
        if let [Some((first, [f1, h1])), Some((second, [f2, h2]))] = &mut kept {
            let q = (*f2 - *h2) / ((*f2 - *h2) - (*f1 - *h1));
            if q * *f1 + (1.0 - q) * *f2 >= margin / 2.0 {
                scale(q.sqrt(), first);
                scale((1.0 - q).sqrt(), second);
                return Ok((std::mem::take(first), Some(std::mem::take(second))));
            }
        }
    }
    Err(Feasibility::Undecided)
}

/// Two vectors with the same `Σzz'` on which the symmetric `form` is equal.
fn sz_rotation(form: impl Fn(&[f64], &[f64]) -> f64, first: &[f64], second: &[f64]) -> [Vec<f64>; 2] {
    let half_difference = (form(first, first) - form(second, second)) / 2.0;
    let roots = steps_to_boundary(2.0 * half_difference, 2.0 * form(first, second), -half_difference);
    let t = roots.map_or(0.0, |[near, _]| near);
    [sum(second, t, first), sum(first, -t, second)].map(|mut z| {
        scale(t.hypot(1.0).recip(), &mut z);
        z
    })
}

#[cfg(test)]
mod tests;
