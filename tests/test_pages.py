"""The path through the book, and what the site makes of the notebooks."""

import re

import nbformat

from tools import contents, formulas, gallery, nb, pages

BOOK = contents.order("2-book")
LINK = re.compile(r"\]\(([^):#]*)(?:#([^)]+))?\)")


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    cells = nbformat.read(path, as_version=4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def test_next_leads_through_the_book_in_the_order_of_the_site():
    found = {}
    for path in BOOK:
        _, word, ending = prose(path).rpartition("Next:")
        found[path] = (path.parent / LINK.search(ending)[1]).resolve() if word else None
    following = contents.following()
    assert found == {path: following[path] for path in BOOK}


def test_the_site_says_next_only_of_the_page_in_the_footer():
    for path, footer in contents.following().items():
        for ending in pages.one_next(prose(path), path, footer).split("Next:")[1:]:
            assert (path.parent / LINK.search(ending)[1]).resolve() == footer, path


def test_each_page_of_the_paper_names_its_section_and_each_table_has_a_heading():
    texts = [prose(path) for path in BOOK]
    assert all(re.match(r"# .*\n\n> (\w+ )?§\d", text) for text in texts)
    headings = " ".join(re.findall(r"(?m)^## .*", "\n".join(texts)))
    assert {int(n) for n in re.findall(r"Table (\d+)", headings)} == set(range(1, 15))


def test_a_link_to_a_lemma_leads_to_the_lemma():
    for target in ("05.ipynb", "05.ipynb#Lemma-4.2"):
        assert pages.lower_anchors(f"[Lemma 4.2]({target})") == "[Lemma 4.2](05.ipynb#lemma-42)"


def test_an_example_says_what_to_install():
    for path in (nb.ROOT / "nbs" / "examples").glob("*.ipynb"):
        if re.search(r"(from|import) sklearn", path.read_text(encoding="utf-8")):
            assert 'pip install ".[sklearn]"' in prose(path), path


def test_no_page_speaks_of_a_clone_without_an_address():
    for path in contents.pages().values():
        assert not re.search(r"(in|of) (a|the) (clone|checkout)", prose(path), re.IGNORECASE), path


def test_a_figure_is_described_by_its_labels_and_the_next_sentence(tmp_path, monkeypatch):
    code = r"""import matplotlib.pyplot as plt
plt.plot([1, 2], label="AC")
plt.gca().set(xlabel=r"$\alpha$", ylabel=r"$\|v\|$")
plt.legend();"""
    cells = [nbformat.v4.new_code_cell(code), nbformat.v4.new_markdown_cell("It rises. So?")]
    path = tmp_path / "page.ipynb"
    nb.save(nbformat.v4.new_notebook(cells=cells), path)
    nb.save(nb.execute(path), path)
    monkeypatch.setattr(pages, "ROOT", tmp_path)
    pages.stage_notebook(path, tmp_path / "site", None)
    staged = nbformat.read(tmp_path / "site" / path.name, as_version=4).cells[0]
    assert staged.metadata.mystnb.image.alt == "Plot: ‖v‖ against α. Marked: AC. It rises."


def test_a_formula_is_cut_only_outside_brackets():
    inner = r" \left\{ b \quad c \right. \begin{cases} d \qquad e \end{cases} {f \quad g}"
    assert formulas.pieces(rf"a \{{,\qquad{inner}\quad h") == [r"a \{,", inner, " h"]


def test_links_to_headings_work_in_jupyterlab():
    """The site ignores the capitals of an anchor, and JupyterLab does not."""
    anchors = {
        ((path.parent / target).resolve() if target else path, anchor)
        for path in (*nb.notebooks(), *(nb.ROOT / "docs").glob("*.md"))
        for target, anchor in LINK.findall(prose(path))
        if anchor
    }
    assert len(anchors) > 20
    headings = {path: re.findall(r"^#+ (.*)", prose(path), re.MULTILINE) for path, _ in anchors}
    assert not {(p, a) for p, a in anchors if a not in (h.replace(" ", "-") for h in headings[p])}


def test_every_page_stands_once_in_the_contents():
    placed = [path for section in contents.sections() for path in contents.order(section.stem)]
    assert sorted(placed) == sorted(contents.pages().values())


def test_a_solution_is_folded_in_jupyterlab_and_in_the_site(tmp_path):
    path, cell = tmp_path / "page.ipynb", nbformat.v4.new_code_cell("#| solution\nanswer = 42")
    nb.save(nbformat.v4.new_notebook(cells=[cell]), path)
    assert nbformat.read(path, as_version=4).cells[0].metadata.jupyter.source_hidden
    (cell,) = nb.for_readers(path).cells
    pages.fold(cell, "book")
    assert (cell.source, cell.metadata.tags) == ("answer = 42", ["hide-cell"])


def test_the_gallery_shows_an_example_with_its_figure(tmp_path):
    name = "nbs/paper/5_experiments/02_svm"
    card = gallery.card(nb.ROOT / f"{name}.ipynb", tmp_path)
    thumbnail, page = (target for target, _ in LINK.findall(card)[:2])
    assert (tmp_path / thumbnail).read_bytes().startswith(b"\x89PNG")
    assert page == f"../{name}.ipynb"
