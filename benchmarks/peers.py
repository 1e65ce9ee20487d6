"""The default method against other libraries. Needs the ``bench`` extra and $ACACG_DATA.

    python -m benchmarks.peers             everything, in about twenty minutes
    python -m benchmarks.peers SVM NMF     only these kinds, keeping the other records

Everything runs with one BLAS thread. Leave the machine alone meanwhile.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import NMF
from threadpoolctl import threadpool_limits

from acacg_nb import Problem, certify, data, problems, solve
from benchmarks import instances, overhead, rivals, store

PATIENCE = 3  # once a rival has finished, the others get this many times the best time so far
LIMIT = 60  # seconds, until then

Row = dict[str, Any]


def _ours(problem: Problem, threshold: float) -> Row:
    began = time.perf_counter()
    result = solve(problem, atol=threshold, max_time=LIMIT)
    seconds = time.perf_counter() - began
    counts = {"nfev": result.nfev, "nprox": result.nprox}
    return {"solved": result.success, "seconds": seconds, **counts, "x": result.x}


def _fastest(run: Callable[[], Row]) -> Row:
    """The quickest of up to seven runs: as many as start within half a second."""
    rows = [run()]
    while len(rows) < 7 and sum(row["seconds"] for row in rows) < 0.5:
        rows.append(run())
    return min(rows, key=lambda row: row["seconds"])


def contest(instance: instances.Instance) -> Iterator[Row]:
    """One row for each solver. `residual` is that of `certify`, as a share of the threshold."""
    M = instance.family.M if instance.family else None
    problem = Problem(instance.fun, instance.x0, instance, M=M)
    threshold = instance.tol * (1 + np.linalg.norm(instance.fun(instance.x0)[1]))

    def checked(solver: str, run: Callable[[], Row]) -> Row:
        row = _fastest(run)
        x = np.ravel(row.pop("x"))
        objective = float(instance.fun(x)[0] + instance.h(x))
        residual = certify(problem, x).residual / threshold if row["solved"] else None
        return {"solver": solver, **row, "objective": objective, "residual": residual}

    ours = checked("auto", partial(_ours, problem, threshold))
    yield ours
    if instance.family:
        yield checked("auto, tuned oracles", partial(_ours, instance.family, threshold))
    limit = LIMIT
    for name in rivals.RIVALS:
        row = checked(name, partial(rivals.race, name, instance, threshold, limit))
        if row["solved"]:
            limit = min(limit, PATIENCE * min(row["seconds"], ours["seconds"]))
        yield row


def faces() -> Iterator[Row]:
    """NMF at rank 20: scikit-learn's 1,000 sweeps, and our time to the same objective."""
    A = data.load_faces()
    began = time.perf_counter()
    model = NMF(20, init="nndsvd", max_iter=1000, tol=0, random_state=0)
    X = model.fit_transform(A)
    seconds = time.perf_counter() - began
    target = float(np.linalg.norm(A - X @ model.components_) ** 2 / 2)
    yield {"solver": "scikit-learn", "seconds": seconds, "objective": target, "nit": model.n_iter_}

    began = time.perf_counter()
    result = solve(problems.nmf(A, 20), callback=lambda it: it.fun <= target, max_time=seconds)
    seconds = time.perf_counter() - began
    objective = float(np.linalg.norm(A - result.x[0] @ result.x[1]) ** 2 / 2)
    yield {"solver": "auto", "seconds": seconds, "objective": objective, "nit": result.nit}


def main(kinds: list[str]) -> None:
    for kind, name, measure in (
        ("overhead", "overhead", overhead.everything),
        ("NMF", "faces", faces),
    ):
        if not kinds or kind in kinds:
            rows = list(measure())
            store.save(name, rows)
            print(*rows, sep="\n")
    rows = [row for row in store.load("peers") if kinds and row["kind"] not in kinds]
    for kind, name, seed, build in instances.everything():
        if not kinds or kind in kinds:
            new = [{"kind": kind, "name": name, "seed": seed, **row} for row in contest(build())]
            rows += new
            store.save("peers", rows)
            times = (f"{r['seconds']:.3g} s ({r['nprox']})" if r["solved"] else "-" for r in new)
            print(f"{kind} {name}, seed {seed}:", *times, sep="  ", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main(sys.argv[1:])
