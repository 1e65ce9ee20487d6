import re
import shutil

import pytest

from tools import nb


@pytest.mark.parametrize("path", nb.notebooks(), ids=lambda p: p.relative_to(nb.ROOT).as_posix())
def test_notebook_runs_without_data_or_warnings(path, monkeypatch):
    monkeypatch.delenv("ACACG_DATA", raising=False)
    outputs = [out for cell in nb.execute(path).cells for out in cell.get("outputs", [])]
    assert not [
        out.text for out in outputs if "Warning" in out.get("text", "") and out.name == "stderr"
    ]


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
    paths = (path.relative_to(nb.ROOT).with_suffix(".py").as_posix() for path in nb.notebooks())
    assert modules <= {re.sub(r"/\d+_", "/", path).replace("nbs/", "acacg_nb/") for path in paths}


def test_readme_is_current():
    for name, content in nb.readme().items():
        assert (nb.ROOT / name).read_bytes() == content, "run: python tools/nb.py run index.ipynb"
