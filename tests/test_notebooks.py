import os
import re
import shutil

import nbformat
import pytest

from tools import nb
from tools.replay import replay

IN_JUPYTER = [path for path in nb.notebooks() if path == nb.INDEX or path.parent.name == "guide"]


def name(path):
    return path.relative_to(nb.ROOT).as_posix()


@pytest.mark.parametrize("path", [p for p in nb.notebooks() if p not in IN_JUPYTER], ids=name)
def test_notebook_runs_without_data_or_warnings(path):
    assert "Warning" not in replay(path)


def test_a_replay_shows_a_warning_a_failure_and_a_figure_that_cannot_be_drawn(tmp_path):
    def run(source):
        path = tmp_path / "one.ipynb"
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), path)
        return replay(path)

    assert "RuntimeWarning" in run("import numpy\nnumpy.log(0)")
    with pytest.raises(RuntimeError, match="AssertionError"):
        run("assert 1 > 2")
    with pytest.raises(ValueError, match="frac"):
        run("import matplotlib.pyplot as plt\nplt.title(r'$\\frac$')")


@pytest.mark.parametrize("path", IN_JUPYTER, ids=name)
def test_a_guide_runs_in_jupyter_without_data_or_warnings(path, monkeypatch):
    monkeypatch.delenv("ACACG_DATA", raising=False)
    outputs = [out for cell in nb.execute(path).cells for out in cell.get("outputs", [])]
    assert not [
        out.text for out in outputs if "Warning" in out.get("text", "") and out.name == "stderr"
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs Unix sockets")
def test_kernels_cannot_be_given_the_same_address(tmp_path):
    source = """import ipykernel
info = ipykernel.get_connection_info(unpack=True)
print(info["transport"], info["ip"], end="")"""
    path = tmp_path / "address.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), path)
    first, second = (nb.execute(path).cells[0].outputs[0].text for _ in range(2))
    assert first.startswith("ipc /") and second.startswith("ipc /")
    assert first != second


def sources(root):
    files = (p for p in (root / "acacg_nb").rglob("*.py") if p.name != "_modidx.py")
    return {p.relative_to(root).as_posix(): p.read_text(encoding="utf-8") for p in files}


def test_export_is_current(tmp_path):
    """A fresh export elsewhere shows up stale, hand-edited and orphaned modules."""
    shutil.copy(nb.ROOT / "settings.ini", tmp_path)
    shutil.copytree(nb.ROOT / "nbs", tmp_path / "nbs")
    for init in (nb.ROOT / "acacg_nb").rglob("__init__.py"):  # the only files written directly
        target = tmp_path / init.relative_to(nb.ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(init, target)
    nb.export(tmp_path)
    assert sources(nb.ROOT) == sources(tmp_path), "run: python tools/nb.py export"


def test_each_module_is_named_after_its_notebook():
    modules = set(sources(nb.ROOT)) - {p for p in sources(nb.ROOT) if p.endswith("__init__.py")}
    for module in modules:
        header = (nb.ROOT / module).read_text(encoding="utf-8")
        path = re.search(r"File to edit: [./]*(\S+)\.ipynb", header)[1]
        in_library = re.sub(r"/\d+_", "/", path).replace("nbs/library", "acacg_nb") + ".py"
        assert in_library == module or path.startswith("nbs/paper/")
        assert in_library.endswith("/" + module.rpartition("/")[2])


def test_the_notebooks_of_a_folder_are_numbered_without_gaps():
    for folder in {path.parent for path in nb.notebooks()}:
        numbers = [int(path.name[:2]) for path in sorted(folder.glob("[0-9]*.ipynb"))]
        assert numbers == list(range(len(numbers))), folder


def test_readme_is_current():
    for name, content in nb.readme().items():
        assert (nb.ROOT / name).read_bytes() == content, "run: python tools/nb.py run index.ipynb"
