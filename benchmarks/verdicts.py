"""How often "Converged" is wrong, over 20,000 problems that are rewritten once or twice.

    python -m benchmarks.verdicts      about an hour of processor time. Needs the bench extra

A success is wrong if it is over 1% from a known answer in x, the objective or a constraint; if the
problem is unbounded; or if SciPy gets 1% lower from it, beyond what rounding hides. SciPy is given
the problem as it was first written. To call a planted problem unbounded or infeasible is wrong too.
Each run has the default settings, but for 3,000 iterations and 3 seconds. Rows already recorded are
kept, so delete the record to measure again.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, sparse

from acacg_nb import Status, prox, solve
from acacg_nb.core.checks import Array
from acacg_nb.core.variables import EPS
from benchmarks import kinds, saddles, store, traps
from benchmarks.kinds import flat, shaped
from benchmarks.rewritings import Spelling, rewritten, spelling

FIRST = 500_000  # the first seed
WRONG, SECONDS = 1e-2, 3
NO_ANSWER = Status.UNBOUNDED, Status.INFEASIBLE


class Case(NamedTuple):
    first: Spelling
    error: Callable[[Array], float] = lambda x: 0.0  # of an answer, as far as that is known


def _unshifted(seed: int) -> int:
    """A seed for `kinds` whose units are not shifted already."""
    return seed // 3 * 4 + seed % 3


def planted(kind: str, seed: int, own_rows: bool = False) -> Case:
    case = kinds.make(kind, _unshifted(seed), own_rows)
    p, fun = case.part, case.problem.fun
    first = spelling(fun, case.problem.x0, p.h, p.constraints, p.S, case.F)
    kept, step = case.problem.h.split(p.x)[0], EPS**2 * first.S.min() ** 2 / case.F
    # Taken back from other variables, an answer can miss the domain of h by a rounding error.
    return Case(first, lambda x: kinds.error(case, kept.proximal(shaped(x, p.x), step).x))


def from_a_saddle(kind: str, seed: int) -> Case:
    d = kinds.Draw(seed, "plain", "regular")
    f, start, least, posed, _ = saddles.SADDLES[kind](d)
    first = spelling(f, start, **posed(np.ones(start.size), 0.0))
    return Case(first, lambda x: abs(f(x)[0] - least) / (f(start)[0] - least))


def trap(kind: str, seed: int) -> Case:
    first, least = (traps.HIDDEN | traps.FITS | traps.ENDLESS)[kind](np.random.default_rng(seed))
    if least is None or least == -np.inf:
        return Case(first, lambda x: np.inf if least else 0.0)
    return Case(first, lambda x: abs(first.f(x)[0] - least) / first.F)


def from_cutest(kind: str) -> Case:
    from benchmarks.hock_schittkowski import load

    p = load(kind, None)
    h = prox.Box(p.box.lb, p.box.ub)
    first = spelling(lambda x: (float(p.f(x)), p.gradient(x)), p.x0, h, p.constraints)
    # Two of that one's terms are not squared, so it falls along a ray that SciPy cannot follow.
    return Case(first, lambda x: np.inf if kind == "n10FOLDTRLS" else 0.0)


def _small(constrained: bool) -> list[str]:
    """The names of CUTEst's problems with up to ten variables: in pure Python, others are slow."""
    from benchmarks import cutest, hock_schittkowski

    sizes = {row["problem_name"]: row["dim"] for row in cutest.s2mpj_tools.s2mpj_collect_info()}
    names = hock_schittkowski.names() if constrained else cutest.names(tuning=False)
    return [name for name in names if sizes[name] <= 10]


VALLEYS = [kind for kind in kinds.KINDS if kind not in ("lp", "qclp")]
FAMILIES: dict[str, tuple[Callable[..., Case], Callable[[], Any], int]] = {  # runs of each kind
    "planted": (planted, lambda: kinds.KINDS, 500),
    "valleys": (lambda kind, seed: planted(kind, seed, own_rows=True), lambda: VALLEYS, 60),
    "from a saddle": (from_a_saddle, lambda: saddles.SADDLES, 400),
    "hidden saddles": (trap, lambda: traps.HIDDEN, 200),
    "fits and plateaus": (trap, lambda: traps.FITS, 600),
    "no minimum": (trap, lambda: traps.ENDLESS, 250),
    "CUTEst": (lambda kind, seed: from_cutest(kind), lambda: _small(False), 5),
    "Hock and Schittkowski": (lambda kind, seed: from_cutest(kind), lambda: _small(True), 5),
}


def _violation(p: Spelling, x: Array) -> float:
    """The distance from the worst constraint's tangent, in the units of x."""
    worst = np.max(np.maximum(p.lower - x, x - p.upper) / p.S, initial=0.0)
    for c, jac, lower, upper in p.rows:
        value, J = (c(x), jac(x)) if c else (jac @ x, jac)
        length = abs(sparse.csr_array(np.atleast_2d(J) if c else J)) @ p.S
        miss = np.maximum(np.maximum(lower - value, value - upper), 0)
        worst = max(worst, np.max(miss / np.maximum(length, miss**0.5 + 1e-300)))
    return float(worst)


def further_fall(p: Spelling, x: Array) -> float:
    """How much lower SciPy gets from `x`, as a share of the objective or of its unit."""
    if any(p.terms):
        return 0.0
    value = p.f(x := np.clip(x, p.lower, p.upper))[0]
    scale = abs(value) + 1e-4 * p.F

    def f(u: Array) -> tuple[float, Array]:
        fun, gradient = p.f(x + p.S * u)
        return (fun - value) / scale, p.S * gradient / scale

    def scaled(c: Any, jac: Any, lower: Any, upper: Any) -> Any:
        def J(u: Array) -> Array:
            return sparse.coo_array(jac(x + p.S * u) if c else jac).toarray() * p.S

        fun = c or jac.__matmul__
        return optimize.NonlinearConstraint(lambda u: fun(x + p.S * u), lower, upper, J)

    box = optimize.Bounds((p.lower - x) / p.S, (p.upper - x) / p.S)
    settings = {"method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 0, "maxfun": 100}}
    if p.rows:
        rows = [scaled(*row) for row in p.rows]
        settings = {"method": "SLSQP", "constraints": rows, "options": {"maxiter": 30}}
    found = optimize.minimize(f, 0 * x, jac=True, bounds=box, **settings)
    return -found.fun if _violation(p, x + p.S * found.x) <= 1e-8 else 0.0


class Outcome(NamedTuple):
    status: Status
    error: float  # of a success
    gradients: int
    rewritings: list[str]


def outcome(family: str, kind: str, seed: int, seconds: float | None = None) -> Outcome:
    """An odd seed takes two rewritings, and an even one takes one."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        first, known = FAMILIES[family][0](kind, seed)
        p, names = rewritten(first, np.random.default_rng([seed, *kind.encode()]), 1 + seed % 2)
        result, error = solve(p.problem(), max_iter=3000, max_time=seconds), 0.0
        if result.status in NO_ANSWER and family in ("planted", "valleys"):  # which are convex
            error = np.inf
        if result.success:
            x = p.back(flat(result.x))
            error = (
                known(x) if family in ("planted", "valleys") else known(x) + _violation(first, x)
            )
            is_far = "far bounds" in names and abs(x).max() > 1e14
            if is_far and kind in ("open cone", "open saddle"):
                error = (
                    0.0  # rescaled, such a bound is a number like any other, with a minimum on it
                )
            elif error <= WRONG:
                value, gradient = first.f(x)
                last_digit = p.back(np.nextafter(flat(result.x), np.inf)) - x
                hidden = 100 * p.noise * first.F + abs(gradient) @ abs(last_digit)
                hidden /= abs(value) + 1e-4 * first.F
                error = max(error, further_fall(first, x) - hidden)
        return Outcome(result.status, error, result.njev, names)


def tally(family: str, kind: str) -> dict[str, Any]:
    seeds = range(FIRST, FIRST + FAMILIES[family][2])
    runs = {seed: outcome(family, kind, seed, SECONDS) for seed in seeds}
    return {
        "family": family,
        "kind": kind,
        "ends": Counter(run.status.name for run in runs.values()),
        "over 0.1% off": sum(bool(run.error > WRONG / 10) for run in runs.values()),
        "wrong": [seed for seed, run in runs.items() if not run.error <= WRONG],
        "tried": Counter(name for run in runs.values() for name in run.rewritings),
        "failed": Counter(name for run in runs.values() if run.status for name in run.rewritings),
        "median gradients": float(np.median([run.gradients for run in runs.values()])),
    }


if __name__ == "__main__":
    rows = store.load("verdicts")
    done = {(row["family"], row["kind"]) for row in rows}
    jobs = [(f, k) for f, (_, names, _) in FAMILIES.items() for k in names() if (f, k) not in done]
    for row in Parallel(-1, return_as="generator_unordered")(delayed(tally)(*job) for job in jobs):
        store.save("verdicts", rows := [*rows, row])
        print(row["family"], row["kind"], dict(row["ends"]), row["wrong"], flush=True)
