//! A function written once, as a sum of terms with their own derivatives.

/// A term's first derivatives: `(variable, value)`.
pub(super) type Slopes<'a> = &'a [(usize, f64)];

/// A term's second derivatives: `(variable, variable, value)`, with one of each mirrored pair.
pub(super) type Bends<'a> = &'a [(usize, usize, f64)];

/// Adds up the terms' values, gradients or Hessians, whichever is wanted.
pub(super) enum Sum<'a> {
    Value(&'a mut f64),
    Gradient(&'a mut [f64]),
    /// Takes contributions to the entries of both triangles.
    Hessian(&'a mut dyn FnMut(usize, usize, f64)),
}

impl Sum<'_> {
    /// Adds `φ(r)` by the chain rule, given `[φ, φ', φ'']` at `r` and the derivatives of `r`.
    #[inline]
    pub(super) fn compose(&mut self, [value, slope, bend]: [f64; 3], slopes: Slopes<'_>, bends: Bends<'_>) {
        match self {
            Self::Value(total) => **total += value,
            Self::Gradient(gradient) => slopes.iter().for_each(|&(i, inner)| gradient[i] += slope * inner),
            Self::Hessian(add) => {
                for &(i, left) in slopes.iter().filter(|_| bend != 0.0) {
                    slopes.iter().for_each(|&(j, right)| add(i, j, bend * (left * right)));
                }
                for &(i, j, inner) in bends {
                    add(i, j, slope * inner);
                    if i != j {
                        add(j, i, slope * inner);
                    }
                }
            }
        }
    }

    #[inline]
    pub(super) fn add(&mut self, r: f64, slopes: Slopes<'_>, bends: Bends<'_>) {
        self.compose([r, 1.0, 0.0], slopes, bends);
    }

    /// Adds `weight·r²`.
    #[inline]
    pub(super) fn square(&mut self, weight: f64, r: f64, slopes: Slopes<'_>, bends: Bends<'_>) {
        self.compose([weight * r * r, 2.0 * weight * r, 2.0 * weight], slopes, bends);
    }

    /// Adds `weight·(constant + Σ coefficient·xᵢ)^power`, for a power of at least 1.
    #[inline]
    pub(super) fn power(&mut self, weight: f64, x: &[f64], coefficients: Slopes<'_>, constant: f64, power: i32) {
        let r = coefficients.iter().fold(constant, |r, &(i, coefficient)| r + coefficient * x[i]);
        let (p, below) = (f64::from(power), r.powi(power - 1));
        let outer = [below * r, p * below, p * (p - 1.0) * r.powi((power - 2).max(0))];
        self.compose(outer.map(|derivative| weight * derivative), coefficients, &[]);
    }

    /// Adds `weight·Π xᵢ^power`, over distinct variables with powers of at least 1.
    pub(super) fn monomial(&mut self, weight: f64, x: &[f64], powers: &[(usize, i32)]) {
        let derivative = |by: &[usize]| -> f64 {
            let factor = |&(i, power): &(usize, i32)| {
                let order = by.iter().filter(|&&variable| variable == i).count() as i32;
                f64::from((0..order).map(|k| power - k).product::<i32>()) * x[i].powi((power - order).max(0))
            };
            weight * powers.iter().map(factor).product::<f64>()
        };
        self.add(derivative(&[]), &[], &[]);
        for (place, &(i, _)) in powers.iter().enumerate() {
            self.add(0.0, &[(i, derivative(&[i]))], &[]);
            powers[place..].iter().for_each(|&(j, _)| self.add(0.0, &[], &[(i, j, derivative(&[i, j]))]));
        }
    }

    /// Adds a function of two variables, as `argmin_testfunctions` gives it.
    pub(super) fn pair(
        &mut self,
        x: &[f64],
        first: usize,
        value: impl Fn(&[f64; 2]) -> f64,
        gradient: impl Fn(&[f64; 2]) -> [f64; 2],
        hessian: impl Fn(&[f64; 2]) -> [[f64; 2]; 2],
    ) {
        let (i, j, point) = (first, first + 1, &[x[first], x[first + 1]]);
        match self {
            Self::Value(_) => self.add(value(point), &[], &[]),
            Self::Gradient(_) => {
                let slopes = gradient(point);
                self.add(0.0, &[(i, slopes[0]), (j, slopes[1])], &[]);
            }
            Self::Hessian(_) => {
                let bends = hessian(point);
                self.add(0.0, &[], &[(i, i, bends[0][0]), (i, j, bends[0][1]), (j, j, bends[1][1])]);
            }
        }
    }
}
