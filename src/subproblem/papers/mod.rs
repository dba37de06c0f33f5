//! The algorithms of five papers, as published. `docs/papers.md` lists each correction and departure.

mod cgb;
mod cuts;
mod definite;
mod linear_time;
mod local;
mod minimax;
mod oracle;
mod pencil;
mod point;
mod reflector;
mod rendl_wolkowicz;

pub use cgb::Cgb;
pub use cuts::{Cut, CutMinimizer, minimize_with_cuts};
pub use definite::definite_multiplier;
pub use linear_time::LinearTime;
pub use local::{Absence, Local, LocalMethod, LocalMinimizer, local_minimizer, local_minimizer_with};
pub use minimax::{Minimax, MinimaxArmijo};
pub use rendl_wolkowicz::RendlWolkowicz;
