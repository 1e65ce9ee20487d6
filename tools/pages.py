"""Build the site in _site/ from the notebooks' stored outputs."""

import shutil
from pathlib import Path

import nbformat

from tools.nb import INDEX, ROOT, for_readers, notebooks, python

LONG = 30  # a code cell with more lines than this starts folded, unless it is a method
CONTENTS = "```{toctree}\n:hidden:\n:glob:\n\ncontents/*\nCONTRIBUTING\n```"


def stage(source: Path) -> None:
    """Copy to `source` what readers should see."""
    shutil.copytree(ROOT / "docs", source, ignore=shutil.ignore_patterns("readme"))
    shutil.copytree(ROOT / "benchmarks", source / "benchmarks")  # pages link to these files
    for name in ("CONTRIBUTING.md", "CITATION.cff", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for path in notebooks():
        nb = for_readers(path)
        nb.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
        for cell in nb.cells:
            long = cell.cell_type == "code" and len(cell.source.splitlines()) > LONG
            if long and path.parent.name != "methods":
                cell.metadata.setdefault("tags", ["hide-input"])
        if path == INDEX:
            nb.cells.append(nbformat.v4.new_markdown_cell(CONTENTS))
        target = source / path.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(nb, target)


def build() -> None:
    """Stage the pages and run Sphinx, with warnings as errors."""
    work, site = ROOT / "_build", ROOT / "_site"
    for folder in (work, site):
        shutil.rmtree(folder, ignore_errors=True)
    stage(work / "source")
    python("-m", "sphinx", "-q", "-W", "-b", "html", "-d", work / "cache", work / "source", site)


if __name__ == "__main__":
    build()
