//! The way from a user's problem through a method to a checked solution.

use super::scaling::Exponents;
use super::verifier::Finding;
use super::{Bound, Candidates, Deflation, Proof, ScaledProblem, Scaling, Verifier};
use crate::error::Error;
use crate::linalg::meter::Meter;
use crate::linalg::vector::{all_finite, assign, ldexp, ldexp_all, zero};
use crate::subproblem::request::OPTIMAL;
use crate::subproblem::{Request, Solution, Status, Subproblem, Work};

/// An algorithm for scaled problems.
pub(crate) trait Method {
    const NAME: &'static str;

    /// Fills in the answer, which arrives as the origin with nothing claimed about it.
    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error>;

    /// Whether `run` should be called again, to try another way, after an answer that fell short.
    fn falls_back(&mut self, _problem: &ScaledProblem<'_>) -> bool {
        false
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) enum Claim {
    /// The point is the best that was found.
    #[default]
    Minimizer,
    /// The origin, direction and correction of a [`Curve`](crate::subproblem::Curve).
    Unbounded([Vec<f64>; 3]),
    /// The point is one of least violation.
    Infeasible,
    /// The point minimizes the Lagrangian.
    Unattained,
}

/// What a method proposes. The verifier decides the status.
#[derive(Debug, Clone, Default)]
pub(crate) struct Answer {
    pub(crate) x: Vec<f64>,
    pub(crate) claim: Claim,
    /// Without one, the verifier fits it by least squares.
    pub(crate) multiplier: Option<f64>,
    pub(crate) hard: bool,
    /// Without one, the verifier makes its own, if a certificate is wanted.
    pub(crate) proof: Option<Proof>,
    pub(crate) deflation: Option<Deflation>,
    /// A multiplier at which the Lagrangian is definite. It tells the verifier where to look for its bound.
    pub(crate) definite: Option<f64>,
    /// Asks the verifier to certify by a factorization, whatever the size.
    pub(crate) factorize: bool,
    /// A lower bound of the method's own. It is reported where the verifier has no better one.
    pub(crate) lower_bound: Option<Bound>,
    /// Whether the method has met an accuracy of its own, which it puts in place of the request's.
    pub(crate) satisfied: bool,
    pub(crate) iterations: u64,
    /// The solver to credit, where it is not the method itself.
    pub(crate) solver: Option<&'static str>,
}

/// How an answer compares with another to the same problem.
#[derive(Debug, Clone, Copy)]
struct Merit {
    status: Status,
    value: f64,
    strictly: bool,
    ill_posed: bool,
    /// Whether it is all that was asked for.
    enough: bool,
}

impl Merit {
    fn new(finding: &Finding, request: &Request<'_>) -> Self {
        let Finding { status, value, strictly, ill_posed, converged, .. } = *finding;
        let enough = status != Status::Approximate || (converged && !request.wants_proof());
        Self { status, value, strictly, ill_posed, enough }
    }

    /// A point that is optimal but for the entries' last digits gives way only to a proof of the same value. Anything
    /// else, such as a sum of squares that is unbounded, would tell more about their rounding than about the problem.
    fn beats(&self, earlier: &Self) -> bool {
        match self.status {
            _ if earlier.ill_posed => {
                self.status == Status::Optimal && (self.value - earlier.value).abs() <= OPTIMAL * self.value.abs()
            }
            Status::Approximate if self.strictly == earlier.strictly => self.ill_posed || self.value < earlier.value,
            Status::Approximate => self.strictly,
            _ => true,
        }
    }
}

/// The workspace that every built-in solver has besides its method's.
#[derive(Debug, Clone, Default)]
pub(crate) struct Door {
    scaling: Scaling,
    verifier: Verifier,
    answer: Answer,
    best: Vec<f64>,
    /// The work of the last pass, also if it failed.
    work: Work,
    /// The units of the last pass, to which the method's memory belongs.
    exponents: Vec<i32>,
}

impl Door {
    pub(crate) fn solve<M: Method>(
        &mut self,
        method: &mut M,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        solution: &mut Solution,
    ) -> Result<(), Error> {
        let (meter, mut work) = (problem.hessian().meter(), Work::default());
        let start = meter.map_or(0, Meter::products);
        let outcome = self.solve_in_turn(method, problem, request, solution, &mut work);
        meter.inspect(|meter| meter.settle(start, work.products, work.factorizations));
        outcome
    }

    /// Tries each choice of units. `work` is added to even if that fails.
    fn solve_in_turn<M: Method>(
        &mut self,
        method: &mut M,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        solution: &mut Solution,
        work: &mut Work,
    ) -> Result<(), Error> {
        if problem.radius().is_some() {
            self.exponents.clear();
            let outcome = self.pass(method, problem, request, solution);
            *work += self.work;
            return outcome.map(|_| ());
        }
        let mut candidates = Candidates::new(problem, request)?;
        let (mut best, mut failure): (Option<(Solution, Merit)>, Option<Error>) = (None, None);
        let mut request = *request;
        while let Some(outcome) = candidates.with_next(|units| {
            let same = self.exponents == units.exponents;
            self.exponents.clone_from(&units.exponents);
            let (request, mut found) = (request.with_radius_only(same && request.radius_only()), Solution::default());
            let merit = units.enter(&request, |problem, request| self.pass(method, problem, request, &mut found))?;
            units.point_to_user(&mut found.x);
            found.curve.iter_mut().for_each(|curve| curve.map_vectors(|vector| units.point_to_user(vector)));
            if all_finite(&found.x) { Ok((found, merit)) } else { Err(out_of_range(M::NAME)) }
        })? {
            *work += self.work;
            match outcome {
                Ok((found, merit)) => {
                    best = Some(best.filter(|best| !merit.beats(&best.1)).unwrap_or((found, merit)));
                    if merit.enough || merit.ill_posed {
                        break;
                    }
                }
                Err(error @ (Error::Failed { .. } | Error::Assumption { .. })) => failure = failure.or(Some(error)),
                Err(error) => return Err(error),
            }
            request = request.with_radius_only(false);
            match request.max_products().map(|budget| budget.saturating_sub(self.work.products)) {
                Some(0) => break,
                Some(left) => request = request.with_max_products(left),
                None => {}
            }
        }
        work.products += candidates.products;
        *solution = best.ok_or_else(|| failure.unwrap_or_else(|| out_of_range(M::NAME)))?.0.with_work(*work);
        Ok(())
    }

    /// Solves in the units that the problem has.
    fn pass<M: Method>(
        &mut self,
        method: &mut M,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        solution: &mut Solution,
    ) -> Result<Merit, Error> {
        let Self { scaling, verifier, answer, best: best_x, work, .. } = self;
        *work = Work::default();
        scaling.enter(problem, request, |unit, exponents| {
            let (mut best, mut failure, mut iterations): (Option<(Finding, &str)>, _, _) = (None, None, 0);
            loop {
                *answer = Answer { x: std::mem::take(&mut answer.x), ..Answer::default() };
                zero(unit.dim(), &mut answer.x);
                let outcome = method.run(unit, answer).map(|()| verifier.settle(unit, answer));
                iterations += answer.iterations;
                let solver = answer.solver.unwrap_or(M::NAME);
                match outcome {
                    Ok(finding) if finding.flaw.is_none() || finding.feasible => {
                        finding.flaw.inspect(|flaw| log::debug!("`{solver}` is approximate: {flaw}"));
                        let merit = Merit::new(&finding, request);
                        if best.as_ref().is_none_or(|best| merit.beats(&Merit::new(&best.0, request))) {
                            std::mem::swap(best_x, &mut answer.x);
                            best = Some((finding, solver));
                        }
                        if merit.enough {
                            break;
                        }
                    }
                    Ok(finding) => failure = failure.or(Some(no_answer(solver, &finding))),
                    Err(error) => failure = failure.or(Some(error)),
                }
                if unit.check_products().is_err() || !method.falls_back(unit) {
                    break;
                }
            }
            *work = Work { iterations, products: unit.hessian.products(), factorizations: unit.factorizations.get() };
            unit.check_products()?;
            let (finding, solver) = best.ok_or_else(|| failure.unwrap_or_else(|| out_of_range(M::NAME)))?;
            let mut merit = Merit::new(&finding, request);
            merit.enough |= answer.satisfied && finding.strictly;
            unit.point_to_user(best_x);
            leave(best_x, finding, solver, *work, exponents, solution).map(|()| merit)
        })
    }
}

fn no_answer(solver: &str, finding: &Finding) -> Error {
    if !finding.value.is_finite() {
        return out_of_range(solver);
    }
    let flaw = finding.flaw.unwrap_or_default();
    let remedy =
        "allow more products, or use `auto`; if that fails too, rounding decides whether any point is feasible";
    Error::failed(solver, format!("it found no feasible point and could not prove a claim ({flaw}); {remedy}"))
}

pub(crate) fn out_of_range(solver: &str) -> Error {
    Error::failed(solver, "the point or its value is beyond the range of f64; rescale the problem")
}

/// Writes the finding to `solution` in the user's units.
fn leave(
    x: &[f64],
    finding: Finding,
    solver: &'static str,
    work: Work,
    exponents: Exponents,
    solution: &mut Solution,
) -> Result<(), Error> {
    let value = ldexp(finding.value, exponents.objective);
    if !(value.is_finite() && all_finite(x)) {
        return Err(out_of_range(solver));
    }
    let lower_bound = finding.lower_bound.map(|bound| ldexp(bound, exponents.objective).min(value));
    // A multiplier that f64 cannot hold is left out, not rounded to zero or infinity.
    let multiplier = finding.multiplier.and_then(|unit| {
        Some(ldexp(unit, exponents.multiplier())).filter(|multiplier| unit == 0.0 || multiplier.is_normal())
    });
    assign(x, &mut solution.x);
    *solution = Solution {
        x: std::mem::take(&mut solution.x),
        value,
        multiplier,
        status: finding.status,
        lower_bound: lower_bound.filter(|bound| bound.is_finite() && finding.status != Status::Infeasible),
        case: finding.case,
        grounds: finding.grounds,
        curve: finding.curve,
        work,
        solver: Some(solver),
    };
    solution.curve.iter_mut().for_each(|curve| curve.map_vectors(|vector| ldexp_all(vector, exponents.point)));
    Ok(())
}

/// Declares the public solver for a [`Method`]: its struct, `new`, and the solver trait.
///
/// With the feature `serde`, a solver with `settings` saves its method, whose workspace must be skipped.
macro_rules! builtin_solver {
    ($(#[$doc:meta])* $name:ident($method:ty)) => {
        $crate::subproblem::frame::builtin_solver!(@declare [$(#[$doc])*] $name, $method, serde(skip));
    };
    ($(#[$doc:meta])* $name:ident(settings $method:ty)) => {
        $crate::subproblem::frame::builtin_solver!(@declare [$(#[$doc])*] $name, $method, serde(default));
    };
    (@declare [$(#[$doc:meta])*] $name:ident, $method:ty, $saved:meta) => {
        $(#[$doc])*
        #[derive(Clone, Default)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub struct $name {
            #[cfg(feature = "serde")]
            version: $crate::version::Version<1>,
            #[cfg_attr(feature = "serde", $saved)]
            method: $method,
            #[cfg_attr(feature = "serde", serde(skip))]
            door: $crate::subproblem::frame::Door,
        }

        impl $name {
            /// The solver, with an empty workspace.
            pub fn new() -> Self {
                Self::default()
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }

        impl $crate::subproblem::SubproblemSolver for $name {
            fn name(&self) -> &str {
                <$method as $crate::subproblem::frame::Method>::NAME
            }

            fn solve_with(
                &mut self,
                problem: &$crate::subproblem::Subproblem<'_>,
                request: &$crate::subproblem::Request<'_>,
            ) -> Result<$crate::subproblem::Solution, $crate::Error> {
                let mut solution = $crate::subproblem::Solution::default();
                self.solve_into(problem, request, &mut solution).map(|()| solution)
            }

            fn solve_into(
                &mut self,
                problem: &$crate::subproblem::Subproblem<'_>,
                request: &$crate::subproblem::Request<'_>,
                solution: &mut $crate::subproblem::Solution,
            ) -> Result<(), $crate::Error> {
                self.door.solve(&mut self.method, problem, request, solution)
            }
        }
    };
}
pub(crate) use builtin_solver;
