"""Count the calls that trustopt needs, from the cost alone, to get as low as MINUIT does with its defaults.

    minuit.py tests/problems/scientific.py tests/problems/reported.py --bridge PROGRAM [--only PATTERN]

The cases are those of users.py that give nothing but a cost, and on which MINUIT reports a valid minimum.
"""

from statistics import geometric_mean

from shared import Array, Row

# isort: split
from iminuit import Minuit

from users import Posed, arguments, load, plain_cost


def costs_seen(case: Row, program: str) -> list[float]:
    cost, seen = plain_cost(case), []

    def recorded(x: Array) -> float:
        seen.append(float(cost(x)))
        return seen[-1]

    Posed(case | {"f": recorded}).solve(program)
    return seen


def migrad(case: Row) -> Minuit:
    cost = plain_cost(case)
    return Minuit(lambda x: float(cost(x)), case["x0"]).migrad()


def main() -> None:
    args, reaching, whole, never = arguments(__doc__), [], [], []
    for case in (
        case for case in load(args.files, args.only) if not {"grad", "con", "ineq", "lower", "upper"} & set(case)
    ):
        peer = migrad(case)
        if not peer.valid:
            continue
        seen = costs_seen(case, args.bridge)
        calls = next((k + 1 for k, cost in enumerate(seen) if cost <= peer.fval + 1e-14 * abs(peer.fval)), None)
        if calls is None:
            never.append(case["name"])
        else:
            reaching.append(calls / peer.nfcn)
            whole.append(len(seen) / peer.nfcn)
    if reaching:
        print(f"{len(reaching)} cases. Our calls over MINUIT's, as geometric means:")
        print(f"{geometric_mean(reaching):.2f} to reach its cost, and {geometric_mean(whole):.2f} to our own verdict")
    print("its cost is not reached on:", *never or ["none"])


if __name__ == "__main__":
    main()
