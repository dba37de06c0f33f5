//! The algorithms of five papers, as published. `docs/papers.md` lists each correction and departure.

mod local;
mod oracle;
mod reflector;

pub use local::{Absence, Local, LocalMethod, LocalMinimizer, local_minimizer, local_minimizer_with};
