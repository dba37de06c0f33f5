//! The elementary functions of a [`Jet`], by formulas that stay finite wherever the derivatives are.

use std::f64::consts::{LN_2, LN_10};

use num_dual::DualNum;
use num_traits::Inv;

use super::jet::{Jet, Kind};

/// Below this the closed forms of the spherical Bessel functions cancel, and so many terms of their series are exact.
const SERIES_BELOW: f64 = 1.0;
const SERIES_TERMS: i32 = 10;

impl<const SECOND: bool> Jet<SECOND> {
    /// `x^exponent`, given its value. `power` raises `x` to an exponent that is lower by one or two.
    #[inline]
    fn power(self, exponent: f64, value: f64, power: impl Fn(i32) -> f64) -> Self {
        match exponent {
            0.0 => value.into(),
            1.0 => self,
            _ if self.is_constant() => value.into(),
            _ => {
                let derivatives =
                    [exponent * power(1), if SECOND { exponent * (exponent - 1.0) * power(2) } else { 0.0 }];
                match self.value {
                    0.0 => self.chain(value, derivatives, if exponent < 0.0 { Kind::Pole } else { Kind::Power }),
                    _ if value.is_infinite() => self.saturating(value, derivatives),
                    _ => self.chain(value, derivatives, Kind::Variable),
                }
            }
        }
    }

    /// The logarithm of `argument`, to the base whose natural logarithm is `unit`. Dividing by the argument first keeps
    /// its square from overflowing.
    fn logarithm(argument: Self, value: f64, unit: f64) -> Self {
        match argument.value {
            0.0 => argument.chain(value, [f64::INFINITY; 2], Kind::Logarithm),
            x => (argument / x).chain(value, [1.0 / unit, -1.0 / unit], Kind::Variable),
        }
    }

    /// A function whose slope is `±1/√radicand`, where half the radicand's slope is `rise`.
    fn arc(self, value: f64, sign: f64, root: f64, rise: f64) -> Self {
        self.chain(value, [sign / root, -sign * rise / root / root / root], Kind::Arc)
    }

    /// The spherical Bessel function of this order, by its series near zero.
    fn bessel(self, order: i32, closed: impl Fn(Self, Self) -> Self) -> Self {
        if self.value.abs() >= SERIES_BELOW {
            let (sin, cos) = self.sin_cos();
            return closed(sin / self, cos / self);
        }
        let term = |sum: Self, k: i32| -sum * self * self / f64::from(2 * k * (2 * (k + order) + 1)) + 1.0;
        let odd_factorial: f64 = (0..=order).map(|k| f64::from(2 * k + 1)).product();
        (1..=SERIES_TERMS).rev().fold(1.0.into(), term) * self.powi(order) / odd_factorial
    }
}

impl<const SECOND: bool> DualNum<f64> for Jet<SECOND> {
    const NDERIV: usize = if SECOND { 2 } else { 1 };

    #[inline]
    fn recip(&self) -> Self {
        self.inv()
    }

    #[inline]
    fn powi(&self, n: i32) -> Self {
        self.power(n.into(), self.value.powi(n), |less| self.value.powi(n.saturating_sub(less)))
    }

    fn powf(&self, n: f64) -> Self {
        self.power(n, self.value.powf(n), |less| self.value.powf(n - f64::from(less)))
    }

    fn powd(&self, exponent: Self) -> Self {
        // A constant exponent allows a base of zero or below.
        if exponent.is_constant() {
            return self.powf(exponent.value);
        }
        let value = self.value.powf(exponent.value);
        (self.ln() * exponent).saturating(value, [value; 2])
    }

    fn sqrt(&self) -> Self {
        let root = self.value.sqrt();
        self.power(0.5, root, |less| if less == 1 { 1.0 / root } else { 1.0 / root / self.value })
    }

    fn cbrt(&self) -> Self {
        let root = self.value.cbrt();
        self.power(1.0 / 3.0, root, |less| root.powi(1 - 3 * less))
    }

    fn exp(&self) -> Self {
        let value = self.value.exp();
        self.saturating(value, [value; 2])
    }

    fn exp2(&self) -> Self {
        let value = self.value.exp2();
        self.saturating(value, [LN_2 * value, LN_2 * LN_2 * value])
    }

    fn exp_m1(&self) -> Self {
        self.saturating(self.value.exp_m1(), [self.value.exp(); 2])
    }

    fn ln(&self) -> Self {
        Self::logarithm(*self, self.value.ln(), 1.0)
    }

    fn log(&self, base: f64) -> Self {
        Self::logarithm(*self, self.value.log(base), base.ln())
    }

    fn log2(&self) -> Self {
        Self::logarithm(*self, self.value.log2(), LN_2)
    }

    fn log10(&self) -> Self {
        Self::logarithm(*self, self.value.log10(), LN_10)
    }

    fn ln_1p(&self) -> Self {
        Self::logarithm(*self + 1.0, self.value.ln_1p(), 1.0)
    }

    fn sin(&self) -> Self {
        self.sin_cos().0
    }

    fn cos(&self) -> Self {
        self.sin_cos().1
    }

    #[inline]
    fn sin_cos(&self) -> (Self, Self) {
        let (sin, cos) = self.value.sin_cos();
        (self.chain(sin, [cos, -sin], Kind::Variable), self.chain(cos, [-sin, -cos], Kind::Variable))
    }

    fn tan(&self) -> Self {
        let tan = self.value.tan();
        self.chain(tan, [1.0, 2.0 * tan].map(|factor| factor * (1.0 + tan * tan)), Kind::Variable)
    }

    fn asin(&self) -> Self {
        let x = self.value;
        self.arc(x.asin(), 1.0, ((1.0 - x) * (1.0 + x)).sqrt(), -x)
    }

    fn acos(&self) -> Self {
        let x = self.value;
        self.arc(x.acos(), -1.0, ((1.0 - x) * (1.0 + x)).sqrt(), -x)
    }

    fn atan(&self) -> Self {
        let (x, slope) = (self.value, 1.0 / (1.0 + self.value * self.value));
        self.chain(x.atan(), [slope, -2.0 * (x * slope) * slope], Kind::Variable)
    }

    fn atan2(&self, other: Self) -> Self {
        // The two forms differ by a constant. Dividing by the larger avoids the pole on each axis.
        let mut angle =
            if other.value.abs() >= self.value.abs() { (*self / other).atan() } else { -(other / *self).atan() };
        angle.value = self.value.atan2(other.value);
        angle
    }

    fn sinh(&self) -> Self {
        self.saturating(self.value.sinh(), [self.value.cosh(), self.value.sinh()])
    }

    fn cosh(&self) -> Self {
        self.saturating(self.value.cosh(), [self.value.sinh(), self.value.cosh()])
    }

    fn tanh(&self) -> Self {
        let (tanh, slope) = (self.value.tanh(), self.value.cosh().recip().powi(2));
        self.chain(tanh, [slope, -2.0 * tanh * slope], Kind::Variable)
    }

    fn asinh(&self) -> Self {
        self.arc(self.value.asinh(), 1.0, self.value.hypot(1.0), self.value)
    }

    fn acosh(&self) -> Self {
        let x = self.value;
        self.arc(x.acosh(), 1.0, (x - 1.0).sqrt() * (x + 1.0).sqrt(), x)
    }

    fn atanh(&self) -> Self {
        let (x, slope) = (self.value, 1.0 / ((1.0 - self.value) * (1.0 + self.value)));
        self.chain(x.atanh(), [slope, 2.0 * x * slope * slope], Kind::Arc)
    }

    fn sph_j0(&self) -> Self {
        self.bessel(0, |sin, _| sin)
    }

    fn sph_j1(&self) -> Self {
        self.bessel(1, |sin, cos| sin / self - cos)
    }

    fn sph_j2(&self) -> Self {
        self.bessel(2, |sin, cos| (sin / self - cos) * 3.0 / self - sin)
    }
}

#[cfg(test)]
mod tests;
