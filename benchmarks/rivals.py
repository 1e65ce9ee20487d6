"""The other libraries' solvers, each timed until it first holds a certificate.

No two libraries share a stopping rule, so none of theirs is used. Every prox call of every solver
yields a pair (y, v), and a referee tests each such pair with the clock stopped. A rival therefore
pays nothing for its certificates, and wins even with a trial point of a line search.
"""

import datetime
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import alpaqa
import copt
import numpy as np
import pyproximal
from pyproximal.optimization.primal import ProximalGradient

from acacg_nb.core.checks import Array
from benchmarks.instances import Instance

FOR_EVER = 10**7  # iterations


class Finished(Exception):
    """The referee ends the run."""


class Referee:
    """Stands between a rival and the oracles: counts, keeps the time, and ends the run."""

    def __init__(self, oracles: Instance, threshold: float, limit: float) -> None:
        self.oracles, self.threshold, self.limit = oracles, threshold, limit
        self.nfev = self.nprox = 0
        self.x, self.solved, self.seconds = oracles.x0, False, 0.0
        self.resumed = time.perf_counter()

    def fun(self, x: Array) -> tuple[float, Array]:
        self.nfev += 1
        return self.oracles.fun(x)

    def value(self, x: Array) -> float:
        self.nfev += 1
        return self.oracles.value(x)

    def prox(self, w: Array, step: float) -> Array:
        y = self.oracles.prox(w, step)
        self.seconds += time.perf_counter() - self.resumed
        self.nprox += 1
        residual = np.linalg.norm(self.oracles.fun(y)[1] + (w - y) / step)
        rounding = np.finfo(float).eps * np.linalg.norm(y) / step
        self.x, self.solved = y, bool(residual + rounding <= self.threshold)
        if self.solved or self.seconds > self.limit:
            raise Finished
        self.resumed = time.perf_counter()
        return y


class _AlpaqaProblem(alpaqa.UnconstrProblem):
    def __init__(self, referee: Referee, size: int) -> None:
        super().__init__(size)
        self.referee = referee

    def eval_objective(self, x: Array) -> float:
        return self.referee.value(x)

    def eval_objective_gradient(self, x: Array, gradient: Array) -> None:
        gradient[:] = self.referee.fun(x)[1]

    def eval_objective_and_gradient(self, x: Array, gradient: Array) -> float:
        value, gradient[:] = self.referee.fun(x)
        return value

    def eval_proximal_gradient_step(
        self, step: float, x: Array, gradient: Array, y: Array, move: Array
    ) -> float:
        y[:] = self.referee.prox(x - step * gradient, step)
        np.subtract(y, x, out=move)
        return self.referee.oracles.h(y)


def _alpaqa(solver: type, referee: Referee, x0: Array) -> None:
    settings = {"max_iter": FOR_EVER, "max_time": datetime.timedelta(days=1)}
    # This stopping test needs no gradient of its own, and the tolerance is never met.
    settings["stop_crit"] = alpaqa.FPRNorm2
    problem = alpaqa.Problem(_AlpaqaProblem(referee, x0.size))
    run = solver(settings, alpaqa.LBFGSDirection())
    run(problem, {"tolerance": 1e-300}, x0, asynchronous=False)


def _copt(accelerated: bool, referee: Referee, x0: Array) -> None:
    copt.minimize_proximal_gradient(
        referee.fun,
        x0,
        prox=referee.prox,
        jac=True,
        tol=0,
        max_iter=FOR_EVER,
        accelerated=accelerated,
    )


def _pyproximal(referee: Referee, x0: Array) -> None:
    class Smooth(pyproximal.ProxOperator):
        def __call__(self, x: Array) -> float:
            return referee.value(x)

        def grad(self, x: Array) -> Array:
            return referee.fun(x)[1]

    class Convex(pyproximal.ProxOperator):
        def __call__(self, x: Array) -> float:
            return 0.0  # only for the library's own log

        def prox(self, w: Array, step: float) -> Array:
            return referee.prox(w, float(step))

    f, h = Smooth(hasgrad=True), Convex()
    ProximalGradient(f, h, x0, backtracking=True, acceleration="fista", niter=FOR_EVER)


RIVALS: dict[str, Callable[[Referee, Array], None]] = {
    "alpaqa PANOC": partial(_alpaqa, alpaqa.PANOCSolver),
    "alpaqa ZeroFPR": partial(_alpaqa, alpaqa.ZeroFPRSolver),
    "copt": partial(_copt, False),
    "copt accelerated": partial(_copt, True),
    "PyProximal FISTA": _pyproximal,
}


def race(name: str, oracles: Instance, threshold: float, limit: float) -> dict[str, Any]:
    """Run one rival, with its default settings, for at most `limit` seconds."""
    x0 = oracles.x0.copy()
    referee = Referee(oracles, threshold, limit)
    try:
        with np.errstate(all="ignore"):
            RIVALS[name](referee, x0)
    except (Finished, np.linalg.LinAlgError):
        pass
    return {key: getattr(referee, key) for key in ("solved", "seconds", "nfev", "nprox", "x")}
