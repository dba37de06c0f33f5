//! Writes a subproblem solver, and compares it with the built-in ones inside the outer method.

use trustopt::Error;
use trustopt::compare::{Comparison, TestProblem};
use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Auto, Request, Solution, Spectral, Steihaug, Subproblem, SubproblemSolver, Work};

/// Minimizes the model exactly, but only on the plane of `a` and `Aa`.
#[derive(Clone)]
struct Plane;

impl SubproblemSolver for Plane {
    fn name(&self) -> &str {
        "plane"
    }

    fn solve_with(&mut self, problem: &Subproblem, _: &Request) -> Result<Solution, Error> {
        let (Some(radius), None) = (problem.radius(), problem.constraint_hessian()) else {
            return Err(Error::failed(self.name(), "it takes only balls"));
        };
        let mut work = Work::default();
        let mut times = |vector: &[f64]| {
            let mut product = DVector::zeros(vector.len());
            problem.hessian().apply(vector, product.as_mut_slice());
            work.products += 1;
            product
        };
        let gradient = DVector::from_column_slice(problem.gradient());
        let basis = DMatrix::from_columns(&[gradient.clone(), times(problem.gradient())]).qr().q();
        let images: Vec<_> = basis.column_iter().map(|column| times(column.as_slice())).collect();
        let hessian = SymmetricMatrix::try_from(&basis.tr_mul(&DMatrix::from_columns(&images)).symmetric_part())?;
        let small = Auto::new().solve(&Subproblem::ball(&hessian, basis.tr_mul(&gradient).as_slice(), radius))?;
        let step = basis * DVector::from_column_slice(small.x());
        Ok(Solution::new(problem, step.data.into())?.with_work(work))
    }
}

fn main() -> Result<(), Error> {
    let comparison = Comparison::new()
        .with_problems(TestProblem::all())
        .with_solver(Plane)
        .with_solver(Steihaug::new())
        .with_solver(Spectral::new());
    let (results, replays) = (comparison.run()?, comparison.replay(Auto::new())?);
    println!("{results}\n\n{replays}");

    // With two variables the plane is all there is, and with more it is not.
    let least_share = |problem: &str| {
        replays.replays().iter().find(|replay| replay.problem == problem && replay.solver == "plane")?.least_share()
    };
    assert!(least_share("rosenbrock").is_some_and(|share| share > 1.0 - 1e-8));
    assert!(least_share("wood").is_some_and(|share| share < 0.99));
    assert!(results.runs().iter().any(|run| run.problem == "rosenbrock" && run.solver == "plane" && run.solved));
    Ok(())
}
