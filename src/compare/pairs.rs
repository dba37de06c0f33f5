//! The outcomes of problems crossed with solvers, and the ways to slice them.

use std::fmt::{self, Formatter};

use super::table::{geometric_mean, printable};

/// Times are kept above this for the sake of ratios.
const LEAST_SECONDS: f64 = 1e-9;

/// A summary names so many of the problems that fell short for one reason. The table of pairs has them all.
const NAMED_PROBLEMS: usize = 6;

/// The outcome of one solver on one problem.
pub(super) trait Pair: Clone {
    #[cfg(feature = "plot")]
    fn solver(&self) -> &str;
    fn kind(&self) -> &str;
    fn solved(&self) -> bool;
    fn seconds(&self) -> f64;

    fn time(&self) -> f64 {
        self.seconds().max(LEAST_SECONDS)
    }
}

/// Every solver's outcome on every problem, problem by problem.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Pairs<T> {
    pairs: Vec<T>,
    solvers: usize,
}

impl<T> Pairs<T> {
    pub(super) fn new(pairs: Vec<T>, solvers: usize) -> Self {
        Self { pairs, solvers }
    }

    pub(super) fn all(&self) -> &[T] {
        &self.pairs
    }

    pub(super) fn solvers(&self) -> usize {
        self.solvers
    }

    pub(super) fn problems(&self) -> usize {
        self.pairs.len() / self.solvers
    }

    pub(super) fn by_solver(&self) -> impl Iterator<Item = Vec<&T>> {
        (0..self.solvers).map(|solver| self.pairs.iter().skip(solver).step_by(self.solvers).collect())
    }
}

impl<T: Pair> Pairs<T> {
    pub(super) fn by_kind(&self) -> impl Iterator<Item = (String, Self)> {
        let of_kind = |kind: &str| self.pairs.iter().filter(|pair| pair.kind() == kind).cloned().collect();
        let kinds = distinct(self.pairs.iter().map(T::kind));
        kinds.into_iter().map(move |kind| (kind.to_owned(), Self::new(of_kind(kind), self.solvers)))
    }

    /// For each problem that these pairs of one solver solved, their measure over the least of any solver that did.
    pub(super) fn ratios(&self, pairs: &[&T], measure: impl Fn(&T) -> f64) -> Vec<f64> {
        let least = |rivals: &[T]| rivals.iter().filter(|it| it.solved()).map(&measure).fold(f64::INFINITY, f64::min);
        let solved = pairs.iter().zip(self.pairs.chunks(self.solvers)).filter(|(pair, _)| pair.solved());
        solved.map(|(pair, rivals)| measure(pair) / least(rivals)).collect()
    }

    pub(super) fn time_over_best(&self, pairs: &[&T]) -> Option<f64> {
        geometric_mean(self.ratios(pairs, T::time).into_iter())
    }
}

/// In the order in which they first come.
pub(super) fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.filter(|name| seen.insert(*name)).collect()
}

/// Lists `(solver, reason, problem)`, with one line for the problems that share the first two.
pub(super) fn write_shortfalls<'a>(
    f: &mut Formatter<'_>,
    heading: &str,
    shortfalls: impl Iterator<Item = (&'a str, String, &'a str)>,
) -> fmt::Result {
    let mut groups: Vec<((&str, String), Vec<&str>)> = Vec::new();
    for (solver, reason, problem) in shortfalls {
        let key = (solver, reason);
        match groups.iter_mut().find(|group| group.0 == key) {
            Some((_, problems)) => problems.push(problem),
            None => groups.push((key, vec![problem])),
        }
    }
    if !groups.is_empty() {
        write!(f, "\n\n{heading}:")?;
    }
    groups.iter().try_for_each(|((solver, reason), problems)| {
        let (named, others) = problems.split_at(problems.len().min(NAMED_PROBLEMS));
        let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        write!(f, "\n  {}", printable(&format!("{solver} on {}{more}: {reason}", named.join(", "))))
    })
}
