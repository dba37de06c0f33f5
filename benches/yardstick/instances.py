"""Write large subproblems whose optimal value is known by construction.

    instances.py FOLDER [--seed 1] [--only PATTERN]

Each has the form: minimize x'Ax/2 + a'x subject to x'Bx/2 <= upper (B = I for a ball).
A point x and a multiplier with A + multiplier * B positive semidefinite are chosen first;
a and upper follow from the optimality conditions, so x is a global minimizer.

easy   the multiplier lies inside the interval where A + multiplier * B is definite
near   it lies close to the interval's end, and a has no part along the null vector there
hard   it is the end itself, so A + multiplier * B is singular
"""

import argparse
import json
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import io, sparse
from scipy.sparse.linalg import eigsh

from shared import Array, Matrix, matches

Instance = dict[str, Any]

CASES = ("easy", "near", "hard")


def extreme(matrix: Matrix, which: str = "SA", start: Array | None = None) -> tuple[float, Array]:
    start = np.cos(np.arange(matrix.shape[0])) if start is None else start
    values, vectors = eigsh(matrix, 1, which=which, v0=start, tol=1e-13, ncv=40)
    return values[0], vectors[:, 0]


def random_symmetric(rng: Generator, n: int, per_row: int) -> Matrix:
    count = n * per_row // 2
    half = sparse.coo_array((rng.standard_normal(count), rng.integers(n, size=(2, count))), shape=(n, n))
    return (half + half.T).tocsr() / np.sqrt(4 * per_row)


def with_condition(matrix: Matrix, condition: float) -> Matrix:
    """Shift and scale the spectrum to [1 / condition, 1]."""
    low, high = extreme(matrix)[0], extreme(matrix, "LA")[0]
    identity = sparse.eye_array(matrix.shape[0])
    return ((matrix - low * identity) * ((1 - 1 / condition) / (high - low)) + identity / condition).tocsr()


def interval_end(definite: Matrix, b: Matrix) -> tuple[float, Array]:
    """The largest t with definite + t * b positive semidefinite, and the null vector there."""
    v = extreme(b)[1]
    t = np.inf
    for _ in range(50):
        t, previous = -(v @ (definite @ v)) / (v @ (b @ v)), t
        if abs(t - previous) <= 1e-13 * t:
            break
        v = extreme(definite + t * b, start=v)[1]
    return t, v


def plant(
    rng: Generator, a_matrix: Matrix, b_matrix: Matrix, end: float, null: Array, inside: float, case: str
) -> tuple[Array, float, dict[str, float]]:
    """`end` is an end of the definite interval, `inside` a point well within it."""
    x = rng.standard_normal(len(null)) / 10
    multiplier = end + {"easy": 0.5, "near": 0.01, "hard": 0.0}[case] * (inside - end)
    if case == "near":
        bv = b_matrix @ null
        x -= null * (bv @ x) / (bv @ null)
    else:
        x += null * np.linalg.norm(x) / 3
    linear = -(a_matrix @ x + multiplier * (b_matrix @ x))
    expected = dict(value=float(x @ (a_matrix @ x) / 2 + linear @ x), multiplier=multiplier)
    return linear, float(x @ (b_matrix @ x) / 2), expected


def ball(rng: Generator, hessian: Matrix, case: str) -> Instance:
    low, null = extreme(hessian)
    linear, upper, expected = plant(rng, hessian, sparse.eye_array(len(null)), -low, null, -1.1 * low, case)
    return dict(hessian=hessian, gradient=linear, radius=np.sqrt(2 * upper), expected=expected)


def dense_ball(rng: Generator, n: int, case: str) -> Instance:
    half = rng.standard_normal((n, n))
    return ball(rng, (half + half.T) / np.sqrt(8 * n), case)


def sparse_ball(rng: Generator, n: int, case: str) -> Instance:
    return ball(rng, random_symmetric(rng, n, 20), case)


def grid_ball(rng: Generator, side: int, case: str) -> Instance:
    """A five-point Laplacian plus a random potential: cheap to factorize."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return ball(rng, (sparse.kronsum(line, line) + sparse.diags_array(rng.uniform(-2, 0, side * side))).tocsr(), case)


def general(rng: Generator, n: int, per_row: int, condition: float, shift: float, case: str) -> Instance:
    """A + shift * B is definite and B indefinite: the two classes of Taati and Salahi."""
    definite = with_condition(random_symmetric(rng, n, per_row), condition)
    b_matrix = random_symmetric(rng, n, per_row)
    t, null = interval_end(definite, b_matrix)
    a_matrix = (definite - shift * b_matrix).tocsr()
    linear, upper, expected = plant(rng, a_matrix, b_matrix, shift + t, null, shift, case)
    return dict(hessian=a_matrix, gradient=linear, constraint_hessian=b_matrix, upper=upper, expected=expected)


def smoothing(rng: Generator, n: int, multiplier: float) -> Instance:
    """The nearest point to noisy data whose second differences are bounded. The condition is 16 * multiplier."""
    differences = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)).tocsr()
    # Multiples of 2^-40, so that the differences are exact.
    x = np.round(np.sin(rng.uniform(8, 10) * np.arange(n) / n) * 2.0**40) / 2.0**40
    second = differences @ x
    linear = -(x + multiplier * (differences.T @ second))
    return dict(
        hessian=sparse.eye_array(n).tocsr(),
        gradient=linear,
        constraint_hessian=(differences.T @ differences).tocsr(),
        upper=second @ second / 2,
        expected=dict(value=x @ x / 2 + linear @ x, multiplier=multiplier),
    )


def laplacian(rng: Generator, side: int, dimensions: int, case: str) -> Instance:
    """A shifted Laplacian in a ball that is written as a general constraint. Its lowest eigenvalues nearly coincide."""
    matrix = line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    null = wave = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    if dimensions == 2:
        matrix, null = sparse.kronsum(line, line), np.kron(wave, wave)
    low, identity = 4 * dimensions * np.sin(np.pi / (2 * side + 2)) ** 2, sparse.eye_array(len(null)).tocsr()
    hessian, end = (matrix - identity / 2).tocsr(), 0.5 - low
    linear, upper, expected = plant(rng, hessian, identity, end, null / np.linalg.norm(null), end + 10 * low, case)
    return dict(hessian=hessian, gradient=linear, constraint_hessian=identity, upper=upper, expected=expected)


def catalogue() -> Iterator[tuple[str, Callable[[Generator], Instance]]]:
    for case in CASES:
        for n in (100, 1000):
            yield f"dense-{n}-{case}", partial(dense_ball, n=n, case=case)
        yield f"grid-90000-{case}", partial(grid_ball, side=300, case=case)
        yield f"sparse-100000-{case}", partial(sparse_ball, n=100_000, case=case)
        for shift in (0, 1):
            for condition in (10, 1000):
                name = f"gtrs{shift + 1}-20000-cond{condition}-{case}"
                yield name, partial(general, n=20_000, per_row=20, condition=condition, shift=shift, case=case)
        yield f"stiff-line-20000-{case}", partial(laplacian, side=20_000, dimensions=1, case=case)
        yield f"stiff-grid-19881-{case}", partial(laplacian, side=141, dimensions=2, case=case)
    for n, multiplier in ((2500, 4e7), (25_000, 4e11)):
        yield f"stiff-smoothing-{n}", partial(smoothing, n=n, multiplier=multiplier)


def write(folder: Path, instance: Instance) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    expected = instance.pop("expected")
    problem: dict[str, float | str] = {}
    for key, value in instance.items():
        if np.ndim(value) == 0:
            problem[key] = float(value)
            continue
        problem[key] = f"{key}.mtx"
        if value.ndim == 1:
            io.mmwrite(folder / f"{key}.mtx", value[:, None], precision=17)
        else:
            io.mmwrite(folder / f"{key}.mtx", value, symmetry="symmetric", precision=17)
    (folder / "problem.json").write_text(json.dumps(problem))
    (folder / "expected.json").write_text(json.dumps(expected))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", action="append", default=[], help="a pattern that names must match; may be repeated")
    args = parser.parse_args()
    for name, build in catalogue():
        if matches(name, args.only) and not (args.folder / name / "expected.json").exists():
            write(args.folder / name, build(np.random.default_rng([args.seed, zlib.crc32(name.encode())])))
            print(name, flush=True)


if __name__ == "__main__":
    main()
