//! The five papers' solvers.
