"""Run the cases of `users.py` that have residuals as least squares, and judge their standard errors too.

    fits.py tests/problems/*.py --bridge PROGRAM [--only PATTERN]

A case may also have residual_jacobian, and in `expect` standard_errors, which must agree to four digits. Where both it
and SciPy's `least_squares`, at its tightest tolerances, are right from the residuals alone, their calls are compared.
"""

import fnmatch
import runpy
import sys
import warnings
from collections import Counter
from statistics import geometric_mean

from shared import Array, Row

# isort: split
import numpy as np
from scipy import optimize

import bridge
from users import arguments, judge


class Fit:
    """A case's residuals and their Jacobian, under the names that the bridge asks for. It counts their calls."""

    def __init__(self, case: Row) -> None:
        self.case, self.x0, self.n, self.m = case, case["x0"], len(case["x0"]), 0
        self.lower = np.array(case.get("lower", np.full(self.n, -np.inf)))
        self.upper = np.array(case.get("upper", np.full(self.n, np.inf)))
        self.constraint_lower = self.constraint_upper = np.zeros(0)
        self.calls, self.outside = 0, False

    def call(self, kind: str, x: Array) -> Array:
        self.calls += 1
        self.outside |= bool(np.any((x < self.lower) | (x > self.upper)))
        return np.asarray(self.case[kind](x))

    def residuals(self, x: Array) -> Array:
        return self.call("residuals", x)

    def residual_jacobian(self, x: Array) -> Array:
        return self.call("residual_jacobian", x)

    def solve(self, program: str) -> Row:
        more = {
            "given": [kind for kind in ("residuals", "residual_jacobian") if kind in self.case],
            "residuals": len(self.case["residuals"](self.x0)),
            "lower": bridge.plain(self.lower),
            "upper": bridge.plain(self.upper),
        }
        return bridge.serve(program, self, "auto", None, None, None, **more)


def outcome(fit: Fit, answer: Row) -> str:
    found, want = "false" if fit.outside else judge(fit.case, fit.calls, answer), fit.case["expect"]
    if found != "right" or "standard_errors" not in want:
        return found
    errors = [np.array(v, float) for v in (answer["standard_errors"], want["standard_errors"])]
    ours, exact = map(np.sort, errors) if want.get("unordered") else errors
    return "right" if np.allclose(ours, exact, 1e-4, 0) else "miss"


def scipy_calls(case: Row) -> int | None:
    """If it ends at the right point."""
    fit = Fit(case)
    found = optimize.least_squares(fit.residuals, fit.x0, "2-point", (fit.lower, fit.upper), "trf", *[1e-15] * 3)
    return fit.calls if judge(case, 0, {"x": found.x, "verdict": "converged"}) == "right" else None


def main() -> None:
    args, count, ratios = arguments(__doc__), Counter[str](), []
    np.seterr(all="ignore")
    warnings.simplefilter("ignore")
    for case in (case for path in args.files for case in runpy.run_path(path)["CASES"]):
        if "residuals" not in case or {"con", "ineq"} & set(case) or not fnmatch.fnmatch(case["name"], args.only):
            continue
        fit = Fit(case)
        answer = fit.solve(args.bridge)
        found = outcome(fit, answer)
        count[found] += 1
        if found != "right":
            print(f"{found:6}{case['name']}: {answer['verdict']} after {fit.calls} calls, at {answer['x'][:4]}")
        elif "residual_jacobian" not in case and (calls := scipy_calls(case)):
            ratios.append(fit.calls / calls)
    print(f"{count['right']} of {count.total()} right, {count['miss']} missed, {count['false']} false")
    if ratios:
        print(f"calls over SciPy's, geometric mean of {len(ratios)}: {geometric_mean(ratios):.2f}")
    sys.exit(count["false"] > 0)


if __name__ == "__main__":
    main()
