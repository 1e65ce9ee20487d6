"""Time matrix completion from the family's own start: on MovieLens, and on ten million entries.

    python -m benchmarks.completion    about three minutes

The MovieLens rows need the data in $ACACG_DATA.
"""

import itertools
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from acacg_nb import Iteration, Problem, Result, data, experiments, problems, solve
from acacg_nb.linalg import LowRankPlusSparse
from benchmarks import plain, store
from benchmarks.textbook import textbook_ac

RANK, NOISE = 10, 0.1
# Each table has a seventieth of its entries observed, from one million to ten million.
SHAPES = [(7_000, 10_000), (21_000, 10_000), (70_000, 10_000)]


def run(observed: Any, mu: float, theta: float, **settings: Any) -> tuple[Result, dict[str, Any]]:
    """Build the problem and solve it, with the clock running for both."""
    ranks = []

    def watch(it: Iteration) -> None:
        ranks.append(len(it.x.factors()[1]))

    began = time.perf_counter()
    problem = problems.matrix_completion(observed, mu, theta=theta)
    result = solve(problem, callback=watch, **settings)
    seconds = time.perf_counter() - began
    return result, {
        "shape": observed.shape,
        "entries": observed.nnz,
        "converged": result.success,
        "threshold": result.threshold,
        "objective": result.fun,
        "iterations": result.nit,
        "seconds": seconds,
        "ms": 1e3 * float(np.median(np.diff(result.history.time))),
        "peak GB": store.peak_gb(),
        "ranks": ranks,
        "objectives": result.history.objective.round(1).tolist(),
    }


def textbook_pace(problem: Problem, count: int = 4) -> float:
    """Seconds for one iteration of textbook AC. They all cost the same."""
    steps = textbook_ac(plain.matrix_completion(problem), plain.start(problem), problem.M)
    began = time.perf_counter()
    list(itertools.islice(steps, count))
    return (time.perf_counter() - began) / count


def movielens(M: float) -> dict[str, Any]:
    ratings = data.load_movielens().matrix
    paper = problems.paper_matrix_completion(ratings, M)
    _, row = run(ratings, paper.fun.weight, paper.fun.theta, tol=5e-4)
    if M == 4.4:
        (ac,) = experiments.load().select(instance="M=4.4", method="AC", seed=0)
        row["textbook iterations"] = ac["iterations"]
        row["textbook seconds"] = ac["iterations"] * textbook_pace(paper)
    return {"instance": "MovieLens", "M": M, **row}


def synthetic(l: int, n: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    truth = LowRankPlusSparse(rng.standard_normal((l, RANK)), rng.standard_normal((RANK, n)))
    observed = sparse.random_array((l, n), density=1 / 70, format="coo", random_state=rng)
    observed.data = truth[observed.row, observed.col] + NOISE * rng.standard_normal(observed.nnz)
    # The slope mu / theta is about twice the spectral norm of the noise in the largest table.
    result, row = run(observed, mu=100, theta=10)
    where = rng.integers(l, size=100_000), rng.integers(n, size=100_000)
    error = float(np.sqrt(np.mean((result.x[where] - truth[where]) ** 2)))
    return {"instance": "synthetic", "error": error, **row}


def main() -> None:
    jobs = [(movielens, M) for M in (4.4, 8.9, 20, 30)] + [(synthetic, *shape) for shape in SHAPES]
    rows = []
    # A process for each row, for the sake of the peak memory.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for job in jobs:
            rows.append(row := pool.submit(*job).result())
            print({key: value for key, value in row.items() if not isinstance(value, list)})
    store.save("completion", rows)


if __name__ == "__main__":
    main()
