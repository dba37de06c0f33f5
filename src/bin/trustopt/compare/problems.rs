//! The choice of built-in problems.

use trustopt::Error;
use trustopt::compare::TestProblem;

use super::listed;

pub(super) fn guide() -> String {
    let marked = |problem: &TestProblem| format!("{}{}", problem.name(), if problem.is_resizable() { "*" } else { "" });
    let kind = |problems: &[TestProblem]| {
        let names: Vec<String> = problems.iter().map(marked).collect();
        format!("\n  {:<12}{}", problems[0].kind(), listed(&names, 4, 14))
    };
    let all: Vec<TestProblem> = TestProblem::catalogue().collect();
    format!(
        "Kinds of problem, and their problems:{}",
        all.chunk_by(|a, b| a.kind() == b.kind()).map(kind).collect::<String>()
    )
}

/// The problems with these names or of these kinds, or else all.
pub(super) fn chosen(names: &[String], dim: Option<usize>) -> Result<Vec<TestProblem>, Error> {
    let mut problems = Vec::from_iter(TestProblem::catalogue().filter(|_| names.is_empty()));
    for name in names.iter().map(|name| name.trim()) {
        let of_kind: Vec<_> = TestProblem::catalogue().filter(|problem| problem.kind() == name).collect();
        problems.extend(if of_kind.is_empty() { vec![name.parse()?] } else { of_kind });
    }
    // Where no problem can take the size, it is an error rather than ignored.
    let all_fixed = !problems.iter().any(TestProblem::is_resizable);
    let dim = |problem: &TestProblem| dim.filter(|_| all_fixed || problem.is_resizable()).unwrap_or(problem.dim());
    problems.iter().map(|problem| problem.with_dim(dim(problem))).collect()
}
