//! Comparing solvers.

mod functions;
