"""Time optimizers on the large sparse problems of models.py, and judge the points they return.

    large.py --solvers trustopt,ipopt --bridge PROGRAM [--only PATTERN] [--size 1] > runs.csv

Every solver gets exact sparse derivatives. `own_seconds` leaves out the time inside the problem's functions.
"""

import argparse
import csv
import fnmatch
import sys
from collections.abc import Callable
from functools import partial

# It comes first, since it sets the number of threads.
from shared import Array, Matrix, Row, isolated  # isort: skip

import casadi as ca
import numpy as np
from scipy import sparse

import bridge
from models import MODELS, Model

TOLERANCE, MAX_ITERS = 1e-6, 1000
FIELDS = "problem,kind,n,m,solver,solved,claimed,iterations,own_seconds,megabytes,cost,stationarity,violation"


class Problem:
    """A model's functions. Matrices come as their values, in the CSR order of their patterns."""

    def __init__(self, model: Model) -> None:
        self.model, self.x0 = model, model.start
        x, c = model.x, ca.MX(0, 1) if model.constraints is None else model.constraints
        self.n, self.m = x.numel(), c.numel()
        self.lower, self.upper = (np.broadcast_to(v, self.n) for v in (model.lower, model.upper))
        limits = model.constraint_lower, model.constraint_upper
        self.constraint_lower, self.constraint_upper = (np.broadcast_to(v, self.m) for v in limits)
        y = ca.MX.sym("y", self.m)
        own, bent = (ca.hessian(f, x)[0] for f in (model.cost, ca.dot(y, c) if self.m else ca.MX(0)))
        both, transposed = own.sparsity() + bent.sparsity(), ca.jacobian(c, x).T

        def function(inputs: list[ca.MX], output: ca.MX) -> Callable[..., Array]:
            compiled = ca.Function("f", inputs, [output.nz[:]])
            return lambda *values: compiled(*values).full().ravel()

        def pattern(columns: ca.Sparsity) -> Matrix:
            return sparse.csr_matrix((np.ones(columns.nnz()), columns.row(), columns.colind()), columns.shape[::-1])

        self.hessian_pattern, self.jacobian_pattern = pattern(both), pattern(transposed.sparsity())
        self.cost, self.gradient = function([x], model.cost), function([x], ca.densify(ca.gradient(model.cost, x)))
        self.constraints, self.jacobian = function([x], ca.densify(c)), function([x], transposed)
        self.hessian = function([x], ca.project(own, both))
        self.constraint_hessian = function([x, y], ca.project(bent, both))

    def residuals(self, x: Array, y: Array) -> tuple[float, float]:
        """Stationarity with complementarity, for the Lagrangian f + y'c, and the violation."""

        def unmet(push: Array, at: Array, lower: Array, upper: Array) -> float:
            room = np.where(lower == upper, 0, np.where(push > 0, upper - at, at - lower))
            return float(np.max(np.abs(push) * np.clip(room, 0, 1), initial=0))

        jacobian, c = self.jacobian_pattern.copy(), self.constraints(x)
        jacobian.data = self.jacobian(x)
        limits = self.constraint_lower, self.constraint_upper
        slope = self.gradient(x) + jacobian.T @ y
        outside = np.r_[self.lower - x, x - self.upper, limits[0] - c, c - limits[1], 0]
        return max(unmet(-slope, x, self.lower, self.upper), unmet(y, c, *limits)), float(outside.max())


def run_ipopt(p: Problem, _variant: str, _program: str) -> Row:
    posed = {"x": p.model.x, "f": p.model.cost} | ({"g": p.model.constraints} if p.m else {})
    limits = dict.fromkeys(["tol", "dual_inf_tol", "constr_viol_tol", "compl_inf_tol"], TOLERANCE)
    options = limits | {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERS, "acceptable_iter": 0}
    solver = ca.nlpsol("ipopt", "ipopt", posed, {"ipopt": options | {"bound_relax_factor": 0}, "record_time": True})
    found = solver(x0=p.x0, lbx=p.lower, ubx=p.upper, lbg=p.constraint_lower, ubg=p.constraint_upper)
    stats = solver.stats()
    inside = sum(seconds for key, seconds in stats.items() if key.startswith("t_wall_nlp"))
    x, y = (found[key].full().ravel() for key in ("x", "lam_g"))
    return {
        "x": x,
        "multipliers": y,
        "converged": stats["success"],
        "iterations": stats["iter_count"],
        "seconds": stats["t_wall_total"] - inside,
    }


def run_bridge(p: Problem, subproblem: str, program: str) -> Row:
    return bridge.serve(program, p, subproblem or "auto", TOLERANCE, TOLERANCE, MAX_ITERS)


RUNNERS = {"ipopt": run_ipopt, "trustopt": run_bridge}


def attempt(p: Problem, solver: str, program: str) -> Row:
    family, _, variant = solver.partition(":")
    answer = RUNNERS[family](p, variant, program)
    x = np.array(answer["x"], float)
    stationarity, violation = p.residuals(x, np.array(answer["multipliers"], float))
    return {
        "solved": int(stationarity <= 10 * TOLERANCE and violation <= 10 * TOLERANCE),
        "claimed": int(answer["converged"]),
        "iterations": answer["iterations"],
        "own_seconds": f"{answer['seconds']:.4f}",
        "megabytes": answer.get("megabytes"),
        "cost": f"{p.cost(x)[0]:.10g}",
        "stationarity": f"{stationarity:.1e}",
        "violation": f"{violation:.1e}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solvers", required=True)
    parser.add_argument("--bridge", help="the program that runs trustopt")
    parser.add_argument("--only", default="*", help="patterns for the problem's name or kind, separated by commas")
    parser.add_argument("--size", type=float, default=1, help="a factor on the number of variables")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=120, help="time limit for one run")
    args = parser.parse_args()
    out = csv.DictWriter(sys.stdout, FIELDS.split(","), lineterminator="\n")
    out.writeheader()
    for name, (kind, make) in MODELS.items():
        if not any(fnmatch.filter([name, kind], pattern) for pattern in args.only.split(",")):
            continue
        p = Problem(make(args.size, np.random.default_rng(args.seed)))
        for solver in args.solvers.split(","):
            sys.stdout.flush()
            row = isolated(partial(attempt, p, solver, args.bridge), args.seconds) or {"solved": 0, "claimed": 0}
            out.writerow(row | {"problem": name, "kind": kind, "n": p.n, "m": p.m, "solver": solver})


if __name__ == "__main__":
    main()
