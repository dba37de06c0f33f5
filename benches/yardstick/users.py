"""Run trustopt with its default settings on problems as users bring them, and judge its verdicts.

    users.py tests/problems/*.py --bridge PROGRAM [--only PATTERN]

A file has CASES. Each has a name, x0, and f or residuals, which go in as a sum of squares; and perhaps grad, hess,
con (= 0), jac, ineq (<= 0), lower and upper. In `expect`:

    x with xtol, or x_any with x_atol and x_rtol    the point; with `unordered`, up to order and signs
    cost, ctol         the most the cost may be; the case's `true` cost, where its own is noisy
    verdicts           the right verdicts, or "any"; by default those that claim a minimizer
    honest             the start is poor: a miss is right too, if no minimizer is claimed
    max_calls          the most calls of the case's functions

A run is right, a miss, or false: it claims a minimizer, infeasibility or unboundedness that is not there, or calls a
function outside the bounds. Another local minimizer of a sum of squares is a miss.
"""

import argparse
import fnmatch
import runpy
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from shared import Array, Row

# isort: split
import numpy as np
from scipy import optimize

import bridge

CLAIMS = "converged", "precision limit"
Function = Callable[[Array], Any]


def load(paths: list[str], only: str) -> Iterator[Row]:
    np.seterr(all="ignore")
    warnings.simplefilter("ignore")
    for case in (case for path in paths for case in runpy.run_path(path)["CASES"]):
        if fnmatch.fnmatch(case["name"], only):
            yield case


def plain_cost(case: Row) -> Function:
    cost: Function = case.get("f") or (lambda x: np.sum(case["residuals"](x) ** 2))
    return cost


class Posed:
    """A case's functions, under the names that the bridge asks for. It counts their calls."""

    def __init__(self, case: Row) -> None:
        self.x0, self.n, self.calls, self.outside = case["x0"], len(case["x0"]), 0, False
        self.lower, self.upper = np.full(self.n, case.get("lower", -np.inf)), np.full(self.n, case.get("upper", np.inf))
        equal, unequal = (case.get(key, lambda _: np.zeros(0)) for key in ("con", "ineq"))
        counts = len(equal(self.x0)), len(unequal(self.x0))
        self.m = sum(counts)
        self.constraint_lower, self.constraint_upper = np.repeat([0, -np.inf], counts), np.zeros(self.m)
        keys = {"gradient": "grad", "hessian": "hess", "jacobian": "jac"}
        self.functions = {"cost": plain_cost(case)} | {kind: case[key] for kind, key in keys.items() if key in case}
        if self.m:
            self.functions["constraints"] = lambda x: np.r_[equal(x), unequal(x)]

    def __getattr__(self, kind: str) -> Function:
        if kind not in self.functions:
            raise AttributeError(kind)

        def counted(x: Array) -> object:
            self.calls += 1
            self.outside |= bool(np.any((x < self.lower) | (x > self.upper)))
            return self.functions[kind](x)

        return counted

    def solve(self, program: str) -> Row:
        return bridge.serve(program, self, "auto", None, None, None, given=list(self.functions))


def is_other_minimizer(case: Row, x: Array) -> bool:
    """Nothing within 1% is lower, and each parameter has an effect, as it has not on a plateau."""
    if "residuals" not in case or "lower" in case or not np.isfinite(cost := plain_cost(case)(x)) or not x.all():
        return False
    found = optimize.least_squares(
        lambda u: case["residuals"](x * (1 + u)), 0 * x, "3-point", (-0.01, 0.01), xtol=1e-12, ftol=1e-14, gtol=None
    )
    return bool(2 * found.cost >= cost * (1 - 1e-9) and np.linalg.norm(found.jac, axis=0).min() > 1e-7 * cost**0.5)


def distance(want: Row, x: Array) -> float:
    """From the nearest right point, in units of its tolerance."""

    def arrange(v: Array) -> Array:
        return np.sort(np.abs(v)) if want.get("unordered") else np.asarray(v)

    def gap(point: Array) -> Array:
        return arrange(want.get("xtol", want.get("x_atol", 0) + want.get("x_rtol", 0) * np.abs(point)))

    points = [arrange(v) for v in want.get("x_any", [want["x"]] if "x" in want else [])]
    return float(min((np.max(np.abs(arrange(x) - point) / gap(point)) for point in points), default=0))


def judge(case: Row, calls: int, answer: Row) -> str:
    want, x, verdict = case["expect"], np.array(answer["x"], float), answer["verdict"]
    off, verdicts = distance(want, x), want.get("verdicts", CLAIMS)
    low = "cost" not in want or case.get("true", plain_cost(case))(x) <= want["cost"] + want["ctol"]
    if verdict in ("unbounded", "infeasible") and verdict not in verdicts:
        return "false"
    if not (off <= 1 and low):
        if verdict not in CLAIMS:
            return "right" if want.get("honest") and verdict != "error" else "miss"
        return "miss" if (off <= 30 and low) or is_other_minimizer(case, x) else "false"
    if verdicts != "any" and verdict not in verdicts:
        return "false" if verdict in CLAIMS else "right" if want.get("honest") else "miss"
    return "right" if calls <= want.get("max_calls", np.inf) else "miss"


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--bridge", required=True, help="the program that runs trustopt")
    parser.add_argument("--only", default="*")
    return parser.parse_args()


def main() -> None:
    args, count = arguments(__doc__), Counter[str]()
    for case in load(args.files, args.only):
        posed = Posed(case)
        answer = posed.solve(args.bridge)
        outcome = "false" if posed.outside else judge(case, posed.calls, answer)
        count[outcome] += 1
        if outcome != "right":
            print(f"{outcome:6}{case['name']}: {answer['verdict']} after {posed.calls} calls, at {answer['x'][:4]}")
    print(f"{count['right']} of {count.total()} right, {count['miss']} missed, {count['false']} false")
    sys.exit(count["false"] > 0)


if __name__ == "__main__":
    main()
