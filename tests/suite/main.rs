//! All integration tests, as one program, so that they link once.

mod builder;
mod cases;
#[cfg(feature = "cli")]
mod command;
mod compare;
mod constrained;
mod derivatives;
mod factorized;
mod fitting;
mod graded;
mod hardening;
mod in_argmin;
mod large;
mod limits;
mod memory;
mod papers;
mod properties;
mod recovery;
mod support;
#[cfg(target_os = "linux")]
mod threads;
mod unconstrained;
mod units;
mod verdicts;
