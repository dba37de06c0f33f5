//! The scaled trust-region method, as an argmin solver. With constraints it takes composite steps.

mod acceptance;
mod descent;
mod engine;
mod formulation;
mod judge;
mod local;
mod metric;
mod modelling;
mod progress;
mod radius;
mod recovery;
mod report;
#[cfg(feature = "serde")]
mod saved;
mod second_order;
mod settings;
mod sizes;
mod solver;
mod step;
mod stop;
mod update;

pub(crate) use engine::Engine;
pub use metric::Scaling;
pub use report::{Report, Verdict};
pub(crate) use settings::{Settings, settings_methods};
pub(crate) use solver::Driver;
pub use solver::{ScaledTrustRegion, TrustState};
