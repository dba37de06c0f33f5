//! Compares a problem's derivatives with differences, entry by entry.

use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use super::differences::{Spacing, VectorFunction};
use super::evaluator::Evaluator;
use super::hessian::{LagrangianHessian, Site};
use super::layout::{Layout, Set};
use super::limits::Intervals;
use super::source::{Fault, on_slices};
use super::squares::{Form, Sensitivity};
use super::{Evaluations, Objective, Vector};
use crate::error::{Error, check_finite};
use crate::linalg::vector::{all_finite, randomize};

/// Beyond this many variables, so many are checked one by one, spread evenly.
const CHECKED_VARIABLES: usize = 200;

const KEPT_MISMATCHES: usize = 100;

/// An entry of a derivative that differences contradict.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Mismatch {
    /// `gradient`, `hessian`, `jacobian` or `constraint_hessian`. For a fit also `residual_jacobian`, and `gradient` for
    /// the transposed one of a pair of products.
    pub derivative: &'static str,
    /// The entry's row, from 0. For a gradient it is 0.
    pub row: usize,
    /// The entry's column: the variable that was moved.
    pub column: usize,
    /// What the problem's function returned.
    pub given: f64,
    /// What differences found.
    pub estimate: f64,
}

/// The outcome of [`check_derivatives`]. It prints the entries that are wrong.
#[derive(Debug, Clone, PartialEq, Default)]
#[must_use]
pub struct DerivativeCheck {
    mismatches: Vec<Mismatch>,
    checked: Vec<&'static str>,
    /// The Hessians that are given without a right first derivative to compare them with.
    unchecked: Vec<&'static str>,
    /// How many variables were moved, of how many.
    variables: [usize; 2],
}

impl DerivativeCheck {
    /// Whether nothing was found wrong.
    pub fn holds(&self) -> bool {
        self.mismatches.is_empty()
    }

    /// The wrong entries, at most 100. A Hessian is checked only if its first derivative is given, and right.
    pub fn mismatches(&self) -> &[Mismatch] {
        &self.mismatches
    }

    /// Checks the products that `column(direction)` gives against the changes of `function`. Says whether all agree.
    fn compare(
        &mut self,
        derivative: &'static str,
        (x, bounds): (&[f64], &Intervals),
        first_row: usize,
        function: &VectorFunction<'_>,
        column: impl Fn(&[f64]) -> Result<Vec<f64>, Fault>,
    ) -> Result<bool, Fault> {
        self.checked.extend((!self.checked.contains(&derivative)).then_some(derivative));
        let (mut unit, mut agrees, [count, n]) = (vec![0.0; x.len()], true, self.variables);
        let mut variables: Vec<usize> = (0..count).map(|k| k * (n - 1) / (count - 1).max(1)).collect();
        if count < n {
            variables.extend(suspect(function, &column, x, bounds)?.filter(|j| !variables.contains(j)));
        }
        for j in variables.into_iter().filter(|&j| bounds.room(j, x[j]) != [0.0; 2]) {
            unit[j] = 1.0;
            let (given, ladder) = (column(&unit)?, ladder(function, x, j, bounds.get(j))?);
            unit[j] = 0.0;
            for (row, &given) in given.iter().enumerate() {
                let Some(estimate) = contradiction(given, ladder.iter().map(|rung| rung[row]).collect()) else {
                    continue;
                };
                agrees = false;
                if self.mismatches.len() < KEPT_MISMATCHES {
                    self.mismatches.push(Mismatch { derivative, row: first_row + row, column: j, given, estimate });
                }
            }
        }
        Ok(agrees)
    }
}

/// A variable whose column may be wrong: moves all at once, and then whichever half shows the disagreement.
fn suspect(
    function: &VectorFunction<'_>,
    column: &impl Fn(&[f64]) -> Result<Vec<f64>, Fault>,
    x: &[f64],
    bounds: &Intervals,
) -> Result<Option<usize>, Fault> {
    let mut random = Vec::new();
    randomize(2, x.len(), &mut random);
    let disagrees = |moved: &Range<usize>| {
        let entry =
            |j: usize| bounds.inward(j, x[j], (1.0 + random[j] / 2.0) * if x[j] == 0.0 { 1.0 } else { x[j].abs() });
        let direction: Vec<f64> = (0..x.len()).map(|j| if moved.contains(&j) { entry(j) } else { 0.0 }).collect();
        let along = |t: &[f64]| function(&x.iter().zip(&direction).map(|(x, d)| x + t[0] * d).collect::<Vec<_>>());
        let range = [-1.0, 1.0].map(|sign| sign * bounds.room_along(x, &direction, sign));
        let Ok(ladder) = ladder(&along, &[0.0], 0, range) else { return Ok(false) };
        let wrong =
            |(row, given)| contradiction(given, ladder.iter().map(|rung: &Vec<_>| rung[row]).collect()).is_some();
        Ok::<bool, Fault>(column(&direction)?.into_iter().enumerate().any(wrong))
    };
    let mut range = 0..x.len();
    if !disagrees(&range)? {
        return Ok(None);
    }
    while range.len() > 1 {
        let middle = range.start.midpoint(range.end);
        range = if disagrees(&(range.start..middle))? { range.start..middle } else { middle..range.end };
    }
    Ok(Some(range.start))
}

/// Differences along variable `j`, each with its rounding error, for steps over many orders of magnitude. They are
/// central as far as the `range` of the variable allows.
fn ladder(function: &VectorFunction<'_>, x: &[f64], j: usize, range: [f64; 2]) -> Result<Vec<Vec<[f64; 2]>>, Fault> {
    let size = if x[j] == 0.0 { 1.0 } else { x[j].abs() };
    let (longest, shortest) = (0.1 * size.max(1.0), size * if x[j] == 0.0 { 1e-14 } else { 1e-10 });
    // Steps that both ends cut off would agree, and seem exact.
    let longest = longest.min(range[1] - range[0]);
    let shortest = shortest.min(longest / 1e3).max(f64::MIN_POSITIVE);
    let rungs = ((longest / shortest).log10().ceil() as usize).min(30);
    let mut point = x.to_vec();
    let mut rung = |k: usize| {
        let step = longest * (shortest / longest).powf(k as f64 / rungs as f64);
        let ends = [(x[j] + step).min(range[1]), (x[j] - step).max(range[0])];
        let [above, below] = ends.map(|end| {
            point[j] = end;
            function(&point)
        });
        let entry = |(above, below): (f64, f64)| {
            [above - below, 4.0 * f64::EPSILON * (above.abs() + below.abs())].map(|v| v / (ends[0] - ends[1]))
        };
        Ok::<Vec<_>, Fault>(above?.into_iter().zip(below?).map(entry).collect())
    };
    // A long step may leave the function's domain. That says nothing about the derivative, unless all of them do.
    let (found, failed): (Vec<_>, Vec<_>) = (0..=rungs).map(&mut rung).partition(Result::is_ok);
    let mut rungs: Vec<_> = if found.is_empty() { failed } else { found }.into_iter().collect::<Result<_, _>>()?;
    rungs.retain(|rung| all_finite(rung.as_flattened()));
    // Bounds that are a few last places apart hold no three differences, and nothing is contradicted.
    let cramped = range[1] - range[0] < 1e3 * f64::EPSILON * size;
    if rungs.len() < 3 && !cramped {
        let place = format!("at the edge of the functions' domain in entry {j}");
        return Err(Error::invalid("x", place, "check at a point around which they are finite").into());
    }
    Ok(rungs)
}

/// The most trustworthy difference, if it rules out the given value.
fn contradiction(given: f64, rungs: Vec<[f64; 2]>) -> Option<f64> {
    // A rung is as uncertain as its rounding and its distance from both neighbours.
    let uncertain = |three: &[[f64; 2]]| {
        let estimate = three[1][0];
        (estimate, three[1][1] + (three[0][0] - estimate).abs() + (three[2][0] - estimate).abs())
    };
    let (estimate, error) =
        rungs.windows(3).map(uncertain).filter(|rung| rung.1.is_finite()).min_by(|a, b| a.1.total_cmp(&b.1))?;
    let confirmed = given != 0.0
        && rungs.windows(2).any(|two| two.iter().all(|rung| (rung[0] - given).abs() <= 1e-3 * given.abs()))
        && (estimate - given).abs() > 0.5 * given.abs();
    let within = (given - estimate).abs() <= 10.0 * error + 1e-6 * estimate.abs();
    (!(confirmed || within)).then_some(estimate)
}

impl Display for DerivativeCheck {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [count, n] = self.variables;
        match (&self.checked[..], self.mismatches.len()) {
            ([], _) => write!(f, "no derivative was checked")?,
            (checked, 0) => write!(f, "{}: no wrong entry along {count} of {n} variables", checked.join(", "))?,
            (_, found) => write!(f, "wrong entries ({found}), counting from 0:")?,
        }
        self.mismatches.iter().try_for_each(|Mismatch { derivative, row, column, given, estimate }| {
            let row = if *derivative == "gradient" { String::new() } else { format!("[{row}]") };
            write!(f, "\n  {derivative}{row}[{column}] is {given:.7e}, but differences give {estimate:.7e}")
        })?;
        self.unchecked
            .iter()
            .try_for_each(|name| write!(f, "\n{name}: not checked, for want of a right first derivative"))
    }
}

/// Checks each derivative that an argmin problem gives, at `x`. For closures, see
/// [`Minimize::check_derivatives`](crate::Minimize::check_derivatives), which has an example.
///
/// Each entry is compared with the best of many step lengths, so bad scaling raises no false alarm. Of more than 200
/// variables, 200 are moved one by one, and then all at once to find a further wrong one. A point outside the
/// bounds is moved in, and no step leaves them.
pub fn check_derivatives<P: Vector>(
    problem: &impl Objective<P>,
    x: &P,
) -> Result<DerivativeCheck, argmin::core::Error> {
    let mut entries: Vec<f64> = x.entries().collect();
    if entries.is_empty() {
        return Err(Error::invalid("x", "empty", "a problem needs at least one variable").into());
    }
    check_finite("x", &entries)?;
    on_slices(problem, &mut x.clone(), |source| {
        let layout = Layout::new(source, &entries)?;
        layout.bounds().clamp(&mut entries);
        check(&Evaluator::new(source, &layout, Evaluations::default(), None), &entries)
    })
}

fn check(evaluator: &Evaluator<'_>, x: &[f64]) -> Result<DerivativeCheck, Fault> {
    let n = x.len();
    let mut report = DerivativeCheck { variables: [n.min(CHECKED_VARIABLES), n], ..Default::default() };
    let (mut gradient, mut constraints, mut multipliers) = (Vec::new(), Vec::new(), Vec::new());
    evaluator.constraints(x, &mut constraints)?;
    // Outside the functions' domain, differences could contradict nothing.
    check_finite("cost", &[evaluator.cost(x)?])?;
    check_finite("constraints", &constraints)?;
    let (sets, place) = (evaluator.layout.sets(), (x, evaluator.bounds()));
    randomize(1, constraints.len(), &mut multipliers);
    check_residuals(evaluator, x, &mut report)?;
    let given = evaluator.supplies().gradient && evaluator.supplies().squares.is_none();
    if given {
        evaluator.given_gradient(x, &mut gradient)?;
    }
    // For the cost and then each set of constraints, whether the first derivative is given and right.
    let mut sound = vec![
        given
            && report.compare("gradient", place, 0, &|x| Ok(vec![evaluator.cost(x)?]), |unit| {
                Ok(vec![gradient.iter().zip(unit).filter(|pair| *pair.1 != 0.0).map(|pair| pair.0 * pair.1).sum()])
            })?,
    ];
    for (index, Set { rows, .. }) in sets.iter().enumerate() {
        let values = |x: &[f64]| Ok(evaluator.constraint_values(x)?[rows.clone()].to_vec());
        sound.push(match evaluator.given_jacobian(x, index)? {
            Some(jacobian) => {
                jacobian.check("jacobian", rows.len(), n)?;
                report.compare("jacobian", place, rows.start, &values, |unit| Ok(jacobian.times(unit)))?
            }
            None => false,
        });
    }
    gradient.resize(n, 0.0);
    let (cost, constraints, multipliers) = (Some((0.0, &gradient[..])), &constraints[..], &multipliers[..]);
    let site = Site { evaluator, x, spacing: &Spacing::default(), cost, constraints, linearization: None, multipliers };
    let mut hessian = LagrangianHessian::default();
    hessian.ask(site)?;
    for (part, sound) in sound.into_iter().enumerate() {
        let derivative = if part == 0 { "hessian" } else { "constraint_hessian" };
        let first_derivative = |x: &[f64]| {
            let mut out = vec![0.0; n];
            match part.checked_sub(1) {
                None => evaluator.given_gradient(x, &mut out)?,
                Some(set) => evaluator
                    .given_jacobian(x, set)?
                    .iter()
                    .for_each(|jacobian| jacobian.add_transposed(1.0, &multipliers[sets[set].rows.clone()], &mut out)),
            }
            Ok(out)
        };
        match hessian.given(part, site) {
            Some(column) if sound => drop(report.compare(derivative, place, 0, &first_derivative, column)?),
            Some(_) => report.unchecked.push(derivative),
            None => {}
        }
    }
    Ok(report)
}

fn check_residuals(evaluator: &Evaluator<'_>, x: &[f64], report: &mut DerivativeCheck) -> Result<(), Fault> {
    let Some(squares) = evaluator.supplies().squares else { return Ok(()) };
    let residuals = evaluator.with_residuals(x, std::mem::take)?;
    let (m, place) = (residuals.len(), (x, evaluator.bounds()));
    let Sensitivity::Given(form) = evaluator.sensitivity(x, m)? else { return Ok(()) };
    let column = |unit: &[f64]| form.times(evaluator, x, unit, m);
    if report.compare("residual_jacobian", place, 0, &|x| evaluator.residuals(x, m), column)?
        && matches!(form, Form::Products)
    {
        let forces: Vec<f64> = residuals.iter().map(|&r| r * squares.loss.weight(r)).collect();
        let gradient = form.transposed(evaluator, x, &forces)?;
        let slope = |unit: &[f64]| Ok(vec![crate::linalg::vector::dot(&gradient, unit)]);
        report.compare("gradient", place, 0, &|x| Ok(vec![evaluator.cost(x)?]), slope)?;
    }
    Ok(())
}
