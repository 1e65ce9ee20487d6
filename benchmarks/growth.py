"""How the default solver's cost grows, and what it pays beside release 0.3.0 without structure.

    python -m benchmarks.growth      about three minutes, in the project's top folder

Each run has a process of its own, with one BLAS thread. The times are CPU times, and the memory is
what the solve adds to the most that the process has held.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scipy.optimize import Bounds

from acacg_nb import minimize
from benchmarks import large_problems, store

ROOT, RELEASE = Path(__file__).parents[1], "b0bc5a5"
SIZES = {"rod": (10_000, 31_623, 100_000), "film": (100, 178, 316)}


def solved(p: large_problems.Large) -> dict[str, Any]:
    began, held = time.process_time(), store.peak_gb()
    result = minimize(p.fun, p.x0, bounds=Bounds(p.lower, p.upper))
    row = {"n": p.x0.size, "success": result.success, "gradients": result.njev}
    return row | {"seconds": time.process_time() - began, "GB": store.peak_gb() - held}


def apart(package: Path | str, *arguments: Any) -> dict[str, Any]:
    """One solve by the package in that folder."""
    env = os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=env))


def main() -> None:
    rows = [{"problem": name, **apart(ROOT, name, n)} for name in SIZES for n in SIZES[name]]
    store.save("growth", rows)
    rows = []
    with TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "acacg_nb"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=old, check=True)
        for name in large_problems.UNSTRUCTURED:
            turns = [(apart(ROOT, name), apart(old, name)) for _ in range(3)]
            for version, runs in zip(("now", "0.3.0"), zip(*turns, strict=True), strict=True):
                quickest = min(runs, key=lambda run: run["seconds"])
                rows.append({"problem": name, "version": version, **quickest})
    store.save("unstructured", rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case [name]:
            print(json.dumps(solved(large_problems.UNSTRUCTURED[name]())))
        case [name, size]:
            print(json.dumps(solved(getattr(large_problems, name)(int(size)))))
        case _:
            main()
