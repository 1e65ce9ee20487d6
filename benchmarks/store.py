"""The benchmarks' records: a JSON file each, with its rows, its commit and its machine."""

import json
import platform
import resource
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from acacg_nb.experiments.records import processor

FOLDER = Path(__file__).parent / "records"
PACKAGES = {"numpy", "scipy", "scikit-learn", "scikit-surprise", "alpaqa", "copt", "pyproximal"}
PACKAGES |= {"cvxpy", "optiprofiler", "skglm", "piqp", "osqp", "clarabel"}
PACKAGES |= {"qdldl", "casadi", "sif2jax"}


def machine() -> dict[str, Any]:
    installed = {d.name.lower(): d.version for d in metadata.distributions()}
    return {
        "processor": processor(),
        "BLAS threads": max(pool["num_threads"] for pool in threadpool_info()),
        "python": platform.python_version(),
        **{name: installed[name] for name in sorted(PACKAGES & installed.keys())},
    }


def commit() -> str:
    """The last to change the code that is measured. A + says that it has changed since."""

    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=FOLDER.parents[1], text=True).strip()

    code = "--", "acacg_nb", "benchmarks", ":!benchmarks/records"
    return git("log", "-1", "--format=%h", *code) + "+" * bool(git("status", "--porcelain", *code))


def peak_gb() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def save(name: str, rows: list[dict[str, Any]]) -> None:
    lines = ",\n".join(json.dumps(row) for row in rows)
    FOLDER.mkdir(exist_ok=True)
    text = (
        f'{{"commit": "{commit()}", "machine": {json.dumps(machine())},\n"rows": [\n{lines}\n]}}\n'
    )
    (FOLDER / f"{name}.json").write_text(text)


def load(name: str) -> list[dict[str, Any]]:
    path = FOLDER / f"{name}.json"
    return json.loads(path.read_text())["rows"] if path.exists() else []
