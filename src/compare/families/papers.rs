//! The random problems of the papers' experiments. They need an extreme eigenvalue, which `cgb` computes.

use fastrand::Rng;
use sprs::{CsMat, kronecker_product};

use super::Sizes;
use super::matrices::{geometric, normals, scattered, stored, sum, times, with_spectrum};
use crate::compare::instance::{Evaluation, Instance};
use crate::error::Error;
use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::subproblem::{Cgb, Request, Steihaug, Subproblem, SubproblemSolver};

/// The residual of the solves that build a problem. The planted optimum's error is of second order in it.
const TIGHT: f64 = 1e-14;

/// A radius that no stationary point of these problems reaches.
const NO_RADIUS: f64 = 1e100;

/// Rendl and Wolkowicz's hard problems have a lowest eigenvalue of at most this multiplicity.
const MULTIPLICITY: u64 = 6;

fn tight() -> Request<'static> {
    Request::new().with_tolerance(TIGHT).with_certificate(false)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Case {
    Easy,
    /// The gradient has no part along the eigenvector at the end of the definite interval, but the multiplier is inside.
    Hard1,
    /// The multiplier is that end.
    Hard2,
}

/// Procedures 1 to 3 of Taati and Salahi, with `A + centre·B` definite: their first class has centre 0, the second 1.
///
/// A random point is stationary at a drawn multiplier, or at the end. Except in hard case 2, the optimal multiplier is
/// drawn between that one and the centre. The bound is the level there, so the optimum is known.
pub(super) fn taati_salahi(rng: &mut Rng, sizes: Sizes, centre: f64, case: Case) -> Result<Instance, Error> {
    let Sizes { dim: n, density, condition } = sizes;
    let definite = with_spectrum(rng, &geometric(n, condition), density).0;
    let indefinite = scattered(rng, n, density);
    let pencil = |multiplier: f64| stored(&sum(&definite, multiplier - centre, &indefinite), density);
    let (a, b, zeros) = (pencil(0.0)?, stored(&indefinite, density)?, vec![0.0; n]);
    // Without linear terms, the multiplier is the end.
    let homogeneous = Subproblem::general(&a, &zeros, &b, &zeros, ..=-1.0);
    let end = Cgb::new().with_definite_multiplier(centre).solve_with(&homogeneous, &tight());
    let end = end.ok().and_then(|solution| solution.multiplier()).ok_or_else(|| {
        let remedy = "this draw has no end to its definite interval; take another seed, or more variables or entries";
        Error::invalid("density", density, remedy)
    })?;

    let mut x = normals(rng, n);
    scale(0.1, &mut x);
    let mut draw = |below: f64| centre + rng.f64() * (below - centre);
    let multiplier = if case == Case::Easy { draw(end) } else { end };
    let mut gradient = times(&b, &x);
    scale(-multiplier, &mut gradient);
    axpy(-1.0, &times(&a, &x), &mut gradient);
    if case != Case::Hard2 {
        let lagrangian = pencil(draw(multiplier))?;
        x = Steihaug::new().solve_with(&Subproblem::ball(&lagrangian, &gradient, NO_RADIUS), &tight())?.x().to_vec();
    }
    let (bound, optimum) = (Evaluation::new(Some(&b), &[], &x).value, Evaluation::new(Some(&a), &gradient, &x).value);
    let instance = Instance::copy(&Subproblem::general(&a, &gradient, &b, &zeros, ..=bound))?;
    Ok(instance.with_optimum(optimum))
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Spectrum {
    Easy,
    Definite,
    Hard,
}

/// Table 1 of Rendl and Wolkowicz. In the hard case the matrix is 1 to 6 equal blocks, for that multiplicity: by the
/// seed, as far as the size divides. The optimum is not planted.
pub(super) fn rendl_wolkowicz(rng: &mut Rng, sizes: Sizes, seed: u64, spectrum: Spectrum) -> Result<Instance, Error> {
    let (n, most) = (sizes.dim, if spectrum == Spectrum::Hard { 1 + (seed % MULTIPLICITY) as usize } else { 1 });
    let copies = (1..=most).rfind(|&copies| n.is_multiple_of(copies) && n > copies).unwrap_or(1);
    let size = n / copies;
    let block = scattered(rng, size, (sizes.density * copies as f64).min(1.0));
    let lowest = Cgb::new().solve_with(&Subproblem::sphere(&stored(&block, 0.0)?, &vec![0.0; size], 1.0), &tight())?;
    let (least, v) = (2.0 * lowest.value(), lowest.x());
    let block = sum(&block, if spectrum == Spectrum::Definite { 0.1 - least } else { 0.0 }, &CsMat::eye(size));
    let hessian = stored(&kronecker_product(CsMat::eye(copies).view(), block.view()), sizes.density)?;
    let (mut gradient, mut radius) = (normals(rng, n), 10f64.powf(1.5 * rng.f64()));
    if spectrum == Spectrum::Hard {
        let mut x = gradient;
        x.chunks_mut(size).for_each(|part| axpy(-dot(part, v), v, part));
        gradient = times(&hessian, &x).iter().zip(&x).map(|(ax, x)| least * x - ax).collect();
        radius = norm(&x) * (1.0 + rng.f64());
    }
    Instance::copy(&Subproblem::ball(&hessian, &gradient, radius))
}
