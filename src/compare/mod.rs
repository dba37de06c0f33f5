//! Compares subproblem solvers inside the outer method, on built-in problems or your own.
//!
//! ```
//! use trustopt::compare::{Comparison, Problem, TestProblem};
//! use trustopt::subproblem::{MoreSorensen, Steihaug};
//!
//! let valley = Problem::new("valley", || trustopt::minimize(|x| (x[0] - 1.0).powi(2) + x[1].cosh(), [3.0, 2.0]));
//! let comparison = Comparison::new()
//!     .with_problem(valley)
//!     .with_problem("wood".parse::<TestProblem>()?)
//!     .with_solver(MoreSorensen::new())
//!     .with_solver(Steihaug::new());
//! let results = comparison.run()?;
//! println!("{results}");
//! assert!(results.runs().iter().all(|run| run.solved));
//! # Ok::<(), trustopt::Error>(())
//! ```

mod comparison;
mod functions;
mod guard;
#[cfg(feature = "plot")]
mod plot;
mod problem;
mod record;
mod replay;
mod results;
mod table;

pub use comparison::Comparison;
pub use functions::TestProblem;
#[cfg(feature = "plot")]
pub use plot::Measure;
pub use problem::Problem;
pub use replay::{Replay, Replays};
pub use results::{Ending, Results, Run};
