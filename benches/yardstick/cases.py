"""Check `trustopt solve` against small subproblems with exact answers.

    cases.py tests/data/subproblems.jsonl --program target/release/trustopt --solver auto

The value and the constraint are recomputed from the returned point in rational arithmetic.
Prints each case that fails, then the count; exits 1 if any failed.
"""

import argparse
import fnmatch
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

Json = dict[str, Any]

TOLERANCE = Fraction(1, 10**8)


def terms(matrix: Sequence[Sequence[float]], vector: Sequence[float], x: list[Fraction]) -> list[Fraction]:
    """The summands of x'Mx/2 + v'x."""
    quadratic = [Fraction(m) * u * v / 2 for row, u in zip(matrix, x, strict=True) for m, v in zip(row, x, strict=True)]
    return quadratic + [Fraction(v) * u for v, u in zip(vector, x, strict=True)]


def constraint(problem: Json, x: list[Fraction]) -> tuple[list[Fraction], Fraction | None, Fraction | None]:
    """The constraint's summands at x, and its lower and upper bound."""
    if "radius" not in problem:
        summands = terms(problem["constraint_hessian"], problem.get("constraint_gradient", [0] * len(x)), x)
        return summands, problem.get("lower"), problem.get("upper")
    identity = [[int(i == j) for j in range(len(x))] for i in range(len(x))]
    upper = Fraction(problem["radius"]) ** 2 / 2
    return terms(problem.get("metric", identity), [0] * len(x), x), upper if problem.get("sphere") else None, upper


def differs(value: float | Fraction, expected: float, tolerance: float | Fraction = TOLERANCE) -> bool:
    return abs(Fraction(value) - Fraction(expected)) > tolerance * (abs(Fraction(expected)) or Fraction(1, 10**4))


def fault(case: Json, report: Json) -> str | None:
    problem, expect = case["problem"], case["expect"]
    if report["status"] == "approximate" and expect.get("may_be_approximate"):
        return None
    if report["status"] != expect["status"]:
        return f"status {report['status']}, expected {expect['status']}"
    if expect["status"] != "optimal":
        return None
    x = [Fraction(v) for v in report["x"]]
    if len(x) != len(problem["gradient"]):
        return f"x has {len(x)} entries"
    summands, lower, upper = constraint(problem, x)
    level, slack = sum(summands), TOLERANCE * sum(abs(term) for term in summands) / 100
    slack = slack if any(problem.get(k) for k in ("radius", "lower", "upper")) else max(slack, Fraction(1, 10**20))
    if (upper is not None and level > Fraction(upper) + slack) or (
        lower is not None and level < Fraction(lower) - slack
    ):
        return f"infeasible point: the constraint's value is {float(level)!r}"
    value = sum(terms(problem["hessian"], problem["gradient"], x), Fraction())
    if differs(value, expect["value"], expect.get("tolerance", TOLERANCE)):
        return f"value {float(value)!r}, expected {expect['value']!r}"
    if "x" in expect and any(
        abs(u - v) > gap for u, v, gap in zip(report["x"], expect["x"], expect["x_tolerance"], strict=True)
    ):
        return f"x {report['x']}, expected {expect['x']}"
    if "local_value" in expect and "local_value" in report:
        found, wanted = report["local_value"], expect["local_value"]
        if (found is None) != (wanted is None) or (found is not None and differs(found, wanted)):
            return f"local minimum {found}, expected {wanted}"
    return None


def check(case: Json, args: argparse.Namespace) -> str | None:
    local = args.local and "local_value" in case["expect"]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "problem.json"
        path.write_text(json.dumps(case["problem"]))
        command = [args.program, "solve", path, "--solver", args.solver, "--json"] + ["--local"] * local
        try:
            report = json.loads(subprocess.run(command, capture_output=True, text=True, timeout=20).stdout)
            return "no local_value" if local and "local_value" not in report else fault(case, report)
        except (subprocess.TimeoutExpired, ValueError, KeyError, TypeError) as error:
            return f"no usable answer: {error!r}"[:120]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--program", required=True)
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--only", default="*")
    parser.add_argument("--local", action="store_true", help="also check local nonglobal minima")
    args = parser.parse_args()
    cases = [c for c in map(json.loads, args.file.read_text().splitlines()) if fnmatch.fnmatch(c["name"], args.only)]
    failures = [f"{case['name']}: {why}" for case in cases if (why := check(case, args))]
    print(*failures, f"{args.solver}: {len(cases) - len(failures)} of {len(cases)} right", sep="\n")
    sys.exit(bool(failures) or not cases)


if __name__ == "__main__":
    main()
