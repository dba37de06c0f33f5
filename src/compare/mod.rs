//! Compares subproblem solvers, inside the outer method or on subproblems by themselves, built in or your own.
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

mod budget;
mod comparison;
mod families;
mod functions;
mod guard;
mod instance;
mod pairs;
#[cfg(feature = "plot")]
mod plot;
mod problem;
mod record;
mod replay;
mod results;
mod table;
mod trial;

pub use comparison::Comparison;
pub use families::Family;
pub use functions::TestProblem;
pub use instance::Instance;
#[cfg(feature = "plot")]
pub use plot::Measure;
pub use problem::Problem;
pub use replay::{Replay, Replays};
pub use results::{Ending, Results, Run};
pub use trial::{Trial, Trials};
