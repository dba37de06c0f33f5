"""Run optimizers on CUTEst problems (the S2MPJ translation) and judge the points they return.

    cutest.py run LIST --solvers trustopt:auto,ipopt --bridge PROGRAM > runs.csv
    cutest.py summary runs.csv peers.csv

Every solver gets the same callbacks, start point and iteration limit. Its own verdict is
recorded but not trusted: `solved` is recomputed from the returned point.
"""

import argparse
import csv
import fnmatch
import importlib
import importlib.util
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from shared import Array, Matrix, Row, isolated, read_rows

# isort: split
# `shared` limits the threads, which must happen before NumPy loads.
import numpy as np
from scipy import optimize, sparse

from bridge import serve

STATIONARITY, FEASIBILITY, MAX_ITERS = 1e-5, 1e-6, 1000
FIELDS = [
    "problem",
    "n",
    "m",
    "solver",
    "solved",
    "claimed",
    "costs",
    "constraints",
    "gradients",
    "hessians",
    "outside",
    "own_seconds",
    "cost",
    "stationarity",
    "violation",
]


def limits(values: Array) -> Array:
    """CUTEst writes infinity as 1e20."""
    flat = np.asarray(values, float).ravel()
    return np.where(np.abs(flat) < 1e20, flat, np.copysign(np.inf, flat))


class Problem:
    """One CUTEst problem. Counts evaluations; asking again at the same point is free."""

    def __init__(self, name: str) -> None:
        package = importlib.util.find_spec("optiprofiler")
        if package is None or package.origin is None:
            sys.exit("optiprofiler is missing: install requirements.txt")
        source = Path(package.origin).parent / "problem_libs/s2mpj/src"
        sys.path[:0] = [str(source), str(source / "python_problems")]
        self.raw = getattr(importlib.import_module(name), name)()
        self.x0 = np.asarray(self.raw.x0, float).ravel()
        self.n, self.m = len(self.x0), int(getattr(self.raw, "m", 0))
        self.lower, self.upper = limits(self.raw.xlower), limits(self.raw.xupper)
        low, high = (limits(self.raw.clower), limits(self.raw.cupper)) if self.m else (np.zeros(0), np.zeros(0))
        self._levels = np.where(low == high, high, 0)
        self.constraint_lower, self.constraint_upper = low - self._levels, high - self._levels
        self.is_bounded = bool(np.isfinite(np.r_[self.lower, self.upper]).any())
        self.counts: dict[str, int] = defaultdict(int)
        self.seconds = 0.0
        self._last: dict[str, tuple[bytes, Array]] = {}

    def _evaluate(self, kind: str, point: Array, shape: tuple[int, ...], compute: Callable[[], Any]) -> Array:
        key = np.asarray(point, float).tobytes()
        if self._last.get(kind, (None,))[0] != key:
            start = time.perf_counter()
            try:
                value = compute()
                value = value.toarray() if sparse.issparse(value) else value
                value = np.asarray(value, float).reshape(shape)
            except (ArithmeticError, ValueError):
                value = np.full(shape, np.nan)
            self.seconds += time.perf_counter() - start
            self.counts[kind] += 1
            outside = np.any((point[: self.n] < self.lower) | (point[: self.n] > self.upper))
            self.counts["outside"] += int(outside and key != self.x0.tobytes())
            self._last[kind] = key, value
        return self._last[kind][1].copy()

    def cost(self, x: Array) -> float:
        return float(self._evaluate("cost", x, (), lambda: self.raw.fx(np.array(x))))

    def gradient(self, x: Array) -> Array:
        return self._evaluate("gradient", x, (self.n,), lambda: self.raw.fgx(np.array(x))[1])

    def constraints(self, x: Array) -> Array:
        return self._evaluate("constraints", x, (self.m,), lambda: np.ravel(self.raw.cx(np.array(x))) - self._levels)

    def jacobian(self, x: Array) -> Array:
        return self._evaluate("jacobian", x, (self.m, self.n), lambda: self.raw.cJx(np.array(x))[1])

    def hessian(self, x: Array) -> Array:
        return self._evaluate("hessian", x, (self.n, self.n), lambda: self.raw.fgHx(np.array(x))[2])

    def constraint_hessian(self, x: Array, y: Array) -> Array:
        """The sum of y[i] times the Hessian of constraint i."""

        def weighted() -> Matrix:
            return sum(w * h for w, h in zip(y, self.raw.cJHx(np.array(x))[2], strict=True))

        return self._evaluate("constraint_hessian", np.r_[x, y], (self.n, self.n), weighted)

    def residuals(self, x: Array) -> tuple[float, float]:
        """Stationarity with complementarity, under the best multipliers, and the largest violation."""
        g = self.gradient(x)
        values = np.r_[x, self.constraints(x) if self.m else []]
        normals = np.r_[np.eye(self.n), self.jacobian(x) if self.m else np.zeros((0, self.n))]
        if not all(np.isfinite(part).all() for part in (g, values, normals)):
            return np.inf, np.inf
        low, high = np.r_[self.lower, self.constraint_lower], np.r_[self.upper, self.constraint_upper]
        violation, equal = np.max(np.r_[low - values, values - high, 0]), low == high
        # An inequality pushes one way only, and its multiplier is charged by the room that is left.
        room = np.r_[high - values, values - low]
        near = np.tile(~equal, 2) & (room < 1)
        pushes, room = np.r_[normals, -normals][near].T, np.maximum(room[near], 0)
        both = np.c_[g, pushes]
        both -= normals[equal].T @ np.linalg.lstsq(normals[equal].T, both, rcond=None)[0]
        system, target = np.r_[both[:, 1:], np.diag(room)], np.r_[-both[:, 0], 0 * room]
        weights = optimize.nnls(system, target, maxiter=100 * len(room))[0] if len(room) else room
        return np.abs(system @ weights - target).max(), violation


def run_scipy(p: Problem, method: str, _bridge: str) -> tuple[Array, bool]:
    options = {"gtol": STATIONARITY, "maxiter": MAX_ITERS}
    extra = {"bounds": optimize.Bounds(p.lower, p.upper)} if p.is_bounded else {}
    if method == "trust-constr":
        interior = p.is_bounded or p.constraint_lower.any() or p.constraint_upper.any()
        options.update(gtol=FEASIBILITY / 100 if interior else FEASIBILITY if p.m else STATIONARITY, xtol=1e-16)
    elif method == "L-BFGS-B":
        options.update(ftol=0)
    else:
        options.update(max_trust_radius=1e20)
    if p.m:
        sides = p.constraint_lower, p.constraint_upper
        extra["constraints"] = optimize.NonlinearConstraint(p.constraints, *sides, p.jacobian, p.constraint_hessian)
    r = optimize.minimize(p.cost, p.x0, method=method, jac=p.gradient, hess=p.hessian, options=options, **extra)
    return r.x, r.success


def run_galahad(p: Problem, variant: str, _bridge: str) -> tuple[Array, bool]:
    from galahad import trb, tru

    package, stop, box = (trb, "stop_pg", (p.lower, p.upper)) if p.is_bounded else (tru, "stop_g", ())
    options = package.initialize()
    options.update({f"{stop}_absolute": STATIONARITY, f"{stop}_relative": 0.0}, maxit=MAX_ITERS, alive_unit=0)
    if variant == "direct":
        options.update(subproblem_direct=True, norm=-1)
    rows, cols = np.tril_indices(p.n)
    package.load(p.n, "coordinate", len(rows), rows, cols, None, options=options)
    x, _ = package.solve(p.n, len(rows), *box, p.x0.copy(), p.cost, p.gradient, lambda x: p.hessian(x)[rows, cols])
    return x, package.information()["status"] == 0


def run_uno(p: Problem, preset: str, _bridge: str) -> tuple[Array, bool]:
    import unopy

    def filling(function: Callable[..., Array]) -> Callable[..., None]:
        return lambda *args: np.copyto(args[-1], np.ravel(function(*args[:-1])))

    def hessian(x: Array, weight: float, y: Array) -> Array:
        return (weight * p.hessian(x) + (p.constraint_hessian(x, y) if p.m else 0))[lower]

    lower = np.tril_indices(p.n)
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, p.n, p.lower, p.upper, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, p.cost, filling(p.gradient))
    if p.m:
        sides, places = (p.constraint_lower, p.constraint_upper), np.indices((p.m, p.n)).reshape(2, -1)
        model.set_constraints(p.m, filling(p.constraints), *sides, p.m * p.n, *places, filling(p.jacobian))
    model.set_lagrangian_hessian(len(lower[0]), unopy.LOWER_TRIANGLE, *lower, filling(hessian))
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(p.x0)
    solver = unopy.UnoSolver()
    solver.set_preset(preset)
    options = dict(logger="SILENT", max_iterations=MAX_ITERS, primal_tolerance=FEASIBILITY, dual_tolerance=FEASIBILITY)
    for key, value in options.items():
        solver.set_option(key, value)
    result = solver.optimize(model)
    return np.array(result.primal_solution)[: p.n], int(result.solution_status) == int(unopy.FEASIBLE_KKT_POINT)


def run_ipopt(p: Problem, _variant: str, _bridge: str) -> tuple[Array, bool]:
    import cyipopt

    lower = np.tril_indices(p.n)

    class Callbacks:
        objective, gradient = staticmethod(p.cost), staticmethod(p.gradient)

        def constraints(self, x: Array) -> Array:
            return p.constraints(x) if p.m else np.zeros(0)

        def jacobian(self, x: Array) -> Array:
            return p.jacobian(x).ravel() if p.m else np.zeros(0)

        def hessianstructure(self) -> tuple[Array, Array]:
            return lower

        def hessian(self, x: Array, y: Array, weight: float) -> Array:
            return (weight * p.hessian(x) + (p.constraint_hessian(x, y) if p.m else 0))[lower]

    solver = cyipopt.Problem(p.n, p.m, Callbacks(), p.lower, p.upper, p.constraint_lower, p.constraint_upper)
    options = dict(
        print_level=0,
        sb="yes",
        max_iter=MAX_ITERS,
        acceptable_iter=0,
        tol=STATIONARITY,
        dual_inf_tol=STATIONARITY,
        constr_viol_tol=FEASIBILITY,
        compl_inf_tol=STATIONARITY / 2,
        bound_relax_factor=0.0,
    )
    for key, value in options.items():
        solver.add_option(key, value)
    x, info = solver.solve(p.x0)
    return x, info["status"] == 0


def run_bridge(p: Problem, subproblem: str, bridge: str) -> tuple[Array, bool]:
    answer = serve(bridge, p, subproblem, STATIONARITY, FEASIBILITY, MAX_ITERS)
    return np.array(answer["x"], float), answer["converged"]


RUNNERS: dict[str, Callable[[Problem, str, str], tuple[Array, bool]]] = {
    "scipy": run_scipy,
    "galahad": run_galahad,
    "ipopt": run_ipopt,
    "uno": run_uno,
    "trustopt": run_bridge,
}


def attempt(p: Problem, solver: str, bridge: str) -> Row:
    warnings.simplefilter("ignore")
    family, _, variant = solver.partition(":")
    start = time.perf_counter()
    try:
        x, claimed = RUNNERS[family](p, variant, bridge)
    except Exception as error:
        print(f"{p.raw.name} {solver}: {error!r}"[:200], file=sys.stderr)
        return {}
    row = dict(
        claimed=int(claimed),
        costs=p.counts["cost"],
        constraints=p.counts["constraints"],
        gradients=p.counts["gradient"],
        hessians=p.counts["hessian"],
        outside=p.counts["outside"],
        own_seconds=f"{time.perf_counter() - start - p.seconds:.4f}",
    )
    stationarity, violation = p.residuals(x)
    return row | dict(
        solved=int(stationarity <= STATIONARITY and violation <= FEASIBILITY),
        cost=f"{p.cost(x):.12g}",
        stationarity=f"{stationarity:.2e}",
        violation=f"{violation:.2e}",
    )


def run(args: argparse.Namespace) -> None:
    out = csv.DictWriter(sys.stdout, FIELDS, lineterminator="\n")
    out.writeheader()
    sys.stdout.flush()
    for name in fnmatch.filter(Path(args.list).read_text().split(), args.only):
        p = Problem(name)
        for solver in args.solvers.split(","):
            row = isolated(partial(attempt, p, solver, args.bridge), args.seconds) or dict(solved=0, claimed=0)
            out.writerow(row | dict(problem=name, n=p.n, m=p.m, solver=solver))
            sys.stdout.flush()


def summarize(rows: Iterable[Row]) -> dict[str, dict[str, float]]:
    """Per solver: problems solved, false claims of success, and mean evaluations.

    Evaluations are of the cost or of the constraints, whichever are more. The mean is geometric, over all problems; a
    failure counts as twice the iteration limit.
    """
    runs = defaultdict(list)
    for row in rows:
        runs[row["solver"]].append(row)

    def far_off(r: Row) -> bool:
        return not (float(r["stationarity"]) <= 10 * STATIONARITY and float(r["violation"]) <= 10 * FEASIBILITY)

    def mean(rows: list[Row], *columns: str) -> float:
        counts = [max(1, *(int(r.get(c) or 0) for c in columns)) if r["solved"] == "1" else 2 * MAX_ITERS for r in rows]
        return float(np.exp(np.mean(np.log(counts))))

    return {
        solver: dict(
            problems=len(rows),
            solved=sum(r["solved"] == "1" for r in rows),
            false_claims=sum(r["claimed"] == "1" and far_off(r) for r in rows),
            costs=mean(rows, "costs", "constraints"),
            hessians=mean(rows, "hessians"),
        )
        for solver, rows in runs.items()
    }


def print_summary(rows: Iterable[Row]) -> None:
    print(f"{'solver':24}{'solved':>10}{'false claims':>14}{'costs':>8}{'hessians':>10}")
    for solver, s in summarize(rows).items():
        solved = f"{s['solved']}/{s['problems']}"
        print(f"{solver:24}{solved:>10}{s['false_claims']:>14}{s['costs']:>8.1f}{s['hessians']:>10.1f}")


def summary(args: argparse.Namespace) -> None:
    print_summary(row for path in args.files for row in read_rows(Path(path)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    runner = commands.add_parser("run")
    runner.add_argument("list", help="a file of problem names")
    runner.add_argument("--solvers", required=True)
    runner.add_argument("--bridge", help="the program that runs trustopt")
    runner.add_argument("--only", default="*")
    runner.add_argument("--seconds", type=float, default=120, help="time limit for one run")
    runner.set_defaults(action=run)
    reporter = commands.add_parser("summary")
    reporter.add_argument("files", nargs="+")
    reporter.set_defaults(action=summary)
    args = parser.parse_args()
    args.action(args)


if __name__ == "__main__":
    main()
