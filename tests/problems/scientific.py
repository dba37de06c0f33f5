"""Costs that statisticians and scientists bring. Answers are model-derived, by other methods.

The format is in benches/yardstick/users.py.
"""

import math

import numpy as np
from numpy import exp, log
from scipy.integrate import odeint
from scipy.optimize import least_squares
from scipy.special import ndtri

NAN, F32 = float("nan"), np.float32
CASES = []


def add(name, f, x0, grad=None, true=None, lower=None, **expect):
    case = dict(name=name, f=f, x0=np.array(x0, float), expect=expect)
    CASES.append(case | {k: v for k, v in dict(grad=grad, lower=lower, true=true).items() if v is not None})


def both(name, f, x0, grad=None, **expect):
    add(name + "/cost", f, x0, **expect)
    add(name + "/grad", f, x0, grad or complex_step(f), **expect)


def complex_step(f):
    def grad(x):
        if not np.isfinite(f(x)):
            return np.full(len(x), NAN)
        steps = 1e-40 * np.where(x == 0, 1, abs(x))
        return np.array([f(x + 1j * h * e).imag / h for h, e in zip(steps, np.eye(len(x)))])

    return grad


def scatter(n, seed=0):
    """Repeatable stand-ins for normal draws."""
    return ndtri((np.arange(1, n + 1) ** 2 * math.sqrt(2 + seed + 0.1)) % 1 * 0.998 + 0.001)


def glm_fit(X, y, mean, weight, start):
    b, units = np.array(start, float), abs(X).max(0)
    for _ in range(60):
        Z, m = X / units, mean(X @ b)
        b -= np.linalg.solve(Z.T @ (weight(m)[:, None] * Z), Z.T @ (m - y)) / units
    return b


def saddles():
    """Two equal components are a strict saddle of a skewed sample's likelihood. The weight has no effect there."""
    v = np.array([0, 1, 1, 2, 2, 3, 7, 9.0])

    def f(p):
        if not (0 < p[0].real < 1 and p[3].real > 0 and p[4].real > 0):
            return NAN
        bell = lambda m, s: exp(-0.5 * ((v - m) / s) ** 2) / s
        return -np.sum(log(p[0] * bell(p[1], p[3]) + (1 - p[0]) * bell(p[2], p[4])))

    x0 = np.array([0.5, v.mean(), v.mean(), v.std(), v.std()])
    assert f(x0 + [0, 0.05, -0.05, 0.05, -0.05]) < f(x0) - 1e-3
    both("mixture_equal_components", f, x0, cost=f(x0) - 0.1, ctol=0)
    both("mixture_distinct_components", f, [0.5, 1, 7, 1, 1], cost=8.2376426, ctol=1e-6)  # where EM ends


def large_covariates():
    """Convex, and started at zero. A coefficient's natural size is 1/|covariate|."""
    z, e = scatter(30), scatter(30, 1)
    for unit in 1, 1e3, 3e4:
        X, y = np.c_[np.ones(30), unit * (1 + 0.2 * z)], np.round(exp(1 + 0.4 * z + 0.2 * e))
        best = glm_fit(X, y, exp, lambda m: m, [log(y.mean()), 0])
        both(
            f"poisson_covariate_{unit:g}",
            lambda b, X=X, y=y: np.sum(exp(X @ b) - y * (X @ b)),
            [0, 0],
            x=best,
            xtol=1e-5 * abs(best),
            max_calls=1000,
        )


def small_parameters():
    """The answer is far below the start, or the start is zero."""
    for x0 in 0, 1e-23:
        both(f"boltzmann_from_{x0:g}", lambda p: (p[0] / 1.38e-23 - 1) ** 2, [x0], x=[1.38e-23], xtol=1e-29)
    for spread in 1e-3, 1e-6:
        d = 5 + spread * np.array([-1.0, 1.0])
        both(
            f"normal_sd_{spread:g}",
            lambda p, d=d: np.sum(log(p[1]) + 0.5 * ((d - p[0]) / p[1]) ** 2) if p[1].real > 0 else NAN,
            [0, 1],
            x=[5, spread],
            xtol=1e-3 * spread,
        )
        both(
            f"normal_variance_{spread**2:g}",
            lambda p, d=d: 0.5 * np.sum(log(p[1]) + (d - p[0]) ** 2 / p[1]) if p[1].real > 0 else NAN,
            [0, 1],
            x=[5, spread**2],
            xtol=[1e-3 * spread, 1e-3 * spread**2],
            max_calls=5000,
        )
    both("avogadro_from_1", lambda p: (p[0] - 6.022e23) ** 2, [1], x=[6.022e23], xtol=1e17, honest=True)


def offsets():
    for c in 1e3, 1e6:
        both(
            f"rosenbrock_shifted_{c:g}",
            lambda x, c=c: 100 * (x[1] - c - (x[0] - c) ** 2) ** 2 + (1 - x[0] + c) ** 2,
            [c - 1.2, c + 1],
            x=[c + 1, c + 1],
            xtol=1e-3,
        )


def noisy():
    add("f32_offset_1000", lambda x: float((F32(x[0]) - F32(3)) ** 2 + F32(1000)), [1], x=[3], xtol=0.02)
    rosen = lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    slope = lambda x: np.array([-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)], float)
    both(
        "f32_rosenbrock",
        lambda x: float(rosen(x.astype(F32))),
        [-1.2, 1],
        lambda x: slope(x.astype(F32)),
        x=[1, 1],
        xtol=1e-3,
        max_calls=1100,
    )
    for digits, tolerance in (4, 1e-2), (6, 1e-4):
        add(
            f"rosenbrock_{digits}_decimals",
            lambda x, d=digits: round(rosen(x) + 1, d),
            [-1.2, 1],
            true=rosen,
            cost=0,
            ctol=tolerance,
            honest=True,
        )

    times = np.linspace(0, 10, 21)

    def orbit(p, rtol):
        a, b, c, d = map(float, p)
        rhs = lambda u, _: (u[0] * (a - b * u[1]), u[1] * (d * u[0] - c))
        return odeint(rhs, [1.0, 1.0], times, rtol=rtol, atol=rtol / 100).ravel()

    seen = orbit([1.5, 1, 3, 1], 1e-12) + 0.1 * scatter(42)
    cost = lambda p, rtol=1e-12: np.sum((orbit(p, rtol) - seen) ** 2)
    least = 2 * least_squares(lambda p: orbit(p, 1e-12) - seen, [1.5, 1, 3, 1], diff_step=1e-5).cost
    for rtol in 1e-4, 1e-5, 1e-6, 1e-7, 1e-8:
        add(
            f"predator_prey_rtol_{rtol:g}",
            lambda p, r=rtol: cost(p, r),
            [1.4, 1.1, 2.8, 0.9],
            true=cost,
            cost=least,
            ctol=100 * rtol,
        )


def edges():
    both("start_on_edge", lambda x: (x[0] - 1) ** 2 if x[0].real >= 0 else NAN, [0], x=[1], xtol=1e-6)
    y, s2 = np.array([1.1, 0.9, 1.05, 0.97, 1.0]), np.array([0.2, 0.3, 0.25, 0.2, 0.4]) ** 2
    pooled = np.sum(y / s2) / np.sum(1 / s2)
    meta = lambda mean, tau2: 0.5 * np.sum(log(s2 + tau2) + (y - mean) ** 2 / (s2 + tau2))
    both(
        "meta_analysis_on_its_bound",
        lambda p: meta(*p) if p[1].real >= 0 else NAN,
        [0.5, 0.1],
        lower=[-np.inf, 0],
        x=[pooled, 0],
        xtol=1e-6,
    )
    both(
        "meta_analysis_log_tau2",
        lambda p: meta(p[0], exp(p[1])),
        [0, 0],
        cost=meta(pooled, 0),
        ctol=1e-9,
        verdicts="any",
    )


with np.errstate(all="ignore"):
    for family in saddles, large_covariates, small_parameters, offsets, noisy, edges:
        family()
