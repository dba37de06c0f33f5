//! Seeded families of random subproblems.

mod matrices;
mod papers;
mod planted;

use self::papers::{Case, Spectrum};
use self::planted::{EASY, HARD, NEAR_HARD, Shape};
use super::Instance;
use crate::error::Error;

/// Large enough for Krylov methods to stop early, and small enough for every solver.
const USUAL_DIM: usize = 200;
const USUAL_CONDITION: f64 = 1000.0;
const USUAL_ROW_ENTRIES: f64 = 10.0;

/// With fewer variables, an indefinite constraint may turn definite as it is fitted to the hard case.
const DIMS: std::ops::RangeInclusive<usize> = 4..=2_000_000;

/// Beyond this, the near-hard case's least eigenvalue would be mostly the rounding of the entries.
const CONDITIONS: std::ops::RangeInclusive<f64> = 1.0..=1e8;

/// While it is generated, a matrix of so many entries takes about a gigabyte.
const ENTRY_LIMIT: usize = 25_000_000;

#[derive(Debug, Clone, Copy)]
enum Recipe {
    Planted(Shape, f64),
    TaatiSalahi(f64, Case),
    RendlWolkowicz(Spectrum),
}

const RECIPES: [(&str, Recipe); 18] = [
    ("ball-easy", Recipe::Planted(Shape::Ball, EASY)),
    ("ball-near-hard", Recipe::Planted(Shape::Ball, NEAR_HARD)),
    ("ball-hard", Recipe::Planted(Shape::Ball, HARD)),
    ("ellipsoid-easy", Recipe::Planted(Shape::Ellipsoid, EASY)),
    ("ellipsoid-near-hard", Recipe::Planted(Shape::Ellipsoid, NEAR_HARD)),
    ("ellipsoid-hard", Recipe::Planted(Shape::Ellipsoid, HARD)),
    ("indefinite-easy", Recipe::Planted(Shape::Indefinite, EASY)),
    ("indefinite-near-hard", Recipe::Planted(Shape::Indefinite, NEAR_HARD)),
    ("indefinite-hard", Recipe::Planted(Shape::Indefinite, HARD)),
    ("taati-salahi-1-easy", Recipe::TaatiSalahi(0.0, Case::Easy)),
    ("taati-salahi-1-hard-1", Recipe::TaatiSalahi(0.0, Case::Hard1)),
    ("taati-salahi-1-hard-2", Recipe::TaatiSalahi(0.0, Case::Hard2)),
    ("taati-salahi-2-easy", Recipe::TaatiSalahi(1.0, Case::Easy)),
    ("taati-salahi-2-hard-1", Recipe::TaatiSalahi(1.0, Case::Hard1)),
    ("taati-salahi-2-hard-2", Recipe::TaatiSalahi(1.0, Case::Hard2)),
    ("rendl-wolkowicz-easy", Recipe::RendlWolkowicz(Spectrum::Easy)),
    ("rendl-wolkowicz-definite", Recipe::RendlWolkowicz(Spectrum::Definite)),
    ("rendl-wolkowicz-hard", Recipe::RendlWolkowicz(Spectrum::Hard)),
];

/// A family of random subproblems, with one [`Instance`] for each seed.
///
/// | names | problems |
/// | --- | --- |
/// | `ball-`, `ellipsoid-` or `indefinite-`, then `easy`, `near-hard` or `hard` | built around a planted minimizer, with the least eigenvalue of `A + λB` at `1/condition`, a thousandth of that, or zero |
/// | `taati-salahi-1-` or `taati-salahi-2-`, then `easy`, `hard-1` or `hard-2` | that paper's two classes, in which `A` or `A + B` is definite; also planted |
/// | `rendl-wolkowicz-`, then `easy`, `definite` or `hard` | that paper's balls, without a planted optimum or a set condition |
///
/// ```
/// use trustopt::compare::Family;
/// use trustopt::subproblem::{Cgb, SubproblemSolver};
///
/// let instance = "indefinite-hard".parse::<Family>()?.with_dim(50).with_condition(100.0).instance(7)?;
/// let value = Cgb::new().solve(&instance.subproblem())?.value();
/// assert!((value / instance.optimum().expect("it is planted") - 1.0).abs() < 1e-8);
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Family {
    name: &'static str,
    recipe: Recipe,
    dim: usize,
    density: Option<f64>,
    condition: f64,
}

/// A family's settings, checked.
#[derive(Debug, Clone, Copy)]
struct Sizes {
    dim: usize,
    density: f64,
    condition: f64,
}

impl Family {
    /// Every family, with the default settings.
    pub fn all() -> impl Iterator<Item = Self> {
        let usual = |(name, recipe)| Self { name, recipe, dim: USUAL_DIM, density: None, condition: USUAL_CONDITION };
        RECIPES.into_iter().map(usual)
    }

    /// The name by which it is parsed.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The number of variables, from 4 to 2,000,000. The default is 200.
    pub fn with_dim(self, dim: usize) -> Self {
        Self { dim, ..self }
    }

    /// The share of nonzero entries in each matrix that is drawn; `A` may be the sum of two. At 1 they are stored as
    /// dense. The default gives ten entries in a row.
    pub fn with_density(self, density: f64) -> Self {
        Self { density: Some(density), ..self }
    }

    /// The condition of the definite `A + λB` that the problem is built from, up to 10⁸. The default is 1,000. An
    /// ellipsoid's metric has its square root.
    pub fn with_condition(self, condition: f64) -> Self {
        Self { condition, ..self }
    }

    /// The member with this seed, named as `ball-hard-n200-s7`. Its kind is the family's name.
    pub fn instance(&self, seed: u64) -> Result<Instance, Error> {
        let (sizes, rng) = (self.sizes()?, &mut fastrand::Rng::with_seed(seed));
        let instance = match self.recipe {
            Recipe::Planted(shape, margin) => planted::instance(rng, sizes, shape, margin),
            Recipe::TaatiSalahi(centre, case) => papers::taati_salahi(rng, sizes, centre, case),
            Recipe::RendlWolkowicz(spectrum) => papers::rendl_wolkowicz(rng, sizes, seed, spectrum),
        };
        Ok(instance?.with_name(format!("{}-n{}-s{seed}", self.name, self.dim)).with_kind(self.name))
    }

    fn sizes(&self) -> Result<Sizes, Error> {
        let Self { dim, condition, .. } = *self;
        if !DIMS.contains(&dim) {
            return Err(Error::invalid("dim", dim, format!("give {} to {} variables", DIMS.start(), DIMS.end())));
        }
        if !CONDITIONS.contains(&condition) {
            return Err(Error::invalid("condition", condition, format!("give 1 to {:e}", CONDITIONS.end())));
        }
        let density = self.density.unwrap_or((USUAL_ROW_ENTRIES / dim as f64).min(1.0));
        if !(density > 0.0 && density <= 1.0) {
            return Err(Error::invalid("density", density, "give a share above 0, and at most 1"));
        }
        let (size, limit) = ((density * dim as f64 * dim as f64) as usize, ENTRY_LIMIT);
        if size > limit {
            let remedy = "lower the density or the number of variables";
            return Err(Error::TooLarge { what: "entries of a random matrix", size, limit, remedy });
        }
        Ok(Sizes { dim, density, condition })
    }
}

impl std::str::FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::all().find(|family| family.name == name).ok_or_else(|| {
            let names = RECIPES.map(|(name, _)| name).join(", ");
            Error::invalid("family", format!("{name:?}"), format!("choose one of {names}"))
        })
    }
}
