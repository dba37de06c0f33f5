"""Time subproblem solvers side by side on the folders that instances.py writes.

    subproblems.py FOLDER --solvers trustopt:auto,galahad:gltr,limit --program target/release/trustopt

Times exclude reading files and are the best of `--repeats`. `error` is the larger of the
relative excess over the known optimal value and the relative constraint violation, both
recomputed from the returned point. A solver that does not fit an instance is left out.

`limit` is no solver: it is told the optimal multiplier, and does only what is then left, one
factorization (dense or stiff) or one run of conjugate gradients (sparse).
`trustopt:auto@2` runs on two threads; all else runs on one. `digest` tells whether two points are the same.
"""

import argparse
import csv
import ctypes
import json
import os
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from shared import Array, Row, isolated, matches

# isort: split
# `shared` limits the threads, which must happen before NumPy loads.
import numpy as np
from scipy import io, linalg, sparse
from scipy.sparse.linalg import cg, splu

FIELDS = ["instance", "solver", "seconds", "products", "factorizations", "error", "status", "digest"]
Outcome = tuple[Array | None, Row]


def load(folder: Path) -> SimpleNamespace:
    problem = json.loads((folder / "problem.json").read_text())
    p = SimpleNamespace(
        **json.loads((folder / "expected.json").read_text()),
        folder=folder,
        radius=problem.get("radius"),
        upper=problem.get("upper"),
    )
    for symbol, key in (("A", "hessian"), ("a", "gradient"), ("B", "constraint_hessian")):
        if key in problem:
            value = io.mmread(folder / problem[key])
            setattr(p, symbol, value.tocsr() if sparse.issparse(value) else value)
    p.a, p.dense = p.a.ravel(), not sparse.issparse(p.A)
    if p.radius:
        p.B, p.upper = sparse.eye_array(len(p.a)).tocsr(), p.radius**2 / 2
    return p


def error(p: SimpleNamespace, x: Array) -> float:
    excess = (x @ (p.A @ x) / 2 + p.a @ x - p.value) / abs(p.value)
    # The terms of a bound on second differences are 1e11 times their sum and more, which needs the longer numbers.
    violation = (x @ (p.B @ x.astype(np.longdouble)) / 2 - p.upper) / abs(p.upper)
    return float(np.max([excess, violation, 0.0]))


def timed(solve: Callable[[], Array]) -> tuple[Array, float]:
    start = time.perf_counter()
    x = solve()
    return x, time.perf_counter() - start


def run_limit(p: SimpleNamespace, _variant: str, _program: str) -> Outcome:
    if p.dense:
        shifted = p.A + (p.multiplier + 1e-9) * np.eye(len(p.a))
        _, seconds = timed(lambda: linalg.cho_solve(linalg.cho_factor(shifted, check_finite=False), -p.a))
        return None, dict(seconds=seconds, factorizations=1)
    shifted = (p.A + p.multiplier * p.B).tocsr()
    if p.folder.name.startswith("stiff"):
        _, seconds = timed(lambda: splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(-p.a))
        return None, dict(seconds=seconds, factorizations=1)
    steps: list[int] = []
    _, seconds = timed(lambda: cg(shifted, -p.a, rtol=1e-8, callback=lambda _: steps.append(1)))
    return None, dict(seconds=seconds, products=len(steps))


def run_scipy(p: SimpleNamespace, variant: str, _program: str) -> Outcome | None:
    from scipy.optimize._trlib import get_trlib_quadratic_subproblem
    from scipy.optimize._trustregion_exact import IterativeSubproblem

    if not p.radius or (variant == "exact") != p.dense:
        return None
    model = (np.zeros(len(p.a)), lambda _: 0.0, lambda _: p.a)
    products: list[int] = []

    def product(_: Array, v: Array) -> Array:
        products.append(1)
        return np.asarray(p.A @ v)

    def solve() -> Array:
        if variant == "exact":
            solver = IterativeSubproblem(*model, lambda _: p.A, k_easy=1e-10, k_hard=1e-10, maxiter=200)
        else:
            solver = get_trlib_quadratic_subproblem(tol_rel_i=1e-8, tol_rel_b=1e-8)(*model, None, product)
        return np.asarray(solver.solve(p.radius)[0])

    x, seconds = timed(solve)
    return x, dict(seconds=seconds, products=len(products))


def run_gltr(p: SimpleNamespace) -> Outcome:
    """Through the C interface, with its defaults: the Python wrapper discards x between calls."""
    from galahad import gltr

    library, data, status = ctypes.CDLL(gltr.__file__), ctypes.c_void_p(), ctypes.c_int()
    control = ctypes.create_string_buffer(4096)
    library.gltr_initialize(ctypes.byref(data), control, ctypes.byref(status))
    library.gltr_import_control(control, ctypes.byref(data), ctypes.byref(status))
    n, products, start = len(p.a), 0, time.perf_counter()
    x, r, v, status.value = np.zeros(n), p.a.copy(), np.zeros(n), 1
    vectors = [u.ctypes.data_as(ctypes.c_void_p) for u in (x, r, v)]
    while status.value > 0:
        library.gltr_solve_problem(ctypes.byref(data), ctypes.byref(status), n, ctypes.c_double(p.radius), *vectors)
        if status.value == 3:
            v[:], products = p.A @ v, products + 1
        elif status.value == 5:
            r[:] = p.a
    return x, dict(seconds=time.perf_counter() - start, products=products)


def run_galahad(p: SimpleNamespace, variant: str, _program: str) -> Outcome | None:
    from galahad import trek, trs

    # Random sparse patterns fill in completely, so only dense and grid instances are factorized.
    if not p.radius or not (variant == "gltr" or p.dense or "grid" in p.folder.name):
        return None
    if variant == "gltr":
        return run_gltr(p)
    package, n, lower = {"trs": trs, "trek": trek}[variant], len(p.a), sparse.tril(p.A).tocoo()
    options = package.initialize()
    if p.dense:  # LAPACK; the trailing blank is required
        options.update(
            dict(definite_linear_solver="potr ", symmetric_linear_solver="sytr ")
            if variant == "trs"
            else dict(linear_solver="potr ")
        )
    package.load(n, "coordinate", lower.nnz, lower.row.astype(int), lower.col.astype(int), None, options)
    arguments = (
        (p.radius, 0.0, p.a, lower.nnz, lower.data) if variant == "trs" else (lower.nnz, lower.data, p.a, p.radius)
    )
    x, seconds = timed(lambda: package.solve_problem(n, *arguments))
    factorizations = package.information().get("factorizations", "")
    package.terminate()
    return x, dict(seconds=seconds, factorizations=factorizations)


def run_trustopt(p: SimpleNamespace, variant: str, program: str) -> Outcome:
    solver, _, threads = variant.partition("@")
    with tempfile.TemporaryDirectory() as scratch:
        point = Path(scratch) / "x.mtx"
        command = [program, "solve", p.folder / "problem.json", "--solver", solver, "--json", "--output", point]
        environment = os.environ | dict(RAYON_NUM_THREADS=threads or "1")
        report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, env=environment, check=True).stdout)
        row = {key: report[key] for key in ("seconds", "products", "factorizations", "status")}
        return io.mmread(point).ravel(), row | dict(digest=f"{zlib.crc32(point.read_bytes()):08x}")


RUNNERS: dict[str, Callable[[SimpleNamespace, str, str], Outcome | None]] = {
    "limit": run_limit,
    "scipy": run_scipy,
    "galahad": run_galahad,
    "trustopt": run_trustopt,
}


def attempt(p: SimpleNamespace, solver: str, program: str) -> Row:
    """An empty row where the solver does not fit."""
    family, _, variant = solver.partition(":")
    outcome = RUNNERS[family](p, variant, program)
    if outcome is not None and outcome[1]["seconds"] < 0.5:  # a short first run is mostly warm-up
        outcome = RUNNERS[family](p, variant, program)
    if outcome is None:
        return {}
    x, row = outcome
    return row | ({} if x is None else dict(error=f"{error(p, x):.1e}"))


def measure(p: SimpleNamespace, solver: str, program: str, repeats: int, seconds: float) -> Row:
    """The fastest of several runs, each in its own process."""
    rows = []
    for _ in range(repeats):
        row = isolated(partial(attempt, p, solver, program), seconds)
        if row is None:
            return dict(seconds=float("inf"), error="inf")
        if not row:
            return row
        rows.append(row)
    return min(rows, key=lambda row: row["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solvers", required=True)
    parser.add_argument("--program", help="the trustopt command")
    parser.add_argument("--only", action="append", default=[], help="a pattern that names must match; may be repeated")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=60, help="time limit for one run")
    args = parser.parse_args()
    out = csv.DictWriter(sys.stdout, FIELDS, lineterminator="\n")
    out.writeheader()
    for folder in sorted(f for f in args.folder.iterdir() if matches(f.name, args.only)):
        p = load(folder)
        for solver in args.solvers.split(","):
            sys.stdout.flush()
            if row := measure(p, solver, args.program, args.repeats, args.seconds):
                out.writerow(row | dict(instance=folder.name, solver=solver, seconds=f"{row['seconds']:.4g}"))


if __name__ == "__main__":
    main()
