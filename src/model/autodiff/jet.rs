//! A number with its derivatives, and its arithmetic.
//!
//! It stands in for num-dual's own numbers, whose formulas give NaN at points where a function is smooth.

use std::cmp::Ordering;
use std::fmt::{self, Display, Formatter};
use std::iter::{Product, Sum};
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Rem, RemAssign, Sub, SubAssign};

use num_dual::{DualStruct, Mappable};
use num_traits::{FromPrimitive, Inv, Num, One, Signed, Zero};

use crate::error::Error;

/// A value and its derivative along one direction; with `SECOND`, also along another, and along both.
#[derive(Debug, Clone, Copy)]
pub(super) struct Jet<const SECOND: bool> {
    pub(super) value: f64,
    slopes: [f64; 2],
    mixed: f64,
    kind: Kind,
}

/// A result has the last of its operands' kinds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// It stays the same nearby, so its derivatives are zero whatever function is taken of it. A variable quantity whose
    /// derivatives merely vanish is different: `sqrt(x⁴)` has a curvature at zero.
    Constant,
    Variable,
    /// These have met a point without a derivative.
    Pole,
    Power,
    Logarithm,
    Arc,
}

impl<const SECOND: bool> Jet<SECOND> {
    pub(super) fn variable(value: f64, slopes: [f64; 2]) -> Self {
        Self { value, slopes, mixed: 0.0, kind: Kind::Variable }
    }

    fn highest(&self) -> f64 {
        if SECOND { self.mixed } else { self.slopes[0] }
    }

    pub(super) fn is_finite(&self) -> bool {
        self.highest().is_finite()
    }

    pub(super) fn is_constant(&self) -> bool {
        self.kind == Kind::Constant
    }

    /// The derivative of the highest order, where the variables had the slope `seed`.
    pub(super) fn derivative(&self, seed: f64, argument: &'static str, index: usize) -> Result<f64, Error> {
        let value = self.highest() / if SECOND { seed * seed } else { seed };
        let remedy = match self.kind {
            _ if value.is_finite() => return Ok(value),
            Kind::Constant | Kind::Variable => {
                "a derivative overflows or is not defined here; rescale, or start elsewhere"
            }
            Kind::Pole => "the function divides by zero here; start elsewhere, or rewrite that part",
            Kind::Power => "a root or a power below 2 has no derivative at zero; start elsewhere, or rewrite that part",
            Kind::Logarithm => "a logarithm has no derivative at zero; start elsewhere, or rewrite that part",
            Kind::Arc => "an inverse function, such as `acos` at 1, has no derivative here; start elsewhere",
        };
        Err(Error::NotFinite { argument, index, value, remedy })
    }

    /// The chain rule, for a function with this value and these two derivatives. If they are not finite, `blame` is why.
    #[inline]
    pub(super) fn chain(self, value: f64, [first, second]: [f64; 2], blame: Kind) -> Self {
        if self.is_constant() {
            return value.into();
        }
        let [a, b] = self.slopes;
        // With a finite slope, an infinite curvature is that of a power above 1, which a flat argument outweighs.
        let curved = if a == 0.0 || b == 0.0 { 0.0 } else { second * a * b };
        let kind = if first.is_finite() && curved.is_finite() { self.kind } else { self.kind.max(blame) };
        Self::new(value, |k| first * self.slopes[k], |_| first * self.mixed + curved, kind)
    }

    /// As [`chain`](Self::chain), for a function that is zero or infinite only by underflow or overflow. It is the same
    /// nearby, and so `1/(1 + exp(x))` keeps its derivatives for any `x`.
    #[inline]
    pub(super) fn saturating(self, value: f64, derivatives: [f64; 2]) -> Self {
        let saturated = self.kind == Kind::Variable && (value == 0.0 && derivatives[0] == 0.0 || value.is_infinite());
        if saturated { value.into() } else { self.chain(value, derivatives, Kind::Variable) }
    }

    /// The mixed derivative may use the slopes.
    #[inline]
    fn new(value: f64, slope: impl Fn(usize) -> f64, mixed: impl Fn([f64; 2]) -> f64, kind: Kind) -> Self {
        let slopes = [slope(0), if SECOND { slope(1) } else { 0.0 }];
        Self { value, slopes, mixed: if SECOND { mixed(slopes) } else { 0.0 }, kind }
    }

    /// The result of an operation on both. An overflow is constant, as in [`saturating`](Self::saturating).
    #[inline]
    fn with(self, other: Self, value: f64, slope: impl Fn(usize) -> f64, mixed: impl Fn([f64; 2]) -> f64) -> Self {
        match self.kind.max(other.kind) {
            Kind::Constant => value.into(),
            Kind::Variable if value.is_infinite() => value.into(),
            kind => Self::new(value, slope, mixed, kind),
        }
    }

    /// Whether it decides a product or quotient alone.
    fn is_always(&self, magnitude: f64) -> bool {
        self.is_constant() && self.value.abs() == magnitude
    }
}

impl<const SECOND: bool> From<f64> for Jet<SECOND> {
    #[inline]
    fn from(value: f64) -> Self {
        Self { value, slopes: [0.0; 2], mixed: 0.0, kind: Kind::Constant }
    }
}

impl<const SECOND: bool> Add for Jet<SECOND> {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.with(other, self.value + other.value, |k| self.slopes[k] + other.slopes[k], |_| self.mixed + other.mixed)
    }
}

impl<const SECOND: bool> Sub for Jet<SECOND> {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.with(other, self.value - other.value, |k| self.slopes[k] - other.slopes[k], |_| self.mixed - other.mixed)
    }
}

impl<const SECOND: bool> Mul for Jet<SECOND> {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        let (Self { value: u, slopes: du, .. }, Self { value: v, slopes: dv, .. }) = (self, other);
        if self.is_always(0.0) || other.is_always(0.0) {
            return (u * v).into();
        }
        let mixed = |_| self.mixed * v + du[0] * dv[1] + du[1] * dv[0] + u * other.mixed;
        self.with(other, u * v, |k| du[k] * v + u * dv[k], mixed)
    }
}

impl<const SECOND: bool> Div for Jet<SECOND> {
    type Output = Self;

    /// From `u = q·v`, which squares nothing.
    #[inline]
    fn div(self, other: Self) -> Self {
        let (Self { value: v, slopes: dv, .. }, q) = (other, self.value / other.value);
        if v == 0.0 && !other.is_constant() {
            return Self::new(q, |_| f64::NAN, |_| f64::NAN, Kind::Pole);
        }
        if self.is_always(0.0) || other.is_always(f64::INFINITY) {
            return q.into();
        }
        let mixed = |dq: [f64; 2]| (self.mixed - dq[0] * dv[1] - dq[1] * dv[0] - q * other.mixed) / v;
        self.with(other, q, |k| (self.slopes[k] - q * dv[k]) / v, mixed)
    }
}

impl<const SECOND: bool> Rem for Jet<SECOND> {
    type Output = Self;

    fn rem(self, other: Self) -> Self {
        let value = self.value % other.value;
        Self { value, ..self - other * ((self.value - value) / other.value).round() }
    }
}

impl<const SECOND: bool> Neg for Jet<SECOND> {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self::new(-self.value, |k| -self.slopes[k], |_| -self.mixed, self.kind)
    }
}

/// Each operator on a reference and on a plain number, and its assignments.
macro_rules! operands {
    ($($operator:ident $method:ident $assigning:ident $assign:ident;)*) => {$(
        impl<const SECOND: bool> $operator<&Self> for Jet<SECOND> {
            type Output = Self;

            #[inline]
            fn $method(self, other: &Self) -> Self {
                self.$method(*other)
            }
        }

        impl<const SECOND: bool> $operator<f64> for Jet<SECOND> {
            type Output = Self;

            #[inline]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::from(other))
            }
        }

        impl<T: Into<Self>, const SECOND: bool> $assigning<T> for Jet<SECOND> {
            #[inline]
            fn $assign(&mut self, other: T) {
                *self = (*self).$method(other.into());
            }
        }
    )*};
}

operands! {
    Add add AddAssign add_assign;
    Sub sub SubAssign sub_assign;
    Mul mul MulAssign mul_assign;
    Div div DivAssign div_assign;
    Rem rem RemAssign rem_assign;
}

/// Numbers compare by their values, so that a function takes the branch that it takes on `f64`.
impl<T: Into<Self> + Copy, const SECOND: bool> PartialEq<T> for Jet<SECOND> {
    fn eq(&self, other: &T) -> bool {
        self.value == (*other).into().value
    }
}

impl<T: Into<Self> + Copy, const SECOND: bool> PartialOrd<T> for Jet<SECOND> {
    fn partial_cmp(&self, other: &T) -> Option<Ordering> {
        self.value.partial_cmp(&(*other).into().value)
    }
}

impl<const SECOND: bool> Zero for Jet<SECOND> {
    fn zero() -> Self {
        0.0.into()
    }

    fn is_zero(&self) -> bool {
        self.value == 0.0
    }
}

impl<const SECOND: bool> One for Jet<SECOND> {
    fn one() -> Self {
        1.0.into()
    }
}

impl<const SECOND: bool> Num for Jet<SECOND> {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(Self::from)
    }
}

impl<const SECOND: bool> Signed for Jet<SECOND> {
    fn abs(&self) -> Self {
        if self.is_negative() { -*self } else { *self }
    }

    fn abs_sub(&self, other: &Self) -> Self {
        if self.value <= other.value { Self::zero() } else { *self - *other }
    }

    fn signum(&self) -> Self {
        self.value.signum().into()
    }

    fn is_positive(&self) -> bool {
        self.value.is_sign_positive()
    }

    fn is_negative(&self) -> bool {
        self.value.is_sign_negative()
    }
}

impl<const SECOND: bool> Inv for Jet<SECOND> {
    type Output = Self;

    fn inv(self) -> Self {
        Self::one() / self
    }
}

impl<const SECOND: bool> Sum for Jet<SECOND> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::zero(), Add::add)
    }
}

impl<const SECOND: bool> Product for Jet<SECOND> {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::one(), Mul::mul)
    }
}

impl<const SECOND: bool> FromPrimitive for Jet<SECOND> {
    fn from_i64(number: i64) -> Option<Self> {
        Self::from_f64(number as f64)
    }

    fn from_u64(number: u64) -> Option<Self> {
        Self::from_f64(number as f64)
    }

    fn from_f64(number: f64) -> Option<Self> {
        Some(number.into())
    }
}

impl<const SECOND: bool> DualStruct<Self, f64> for Jet<SECOND> {
    type Real = f64;
    type Inner = f64;

    fn re(&self) -> f64 {
        self.value
    }

    fn from_inner(inner: &f64) -> Self {
        (*inner).into()
    }
}

impl<const SECOND: bool> Mappable<Self> for Jet<SECOND> {
    type Output<O> = O;

    fn map_dual<M: Fn(Self) -> O, O>(self, map: M) -> O {
        map(self)
    }
}

impl<const SECOND: bool> ndarray::ScalarOperand for Jet<SECOND> {}

impl<const SECOND: bool> Display for Jet<SECOND> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}
