//! The outcome of a problem that is too ill-conditioned to be analysed in `f64`.

use nalgebra::{DMatrix, DVector};

use super::form::{Form, Step, undo};
use super::search::Found;
use super::{Dual, Extended, Minimum};
use crate::linalg::eigen::Eigen;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::wide::{self, Wide, wide};
use crate::subproblem::dense::{Outcome, about_definite};

/// Each round comes this much nearer to the multiplier found, which may be a pole, and so gains as many digits.
const APPROACH: f64 = 1e-6;

/// With that, enough to reach the last digit of a double-double multiplier.
const ROUNDS: usize = 6;

/// What the analysis found.
pub(crate) enum Analysis {
    Solved(Outcome),
    /// No multiplier bounds the objective. With a feasible point come the last directions that showed it.
    Unbounded(DVector<f64>, Vec<DVector<f64>>),
}

/// The point `y` in the variables that the steps began with.
fn lifted(steps: &[Step], mut y: Vec<Wide>) -> DVector<f64> {
    undo(steps, &mut y, true);
    wide::rounded(&y).into()
}

/// Moves one or two of the `free` variables so that the form is zero, if that will do. Its value at `y = 0` is not.
fn root_of(form: &Form, free: &[usize]) -> Option<Vec<Wide>> {
    let n = form.dim;
    let single = free.iter().map(|&i| (i, i, 0.0));
    let pairs =
        free.iter().flat_map(|&i| free.iter().map(move |&j| (i, j))).filter(|&(i, j)| i < j && form.get(i, j).0 != 0.0);
    let roots = single.chain(pairs.flat_map(|(i, j)| [(i, j, 1.0), (i, j, -1.0)])).filter_map(|(i, j, sign)| {
        let along = |k: usize| form.get(k, i) + wide(sign) * form.get(k, j);
        let step = steps_to_boundary((along(i) + wide(sign) * along(j)).0, along(n).0, form.value().0)?[0];
        Some((i, j, sign, step))
    });
    let (i, j, sign, step) = roots.min_by(|a, b| a.3.abs().total_cmp(&b.3.abs()))?;
    let mut y = vec![Wide::ZERO; n];
    y[j] = wide(sign * step);
    y[i] = wide(step);
    Some(y)
}

impl Extended<'_> {
    /// `None` if the budget runs out.
    pub(in crate::subproblem) fn analyse(&self) -> Option<Analysis> {
        let zeros = vec![Wide::ZERO; self.objective.dim];
        for (sign, bound) in self.sides() {
            let (mut violation, mut objective) = (self.constraint.beyond(bound, wide(sign)), self.objective.clone());
            let mut free = self.variables();
            let Ok(mut steps) = violation.minimize(&mut free, Some(&mut objective), &self.budget) else { continue };
            if violation.value().0 > 0.0 {
                return Some(Analysis::Solved(Outcome::Infeasible(lifted(&steps, zeros))));
            } else if violation.value().0 == 0.0 {
                // The feasible points form a flat. Its variables are apart from the others already.
                let on_flat = objective.restricted(&free).minimize(&mut free, None, &self.budget);
                return Some(match on_flat {
                    Ok(more) => {
                        steps.extend(more);
                        Analysis::Solved(Outcome::Minimizer { x: lifted(&steps, zeros), multiplier: None, hard: false })
                    }
                    Err(obstacle) => {
                        let (origin, (i, _, more)) = (lifted(&steps, zeros), obstacle.entry()?);
                        steps.extend(more);
                        Analysis::Unbounded(origin, vec![self.direction(&steps, i)])
                    }
                });
            }
        }
        let (at, minimum) = match self.search(true)? {
            Found::Multiplier(at, minimum) => (at, minimum),
            Found::Nothing(directions) => return Some(Analysis::Unbounded(self.feasible_point()?, directions)),
        };
        let multiplier = |at: Wide| self.slab.is_none().then_some(at.0);
        if minimum.null.iter().all(|&v| minimum.constraint.is_free_of(v)) {
            let (x, at, hard) = self.regular(at, minimum)?;
            return Some(Analysis::Solved(Outcome::Minimizer { x, multiplier: multiplier(at), hard }));
        }
        // No other multiplier has a finite dual, so the bound must be met within this one's null space.
        Some(Analysis::Solved(if self.is_unattained(at, &minimum) {
            Outcome::Unattained { x: lifted(&minimum.steps, zeros), multiplier: at.0 }
        } else {
            let y = if minimum.excess == 0.0 {
                zeros
            } else {
                self.onto_bound(&self.miss(at, &minimum), minimum.null.clone())?
            };
            Outcome::Minimizer { x: lifted(&minimum.steps, y), multiplier: multiplier(at), hard: true }
        }))
    }

    /// The direction that one variable stands for after the steps.
    pub(super) fn direction(&self, steps: &[Step], variable: usize) -> DVector<f64> {
        let mut y = vec![Wide::ZERO; self.objective.dim];
        y[variable] = Wide::ONE;
        undo(steps, &mut y, false);
        wide::rounded(&y).into()
    }

    fn feasible_point(&self) -> Option<DVector<f64>> {
        let violations = self.sides().map(|(sign, bound)| self.constraint.beyond(bound, wide(sign)));
        match violations.into_iter().find(|violation| violation.value().0 > 0.0) {
            Some(violation) => Some(wide::rounded(&self.onto_bound(&violation, self.variables())?).into()),
            None => Some(DVector::zeros(self.objective.dim)),
        }
    }

    /// A zero of a form that is positive at the origin, in the `free` variables.
    fn onto_bound(&self, form: &Form, mut free: Vec<usize>) -> Option<Vec<Wide>> {
        root_of(form, &free).or_else(|| {
            // Elimination lowers the form until it is negative, or shows a way down.
            let (all, mut lowered) = (free.clone(), form.restricted(&free));
            let steps = lowered
                .minimize(&mut free, None, &self.budget)
                .or_else(|obstacle| obstacle.entry().map(|entry| entry.2).ok_or(()))
                .ok()?;
            let mut y = if lowered.value().0 == 0.0 { vec![Wide::ZERO; form.dim] } else { root_of(&lowered, &all)? };
            undo(&steps, &mut y, true);
            Some(y)
        })
    }

    /// The minimizer, its multiplier and whether the case is hard, from a definite combination.
    ///
    /// Elimination makes that combination the identity. What is left is well conditioned, and is solved in `f64`.
    fn regular(&self, mut at: Wide, mut minimum: Box<Minimum>) -> Option<(DVector<f64>, Wide, bool)> {
        let mut found = None;
        for _ in 0..ROUNDS {
            let Some((x, multiplier, hard, gap)) = self.solve_from(at, &minimum) else { break };
            at = multiplier + (at - multiplier) * wide(APPROACH);
            found = Some((x, multiplier, hard));
            if gap <= f64::EPSILON * minimum.value.abs() {
                break;
            }
            match self.dual(at) {
                Dual::Finite(nearer) if nearer.null.len() <= minimum.null.len() => minimum = nearer,
                _ => break,
            }
        }
        found
    }

    /// As that, with the gap to the dual at the old multiplier.
    fn solve_from(
        &self,
        at: Wide,
        Minimum { constraint, steps, .. }: &Minimum,
    ) -> Option<(DVector<f64>, Wide, bool, f64)> {
        let (n, lengths) = (constraint.dim, steps.iter().map(|step| step.curvature.0.sqrt()).collect::<Vec<_>>());
        let entry = |i: usize, column: usize| constraint.get(steps[i].pivot, column).0 / lengths[i];
        let matrix = DMatrix::from_fn(steps.len(), steps.len(), |i, j| entry(i, steps[j].pivot) / lengths[j]);
        let Eigen { values, vectors } = Eigen::new(matrix).ok()?;
        let slope = vectors.tr_mul(&DVector::from_fn(steps.len(), |i, _| entry(i, n)));
        let room = self.bounds.map(|bound| -wide::minus(constraint.value(), bound));
        let (root, change, gap) = about_definite(&values, &slope, at.0, room)?;
        let mut x = vec![Wide::ZERO; n];
        for ((step, length), y) in steps.iter().zip(&lengths).zip(&(vectors * &root.y)) {
            x[step.pivot] = wide(y / length);
        }
        let multiplier = if root.multiplier == 0.0 { Wide::ZERO } else { at + wide(change) };
        Some((lifted(steps, x), multiplier, root.hard, gap))
    }
}
