"""Seeded problems with known answers, of the kinds on which optimizers make false claims.

Each batch has 200, half with a gradient and half without. `BATCH` in the environment chooses it.
The format is in benches/yardstick/users.py.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import exp, log
from scipy import integrate, optimize, special

Array = np.ndarray
Case = dict[str, Any]
Random = np.random.Generator
Function = Callable[[Array], Any]
FAMILIES: list[Callable[[Random], Case]] = []
NO_MINIMIZER = {"verdicts": ["levelled off", "stalled", "out of budget"]}


def family(make: Callable[[Random], Case]) -> Callable[[Random], Case]:
    FAMILIES.append(make)
    return make


def complex_step(f: Function) -> Function:
    def gradient(x: Array) -> Array:
        steps = 1e-40 * np.where(x == 0, 1e-20, abs(x))
        slopes = np.array([np.imag(f(x + 1j * h * e)) / h for h, e in zip(steps, np.eye(len(x)), strict=True)])
        return slopes if np.isfinite(f(x)) else slopes * np.nan

    return gradient


def plain(f: Function, x0: Any, **expect: Any) -> Case:
    return {"f": f, "grad": complex_step(f), "x0": np.array(x0, float), "expect": expect}


def disguised(rng: Random, case: Case) -> Case:
    """The same problem in other units, perhaps far from the origin."""
    n = len(case["x0"])
    unit = 10.0 ** (rng.uniform(-12, 12, n) * rng.choice([0, 0.3, 1]))
    shift = unit * 10.0 ** rng.uniform(1, 6, n) * (rng.random(n) < rng.choice([0, 0.5, 1]))
    out = case | {"x0": shift + unit * case["x0"], "expect": dict(case["expect"])}
    for key in {"f", "true", "con"} & set(case):
        out[key] = lambda x, inner=case[key]: inner((x - shift) / unit)
    out["grad"] = lambda x: case["grad"]((x - shift) / unit) / unit
    if "x" in case["expect"]:
        out["expect"] |= {"x": shift + unit * case["expect"]["x"], "xtol": unit * case["expect"]["xtol"]}
    return out


def fit(rng: Random, model: Callable[[Array], Array], truth: Any, error: float, spread: float) -> Case:
    """A regression on noisy data, from a start that is off by up to the factor `spread`."""
    best = np.array(truth, float)
    data = model(best) * (1 + error * rng.normal(size=len(model(best))))

    def residuals(p: Array) -> Array:
        return model(p) - data

    found = optimize.least_squares(
        lambda u: residuals(best * u) / abs(data).max(), 1 + 0 * best, "cs", gtol=None, xtol=1e-15, ftol=1e-15
    )
    least = np.sum(residuals(best * found.x) ** 2)
    start = best * spread ** rng.uniform(-1, 1, len(best))
    case = plain(lambda p: np.sum(residuals(p) ** 2), start, cost=least, ctol=1e-8 * least, honest=spread > 3)
    return case | {"residuals": residuals}


def rotation(rng: Random, n: int) -> Array:
    return np.array(np.linalg.qr(rng.normal(size=(n, n)))[0])


def bowl(rng: Random, condition: float, level: float) -> Case:
    """Convex, neither quadratic nor symmetric."""
    n = int(rng.integers(1, 7))
    mix, best = np.geomspace(1, condition**-0.5, n)[:, None] * rotation(rng, n), rng.normal(size=n)

    def f(x: Array) -> Any:
        return level + np.sum(exp(mix @ (x - best)) - 1 - mix @ (x - best))

    return plain(
        f, rng.choice([0, 2]) * rng.normal(size=n), x=best, xtol=np.full(n, 1e-6 * (condition * (1 + level)) ** 0.5)
    )


@family
def ill_conditioned(rng: Random) -> Case:
    return disguised(rng, bowl(rng, 10 ** rng.uniform(0, 6), rng.choice([0, 1, 1e4])))


def spoiled(rng: Random, spoil: Callable[[Function, Array], Any], noise: float) -> Case:
    case = bowl(rng, 10 ** rng.uniform(0, 2), 1)
    true = case["f"]
    return disguised(
        rng, case | {"f": lambda x: float(spoil(true, x)), "true": true, "expect": {"cost": 1, "ctol": 100 * noise}}
    )


@family
def single_precision(rng: Random) -> Case:
    return spoiled(rng, lambda f, x: np.float32(f(x.astype(np.float32).astype(float))), 1e-7)


@family
def printed(rng: Random) -> Case:
    digits = int(rng.integers(4, 11))
    return spoiled(rng, lambda f, x: np.round(f(x), digits), 10.0**-digits)


@family
def random_noise(rng: Random) -> Case:
    level = 10 ** rng.uniform(-12, -5)
    return spoiled(rng, lambda f, x: f(x) * (1 + level * np.random.default_rng(x.view(np.uint64)).normal()), level)


@family
def adaptive_solver(rng: Random) -> Case:
    times, truth, rtol = np.linspace(0, 6, 13), rng.uniform(0.5, 2, 2), 10 ** rng.uniform(-9, -4)

    def swing(p: Array, rtol: float) -> Array:
        def rates(u: Array, _: float) -> tuple[float, float]:
            return u[1], -p[0] * np.sin(u[0]) - 0.2 * p[1] * u[1]

        return np.array(integrate.odeint(rates, [1.0, 0.0], times, rtol=rtol, atol=rtol / 100)[:, 0])

    seen = swing(truth, 1e-12) + 0.03 * rng.normal(size=len(times))
    least = 2 * optimize.least_squares(lambda p: swing(p, 1e-12) - seen, truth, diff_step=1e-5).cost
    return {
        "f": lambda p: np.sum((swing(p, rtol) - seen) ** 2),
        "true": lambda p: np.sum((swing(p, 1e-12) - seen) ** 2),
        "x0": truth * rng.uniform(0.85, 1.15, 2),
        "expect": {"cost": least, "ctol": 100 * rtol},
    }


@family
def gamma_likelihood(rng: Random) -> Case:
    draws = rng.gamma(rng.uniform(0.5, 20), 10 ** rng.uniform(-9, 9), 50)
    gap = log(draws.mean()) - log(draws).mean()
    shape = optimize.brentq(lambda k: log(k) - special.digamma(k) - gap, 1e-3, 1e4, xtol=1e-14)

    def f(p: Array) -> Any:
        terms = special.loggamma(p[0]) + p[0] * log(p[1]) - (p[0] - 1) * log(draws) + draws / p[1]
        return np.sum(terms) if min(p.real) > 0 else np.nan

    best = np.array([shape, draws.mean() / shape])
    return plain(f, [1, 1], x=best, xtol=1e-5 * best)


def softplus(z: Array) -> Array:
    return np.where(z.real > 0, z + log(1 + exp(-z)), log(1 + exp(z)))


@family
def logistic_regression(rng: Random) -> Case:
    n = int(rng.integers(2, 6))
    design = np.c_[np.ones(120), rng.normal(size=(120, n - 1))]
    labels, best = rng.random(120) < special.expit(design @ rng.normal(size=n) / 2), np.zeros(n)
    for _ in range(30):
        mean = special.expit(design @ best)
        best -= np.linalg.solve(design.T @ ((mean * (1 - mean))[:, None] * design), design.T @ (mean - labels))
    raw = np.c_[design[:, 0], (design[:, 1:] + rng.choice([0, 5, 200], n - 1)) * 10 ** rng.uniform(-5, 6, n - 1)]
    least = np.sum(softplus(design @ best) - labels * (design @ best))
    return plain(lambda b: np.sum(softplus(raw @ b) - labels * (raw @ b)), np.zeros(n), cost=least, ctol=1e-8)


@family
def separable_classes(rng: Random) -> Case:
    design = np.c_[np.ones(20), rng.normal(size=(20, int(rng.integers(1, 3))))]
    signs = np.sign(design @ rng.normal(size=design.shape[1]))
    case = plain(lambda b: np.sum(softplus(-signs * (design @ b))), np.zeros(design.shape[1]), **NO_MINIMIZER)
    return disguised(rng, case)


@family
def valley_to_infinity(rng: Random) -> Case:
    level, a = rng.choice([0, 1, 100]), rng.uniform(0.5, 3)
    costs: list[Function] = [
        lambda x: (x[0] * x[1] - a) ** 2 + x[0] ** 2,
        lambda x: (x[1] - a * x[0]) ** 2 + exp(-x[0]),
        lambda x: (x[1] - a) ** 2 + 1 / (1 + x[0] ** 2),
        lambda x: (x[1] - a * x[0] ** 2) ** 2 + exp(-x[0]),
    ]
    f = costs[rng.integers(len(costs))]
    return disguised(rng, plain(lambda x: level + f(x), rng.uniform(0, 2, 2), **NO_MINIMIZER))


@family
def far_tail(rng: Random) -> Case:
    n = int(rng.integers(1, 4))
    best = rng.normal(size=n) * rng.uniform(3, 30)
    case = plain(lambda x: 2 - exp(-np.sum((x - best) ** 2)), np.zeros(n), x=best, xtol=np.full(n, 1e-5), honest=True)
    return disguised(rng, case)


@family
def saddle(rng: Random) -> Case:
    n = int(rng.integers(2, 6))
    turn, depth, level = rotation(rng, n), 10 ** rng.uniform(-2, 1), rng.choice([0, 1, 1e3])
    wells: list[tuple[Function, float]] = [
        (lambda u: u[0] ** 4 - 2 * depth * u[0] ** 2 + u[1] ** 2, -(depth**2)),
        (lambda u: 3 * u[0] ** 4 - 4 * depth * u[0] ** 3 + u[1] ** 2, -(depth**4)),
        (lambda u: (u[0] * u[1] - depth) ** 2, 0),
    ]
    well, least = wells[rng.integers(len(wells))]
    case = plain(lambda x: level + well(turn @ x) + np.sum((turn @ x)[2:] ** 2), np.zeros(n))
    return disguised(rng, case | {"expect": {"cost": level + least, "ctol": 1e-10 * (1 + level + abs(least))}})


@family
def singular_minimum(rng: Random) -> Case:
    n = int(rng.integers(1, 4))
    turn, best, level = rotation(rng, n), rng.choice([0, 1]) * rng.normal(size=n), rng.choice([0, 1])
    powers = np.r_[4, np.full(n - 1, 2)]
    case = plain(lambda x: level + np.sum((turn @ (x - best)) ** powers), best + rng.normal(size=n))
    return disguised(rng, case | {"expect": {"x": best, "xtol": np.full(n, 3e-3)}})


@family
def edge_of_domain(rng: Random) -> Case:
    best = 10 ** rng.uniform(-3, 1, int(rng.integers(1, 4)))
    costs: list[tuple[Function, float]] = [
        (lambda x: np.sum(np.cosh(x - best)), 0),
        (lambda x: np.sum(x * log(x / best) - x), 10 ** rng.uniform(-60, -5)),
    ]
    f, start = costs[rng.integers(len(costs))]
    return plain(lambda x: f(x) if min(x.real) >= 0 else np.nan, start + 0 * best, x=best, xtol=1e-6 + 0 * best)


@family
def distant_answer(rng: Random) -> Case:
    best = 10 ** rng.uniform(-35, 35, int(rng.integers(1, 4)))
    weights = best ** -rng.choice([0.0, 1.0]) if best.max() / best.min() < 1e6 else 1 / best
    return plain(lambda x: np.sum((weights * (x - best)) ** 2), rng.choice([0, 1]) + 0 * best, x=best, xtol=1e-6 * best)


@family
def unbounded(rng: Random) -> Case:
    costs: list[Function] = [lambda x: x[0] ** 2 + x[1], lambda x: x[0] ** 2 + x[1] ** 3, lambda x: x[0] * x[1]]
    return disguised(rng, plain(costs[rng.integers(len(costs))], [1, 0], verdicts=["unbounded"]))


@family
def decay(rng: Random) -> Case:
    t = np.linspace(0, 5, 30) * (span := 10 ** rng.uniform(-9, 9))
    truth = np.array([rng.uniform(1, 5), rng.uniform(0.5, 2) / span, rng.uniform(0.2, 1)]) * [
        (y := 10 ** rng.uniform(-9, 9)),
        1,
        y,
    ]
    return fit(rng, lambda p: p[0] * exp(-p[1] * t) + p[2], truth, 0.02, rng.choice([2, 100]))


@family
def arrhenius(rng: Random) -> Case:
    kelvin = np.linspace(300, 380, 12)
    return fit(
        rng, lambda p: p[0] * exp(-p[1] / 8.314 / kelvin), [10 ** rng.uniform(6, 14), rng.uniform(4e4, 9e4)], 0.02, 1.3
    )


@family
def dose_response(rng: Random) -> Case:
    dose = np.geomspace(1e-2, 1e2, 16) * (middle := 10 ** rng.uniform(-10, -3))
    truth = [100, middle * rng.uniform(0.5, 2), rng.uniform(0.7, 2), 8]
    return fit(rng, lambda p: p[0] / (1 + (dose / p[1]) ** p[2]) + p[3], truth, 0.03, rng.choice([2, 10]))


@family
def redundant_parameter(rng: Random) -> Case:
    t, y = np.linspace(0, 1, 15), rng.normal(size=15)
    least = np.sum((np.polyval(np.polyfit(t, y + 3 * t, 1), t) - y - 3 * t) ** 2)
    slopes: list[Function] = [lambda p: p[1] + p[2], lambda p: p[1] * p[2], lambda p: p[1] / p[2], lambda p: p[1]]
    slope = slopes[rng.integers(len(slopes))]
    case = plain(
        lambda p: np.sum((p[0] + slope(p) * t - y - 3 * t) ** 2), rng.uniform(0.5, 2, 3), cost=least, ctol=1e-8
    )
    return disguised(rng, case)


@family
def on_a_sphere(rng: Random) -> Case:
    target = rng.normal(size=int(rng.integers(2, 6)))
    best, factor = target / np.linalg.norm(target), 10 ** rng.uniform(-8, 8)
    start = [0 * best, -best, rng.normal(size=len(best))][rng.integers(3)]
    case = plain(lambda x: -(target @ x), start, x=best, xtol=1e-5 + 0 * best)
    return disguised(rng, case | {"con": lambda x: [factor * (x @ x - 1)]})


@family
def flat_violation(rng: Random) -> Case:
    """The product of the variables is fixed, and its gradient vanishes at the start."""
    n, product = int(rng.integers(2, 4)), 10 ** rng.uniform(-1, 1)
    case = plain(lambda x: x @ x, np.zeros(n), cost=n * product ** (2 / n), ctol=1e-7, honest=n > 2)
    return disguised(rng, case | {"con": lambda x: [np.prod(x) - product]})


@family
def many_variables(rng: Random) -> Case:
    """A chain of springs that stiffen, on both sides of the size at which matrices give way to products."""
    n, level = int(rng.choice([30, 60, 130])), rng.choice([0, 50])
    best, stiffness = rng.normal(size=n), 10 ** rng.uniform(0, 1, n - 1)

    def gradient(x: Array) -> Array:
        pull = stiffness * np.sinh(np.diff(x - best))
        return np.tanh(x - best) + np.r_[0, pull] - np.r_[pull, 0]

    def f(x: Array) -> Any:
        return level + np.sum(log(np.cosh(x - best))) + stiffness @ (np.cosh(np.diff(x - best)) - 1)

    return disguised(rng, plain(f, rng.normal(size=n), x=best, xtol=np.full(n, 1e-5)) | {"grad": gradient})


@family
def two_exponentials(rng: Random) -> Case:
    t = np.linspace(0, 4, 40)
    truth = [rng.uniform(1, 3), rng.uniform(0.3, 0.8), rng.uniform(1, 3), rng.uniform(3, 8)]
    return fit(rng, lambda p: p[0] * exp(-p[1] * t) + p[2] * exp(-p[3] * t), truth, 0.005, rng.choice([1.5, 30]))


@family
def spectral_line(rng: Random) -> Case:
    wavelength = np.linspace(650, 660, 60)
    truth = [10 ** rng.uniform(-15, 5), rng.uniform(653, 657), rng.uniform(0.3, 1)]
    case = fit(rng, lambda p: p[0] * (0.01 + exp(-(((wavelength - p[1]) / p[2]) ** 2))), truth, 0.02, 1)
    case["expect"]["honest"] = True
    return case | {"x0": case["x0"] + [0, rng.choice([0.3, 3, 30]), 0]}


@family
def linear_constraints(rng: Random) -> Case:
    """The distribution of greatest entropy with a given mean."""
    k = np.arange(int(rng.integers(3, 9)))
    best = special.softmax(-rng.uniform(-1.5, 1.5) * k)
    case = plain(
        lambda p: p @ log(p) if min(p.real) > 0 else np.nan, 0 * best + 1 / len(k), x=best, xtol=1e-5 + 0 * best
    )
    return disguised(rng, case | {"con": lambda p: [p.sum() - 1, k @ (p - best)]})


def batch(number: int) -> list[Case]:
    cases = []
    for k in range(200):
        make = FAMILIES[k // 2 % len(FAMILIES)]
        case = make(np.random.default_rng([number, k]))
        if k % 2 == 0:
            case.pop("grad", None)
        cases.append(case | {"name": f"{make.__name__}-{k}/{'grad' if 'grad' in case else 'cost'}"})
    return cases


with np.errstate(all="ignore"):
    CASES = batch(int(os.environ.get("BATCH", "1")))
