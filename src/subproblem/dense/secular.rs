//! The secular equation of a diagonal problem, solved in the distance to the nearest pole.

use super::Vector;

/// The distance at which the search for a root ends, if the constraint cannot reach its bound.
const NO_ROOT: f64 = 1e200;

/// A denominator that has cancelled to this share of its terms is a pole.
const POLE: f64 = 1e-14;

/// Minimize `Σ alphaᵢyᵢ²/2 + aᵢyᵢ` with `Σ betaᵢyᵢ²/2 + bᵢyᵢ` between two bounds.
///
/// Some multiplier that the bounds allow makes every `alphaᵢ + λ·betaᵢ` positive.
pub(super) struct Diagonal<'a> {
    pub(super) alpha: &'a Vector,
    pub(super) beta: &'a Vector,
    pub(super) a: &'a Vector,
    pub(super) b: &'a Vector,
}

pub(crate) struct Root {
    pub(crate) y: Vector,
    pub(crate) multiplier: f64,
    pub(crate) hard: bool,
}

/// The stationary points for `λ = anchor + offset`. A denominator whose pole is the anchor is exactly `offset·betaᵢ`,
/// so it keeps all its digits however near the root is.
struct Anchored<'a> {
    problem: &'a Diagonal<'a>,
    denominators: Vector,
    numerators: Vector,
}

impl<'a> Anchored<'a> {
    fn new(problem: &'a Diagonal<'a>, anchor: f64) -> Self {
        let denominators = problem.alpha.zip_map(problem.beta, |alpha, beta| {
            if beta != 0.0 && -alpha / beta == anchor { 0.0 } else { (alpha + anchor * beta).max(0.0) }
        });
        Self { problem, denominators, numerators: problem.a + problem.b * anchor }
    }

    fn coordinate(&self, i: usize, offset: f64) -> f64 {
        let (beta, b) = (self.problem.beta[i], self.problem.b[i]);
        match (self.denominators[i], self.numerators[i]) {
            (0.0, 0.0) => -b / beta,
            (denominator, numerator) => -(numerator + offset * b) / (denominator + offset * beta),
        }
    }

    /// The constraint's value, which falls as the multiplier grows.
    fn level(&self, offset: f64) -> f64 {
        let term = |i: usize| {
            let y = self.coordinate(i, offset);
            y * (self.problem.beta[i] * y / 2.0 + self.problem.b[i])
        };
        (0..self.numerators.len()).map(term).sum()
    }

    fn point(&self, offset: f64) -> Vector {
        Vector::from_fn(self.numerators.len(), |i, _| self.coordinate(i, offset))
    }
}

impl Diagonal<'_> {
    pub(super) fn solve(&self, [lower, upper]: [f64; 2]) -> Root {
        let poles = |sign: f64| {
            self.alpha.iter().zip(self.beta).filter(move |pair| sign * pair.1 > 0.0).map(|(alpha, beta)| -alpha / beta)
        };
        let (mut left, mut right) =
            (poles(1.0).fold(f64::NEG_INFINITY, f64::max), poles(-1.0).fold(f64::INFINITY, f64::min));
        let mut target = if left > 0.0 { upper } else { lower };
        if left <= 0.0 && right >= 0.0 {
            let free = Anchored::new(self, 0.0);
            match free.level(0.0) {
                level if level > upper => (left, target) = (0.0, upper),
                level if level < lower => right = 0.0,
                _ => return Root { y: free.point(0.0), multiplier: 0.0, hard: false },
            }
        }
        // The anchor is the end nearer to the root; `side` points from it into the interval.
        let reach = (right - left) / 2.0;
        let from_left = if reach == 0.0 {
            poles(1.0).any(|pole| pole == left)
        } else {
            left.is_finite() && (right.is_infinite() || Anchored::new(self, left).level(reach) <= target)
        };
        let (anchor, side) = if from_left { (left, 1.0) } else { (right, -1.0) };
        let anchored = Anchored::new(self, anchor);
        let is_short = |distance: f64| side * (anchored.level(side * distance) - target) > 0.0;
        if !is_short(0.0) {
            let mut y = anchored.point(0.0);
            if let Some(pole) = (0..y.len()).find(|&i| anchored.denominators[i] == 0.0 && side * self.beta[i] > 0.0) {
                let step = (2.0 * (target - anchored.level(0.0)) / self.beta[pole]).max(0.0).sqrt();
                y[pole] -= step.copysign(y[pole]);
            }
            return Root { y, multiplier: anchor, hard: true };
        }
        // Positive numbers order as their bits do, so this finds the root to the last place in at most 63 halvings.
        let (mut near, mut far) = (0, reach.clamp(0.0, NO_ROOT).to_bits());
        while far - near > 1 {
            let middle = near + (far - near) / 2;
            if is_short(f64::from_bits(middle)) { near = middle } else { far = middle }
        }
        let offset = side * f64::from_bits(far);
        let hard = offset.abs() <= 1e-12 * anchor.abs();
        Root { y: anchored.point(offset), multiplier: anchor + offset, hard }
    }
}

/// Solves a problem whose Lagrangian at the multiplier `start` is `y'y/2`, and whose constraint is
/// `Σ betaᵢyᵢ²/2 + bᵢyᵢ`. `None` if no point is strictly feasible.
///
/// With the minimizer come the change of the multiplier, which keeps more digits than the sum, and how far the value
/// is above the dual at `start`.
pub(crate) fn about_definite(beta: &Vector, b: &Vector, start: f64, bounds: [f64; 2]) -> Option<(Root, f64, f64)> {
    let (ones, zeros) = (Vector::repeat(b.len(), 1.0), Vector::zeros(b.len()));
    let on_bound = [-1.0, 1.0].into_iter().zip(bounds).filter(|side| side.1.is_finite()).find_map(|(sign, bound)| {
        let root = Diagonal { alpha: &ones, beta, a: &zeros, b }.solve([bound; 2]);
        (sign * (start + root.multiplier) > POLE * start.abs() || bounds[0] == bounds[1]).then_some(root)
    });
    let root = on_bound.unwrap_or_else(|| {
        let free =
            |beta: f64, b: f64| if 1.0 - start * beta > POLE { start * b / (1.0 - start * beta) } else { -b / beta };
        Root { y: beta.zip_map(b, free), multiplier: -start, hard: false }
    });
    let (change, level) = (root.multiplier, (beta.component_mul(&root.y) / 2.0 + b).dot(&root.y));
    let slack = if start == 0.0 { 0.0 } else { start * (bounds[usize::from(start > 0.0)] - level) };
    let gap = root.y.norm_squared() / 2.0 + slack;
    (change.abs() < NO_ROOT && gap.is_finite()).then_some((Root { multiplier: start + change, ..root }, change, gap))
}
