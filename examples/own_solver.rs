//! Writes a subproblem solver, and adds it to the comparison that `trustopt compare` makes.

use trustopt::Error;
use trustopt::compare::{Comparison, Family, TestProblem};
use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{AsBall, Auto, Request, Solution, Status, Subproblem, SubproblemSolver, certify};

/// Minimizes the model exactly, but only on the span of `a`, `Aa`, `A²a` and so on, up to so many vectors.
#[derive(Clone)]
struct Krylov(usize);

impl SubproblemSolver for Krylov {
    fn name(&self) -> &str {
        "krylov"
    }

    fn solve_with(&mut self, problem: &Subproblem, request: &Request) -> Result<Solution, Error> {
        let (Some(radius), None) = (problem.radius(), problem.constraint_hessian()) else {
            return Err(Error::failed(self.name(), "it takes only balls"));
        };
        let gradient = DVector::from_column_slice(problem.gradient());
        let (mut basis, mut images) = (Vec::<DVector<f64>>::new(), Vec::new());
        let mut next = gradient.clone();
        while basis.len() < self.0.min(problem.dim()) {
            let length = next.norm();
            basis.iter().chain(&basis).for_each(|old| next.axpy(-old.dot(&next), old, 1.0));
            let Some(vector) = next.try_normalize(1e-14 * length) else { break };
            problem.hessian().apply(vector.as_slice(), next.as_mut_slice());
            basis.push(vector);
            images.push(next.clone());
        }
        if basis.is_empty() {
            return Solution::new(problem, vec![0.0; problem.dim()]);
        }
        let (basis, images) = (DMatrix::from_columns(&basis), DMatrix::from_columns(&images));
        let hessian = SymmetricMatrix::try_from(&basis.tr_mul(&images).symmetric_part())?;
        let small = Auto::new().solve(&Subproblem::ball(&hessian, basis.tr_mul(&gradient).as_slice(), radius))?;
        let step = Solution::new(problem, (basis * DVector::from_column_slice(small.x())).data.into())?;
        certify(problem, request, &step.with_multiplier(small.multiplier().unwrap_or(0.0)))
    }
}

fn main() -> Result<(), Error> {
    // The command's solvers and one more. Without the filter, these are its problems too.
    let solvers = Comparison::new().with_builtin_solvers().with_solver(AsBall::new(Krylov(60)));
    let problems = TestProblem::catalogue().filter(|problem| problem.kind() == "ellipsoid");
    let results = solvers.clone().with_problems(problems).run()?;

    let member = |name: &str| name.parse::<Family>()?.with_dim(100).with_condition(10.0).instance(0);
    let trials = solvers.with_subproblems([member("ellipsoid-easy")?, member("ellipsoid-hard")?]).solve()?;
    println!("{results}\n\n{trials}");

    assert!(results.runs().iter().filter(|run| run.solver == "krylov").all(|run| run.solved));
    // In the hard case the gradient's Krylov space lacks a direction, and the check is not fooled.
    let own: Vec<_> = trials.trials().iter().filter(|trial| trial.solver == "krylov").collect();
    assert!(own[0].solved && own[0].status == Some(Status::Optimal) && own[0].work.products > 10);
    assert!(!own[1].solved && own[1].status == Some(Status::Approximate));
    Ok(())
}
