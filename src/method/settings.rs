//! The method's settings, and the methods that set them on the solver and on the closure builder alike.

use super::{Scaling, Wanted};
use crate::error::{Error, check_finite, check_positive, check_size};
use crate::linalg::Operator;
use crate::model::{HessianEstimate, Pattern};

#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    pub(crate) gradient_tolerance: Option<f64>,
    pub(crate) constraint_tolerance: Option<f64>,
    pub(crate) initial_radius: Option<f64>,
    pub(crate) max_evaluations: Option<u64>,
    /// The standard deviation of the cost that the user has stated: an absolute part, and a share of the cost.
    pub(crate) noise: [f64; 2],
    pub(crate) scaling: Scaling,
    pub(crate) hessian_estimate: HessianEstimate,
    pub(crate) hessian_pattern: Option<Pattern>,
    pub(crate) jacobian_pattern: Option<Pattern>,
    /// The constraints' multipliers at the start, or none.
    pub(crate) multipliers: Vec<f64>,
    pub(crate) covariance: Wanted,
}

impl Settings {
    pub(super) fn validate(&self, n: usize) -> Result<(), Error> {
        let numbers = [
            ("gradient_tolerance", self.gradient_tolerance),
            ("constraint_tolerance", self.constraint_tolerance),
            ("initial_radius", self.initial_radius),
        ];
        numbers.into_iter().try_for_each(|(argument, value)| check_positive(argument, value.unwrap_or(1.0)))?;
        if let Some(level) = self.noise.into_iter().find(|level| !(0.0..f64::INFINITY).contains(level)) {
            return Err(Error::invalid("noise", level, "give a finite number, zero or above"));
        }
        check_finite("multipliers", &self.multipliers)?;
        self.covariance.validate(n)?;
        match &self.scaling {
            Scaling::TypicalSizes(sizes) => {
                check_size("scaling", sizes.len(), n)?;
                sizes.iter().try_for_each(|&size| check_positive("scaling", size))
            }
            Scaling::Matrix(matrix) => check_size("scaling", matrix.dim(), n),
            _ => Ok(()),
        }
    }
}

/// The setters, for a type with a method `settings(&mut self) -> &mut Settings`. Values are checked when a run starts.
macro_rules! settings_methods {
    () => {
        /// Converges once the largest entry of the (Lagrangian's) gradient is at most this, in the cost's own units.
        /// So must be each product of an inequality's multiplier and the room to its limit.
        ///
        /// By default a run goes on until noise or rounding hides what is left to gain, which needs no unit.
        pub fn with_gradient_tolerance(mut self, tolerance: f64) -> Self {
            self.settings().gradient_tolerance = Some(tolerance);
            self
        }

        /// A point is feasible once no constraint is further than this beyond its limits, in the constraints' own units.
        ///
        /// By default the test is relative: a change of the variables by 10⁻¹⁰ of their sizes could meet each constraint.
        pub fn with_constraint_tolerance(mut self, tolerance: f64) -> Self {
            self.settings().constraint_tolerance = Some(tolerance);
            self
        }

        /// States that the cost `f` is computed with an error of about `absolute + relative·|f|`, as a standard deviation.
        ///
        /// The noise is measured in any case, but only once steps fail. Stating it saves those steps.
        pub fn with_noise(mut self, absolute: f64, relative: f64) -> Self {
            self.settings().noise = [absolute, relative];
            self
        }

        /// The first radius. By default it is the length of the Newton step, where that is moderate.
        pub fn with_initial_radius(mut self, radius: f64) -> Self {
            self.settings().initial_radius = Some(radius);
            self
        }

        /// Ends the run after the iteration in which the cost has been evaluated this often.
        pub fn with_max_evaluations(mut self, count: u64) -> Self {
            self.settings().max_evaluations = Some(count);
            self
        }

        /// The constraints' multipliers at the start, as an earlier run on a similar problem has reported them.
        ///
        /// Their signs say which inequalities to expect at their limits. Equalities alone need none: theirs follow from
        /// the point.
        pub fn with_multipliers(mut self, multipliers: &[f64]) -> Self {
            self.settings().multipliers = multipliers.to_vec();
            self
        }

        /// Computes the [`Covariance`](crate::Covariance) of all variables, once the run has ended at a minimizer.
        pub fn with_covariance(mut self) -> Self {
            self.settings().covariance = $crate::method::Wanted::All;
            self
        }

        /// Computes it only for these variables, counted from 0. With more than 400 in all, each takes one linear solve.
        pub fn with_covariance_of(mut self, variables: impl IntoIterator<Item = usize>) -> Self {
            self.settings().covariance = $crate::method::Wanted::only(variables);
            self
        }

        /// The shape of the trust region.
        pub fn with_scaling(mut self, scaling: $crate::method::Scaling) -> Self {
            self.settings().scaling = scaling;
            self
        }

        /// How to estimate the second derivatives that are not given.
        pub fn with_hessian_estimate(mut self, estimate: $crate::model::HessianEstimate) -> Self {
            self.settings().hessian_estimate = estimate;
            self
        }

        /// Where the missing Hessian (with constraints, the Lagrangian's) can be nonzero: the stored entries of
        /// `pattern`, of which one triangle is enough. Differences then take one gradient for each group of columns
        /// that share no row.
        pub fn with_hessian_pattern<T>(mut self, pattern: &$crate::sprs::CsMat<T>) -> Self {
            self.settings().hessian_pattern = Some($crate::model::Pattern::new(pattern.view(), true));
            self
        }

        /// Where the missing Jacobian can be nonzero: the stored entries of `pattern`. It is then sparse. The rows are
        /// those of the constraints without a Jacobian, in their order.
        pub fn with_jacobian_pattern<T>(mut self, pattern: &$crate::sprs::CsMat<T>) -> Self {
            self.settings().jacobian_pattern = Some($crate::model::Pattern::new(pattern.view(), false));
            self
        }
    };
}
pub(crate) use settings_methods;
