"""Run least-squares solvers on CUTEst's systems of equations, whose left sides are the residuals.

    squares.py squares.txt --solvers trustopt:auto,scipy:trf,scipy:lm --bridge PROGRAM > runs.csv
    cutest.py summary runs.csv squares-peers.csv

A point is a solution if the residual's norm is at most 1e-6, or if its cosine with each column of the Jacobian that
a bound does not block is at most 1e-5. The returned point must be one. Evaluations are counted up to the first that is,
so that a stricter stop costs nothing.
"""

import argparse
import csv
import fnmatch
import sys
import warnings
from functools import partial
from pathlib import Path

from shared import Array, Row, isolated

# isort: split
import numpy as np
from scipy import optimize

import bridge
from cutest import FIELDS, MAX_ITERS, STATIONARITY, Problem

ZERO = 1e-6
CUTEST_INFINITY = 1e20


def finite_or_open(limits: Array) -> Array:
    limits = np.asarray(limits, float).ravel()
    return np.where(np.abs(limits) < CUTEST_INFINITY, limits, np.copysign(np.inf, limits))


class Squares:
    """A system as residuals. It notes the number of the first evaluation that is at a solution."""

    def __init__(self, name: str) -> None:
        self.system = system = Problem(name)
        self.lower, self.upper = finite_or_open(system.raw.xlower), finite_or_open(system.raw.xupper)
        self.n, self.m, self.x0 = system.n, 0, np.clip(system.x0, self.lower, self.upper)
        self.constraint_lower = self.constraint_upper = np.zeros(0)
        self.first: int | None = None
        self.seen: dict[bytes, tuple[int, Array]] = {}

    def residuals(self, x: Array) -> Array:
        if np.any((x < self.lower) | (x > self.upper)):
            raise ValueError("a call outside the bounds")
        values = self.system.constraints(x)
        self.seen.setdefault(x.tobytes(), (self.system.counts["constraints"], values))
        return values.copy()

    def residual_jacobian(self, x: Array) -> Array:
        if self.first is None and x.tobytes() in self.seen and self.cosine(x) <= STATIONARITY:
            self.first = self.seen[x.tobytes()][0]
        return self.system.jacobian(x)

    def cosine(self, x: Array) -> float:
        r = self.seen[x.tobytes()][1] if x.tobytes() in self.seen else self.residuals(x)
        if np.linalg.norm(r) <= ZERO:
            return 0.0
        jacobian = self.system.jacobian(x)
        slope, reach = jacobian.T @ r, np.linalg.norm(jacobian, axis=0) / np.linalg.norm(r)
        room = np.where(slope > 0, x - self.lower, self.upper - x)
        return float(np.max(np.fmin(np.abs(slope) / (reach * (r @ r) + 1e-300), room * reach)))


def run_bridge(p: Squares, subproblem: str, program: str) -> tuple[Array, bool]:
    bounds = {"lower": bridge.plain(p.lower), "upper": bridge.plain(p.upper)}
    answer = bridge.serve(program, p, subproblem, None, None, MAX_ITERS, residuals=p.system.m, **bounds)
    return np.array(answer["x"], float), answer["converged"]


def run_scipy(p: Squares, variant: str, _program: str) -> tuple[Array, bool]:
    # SciPy refuses equal bounds, so those variables are left out.
    free = p.lower < p.upper

    def whole(part: Array) -> Array:
        x: Array = p.x0.copy()
        x[free] = part
        return x

    method, _, scale = variant.partition("-")
    found = optimize.least_squares(
        lambda x: p.residuals(whole(x)),
        p.x0[free],
        lambda x: p.residual_jacobian(whole(x))[:, free],
        (p.lower[free], p.upper[free]),
        method,
        *[1e-14] * 3,
        scale or None,
        max_nfev=MAX_ITERS,
    )
    return whole(found.x), found.success


def attempt(p: Squares, solver: str, program: str) -> Row:
    warnings.simplefilter("ignore")
    family, _, variant = solver.partition(":")
    try:
        x, claimed = {"trustopt": run_bridge, "scipy": run_scipy}[family](p, variant, program)
    except (ValueError, RuntimeError) as error:
        print(f"{p.system.raw.name} {solver}: {error!r}"[:200], file=sys.stderr)
        return {}
    counts, cosine = dict(p.system.counts), p.cosine(x)
    return dict(
        solved=int(cosine <= STATIONARITY),
        claimed=int(claimed),
        costs=p.first or counts["constraints"],
        gradients=counts.get("jacobian", 0),
        cost=f"{np.sum(p.residuals(x) ** 2) / 2:.12g}",
        stationarity=f"{cosine:.2e}",
        violation=0,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("list", help="a file of problem names")
    parser.add_argument("--solvers", required=True, help="trustopt:NAME, scipy:trf, scipy:trf-jac or scipy:lm")
    parser.add_argument("--bridge", help="the program that runs trustopt")
    parser.add_argument("--only", default="*")
    parser.add_argument("--seconds", type=float, default=120, help="time limit for one run")
    args = parser.parse_args()
    out = csv.DictWriter(sys.stdout, FIELDS, lineterminator="\n")
    out.writeheader()
    for name in fnmatch.filter(Path(args.list).read_text().split(), args.only):
        p = Squares(name)
        for solver in args.solvers.split(","):
            sys.stdout.flush()
            row = isolated(partial(attempt, p, solver, args.bridge), args.seconds) or dict(solved=0, claimed=0)
            out.writerow(row | dict(problem=name, n=p.n, m=p.system.m, solver=solver))


if __name__ == "__main__":
    main()
