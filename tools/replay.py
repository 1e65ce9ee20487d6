"""Run a notebook without starting a kernel, which for most notebooks takes longer than the cells.

Each run has a process of its own, forked from one that has already imported the libraries.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

LIBRARIES = ["matplotlib.pyplot", "pandas", "scipy.stats", "sklearn.datasets", "acacg_nb.plot"]


def _run(path: Path) -> str:
    import matplotlib.pyplot as plt

    os.chdir(path.parent)
    os.environ.pop("ACACG_DATA", None)
    shell: Any = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    plt.switch_backend("agg")
    errors = ""
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "code":
            with capture_output() as output:
                result = shell.run_cell(cell.source)
                for number in plt.get_fignums():
                    plt.figure(number).draw_without_rendering()
            if not result.success:
                raise RuntimeError(output.stdout)
            plt.close("all")
            errors += output.stderr
    return errors


def replay(path: Path) -> str:
    """What the cells wrote to stderr, with no real data. One that fails raises `RuntimeError`."""
    context = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
    context.set_forkserver_preload([__name__, *LIBRARIES])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_run, path).result()
