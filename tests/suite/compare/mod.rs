//! Comparing solvers.
