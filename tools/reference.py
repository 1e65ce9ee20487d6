"""The links from the API reference to the guides, and to the notebook that defines each name."""

import inspect
import re
import sys
from pathlib import Path
from typing import Any

import acacg_nb

HEADER = re.compile(r"File to edit: [./]*(\S+)\.ipynb")
TOUR, FITTING = "nbs/guide/00_tour", "nbs/guide/05_fitting"
WATCHING = "nbs/library/solver/00_watching"
# A guide is a page, or "page:heading". A name takes the first pattern that matches all of it.
ENTRIES = {
    "minimize|solve|Problem": TOUR,
    "least_squares|Result.(covariance|stderr)": FITTING,
    "Result|Status.CONVERGED": f"{TOUR}:3. Read the certificate",
    "Result.multipliers": "nbs/guide/03_constraints:Multipliers",
    "Status.CALLBACK": WATCHING,
    "Status.*|Result.status|ConvergenceWarning": f"{TOUR}:5. When it does not converge",
    r"methods\.\w+": "nbs/guide/04_own_method",
}
ARGUMENTS = {  # of the names in acacg_nb itself
    "h": f"{TOUR}:2. Choose h",
    "jac": "nbs/guide/01_autodiff",
    "bounds": "nbs/guide/03_constraints:Bounds and linear constraints",
    "constraints": "nbs/guide/03_constraints",
    "method": "nbs/paper/3_relatives/05_comparison",
    "callback": WATCHING,
    "covariance": FITTING,
}
ARGUMENT = re.compile(rf"^(?:\w+, )*({'|'.join(ARGUMENTS)})( : .*)?\n(    .+\n)+", re.MULTILINE)


def restore_modules(app: Any) -> None:
    """Undo the `__module__` that a class sets for its pickles: it hides its fields from autodoc."""
    for home, module in list(sys.modules.items()):
        if home.startswith("acacg_nb."):
            for name in set(acacg_nb.__all__).intersection(getattr(module, "__all__", ())):
                if getattr(module, name) is getattr(acacg_nb, name):
                    getattr(module, name).__module__ = home


def link(guide: str) -> str:
    page, _, heading = guide.partition(":")
    return f":ref:`{heading.lstrip('0123456789. ')} <{guide}>`" if heading else f":doc:`/{page}`"


def add_links(app: Any, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Add the links to a docstring that is still in NumPy's style, after its first paragraph."""
    name, text = name.removeprefix("acacg_nb."), "\n".join([*lines, ""])
    guides = (guide for pattern, guide in ENTRIES.items() if re.fullmatch(pattern, name))
    links = [f"See {link(guide)}."] if (guide := next(guides, None)) else []
    if kind in ("class", "exception", "function"):
        source = Path(inspect.getfile(inspect.unwrap(thing))).read_text(encoding="utf-8")
        links += [f"Defined in {link(page)}." for page in HEADER.findall(source)]
    if name in acacg_nb.__all__:
        text = ARGUMENT.sub(lambda found: f"{found[0]}    See {link(ARGUMENTS[found[1]])}.\n", text)
    if links:
        summary, _, rest = text.partition("\n\n")
        lines[:] = f"{summary}\n\n{' '.join(links)}\n\n{rest}".splitlines()
