use num_dual::HyperDual64;

use super::*;

fn every_function<D: DualNum<f64> + Copy>(x: D, y: D) -> Vec<D> {
    let (u, unit) = (x * y + x.sin(), (x * y).cos() * 0.9);
    let mut values = vec![u.recip(), u.powi(-3), u.powi(2), u.powf(2.5), u.powd(y), u.sqrt(), (-u).cbrt(), u.exp()];
    values.extend([u.exp2(), u.exp_m1(), u.ln(), u.log(3.0), u.log2(), u.log10(), u.ln_1p(), u.tan(), unit.asin()]);
    values.extend([unit.acos(), u.atan(), u.atan2(-y), y.atan2(u), u.sinh(), u.cosh(), u.tanh(), u.asinh()]);
    values.extend([(u + 1.0).acosh(), unit.atanh(), u.sph_j0(), u.sph_j1(), u.sph_j2(), (x - u).abs(), x / u]);
    values
}

#[test]
fn each_function_agrees_with_num_dual_where_that_is_sound() {
    for (x, y) in [(0.3, 0.8), (1.7, 0.6), (0.6, 4.0)] {
        let theirs = every_function(HyperDual64::new(x, 1.0, 0.5, 0.0), HyperDual64::new(y, -2.0, 1.0, 0.0));
        let first = every_function(Jet::<false>::variable(x, [1.0, 0.0]), Jet::variable(y, [-2.0, 0.0]));
        let second = every_function(Jet::<true>::variable(x, [1.0, 0.5]), Jet::variable(y, [-2.0, 1.0]));
        for (k, theirs) in theirs.into_iter().enumerate() {
            let ours = [Ok(second[k].value), first[k].derivative(1.0, "", 0), second[k].derivative(1.0, "", 0)];
            for (ours, theirs) in ours.into_iter().zip([theirs.re, theirs.eps1, theirs.eps1eps2]) {
                assert!((ours.clone().unwrap() / theirs - 1.0).abs() < 1e-11, "{k} at {x}: {ours:?}, {theirs}");
            }
        }
    }
}

#[test]
fn smooth_functions_have_their_derivatives_at_awkward_points() {
    type Case = (fn(Jet<true>) -> Jet<true>, f64, f64);
    let cases: [Case; 12] = [
        (|x| x.tanh() + x * x, 800.0, 2.0),
        (|x| x.powf(2.5) + x * x, 0.0, 2.0),
        (|x| (x * x).powf(1.25) + x * x, 0.0, 2.0),
        (|x| x * x / (x.exp() + 1.0) + x * x, 800.0, 2.0),
        (|x| x.cosh().powi(2).recip() + x * x, 400.0, 2.0),
        (|x| x.exp().ln_1p() + x * x, 500.0, 2.0),
        (|x| (x * 0.0).sqrt() + Jet::from(0.0).powd(x) + x * x, 3.0, 2.0),
        (|x| x.powd(2.0.into()), -3.0, 2.0),
        (|x| Jet::from(1.0).atan2(x * x), 0.0, -2.0),
        (|x| x.sph_j0(), 0.0, -1.0 / 3.0),
        (|x| x.sph_j2(), 1e-9, 2.0 / 15.0),
        (|x| (x % 2.0).powi(2), 5.5, 2.0),
    ];
    for (k, (function, x, curvature)) in cases.into_iter().enumerate() {
        let found = function(Jet::variable(x, [1.0; 2])).derivative(1.0, "", 0);
        assert!((found.clone().unwrap() / curvature - 1.0).abs() < 1e-14, "{k}: {found:?}");
    }
}

#[test]
fn a_point_without_derivatives_is_blamed_on_its_cause() {
    type Case = (fn(Jet<true>) -> Jet<true>, &'static str);
    let cases: [Case; 5] = [
        (|x| x.powi(4).sqrt(), "root"),
        (|x| x.powf(1.5), "power"),
        (|x| x.recip().recip(), "divides"),
        (|x| x.ln().exp(), "logarithm"),
        (|x| x.cos().acos(), "acos"),
    ];
    for (function, word) in cases {
        let error = function(Jet::variable(0.0, [1.0; 2])).derivative(1.0, "hessian", 0).unwrap_err();
        assert!(error.to_string().contains(word), "{error}");
    }
}
