//! What `J'WJ` lacks of the Hessian: the residuals' own curvature `Σ ψᵢ∇²rᵢ` with `ψ = Wr`, and that of the loss.

use nalgebra::{DMatrix, DVector};

use super::differenced::{checked, within_bounds};
use super::gauss_newton::GaussNewton;
use crate::error::Error;
use crate::linalg::vector::{all_finite, axpy, dot, norm, scale};
use crate::linalg::{Operator, SymmetricMatrix};
use crate::model::Pattern;
use crate::model::differences::{self, Scheme, Spacing, displaced};
use crate::model::evaluator::Evaluator;
use crate::model::frame::DENSE_VARIABLES;
use crate::model::source::Fault;
use crate::model::squares::{Form, Guide, Linearized};

/// While steps gain this share of the cost, the residuals are falling too fast for their curvature to matter (Fletcher
/// and Xu, 1987).
const FAST_GAIN: f64 = 0.2;

/// A term that has to be measured pays where each step without it leaves this share of the error. Once in use it stays
/// down to the second share, since a step that it has shaped shows less of it.
const SLOW_RATES: [f64; 2] = [0.25, 0.01];

/// The most Jacobians that the entries of a sparse term may take. Products then take fewer.
const MOST_COLOURS: usize = 100;

/// Residuals within so many last places of what they are made from are zero, and so is the term.
const ZERO_PLACES: f64 = 100.0;

/// A Jacobian is taken to change over at most so many times the distance that changes the residuals by their own size,
/// and at least over this share of its variable.
const LONGEST_LENGTH: f64 = 1e5;
const SHORTEST_LENGTH: f64 = 1e-5;

/// Differences need some digits to work with, whatever the noise.
const WORST_PRECISION: f64 = 1e-5;

#[derive(Debug, Clone, Default)]
pub(crate) enum Term {
    #[default]
    Zero,
    Dense(DMatrix<f64>),
    Sparse(SymmetricMatrix),
    /// A difference of Jacobians for each product.
    Products(Spacing),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct SecondOrder {
    pub(crate) term: Term,
    /// Whether it is part of the model. A secant estimate is kept up to date even while it is not.
    pub(crate) in_use: bool,
}

/// The term at one point, by differences.
pub(crate) struct Probe<'a> {
    evaluator: &'a Evaluator<'a>,
    linearized: &'a Linearized,
    spacing: Spacing,
}

/// `(ρ″ − W)·change`, which is zero for plain squares.
fn loss_part(linearized: &Linearized, change: &[f64]) -> Vec<f64> {
    let rows = linearized.residuals.iter().zip(&linearized.weights).zip(change);
    rows.map(|((&r, weight), change)| (linearized.loss.curvature(r) - weight) * change).collect()
}

/// Adds the loss's part of the term's product with `step`.
fn add_loss_part(evaluator: &Evaluator<'_>, at: &Linearized, step: &[f64], sum: &mut [f64]) -> Result<(), Fault> {
    if !at.weights.is_empty() {
        axpy(1.0, &at.transposed(evaluator, &loss_part(at, &at.times(evaluator, step)?))?, sum);
    }
    Ok(())
}

impl<'a> Probe<'a> {
    pub(crate) fn new(evaluator: &'a Evaluator<'a>, model: &'a GaussNewton, guide: Guide<'_>) -> Self {
        let linearized = &*model.linearized;
        let (x, size) = (&linearized.x, norm(&linearized.residuals));
        let length = |j: usize| {
            let slope = model.gram.matrix.as_ref().map_or(0.0, |gram| gram.diagonal_entry(j).sqrt());
            let guess = (LONGEST_LENGTH * size / slope).min((guide.reach)(j)).max(SHORTEST_LENGTH * x[j].abs());
            let measured = linearized.accuracy.as_ref().map(|accuracy| accuracy.columns[j].length);
            measured.into_iter().chain([guess]).find(|length| length.is_normal()).unwrap_or((guide.reach)(j))
        };
        let noisy =
            (guide.noise > 0.0).then(|| guide.noise / size / norm(&linearized.magnitudes(x, &linearized.residuals)));
        let precision = noisy.filter(|share| *share > f64::EPSILON).unwrap_or(f64::EPSILON).min(WORST_PRECISION);
        Self { evaluator, linearized, spacing: Spacing { sizes: (0..x.len()).map(length).collect(), precision } }
    }

    /// A function whose Jacobian is the term: `J(x)'ψ` with `ψ` held, and the loss's part.
    fn gradient_at(&self, x: &[f64]) -> Result<Vec<f64>, Fault> {
        let Self { evaluator, linearized, spacing } = self;
        let guide = Guide { earlier: Some(linearized), reach: &|j| spacing.sizes[j], noise: 0.0, refined: true };
        let Some(jacobian) = linearized.jacobian_near(evaluator, x, guide)? else { return Ok(vec![f64::NAN; x.len()]) };
        let mut gradient = jacobian.transposed(evaluator, x, &linearized.weighted(&linearized.residuals))?;
        add_loss_part(evaluator, linearized, &displaced(x, -1.0, &linearized.x), &mut gradient)?;
        Ok(gradient)
    }

    fn scheme(&self) -> Scheme<'_> {
        let Linearized { accuracy, gradient, .. } = self.linearized;
        // The errors of forward differences would swamp a difference of them.
        let base = accuracy.as_ref().is_none_or(|accuracy| accuracy.refined).then_some(&gradient[..]);
        Scheme {
            base,
            share: self.spacing.share(if accuracy.is_some() { 3 } else { 2 }),
            bounds: self.evaluator.bounds(),
        }
    }

    pub(crate) fn product(&self, v: &[f64]) -> Result<Vec<f64>, Fault> {
        let length = v.iter().zip(&self.spacing.sizes).map(|(v, size)| v.abs() / size).fold(0.0, f64::max);
        if !length.is_normal() {
            return Ok(vec![0.0; v.len()]);
        }
        let scheme = self.scheme();
        let step: Vec<f64> = v.iter().map(|v| v / length * scheme.share).collect();
        let (x, mut product) = (&self.linearized.x, vec![0.0; v.len()]);
        for (factor, step) in within_bounds(x, scheme.bounds, step) {
            axpy(factor, &differences::along(&|x| self.gradient_at(x), x, &step, scheme)?, &mut product);
        }
        scale(length / scheme.share, &mut product);
        Ok(product)
    }

    fn dense(&self) -> Result<DMatrix<f64>, Fault> {
        let Self { evaluator, linearized, spacing } = self;
        let (x, residuals) = (&linearized.x, &linearized.residuals);
        if linearized.accuracy.is_none() {
            let columns = differences::columns(&|x| self.gradient_at(x), x, spacing, x.len(), self.scheme())?;
            // Where a step leaves the domain, the model goes without that curvature.
            return Ok(
                ((&columns + columns.transpose()) / 2.0).map(|entry| if entry.is_finite() { entry } else { 0.0 })
            );
        }
        let forces = linearized.weighted(residuals);
        let value = |x: &[f64]| {
            let change = displaced(&evaluator.residuals(x, residuals.len())?, -1.0, residuals);
            let of_loss = loss_part(linearized, &change).iter().zip(&change).map(|(u, v)| u * v / 2.0).sum::<f64>();
            Ok(dot(&forces, &change) + of_loss)
        };
        differences::second_differences(&value, x, 0.0, spacing, evaluator.bounds())
    }

    /// The entries, if few Jacobians give them. They lie where those of `J'J` do.
    fn sparse(&self, rows: &sprs::CsMat<f64>) -> Result<Option<SymmetricMatrix>, Fault> {
        let ones = rows.map(|_| 1.0_f64);
        let pattern = Pattern::new((&ones.transpose_view().to_csr() * &ones).view(), true);
        if pattern.columns.iter().any(|column| column.len() > MOST_COLOURS) || pattern.groups().len() > MOST_COLOURS {
            return Ok(None);
        }
        let (gradient, x) = (|x: &[f64]| self.gradient_at(x), &self.linearized.x);
        let columns = differences::sparse_columns(&gradient, x, &self.spacing, &pattern, self.scheme())?;
        let mean = (&columns + &columns.transpose_view()).map(|sum| if sum.is_finite() { sum / 2.0 } else { 0.0 });
        checked(SymmetricMatrix::try_from(&mean)).map(Some)
    }
}

impl SecondOrder {
    /// By differences at the point itself.
    pub(crate) fn measured(evaluator: &Evaluator<'_>, model: &GaussNewton, guide: Guide<'_>) -> Result<Self, Fault> {
        let (linearized, gram) = (&*model.linearized, &model.gram);
        let Linearized { x, residuals, jacobian, .. } = linearized;
        let is_zero = |(r, magnitude): (&f64, f64)| r.abs() <= ZERO_PLACES * f64::EPSILON * magnitude;
        if residuals.iter().zip(linearized.magnitudes(x, residuals)).all(is_zero) {
            return Ok(Self::default());
        }
        let probe = Probe::new(evaluator, model, guide);
        // A product by differences of values costs a whole Jacobian, and an ill-conditioned step takes one for each variable.
        let whole = x.len() <= DENSE_VARIABLES || gram.ill_conditioned || linearized.accuracy.is_some();
        let term = match (jacobian, &gram.matrix) {
            (Form::Dense(_), Some(_)) if whole => Some(Term::Dense(probe.dense()?)),
            (Form::Sparse(rows), Some(_)) => probe.sparse(rows)?.map(Term::Sparse),
            _ => None,
        };
        Ok(Self { term: term.unwrap_or(Term::Products(probe.spacing)), in_use: true })
    }

    /// The estimate after a step from `earlier` that gained this share of the cost. It is put to use if progress is
    /// slow, and it foresaw the curvature along that step better than zero did.
    pub(crate) fn following(
        evaluator: &Evaluator<'_>,
        [earlier, model]: [&GaussNewton; 2],
        gain: f64,
        guide: Guide<'_>,
    ) -> Result<Self, Fault> {
        let (from, to) = (&*earlier.linearized, &*model.linearized);
        let step = displaced(&to.x, -1.0, &from.x);
        // The term's product with the step, to first order.
        let mut secant = displaced(&to.gradient, -1.0, &from.transposed(evaluator, &to.weighted(&to.residuals))?);
        add_loss_part(evaluator, to, &step, &mut secant)?;
        let (curvature, slow) = (dot(&step, &secant), gain < FAST_GAIN);
        if model.gram.matrix.as_ref().is_none_or(SymmetricMatrix::is_sparse) {
            let mut product = vec![0.0; step.len()];
            slow.then(|| model.gram.apply((evaluator, to), &step, &mut product)).transpose()?;
            let rate = SLOW_RATES[usize::from(earlier.second_order().in_use)];
            let pays = slow && curvature.abs() > (rate * dot(&step, &product)).max(model.slope_error(&step));
            return if pays { Self::measured(evaluator, model, guide) } else { Ok(Self::default()) };
        }
        let mut matrix = match &earlier.second_order().term {
            Term::Dense(matrix) => matrix.clone(),
            _ => DMatrix::zeros(step.len(), step.len()),
        };
        let product: Vec<f64> = matrix.as_slice().chunks_exact(step.len()).map(|column| dot(column, &step)).collect();
        let foreseen = dot(&step, &product);
        // Over a very short step the Jacobians differ only by their errors.
        if (curvature - foreseen).abs() <= model.slope_error(&step) {
            return Ok(Self { term: Term::Dense(matrix), in_use: slow && earlier.second_order().in_use });
        }
        secant_update(&mut matrix, &step, [product, secant], &displaced(&to.gradient, -1.0, &from.gradient));
        if !all_finite(matrix.as_slice()) {
            return Ok(Self::default());
        }
        let in_use = slow && (curvature - foreseen).abs() < curvature.abs();
        Ok(Self { term: Term::Dense(matrix), in_use })
    }

    /// Zero where it has no entries.
    pub(crate) fn diagonal_entry(&self, j: usize) -> f64 {
        match &self.term {
            Term::Dense(matrix) => matrix[(j, j)],
            Term::Sparse(matrix) => matrix.diagonal_entry(j),
            Term::Zero | Term::Products(_) => 0.0,
        }
    }

    /// Whether each of the model's products takes a difference.
    pub(crate) fn is_differenced(&self) -> bool {
        self.in_use && matches!(self.term, Term::Products(_))
    }

    /// Its sum with the Gram matrix, if it is in use and has entries.
    pub(super) fn added_to(&self, gram: &SymmetricMatrix) -> Result<Option<SymmetricMatrix>, Error> {
        let sum = match &self.term {
            Term::Dense(matrix) if self.in_use => SymmetricMatrix::try_from(&(gram.to_dense() + matrix)),
            Term::Sparse(matrix) if self.in_use => {
                SymmetricMatrix::try_from(&(&gram.to_sparse() + &matrix.to_sparse()))
            }
            _ => return Ok(None),
        };
        sum.map(Some).map_err(|error| error.naming("the Hessian by differences"))
    }

    pub(super) fn apply(
        &self,
        evaluator: &Evaluator<'_>,
        linearized: &Linearized,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Fault> {
        match &self.term {
            Term::Zero => out.fill(0.0),
            Term::Dense(matrix) => out.copy_from_slice((matrix * DVector::from_column_slice(v)).as_slice()),
            Term::Sparse(matrix) => matrix.apply(v, out),
            Term::Products(spacing) => {
                let product = Probe { evaluator, linearized, spacing: spacing.clone() }.product(v)?;
                // Where a step leaves the domain, the model goes without that curvature.
                if all_finite(&product) { out.copy_from_slice(&product) } else { out.fill(0.0) }
            }
        }
        Ok(())
    }

    /// Whether it has `n` variables, as it does unless a checkpoint is damaged.
    pub(crate) fn is_sound(&self, n: usize) -> bool {
        match &self.term {
            Term::Zero => true,
            Term::Dense(matrix) => matrix.shape() == (n, n),
            Term::Sparse(matrix) => matrix.dim() == n,
            Term::Products(spacing) => spacing.sizes.len() == n,
        }
    }
}

/// The update of Dennis, Gay and Welsch (1981). It first shrinks a matrix that is too large along the step, since the
/// term falls with the residuals. `product` is the matrix times the step, and `secant` what that should be.
fn secant_update(matrix: &mut DMatrix<f64>, step: &[f64], [product, mut secant]: [Vec<f64>; 2], change: &[f64]) {
    let (n, foreseen, slope) = (step.len(), dot(step, &product), dot(step, change));
    let shrinkage = (dot(step, &secant) / foreseen).abs().min(1.0);
    scale(shrinkage, matrix.as_mut_slice());
    if slope > 0.0 {
        // S + (ev' + ve') − (e's)vv' with v = y/y's and the error e, written as uv' + vu'.
        axpy(-shrinkage, &product, &mut secant);
        axpy(-dot(&secant, step) / slope / 2.0, change, &mut secant);
        scale(slope.recip(), &mut secant);
        for (j, column) in matrix.as_mut_slice().chunks_exact_mut(n).enumerate() {
            (0..n).for_each(|i| column[i] += secant[i] * change[j] + secant[j] * change[i]);
        }
    }
}
