"""What the yardstick's scripts share. Importing it holds the peers to one thread."""

import csv
import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeAlias

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")
os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")  # GALAHAD needs these

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # dense or sparse; SciPy ships no types
Row: TypeAlias = dict[str, Any]


def isolated(work: Callable[[], Row], seconds: float) -> Row | None:
    """Does the work in a process of its own, so that a crash or a hang costs that run alone, and gives None."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def serve() -> None:
        os.setpgid(0, 0)  # so that the programs it starts end with it
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the Fortran peers print warnings
        sender.send(work())

    child = multiprocessing.get_context("fork").Process(target=serve)
    child.start()
    try:
        child.join(seconds)
    finally:
        if child.pid and child.is_alive():
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
    return receiver.recv() if receiver.poll() else None


def matches(name: str, patterns: list[str]) -> bool:
    return all(fnmatch(name, pattern) for pattern in patterns)


def read_rows(path: Path) -> list[Row]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
