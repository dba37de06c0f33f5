//! The scaled trust-region method, as an argmin solver. With constraints it takes composite steps.

mod acceptance;
mod active_set;
#[cfg(feature = "serde")]
mod checkpoint;
mod corner;
mod covariance;
mod descent;
mod driver;
mod formulation;
mod history;
mod inspector;
mod iterate;
mod iteration;
mod limited;
mod measurement;
mod metric;
mod modelling;
mod noise;
mod progress;
mod quadratic;
mod radius;
mod recovery;
mod report;
mod scales;
mod settings;
mod solver;
mod squares;
mod standing;
mod step;
mod survey;
mod termination;
mod trial;

pub use covariance::{Covariance, ErrorStatus, Misfit};
pub(crate) use covariance::{FitAnalysis, Table, Wanted};
pub(crate) use driver::Engine;
pub use iteration::Iteration;
pub use metric::Scaling;
pub use report::{Budget, Report, Verdict};
pub(crate) use settings::{Settings, settings_methods};
pub(crate) use solver::{Callback, Runner};
pub use solver::{ScaledTrustRegion, TrustState};
pub use standing::{Active, Side};
