//! The default solver, which chooses among the others.

use std::cell::{Cell, OnceCell};

use super::Experience;
use super::factorized::FactorizedMethod;
use super::frame::{Answer, DENSE_LIMIT, Method, ScaledProblem, ShiftedFactor, builtin_solver};
use super::gltr::GltrMethod;
use super::more_sorensen::MoreSorensenMethod;
use super::spectral::SpectralMethod;
use super::subspace::SubspaceMethod;
use crate::error::Error;
use crate::linalg::dense::{NARROW, SMALL};

/// Lanczos is not started for fewer products than these.
const FEWEST_PRODUCTS: f64 = 10.0;

builtin_solver! {
    /// `auto`: picks a solver by size, storage and constraint, and tries the next if the result falls short.
    ///
    /// | problem | solvers, in order |
    /// | --- | --- |
    /// | trust region, stored, up to 150 variables | `more-sorensen`, `spectral` |
    /// | trust region, dense but within a band of 20 | `more-sorensen`, `gltr` |
    /// | trust region, stored, larger | `gltr` for as long as it is cheaper, `more-sorensen`, `subspace` |
    /// | trust region, matrix-free | `gltr`, `subspace` |
    /// | general, up to 150 variables | `spectral`, `subspace` |
    /// | general, stored, larger, within a band of 20 | `factorized`, `subspace`, `spectral` |
    /// | general, stored, larger | `subspace` for as long as it is cheaper, `factorized`, `subspace`, `spectral` |
    /// | general, matrix-free, larger; any larger one with a warm start or preconditioner | `subspace`, `spectral` |
    ///
    /// In this crate's outer method it also goes by what earlier solves have cost. It skips `gltr` while that has needed
    /// longer than factorizing.
    ///
    /// [`Solution::solver`](super::Solution::solver) tells whose answer it is.
    Auto(AutoMethod)
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Choice {
    Spectral,
    MoreSorensen,
    Gltr,
    Subspace,
    /// `subspace`, until factorizing would have been cheaper.
    BriefSubspace,
    Factorized,
    /// `spectral` in double-double arithmetic.
    Extended,
}

#[derive(Debug, Clone, Default)]
struct AutoMethod {
    more_sorensen: MoreSorensenMethod,
    gltr: GltrMethod,
    subspace: SubspaceMethod,
    factorized: FactorizedMethod,
    /// The place in the plan. A solve with only a new radius starts with the solver that answered last.
    stage: usize,
    falling_back: bool,
    /// The size of dense matrix for which both solvers have their memory.
    reserved: usize,
}

fn plan(problem: &ScaledProblem<'_>) -> &'static [Choice] {
    use Choice::{BriefSubspace, Extended, Factorized, Gltr, MoreSorensen, Spectral, Subspace};
    let (small, stored) = (problem.dim() <= SMALL, ShiftedFactor::is_direct(problem));

    let narrow = dense_band(problem).is_some_and(|band| band <= NARROW);
    let guided = problem.request.warm_start().is_some() || problem.request.preconditioner().is_some();
    match problem.radius {
        _ if guided && !small => &[Subspace, Spectral, Extended],
        Some(_) if stored && small => &[MoreSorensen, Spectral, Extended],
        Some(_) if narrow => &[MoreSorensen, Gltr, Extended],
        Some(_) if stored => &[Gltr, MoreSorensen, Subspace, Extended],
        Some(_) if small => &[Gltr, Subspace, Extended],
        Some(_) => &[Gltr, Subspace],
        None if small => &[Spectral, Extended, Subspace],
        None if stored && band(problem).is_some_and(|(band, _)| band <= NARROW) => {
            &[Factorized, Subspace, Spectral, Extended]
        }
        None if stored => &[BriefSubspace, Factorized, Subspace, Spectral, Extended],
        None => &[Subspace, Spectral, Extended],
    }
}

/// The band of the factor of `A + λB`, if `A` is stored, and whether it is stored sparse.
fn band(problem: &ScaledProblem<'_>) -> Option<(usize, bool)> {
    let hessian = problem.hessian.stored()?;
    let other = problem.hessian.metric.or(problem.constraint_hessian.stored());
    Some((hessian.band().max(other.map_or(0, |matrix| matrix.band())), hessian.is_sparse()))
}

fn dense_band(problem: &ScaledProblem<'_>) -> Option<usize> {
    band(problem).and_then(|(band, sparse)| (!sparse).then_some(band))
}

/// The products that cost about as much as solving by factorizations would.
fn patience(problem: &ScaledProblem<'_>) -> Option<u64> {
    let (n, (band, sparse)) = (problem.dim() as u64, band(problem)?);
    let band = band as u64;
    // Before the analysis, only the band bounds what a sparse factor costs.
    // A step of `subspace` costs several products, so a general constraint turns sooner.
    Some(match problem.radius {
        Some(_) if sparse => n.min(3000).min(100 + band * band),
        None if sparse => (2 * band).min(3000),
        _ => (n / 2).min(2 * band),
    })
}

/// The products that a run takes before a sparse matrix is analyzed. On a random graph the analysis takes longer than many
/// products, the more so the larger that is, and a single solve may never earn it back.
fn analysis_due(problem: &ScaledProblem<'_>) -> f64 {
    let most = if problem.request.experience().is_some() { (problem.dim() as f64).sqrt() } else { f64::INFINITY };
    patience(problem).map_or(0.0, |patience| most.min(patience as f64))
}

impl AutoMethod {
    /// Takes products for as long as factorizing would take, and none if Lanczos has lately needed longer. Says whether
    /// they have answered.
    fn iterate(
        &mut self,
        problem: &ScaledProblem<'_>,
        experience: &mut Experience,
        answer: &mut Answer,
    ) -> Result<bool, Error> {
        answer.solver = Some(GltrMethod::NAME);
        let Self { gltr, more_sorensen, .. } = self;
        let Some(least) = ShiftedFactor::least_cost(problem) else {
            let patience =
                patience(problem).filter(|_| plan(problem).get(self.stage + 1) == Some(&Choice::MoreSorensen));
            return gltr.solve(problem, answer, |products| patience.is_none_or(|patience| products < patience));
        };
        let trials = experience.trials(problem.request.certificate());
        let (due, known) = (analysis_due(problem) - experience.spent, OnceCell::new());
        let mut affords = || *known.get_or_init(|| trials * more_sorensen.cost(problem));
        let mut is_patient = |products: f64| products < due.max(trials * least) || products < affords();
        if ShiftedFactor::known_multiplier(problem).is_some() || !is_patient(experience.products.max(FEWEST_PRODUCTS)) {
            experience.lanczos_skipped();
            return Ok(false);
        }
        let answered = gltr.solve(problem, answer, |products| is_patient(products as f64))?;
        if !answered {
            experience.lanczos_abandoned(problem.hessian.products());
        } else if !problem.request.radius_only() {
            experience.lanczos_finished(problem.hessian.products());
        }
        Ok(answered)
    }

    fn factorize(
        &mut self,
        problem: &ScaledProblem<'_>,
        experience: Experience,
        answer: &mut Answer,
    ) -> Result<(), Error> {
        answer.solver = Some(MoreSorensenMethod::NAME);
        let last = Some(problem.multiplier_from_user(experience.multiplier)).filter(|last| last.is_normal());
        let fresh = ShiftedFactor::least_cost(problem).is_some() && ShiftedFactor::known_multiplier(problem).is_none();
        self.more_sorensen.guess = self.guess(problem).or(last.filter(|_| fresh));
        self.more_sorensen.solve(problem, answer)
    }

    /// A few Lanczos steps cost about one factorization of a full matrix, and place the multiplier for the first one.
    /// Without a certificate the caller is likely an outer loop, most of whose steps need just one anyway.
    fn guess(&mut self, problem: &ScaledProblem<'_>) -> Option<f64> {
        let full = problem.request.certificate() && dense_band(problem).is_some_and(|band| band > 2 * NARROW);
        (self.gltr.started || full).then(|| self.gltr.estimate_multiplier(problem, 16))?
    }

    /// Inside an outer loop, a later dense matrix may need the other solver or more steps. It must find their memory.
    fn reserve(&mut self, problem: &ScaledProblem<'_>) {
        let (n, dense) = (problem.dim(), || dense_band(problem).is_some_and(|band| band > NARROW));
        if n > SMALL && self.reserved != n && !problem.request.certificate() && problem.radius.is_some() && dense() {
            self.reserved = n;
            self.gltr.reserve(n, patience(problem).unwrap_or(0) as usize);
            // Without room for a factor, `gltr` may still do.
            self.more_sorensen.analyze(problem).ok();
        }
    }
}

impl Method for AutoMethod {
    const NAME: &'static str = "auto";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        fn run<M: Method>(method: &mut M, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
            answer.solver = Some(M::NAME);
            method.run(problem, answer)
        }
        if !std::mem::take(&mut self.falling_back) && !problem.request.radius_only() {
            (self.stage, self.more_sorensen.analyzed, self.gltr.started, self.subspace.started) =
                (0, false, false, false);
        }
        self.reserve(problem);
        let plan = plan(problem);
        let mut experience = problem.request.experience().map(Cell::get).unwrap_or_default();
        let outcome = match plan[self.stage.min(plan.len() - 1)] {
            Choice::Spectral => run(&mut SpectralMethod::default(), problem, answer),
            Choice::Extended => {
                answer.solver = Some(SpectralMethod::NAME);
                SpectralMethod::run_extended(problem, answer)
            }
            Choice::Factorized => {
                self.factorized.max_cost = Some(problem.affordable_cost());
                run(&mut self.factorized, problem, answer)
            }
            Choice::MoreSorensen => self.factorize(problem, experience, answer),
            Choice::Gltr if self.iterate(problem, &mut experience, answer)? => Ok(()),
            Choice::Gltr => {
                self.stage += 1;
                self.factorize(problem, experience, answer)
            }
            choice @ (Choice::Subspace | Choice::BriefSubspace) => {
                self.subspace.patience = patience(problem).filter(|_| choice == Choice::BriefSubspace);
                run(&mut self.subspace, problem, answer)
            }
        };
        experience.multiplier = problem.multiplier_to_user(answer.multiplier.unwrap_or(0.0)).clamp(0.0, f64::MAX);
        problem.request.experience().inspect(|lent| lent.set(experience));
        outcome
    }

    fn falls_back(&mut self, problem: &ScaledProblem<'_>) -> bool {
        let fits = |next: &Choice| match next {
            Choice::Spectral => problem.dim() <= DENSE_LIMIT,
            Choice::Extended => problem.dim() <= DENSE_LIMIT && problem.request.certificate(),
            _ => true,
        };
        // Forming its answer may take `gltr` past a budget that its patience was within. Factorizing needs no products.
        let impatient = patience(problem) < problem.request.max_products();
        let affords = |next: &Choice| !problem.is_spent(u64::MAX) || (impatient && *next == Choice::MoreSorensen);
        let next = plan(problem).iter().skip(self.stage + 1).position(fits).map(|skipped| self.stage + 1 + skipped);
        self.falling_back = next.is_some_and(|next| affords(&plan(problem)[next]));
        self.stage = next.filter(|_| self.falling_back).unwrap_or(self.stage);
        self.falling_back
    }
}
