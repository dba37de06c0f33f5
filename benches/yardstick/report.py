"""Measure trustopt beside its peers, and print each figure against its target. `run` calls this."""

import argparse
import math
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from cutest import print_summary, summarize
from shared import Row, read_rows

HERE = Path(__file__).resolve().parent
OURS = "trustopt:auto"
BALL_PEERS = ["galahad:gltr", "galahad:trs", "galahad:trek", "scipy:exact", "scipy:krylov"]
PEER_ERROR = 1e-8
LARGE_SECONDS = 300
RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "at least": float.__ge__,
    "at most": float.__le__,
    "below": float.__lt__,
}


def judge(figure: str, value: float, relation: str, target: float) -> None:
    met = RELATIONS[relation](float(value), float(target))
    print(f"{'met   ' if met else 'MISSED'} {figure}: {value:.4g} (target: {relation} {target:.4g})")


def script(name: str, *arguments: object) -> list[str]:
    return [sys.executable, str(HERE / name), *map(str, arguments)]


def collect(args: argparse.Namespace, name: str, command: list[str]) -> list[Row]:
    """Runs a script that prints CSV, and keeps what it printed."""
    path = args.results / f"{name}.csv"
    with path.open("w") as file:
        subprocess.run(command, stdout=file, check=True)
    rows = read_rows(path)
    if not rows:
        print(f"nothing in this part matches {args.only}")
    return rows


def cases(args: argparse.Namespace) -> None:
    for name in ("subproblems", "units"):
        file = HERE.parents[1] / f"tests/data/{name}.jsonl"
        for solver in ("auto", "spectral"):
            options = ["--program", args.program, "--solver", solver, "--local"]
            subprocess.run(script("cases.py", file, *options), check=False)


def users(args: argparse.Namespace) -> None:
    folder, options = HERE.parents[1] / "tests/problems", ["--bridge", args.bridge, "--only", args.only]
    written = [folder / "scientific.py", folder / "reported.py"]
    for command in ["users.py", *written], ["users.py", folder / "generated.py"], ["minuit.py", *written]:
        subprocess.run(script(str(command[0]), *command[1:], *options), check=False)


def subproblems(args: argparse.Namespace, name: str, pattern: str, solvers: list[str]) -> dict[str, dict[str, Row]]:
    """The rows of each instance, by solver. `--only` narrows the part's own pattern."""
    selection = ["--only", pattern, "--only", args.only]
    subprocess.run(script("instances.py", args.instances, *selection), check=True)
    options = ["--solvers", ",".join(solvers), "--program", args.program, "--repeats", args.repeats]
    instances: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in collect(args, name, script("subproblems.py", args.instances, *selection, *options)):
        numbers = {key: float(row[key] or "nan") for key in ("seconds", "products", "error")}
        instances[row["instance"]][row["solver"]] = row | numbers
    return instances


def judge_accuracy(instances: dict[str, dict[str, Row]]) -> None:
    ours = [rows[OURS] for rows in instances.values()]
    right = sum(row["status"] == "optimal" and row["error"] <= 1e-10 for row in ours)
    judge("instances with status optimal and error at most 1e-10", right, "at least", len(ours))


def ball(args: argparse.Namespace) -> None:
    # The pattern matches every name but gtrs* and stiff*.
    instances = subproblems(args, "ball", "?[!t]*", [OURS, "limit", *BALL_PEERS])
    print(f"{'instance':22}{'seconds':>10}{'error':>9}{'/ limit':>9}  {'fastest right peer':20}{'peer / ours':>11}")
    speedups = []
    for name, rows in instances.items():
        ours = rows[OURS]
        line = (
            f"{name:22}{ours['seconds']:>10.5f}{ours['error']:>9.0e}{ours['seconds'] / rows['limit']['seconds']:>9.2f}"
        )
        right = [rows[peer] for peer in BALL_PEERS if peer in rows and rows[peer]["error"] <= PEER_ERROR]
        if right:
            peer = min(right, key=lambda row: row["seconds"])
            speedups.append(peer["seconds"] / ours["seconds"])
            print(f"{line}  {peer['solver']:20}{speedups[-1]:>11.2f}")
        else:
            print(f"{line}  none")
    if instances:
        judge_accuracy(instances)
    if speedups:
        judge("speed over the fastest right peer, geometric mean", mean(speedups), "at least", 2)
        judge("time over that peer's, worst", 1 / min(speedups) if min(speedups) else math.inf, "at most", 1.25)


def gtrs(args: argparse.Namespace) -> None:
    instances = subproblems(args, "gtrs", "gtrs*", [OURS, "limit", "trustopt:cgb"])
    print(f"{'instance':28}{'seconds':>9}{'error':>9}{'products / limit':>18}{'time / limit':>14}{'cgb / ours':>12}")
    products, times, speedups = [], [], []
    for name, rows in instances.items():
        ours, limit, cgb = rows[OURS], rows["limit"], rows["trustopt:cgb"]
        products.append(ours["products"] / limit["products"] if ours["status"] else math.inf)
        times.append(ours["seconds"] / limit["seconds"])
        if cgb["error"] <= PEER_ERROR:
            speedups.append(cgb["seconds"] / ours["seconds"])
        over_cgb = f"{speedups[-1]:.2f}" if cgb["error"] <= PEER_ERROR else "cgb wrong"
        print(
            f"{name:28}{ours['seconds']:>9.4f}{ours['error']:>9.0e}{products[-1]:>18.2f}{times[-1]:>14.2f}{over_cgb:>12}"
        )
    if instances:
        judge_accuracy(instances)
        judge("products over those of limit, worst", max(products), "at most", 3)
        judge("time over that of limit, worst", max(times), "at most", 4)
    if speedups:
        judge("speed over cgb, geometric mean", mean(speedups), "at least", 3)


def stiff(args: argparse.Namespace) -> None:
    instances = subproblems(args, "stiff", "stiff*", [OURS, "limit"])
    print(f"{'instance':28}{'seconds':>9}{'error':>9}{'factorizations':>16}{'time / limit':>14}")
    counts = []
    for name, rows in instances.items():
        ours = rows[OURS]
        counts.append(float(ours["factorizations"] or "inf"))
        ratio = ours["seconds"] / rows["limit"]["seconds"]
        print(f"{name:28}{ours['seconds']:>9.4f}{ours['error']:>9.0e}{counts[-1]:>16.0f}{ratio:>14.1f}")
    if instances:
        judge_accuracy(instances)
        judge("factorizations, worst", max(counts), "below", 20)


def threads(args: argparse.Namespace) -> None:
    # The pattern matches every name but dense* and stiff*.
    instances = subproblems(args, "threads", "[!d]??[!f]*", [OURS, f"{OURS}@2"])
    print(f"{'instance':28}{'one thread':>12}{'two':>9}{'speed':>8}  same point")
    speedups, same = [], []
    for name, rows in instances.items():
        one, two = rows[OURS], rows[f"{OURS}@2"]
        speedups.append(one["seconds"] / two["seconds"])
        same.append(bool(one["digest"]) and one["digest"] == two["digest"])
        print(f"{name:28}{one['seconds']:>12.4f}{two['seconds']:>9.4f}{speedups[-1]:>8.2f}  {same[-1]}")
    if instances:
        judge("speed on two threads, geometric mean", mean(speedups), "at least", 1.5)
        judge("instances with the same point, bit for bit", sum(same), "at least", len(same))


def mean(ratios: list[float]) -> float:
    """A run of ours that failed has the ratio zero, and takes the mean with it."""
    return geometric_mean(ratios) if min(ratios) > 0 else 0.0


def cutest(
    args: argparse.Namespace, collection: str, solver: str, solved: int, costs: tuple[str, float] | None
) -> None:
    def run(name: str, solvers: str) -> list[Row]:
        options = ["--solvers", solvers, "--bridge", args.bridge, "--only", args.only]
        return collect(args, f"{collection}-{name}", script("cutest.py", "run", listing, *options))

    listing = HERE / f"{collection}.txt"
    ours = {row["problem"]: row for row in run(solver, f"trustopt:{solver}")}
    peers = [row for row in read_rows(HERE / f"{collection}-peers.csv") if row["problem"] in ours]
    if not ours:
        return
    if args.rerun_peers:
        peers = run("peers", ",".join(dict.fromkeys(row["solver"] for row in peers)))
    print_summary([*ours.values(), *peers])
    print_differences(ours, peers)
    figures = summarize(ours.values())[f"trustopt:{solver}"]
    judge("false claims of success", figures["false_claims"], "at most", 0)
    judge("evaluations outside the bounds", sum(int(row["outside"] or 0) for row in ours.values()), "at most", 0)
    if len(ours) == len(listing.read_text().split()):
        judge("problems solved", figures["solved"], "at least", solved)
        if costs:
            judge("evaluations, geometric mean", figures["costs"], *costs)


def squares(args: argparse.Namespace) -> None:
    options, listing = ["--bridge", args.bridge, "--only", args.only], HERE / "squares.txt"
    subprocess.run(script("fits.py", HERE.parents[1] / "tests/problems/reported.py", *options), check=False)
    solvers = f"{OURS},scipy:trf,scipy:trf-jac,scipy:lm" if args.rerun_peers else OURS
    rows = collect(args, "squares", script("squares.py", listing, "--solvers", solvers, *options))
    names = {row["problem"] for row in rows}
    stored = [row for row in read_rows(HERE / "squares-peers.csv") if row["problem"] in names]
    print_summary(rows if args.rerun_peers else rows + stored)
    if len(names) == len(listing.read_text().split()):
        judge("problems solved", summarize(rows)[OURS]["solved"], "at least", 77)
        judge("evaluations, geometric mean", summarize(rows)[OURS]["costs"], "at most", 21)


def print_differences(ours: dict[str, Row], peers: list[Row]) -> None:
    """The problems worth a look: failures, many evaluations, and other local minima than the peers'."""
    print("not solved:", *(name for name, row in ours.items() if row["solved"] != "1"))
    both = [(ours[peer["problem"]], peer) for peer in peers if peer["solved"] == ours[peer["problem"]]["solved"] == "1"]
    slow = {row["problem"] for row, peer in both if 2 * int(peer["costs"]) <= int(row["costs"])}
    print("a peer needs half the evaluations or fewer:", *sorted(slow))
    signs: dict[str, dict[str, list[str]]] = defaultdict(lambda: dict(higher=[], lower=[]))
    for row, peer in both:
        cost, other = float(row["cost"]), float(peer["cost"])
        if not math.isclose(cost, other, rel_tol=1e-4, abs_tol=1e-4):
            signs[peer["solver"]]["higher" if cost > other else "lower"].append(row["problem"])
    for solver, names in signs.items():
        print(
            f"our minimum against {solver}: lower on {len(names['lower'])}, higher on {len(names['higher'])}",
            *names["higher"],
        )


def large(args: argparse.Namespace, kinds: str, speed: float, slowest: float) -> None:
    only = kinds if args.only == "*" else args.only
    options = ["--solvers", f"ipopt,{OURS}", "--bridge", args.bridge, "--size", args.size, "--seconds", LARGE_SECONDS]
    problems: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in collect(args, f"large-{kinds.replace(',', '-')}", script("large.py", "--only", only, *options)):
        problems[row["problem"]][row["solver"]] = row
    print(f"{'problem':20}{'iterations':>12}{'Ipopt':>7}{'seconds':>9}{'Ipopt / ours':>14}{'megabytes':>11}")
    speedups, missed = [], 0
    for name, rows in problems.items():
        ours, peer = rows[OURS], rows["ipopt"]
        ratio = "Ipopt fails"
        if peer["solved"] == "1":
            missed += ours["solved"] != "1"
            speedups.append(float(peer["own_seconds"]) / float(ours["own_seconds"]) if ours["solved"] == "1" else 0.0)
            ratio = f"{speedups[-1]:.2f}"
        counts = f"{ours['iterations']:>12}{peer['iterations']:>7}"
        print(f"{name:20}{counts}{ours['own_seconds']:>9}{ratio:>14}{ours['megabytes']:>11}")
    if speedups:
        judge("problems that only Ipopt solves", missed, "at most", 0)
        judge("speed over Ipopt, geometric mean", mean(speedups), "at least", speed)
        judge("time over Ipopt's, worst", 1 / min(speedups) if min(speedups) else math.inf, "at most", slowest)


PARTS: dict[str, Callable[[argparse.Namespace], None]] = {
    "users": users,
    "cases": cases,
    "ball": ball,
    "gtrs": gtrs,
    "stiff": stiff,
    "threads": threads,
    "unconstrained": partial(cutest, collection="unconstrained", solver="auto", solved=99, costs=("at most", 20)),
    "gltr": partial(cutest, collection="unconstrained", solver="gltr", solved=92, costs=None),
    "equality": partial(cutest, collection="equality", solver="auto", solved=37, costs=("at most", 11)),
    "squares": squares,
    "large": partial(large, kinds="unconstrained,equality", speed=4, slowest=1.25),
    "bounds": partial(cutest, collection="bounds", solver="auto", solved=49, costs=("at most", 7.8)),
    "inequality": partial(cutest, collection="inequality", solver="auto", solved=108, costs=("at most", 12)),
    "large-bounds": partial(large, kinds="bounds", speed=2, slowest=1.25),
    "large-inequality": partial(large, kinds="inequality", speed=1, slowest=2),
}


def main() -> None:
    parser = argparse.ArgumentParser("benches/yardstick/run", description="Measure trustopt beside its peers.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only the instances or problems that match")
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the fastest counts")
    parser.add_argument("--size", type=float, default=1, help="a factor on the variables of the large problems")
    parser.add_argument("--rerun-peers", action="store_true", help="run the peers on CUTEst, not their stored results")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"unknown part {unknown[0]}: choose among {', '.join(PARTS)}")
    target = Path(os.environ.get("CARGO_TARGET_DIR", HERE.parents[1] / "target")).resolve()
    args.program, args.bridge = target / "release/trustopt", target / "release/examples/bridge"
    args.results = target / "yardstick/results"
    args.instances = Path(os.environ.get("YARDSTICK_INSTANCES", target / "yardstick/instances"))
    for folder in (args.results, args.instances):
        folder.mkdir(parents=True, exist_ok=True)
    build = [
        "cargo",
        "build",
        "--release",
        "--all-features",
        "--bins",
        "--example",
        "bridge",
        "--target-dir",
        str(target),
    ]
    subprocess.run(build, cwd=HERE, check=True)
    for part in args.parts or PARTS:
        print(f"\n== {part}", flush=True)
        PARTS[part](args)
    print(f"\nEvery run's row is in {args.results}")


if __name__ == "__main__":
    main()
