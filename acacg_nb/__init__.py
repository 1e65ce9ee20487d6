"""Solve min f(x) + h(x), with f smooth, under constraints if need be, and certify the answer.

The public interface is what this package and its subpackages list in ``__all__``.
"""

__version__ = "0.4.0"

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from .front.examine import examine
from .front.problem import Problem
from .core.result import ConvergenceWarning, History, Result, Status
from .front.certify import Certificate, certify
from .front.check_gradient import GradientCheck, check_gradient
from .front.least_squares import least_squares
from .front.minimize import minimize
from .front.scipy_method import scipy_method
from .front.solve import solve
from .solver.watching import Iteration

# In the order of the API reference.
__all__ = [
    "minimize",
    "least_squares",
    "solve",
    "Problem",
    "Result",
    "Status",
    "History",
    "Iteration",
    "ConvergenceWarning",
    "certify",
    "Certificate",
    "examine",
    "check_gradient",
    "GradientCheck",
    "scipy_method",
]

# Loaded on first use, so that importing the package needs only NumPy and SciPy.
_MODULES = (
    "data",
    "estimators",
    "experiments",
    "linalg",
    "methods",
    "plot",
    "problems",
    "prox",
    "theory",
)


def __getattr__(name: str) -> _ModuleType:
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
