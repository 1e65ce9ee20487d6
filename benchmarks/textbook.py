"""Time an iteration of `ac` on the tuned families against textbook AC in plain NumPy.

    python -m benchmarks.textbook    about eight minutes

Times are processor times on one BLAS thread. Most go to MovieLens, which must be in $ACACG_DATA.
"""

import itertools
import math
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from acacg_nb import ConvergenceWarning, Problem, data, problems, solve
from benchmarks import plain, store

CASES = [
    *(("QP", n) for n in (200, 400, 800)),
    *(("sparse PCA", name) for name in ("I", "II", "III", "IV")),
    ("MovieLens", 4.4),
]


def textbook_ac(
    oracles: plain.Oracles, x0: plain.Array, M: float, alpha: float = 0.5
) -> Iterator[float]:
    """AC as the paper states it, yielding the norm of each certificate."""
    fun, prox, _ = oracles
    x, y, A, M_k, total = x0, x0, 0.0, 0.01 * M, 0.0
    for k in itertools.count(1):
        a = (1 + math.sqrt(1 + 4 * M_k * A)) / (2 * M_k)
        x_tilde = (A * y + a * x) / (A + a)
        f_tilde, g_tilde = fun(x_tilde)
        y_g = prox(x_tilde - g_tilde / M_k, 1 / M_k)
        x = prox(x - a * g_tilde, a)
        f_g, g_g = fun(y_g)
        d = y_g - x_tilde
        yield float(np.linalg.norm(g_g - g_tilde - M_k * d))
        C = max(2 * (f_g - f_tilde - np.vdot(g_tilde, d)) / np.vdot(d, d), 0.0)
        y = y_g if C <= 0.9 * M_k else (A * y + a * x) / (A + a)
        A, total = A + a, total + C
        M_k = max(total / (alpha * k), 1e-6 * M)


def build(family: str, size: Any) -> tuple[Problem, plain.Oracles]:
    if family == "QP":
        problem = problems.paper_qp(size, m=1e3)
        return problem, plain.qp(problem)
    if family == "sparse PCA":
        problem = problems.paper_sparse_pca(size)
        return problem, plain.sparse_pca(problem)
    problem = problems.paper_matrix_completion(data.load_movielens().matrix, size)
    return problem, plain.matrix_completion(problem)


def measure(family: str, size: Any) -> dict[str, Any]:
    """One row. It needs a process of its own, for the sake of the peak memory."""
    problem, oracles = build(family, size)
    tol = 5e-4 if family == "MovieLens" else 1e-7
    threadpool_limits(1)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(problem, "ac", tol=tol)
    seconds = time.process_time() - began
    peak = store.peak_gb()

    # Every textbook iteration costs the same, so twenty seconds of them tell its pace.
    began, count = time.process_time(), 0
    for residual in textbook_ac(oracles, plain.start(problem), problem.M):
        count, textbook_seconds = count + 1, time.process_time() - began
        if residual <= result.threshold or textbook_seconds > 20:
            break
    return {
        "instance": f"{family} {size}",
        "iterations": result.nit,
        "converged": result.success,
        "objective": result.fun,
        "ms": 1e3 * seconds / result.nit,
        "first 100 ms": 1e3 * result.history.time[:100][-1] / min(result.nit, 100),
        "peak GB": peak,
        "textbook iterations": count,
        "textbook converged": residual <= result.threshold,
        "textbook ms": 1e3 * textbook_seconds / count,
    }


def main() -> None:
    rows = []
    threadpool_limits(1)
    data.load_movielens()  # if it is missing, say so now
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for case in CASES:
            rows.append(row := pool.submit(measure, *case).result())
            print(
                f"{row['instance']:16} {row['ms']:7.1f} ms against {row['textbook ms']:7.1f}: "
                f"{row['textbook ms'] / row['ms']:5.1f}x, peak {row['peak GB']:.2f} GB",
                flush=True,
            )
    store.save("textbook", rows)


if __name__ == "__main__":
    main()
