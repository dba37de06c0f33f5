//! The built-in solvers, chosen by name.

use super::parameters::Parameters;
use super::{Request, Solution, Subproblem, SubproblemSolver};
use crate::error::Error;

/// Any of this module's solvers, chosen by name at run time, or converted from the solver itself.
///
/// The name of a paper's solver may be followed by its parameters, each as `:key=value`.
///
/// | solver | keys |
/// | --- | --- |
/// | `rendl-wolkowicz` | `gap-tolerance` |
/// | `cgb` | `definite-multiplier` |
/// | `minimax`, `minimax-armijo` | `definite-multiplier`, `shortcut` (`true` or `false`) |
/// | `linear-time` | `epsilon`, `delta` |
///
/// ```
/// use trustopt::subproblem::{Builtin, SubproblemSolver};
///
/// let solver: Builtin = "gltr".parse()?;
/// assert_eq!(solver.name(), "gltr");
/// assert!(Builtin::all().any(|solver| solver.name() == "spectral"));
/// assert_eq!("linear-time:epsilon=1e-3:delta=0.01".parse::<Builtin>()?.name(), "linear-time");
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Builtin(Kind);

macro_rules! catalogue {
    ($($solver:ident: $takes:literal,)*) => {
        /// Checkpoints hold the place in this list: add to its end only.
        #[derive(Debug, Clone)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        enum Kind {
            $($solver(Box<super::$solver>),)*
        }

        $(impl From<super::$solver> for Builtin {
            fn from(solver: super::$solver) -> Self {
                Self(Kind::$solver(Box::new(solver)))
            }
        })*

        impl Builtin {
            /// Every solver, with its default settings.
            pub fn all() -> impl Iterator<Item = Self> {
                [$(super::$solver::new().into()),*].into_iter()
            }

            /// One line on the problems that the solver takes.
            pub fn takes(&self) -> &str {
                match self.0 {
                    $(Kind::$solver(_) => $takes,)*
                }
            }

            fn solver(&mut self) -> &mut dyn SubproblemSolver {
                match &mut self.0 {
                    $(Kind::$solver(solver) => &mut **solver,)*
                }
            }

            fn solver_name(&self) -> &str {
                match &self.0 {
                    $(Kind::$solver(solver) => solver.name(),)*
                }
            }
        }
    };
}

catalogue! {
    Auto: "every problem; picks by size, storage and constraint, and falls back if its result does not verify",
    Spectral: "every problem of up to 2,000 variables, however degenerate",
    MoreSorensen: "ball, ellipsoid or sphere whose matrices can be factorized, dense or sparse",
    Steihaug: "ball or ellipsoid, of any size; only approximate on the boundary",
    Gltr: "ball, ellipsoid or sphere, of any size",
    Subspace: "any constraint with a strictly feasible point, of any size",
    RendlWolkowicz: "ball, ellipsoid or sphere, of any size",
    Cgb: "any constraint with a strictly feasible point and a definite combination, of any size",
    Minimax: "as cgb; a first-order method, slow near the hard case",
    MinimaxArmijo: "as minimax, with a line search",
    LinearTime: "as cgb, but with one bound only; slow, and accurate to its epsilon",
    Factorized: "as cgb, if the matrices can be factorized, dense or sparse; however ill-conditioned",
}

impl Default for Builtin {
    /// `auto`
    fn default() -> Self {
        super::Auto::new().into()
    }
}

impl std::str::FromStr for Builtin {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        if let Some((name, parameters)) = name.split_once(':') {
            return Parameters::new(parameters)?.apply(name);
        }
        Self::all().find(|solver| solver.name() == name).ok_or_else(|| {
            let names: Vec<String> = Self::all().map(|solver| solver.name().to_owned()).collect();
            Error::invalid("solver", format!("{name:?}"), format!("choose one of {}", names.join(", ")))
        })
    }
}

impl SubproblemSolver for Builtin {
    fn name(&self) -> &str {
        self.solver_name()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        self.solver().solve_with(problem, request)
    }

    fn solve_into(
        &mut self,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        solution: &mut Solution,
    ) -> Result<(), Error> {
        self.solver().solve_into(problem, request, solution)
    }
}
