//! Problems with equality constraints, by their numbers in Hock and Schittkowski, "Test Examples for Nonlinear
//! Programming Codes" (1981).

use std::f64::consts::SQRT_2;

use super::Definition;
use super::sum::Sum;

const SQRT_3: f64 = 1.732_050_807_568_877_2;

pub(super) const PROBLEMS: &[Definition] = &[
    Definition::fixed("hs6", &[-1.2, 1.0], 0.0, |x, f| f.power(1.0, x, &[(0, 1.0)], -1.0, 2))
        .subject_to(&[|x, c| polynomial(x, c, 0.0, &[(10.0, &[(1, 1)]), (-10.0, &[(0, 2)])])]),
    Definition::fixed("hs7", &[2.0, 2.0], -SQRT_3, |x, f| {
        let u = 1.0 + x[0] * x[0];
        f.compose([u.ln(), 1.0 / u, -1.0 / (u * u)], &[(0, 2.0 * x[0])], &[(0, 0, 2.0)]);
        f.monomial(-1.0, x, &[(1, 1)]);
    })
    .subject_to(&[|x, c| polynomial(x, c, -3.0, &[(2.0, &[(0, 2)]), (1.0, &[(0, 4)]), (1.0, &[(1, 2)])])]),
    Definition::fixed("hs26", &[-2.6, 2.0, 2.0], 0.0, |x, f| {
        f.power(1.0, x, &[(0, 1.0), (1, -1.0)], 0.0, 2);
        f.power(1.0, x, &[(1, 1.0), (2, -1.0)], 0.0, 4);
    })
    .subject_to(&[|x, c| polynomial(x, c, -3.0, &[(1.0, &[(0, 1)]), (1.0, &[(0, 1), (1, 2)]), (1.0, &[(2, 4)])])]),
    Definition::fixed("hs27", &[2.0, 2.0, 2.0], 0.04, |x, f| {
        f.power(0.01, x, &[(0, 1.0)], -1.0, 2);
        f.square(1.0, x[1] - x[0] * x[0], &[(0, -2.0 * x[0]), (1, 1.0)], &[(0, 0, -2.0)]);
    })
    .subject_to(&[|x, c| polynomial(x, c, 1.0, &[(1.0, &[(0, 1)]), (1.0, &[(2, 2)])])]),
    Definition::fixed("hs39", &[2.0; 4], -1.0, |x, f| f.monomial(-1.0, x, &[(0, 1)])).subject_to(&[
        |x, c| polynomial(x, c, 0.0, &[(1.0, &[(1, 1)]), (-1.0, &[(0, 3)]), (-1.0, &[(2, 2)])]),
        |x, c| polynomial(x, c, 0.0, &[(1.0, &[(0, 2)]), (-1.0, &[(1, 1)]), (-1.0, &[(3, 2)])]),
    ]),
    Definition::fixed("hs40", &[0.8; 4], -0.25, |x, f| f.monomial(-1.0, x, &[(0, 1), (1, 1), (2, 1), (3, 1)]))
        .subject_to(&[
            |x, c| polynomial(x, c, -1.0, &[(1.0, &[(0, 3)]), (1.0, &[(1, 2)])]),
            |x, c| polynomial(x, c, 0.0, &[(1.0, &[(0, 2), (3, 1)]), (-1.0, &[(2, 1)])]),
            |x, c| polynomial(x, c, 0.0, &[(1.0, &[(3, 2)]), (-1.0, &[(1, 1)])]),
        ]),
    Definition::fixed("hs49", &[10.0, 7.0, 2.0, -3.0, 0.8], 0.0, |x, f| {
        f.power(1.0, x, &[(0, 1.0), (1, -1.0)], 0.0, 2);
        [(2, 2), (3, 4), (4, 6)].into_iter().for_each(|(i, power)| f.power(1.0, x, &[(i, 1.0)], -1.0, power));
    })
    .subject_to(&[
        |x, c| c.power(1.0, x, &[(0, 1.0), (1, 1.0), (2, 1.0), (3, 4.0)], -7.0, 1),
        |x, c| c.power(1.0, x, &[(2, 1.0), (4, 5.0)], -6.0, 1),
    ]),
    Definition::fixed("hs79", &[2.0; 5], 0.078_776_820_9, |x, f| {
        f.power(1.0, x, &[(0, 1.0)], -1.0, 2);
        for (i, power) in [2, 2, 4, 4].into_iter().enumerate() {
            f.power(1.0, x, &[(i, 1.0), (i + 1, -1.0)], 0.0, power);
        }
    })
    .subject_to(&[
        |x, c| polynomial(x, c, -2.0 - 3.0 * SQRT_2, &[(1.0, &[(0, 1)]), (1.0, &[(1, 2)]), (1.0, &[(2, 3)])]),
        |x, c| polynomial(x, c, 2.0 - 2.0 * SQRT_2, &[(1.0, &[(1, 1)]), (-1.0, &[(2, 2)]), (1.0, &[(3, 1)])]),
        |x, c| polynomial(x, c, -2.0, &[(1.0, &[(0, 1), (4, 1)])]),
    ]),
];

/// A coefficient, and the variables with their powers.
type Monomial<'a> = (f64, &'a [(usize, i32)]);

fn polynomial(x: &[f64], sum: &mut Sum<'_>, constant: f64, monomials: &[Monomial<'_>]) {
    sum.add(constant, &[], &[]);
    monomials.iter().for_each(|&(coefficient, powers)| sum.monomial(coefficient, x, powers));
}
