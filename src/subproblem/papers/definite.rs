//! `PsdPencil`, Algorithm 3.1 of Jiang and Li (2020): the search for a definite combination of `A` and `B`.

use super::oracle::Oracle;
use super::point::Direction;
use crate::error::Error;
use crate::subproblem::frame::{Candidates, Scaling};
use crate::subproblem::{Request, Subproblem};

/// A combination whose lowest eigenvalue is a smaller share of its size does not count as definite.
const LEAST: f64 = 1e-13;

/// `A + multiplier·B ⪰ curvature > 0`
#[derive(Debug, Clone, Copy)]
pub(super) struct Definite {
    pub(super) multiplier: f64,
    pub(super) curvature: f64,
}

/// Finds a λ with `A + λB` positive definite, of a sign that the problem's bounds allow; `None` if there is none.
///
/// It runs Algorithm 3.1 of Jiang and Li (2020), matrix-free. The result is wrong with a chance of at most 10⁻⁶ for
/// each Lanczos run. A lowest eigenvalue below 10⁻¹³ of the matrices' size counts as zero.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Subproblem, definite_multiplier};
///
/// let (a, b) = (SymmetricMatrix::from_diagonal(&[-1.0, 1.0])?, SymmetricMatrix::from_diagonal(&[2.0, -1.0])?);
/// let below = Subproblem::general(&a, &[0.0; 2], &b, &[0.0; 2], ..=1.0);
/// assert!(definite_multiplier(&below)?.is_some_and(|multiplier| 0.5 < multiplier && multiplier < 1.0));
/// let above = Subproblem::general(&a, &[0.0; 2], &b, &[0.0; 2], 1.0..);
/// assert_eq!(definite_multiplier(&above)?, None);
/// # Ok::<(), trustopt::Error>(())
/// ```
pub fn definite_multiplier(problem: &Subproblem<'_>) -> Result<Option<f64>, Error> {
    let request = Request::new();
    let mut candidates = Candidates::new(problem, &request)?;
    while let Some(found) = candidates.with_next(|units| units.enter(&request, search_as_given))? {
        if found != Ok(None) {
            return found;
        }
    }
    Ok(None)
}

fn search_as_given(problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Option<f64>, Error> {
    const NAME: &str = "definite_multiplier";
    Scaling::default().enter(problem, request, |unit, _| {
        let mut oracle = Oracle::new(unit, 20 * unit.krylov_budget());
        let Some(found) = search(&mut oracle, NAME, request.failure_probability())? else { return Ok(None) };
        match unit.multiplier_to_user(found.multiplier) {
            multiplier if multiplier.is_normal() || found.multiplier == 0.0 => Ok(Some(multiplier)),
            _ => Err(Error::failed(NAME, "the multiplier is beyond the range of f64; rescale the problem")),
        }
    })
}

/// The error for a problem without a definite combination.
pub(super) fn missing(solver: &'static str) -> Error {
    let assumption = "a multiplier λ, of a sign that the bounds allow, with A + λB positive definite";
    Error::Assumption { solver, assumption, alternative: "auto" }
}

/// Halves ξ until `PsdPencil` succeeds.
pub(super) fn search(oracle: &mut Oracle<'_>, solver: &'static str, delta: f64) -> Result<Option<Definite>, Error> {
    let problem = oracle.problem;
    let mut signs = vec![1.0, -1.0];
    signs.retain(|&sign| if sign > 0.0 { problem.upper } else { problem.lower }.is_finite());
    if signs.is_empty() || problem.constraint_hessian.norm == 0.0 {
        signs = vec![0.0];
    }
    let (mut xi, mut seen) = (0.5, Vec::new());
    while xi > LEAST {
        if let Some(found) = signs.iter().find_map(|&sign| psd_pencil(oracle, sign, xi, delta, &mut seen).transpose()) {
            let reason = "its Krylov runs ended before they found a definite combination; allow more products";
            return found.map(Some).map_err(|Undecided| Error::failed(solver, reason));
        }
        xi /= 2.0;
    }
    Ok(None)
}

struct Undecided;

/// Bisects for a μ with `μA + (1 − μ)·sign·B ⪰ ξ/2`, both matrices divided by their size.
///
/// `seen` holds `x'Ax` and `x'Bx` of every vector so far. Each rules out the μ at which it shows too little curvature.
fn psd_pencil(
    oracle: &mut Oracle<'_>,
    sign: f64,
    xi: f64,
    delta: f64,
    seen: &mut Vec<[f64; 2]>,
) -> Result<Option<Definite>, Undecided> {
    let problem = oracle.problem;
    let [rho_a, rho_b] = [problem.hessian.norm, problem.constraint_hessian.norm].map(|n| if n > 0.0 { n } else { 1.0 });
    let rounds = (16.0 / xi).log2().ceil();
    for _ in 0..rounds as usize {
        let (Some(_), Some([low, high])) = (open_range(seen, sign, 1.5 * xi), open_range(seen, sign, 0.75 * xi)) else {
            break;
        };
        let mu = low.midpoint(high);
        let (weight, multiplier) = (mu / rho_a, (1.0 - mu) * sign / rho_b);
        let pencil = oracle.pencil(weight, multiplier);
        let lowest =
            oracle.estimate((problem.dim(), pencil), delta / rounds, 0.0, |value| value - (xi / 4.0).max(value / 4.0));
        if lowest.value >= 0.75 * xi {
            let curvature = lowest.floor.ok_or(Undecided)? / weight;
            return Ok(Some(Definite { multiplier: multiplier / weight, curvature }));
        }
        let [along_a, along_b] = Direction::new(problem, oracle.vector(pencil)).curvatures();
        seen.push([along_a / rho_a, along_b / rho_b]);
    }
    Ok(None)
}

/// The μ in `[0, 1]` at which every vector that was seen has at least this curvature.
fn open_range(seen: &[[f64; 2]], sign: f64, curvature: f64) -> Option<[f64; 2]> {
    seen.iter().try_fold([0.0_f64, 1.0_f64], |[low, high], &[along_a, along_b]| {
        let (rise, needed) = (along_a - sign * along_b, curvature - sign * along_b);
        let range = match rise {
            0.0 => Some([low, high]).filter(|_| needed <= 0.0),
            _ if rise > 0.0 => Some([low.max(needed / rise), high]),
            _ => Some([low, high.min(needed / rise)]),
        };
        range.filter(|[low, high]| low < high)
    })
}
