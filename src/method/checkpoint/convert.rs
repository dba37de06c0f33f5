//! Between a live run and the newest format's records. A field or variant that has no record fails to compile here.

use super::v2;
use crate::error::Error;
use crate::linalg::cholesky::FACTOR_LIMIT;
use crate::linalg::{Operator, SymmetricMatrix};
use crate::method::acceptance::Merit;
use crate::method::covariance::{Analysis, Covariance, ErrorStatus, FitAnalysis, Misfit, Wanted};
use crate::method::driver::Readiness;
use crate::method::history::History;
use crate::method::iterate::{Best, Iterate};
use crate::method::noise::Noise;
use crate::method::progress::Progress;
use crate::method::radius::Radius;
use crate::method::recovery::Recovery;
use crate::method::report::{Outcome, Tally};
use crate::method::scales::{Scales, Shape};
use crate::method::standing::Standing;
use crate::method::step::{Attempt, Purpose, Step};
use crate::method::{Engine, Scaling, Settings, Side, Verdict};
use crate::model::differences::Spacing;
use crate::model::hessian::{Estimate, GaussNewton, QuasiNewton, SecondOrder, Term};
use crate::model::{Evaluations, HessianEstimate, Pattern};
use crate::subproblem::{Experience, Work};

pub(super) fn save(engine: &Engine) -> (v2::Settings, v2::Run) {
    let (progress, estimate) = (engine.progress.save(), engine.quadratic.hessian.estimate.save());
    let hessian = &engine.quadratic.hessian;
    let second_order = hessian.squares.as_ref().map(GaussNewton::second_order).or(hessian.saved_second_order.as_ref());
    let second_order = second_order.map(SecondOrder::save);
    (
        engine.settings.save(),
        v2::Run { progress, estimate, second_order, migrated: engine.readiness == Readiness::Migrated },
    )
}

pub(super) fn load(settings: v2::Settings, run: v2::Run) -> Result<Engine, Error> {
    let (settings, progress) = (Settings::load(settings)?, Progress::load(run.progress)?);
    let readiness = if run.migrated { Readiness::Migrated } else { Readiness::Loaded };
    let mut engine = Engine { settings, progress, readiness, ..Engine::default() };
    engine.quadratic.hessian.estimate = Estimate::load(run.estimate)?;
    engine.quadratic.hessian.saved_second_order = Recorded::load(run.second_order)?;
    Ok(engine)
}

trait Recorded<R>: Sized {
    fn save(&self) -> R;

    fn load(record: R) -> Result<Self, Error>;
}

macro_rules! plain {
    ($($plain:ty),*) => {$(
        impl Recorded<Self> for $plain {
            fn save(&self) -> Self {
                self.clone()
            }

            fn load(record: Self) -> Result<Self, Error> {
                Ok(record)
            }
        }
    )*};
}

macro_rules! records {
    ($($name:ident { $($field:ident),* })*) => {$(
        impl Recorded<v2::$name> for $name {
            fn save(&self) -> v2::$name {
                v2::$name { $($field: self.$field.save()),* }
            }

            fn load(record: v2::$name) -> Result<Self, Error> {
                Ok(Self { $($field: Recorded::load(record.$field)?),* })
            }
        }
    )*};
}

macro_rules! variants {
    ($($name:ident { $($variant:ident $(($inner:ident))?),* })*) => {$(
        impl Recorded<v2::$name> for $name {
            fn save(&self) -> v2::$name {
                match self {
                    $(Self::$variant $(($inner))? => v2::$name::$variant $(($inner.save()))?,)*
                }
            }

            fn load(record: v2::$name) -> Result<Self, Error> {
                Ok(match record {
                    $(v2::$name::$variant $(($inner))? => Self::$variant $((Recorded::load($inner)?))?,)*
                })
            }
        }
    )*};
}

plain!(bool, u8, u32, u64, usize, f64, [u8; 9], [f64; 2], [f64; 3], [[f64; 2]; 2], [Vec<f64>; 2], (f64, Vec<f64>));

records! {
    Settings {
        gradient_tolerance, constraint_tolerance, initial_radius, max_evaluations, noise, scaling, hessian_estimate,
        hessian_pattern, jacobian_pattern, multipliers, covariance
    }
    Spacing { sizes, precision }
    Iterate {
        x, cost, constraints, excess, violation, feasible, gradient, gradient_error, multipliers, forecast, standing,
        lagrangian_gradient, spacing, shape, refined
    }
    Scales { start, sizes, extents, variation, change, shape, diagonal, weights, rank_floor }
    Noise { measured_at, cost, violation, widenings }
    History {
        last_step, creeping, gained, jumped, rejections, wary, shortfalls, idle, gentle, shortened_at,
        futile_shortenings, vanished, stagnation, milestone, least_violation, peaks, largest_gradient, first_extent,
        first_cost
    }
    Merit { penalty, recent, monotone }
    Recovery { spent }
    Step { purpose, direction, length, change, slope, violation, interior, extrapolation, cost, multipliers }
    Outcome { verdict, curvature_certified, accuracy, undetermined, analysis }
    Analysis { covariance, fit }
    Covariance { variables, values, statuses, entries, scale }
    FitAnalysis { residuals, rank, freedom, misfit }
    SecondOrder { term, in_use }
    QuasiNewton { bfgs, units, scale, guessed, age, pairs, terms, matrix }
    Progress { point, best, scales, noise, history, merit, radius, recovery, step, shift, attempts, experience, tally, outcome }
    Best { x, cost, gradient_norm, violation, multipliers, standing, feasible }
    Standing { holds, bound_multipliers, violated }
    Attempt { radius, shift, wary }
    Evaluations { costs, gradients, hessians, hessian_products, constraints, jacobians, constraint_hessians }
    Work { iterations, products, factorizations }
    Tally { iterations, rejections, fallbacks, evaluations, work }
}

variants! {
    Side { Lower, Upper, Both }
    Shape { Ball, Sizes, FirstSizes, Diagonal }
    Purpose { Descent, Restoration, Jump, Zeroing }
    Verdict {
        Converged, PrecisionLimit, Stalled, Unbounded, Infeasible, OutOfBudget, Interrupted, TargetReached, LevelledOff
    }
    Scaling { Auto, Identity, TypicalSizes(sizes), Adaptive, Matrix(matrix) }
    HessianEstimate { Differences, Products, Sr1, Bfgs, Auto }
    Estimate { Products, Matrix(matrix), QuasiNewton(matrix) }
    Term { Zero, Dense(matrix), Sparse(matrix), Products(spacing) }
    Wanted { Usual, All, Only(variables) }
    ErrorStatus { Estimated, Undetermined, OnBound, Fixed, UnknownVariance, Unresolved, NotComputed }
    Misfit { Zero, AboveZero, Undecided }
}

impl Recorded<[f64; 3]> for Experience {
    fn save(&self) -> [f64; 3] {
        [self.products, self.spent, self.multiplier]
    }

    fn load([products, spent, multiplier]: [f64; 3]) -> Result<Self, Error> {
        Ok(Self { products, spent, multiplier })
    }
}

impl<R, T: Recorded<R>> Recorded<Vec<R>> for Vec<T> {
    fn save(&self) -> Vec<R> {
        self.iter().map(T::save).collect()
    }

    fn load(record: Vec<R>) -> Result<Self, Error> {
        record.into_iter().map(T::load).collect()
    }
}

impl<R, T: Recorded<R>> Recorded<Option<R>> for Option<T> {
    fn save(&self) -> Option<R> {
        self.as_ref().map(T::save)
    }

    fn load(record: Option<R>) -> Result<Self, Error> {
        record.map(T::load).transpose()
    }
}

impl Recorded<f64> for Radius {
    fn save(&self) -> f64 {
        self.get()
    }

    fn load(record: f64) -> Result<Self, Error> {
        Ok(Self::new(record))
    }
}

impl Recorded<v2::Pattern> for Pattern {
    fn save(&self) -> v2::Pattern {
        v2::Pattern { rows: self.rows, columns: self.columns.clone() }
    }

    fn load(record: v2::Pattern) -> Result<Self, Error> {
        Ok(Self::from_columns(record.rows, record.columns))
    }
}

/// Of a matrix that is symmetric to the bit.
impl Recorded<v2::Matrix> for nalgebra::DMatrix<f64> {
    fn save(&self) -> v2::Matrix {
        let lower = (0..self.nrows()).flat_map(|i| (0..=i).map(move |j| (i, j, self[(i, j)])));
        (self.nrows(), false, lower.collect())
    }

    fn load((n, _, entries): v2::Matrix) -> Result<Self, Error> {
        Ok(SymmetricMatrix::load((n, false, entries))?.to_dense())
    }
}

impl Recorded<v2::Matrix> for SymmetricMatrix {
    fn save(&self) -> v2::Matrix {
        let mut entries = Vec::new();
        self.for_each_entry(|i, j, value| entries.extend((i >= j).then_some((i, j, value))));
        (self.dim(), self.is_sparse(), entries)
    }

    fn load((n, sparse, entries): v2::Matrix) -> Result<Self, Error> {
        if n > FACTOR_LIMIT || entries.iter().any(|&(i, j, _)| i >= n || j > i) {
            return Err(Error::invalid("checkpoint", "damaged in one of its matrices", "start without it"));
        }
        let mut triplets = sprs::TriMat::new((n, n));
        entries.into_iter().for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
        let matrix = Self::try_from(&triplets.to_csr())?;
        if sparse { Ok(matrix) } else { Self::from_operator(&matrix) }
    }
}
