"""The order of the pages, from the toctrees in docs/contents.

An entry of a toctree is a page or a pattern, in which ``*`` also matches ``/``. A page stands at
the first entry that matches it, so a late pattern collects what the earlier ones left.
"""

import re
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from tools.nb import INDEX, ROOT, for_readers, notebooks

SECTIONS = ROOT / "docs" / "contents"
ENTRY = re.compile(r"^/\S+\n", re.MULTILINE)
CAPTION = re.compile(r":caption: (.*)\n\n/(\S+)")


def name(path: Path) -> str:
    """What Sphinx calls the page that is made of a file."""
    return path.relative_to(ROOT).with_suffix("").as_posix()


def pages() -> dict[str, Path]:
    """The file of each page that the contents must place, by the page's name."""
    texts = [ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return {
        f"/{name(path)}": path
        for path in (*notebooks(), *texts)
        if path != INDEX and path.parent != SECTIONS
    }


def sections() -> dict[Path, str]:
    """The text of each section, with every pattern replaced by the pages that stand there."""
    unplaced = pages()

    def expand(entry: re.Match[str]) -> str:
        pattern = entry[0].strip()
        names = [name for name in unplaced if fnmatchcase(name, pattern)]
        for name in names:
            del unplaced[name]
        if not names and "*" not in pattern:
            raise ValueError(f"docs/contents names {pattern}, which is missing or already placed")
        return "".join(f"{name}\n" for name in names)

    return {
        path: ENTRY.sub(expand, path.read_text(encoding="utf-8"))
        for path in sorted(SECTIONS.glob("*.md"))
    }


def following() -> dict[Path, Path]:
    """The page to which each page's footer leads."""
    path = [page for section in sections() for page in (section, *order(section.stem))]
    return dict(pairwise([INDEX, *path]))


def order(section: str) -> list[Path]:
    """The files of a section, such as ``"2-book"``, as the site's "next" leads through them."""
    files = pages()
    return [files[entry.strip()] for entry in ENTRY.findall(sections()[SECTIONS / f"{section}.md"])]


def captions() -> dict[str, str]:
    """The caption of each toctree that has one, by the name of its first page."""
    return {page: words for text in sections().values() for words, page in CAPTION.findall(text)}


def of_the_paper() -> list[tuple[str, str]]:
    """Each section of the paper, such as "§3.1", with each page whose summary begins by naming it.

    They are in the order of the book, but the pages in a section's own folder come first.
    """
    found = [
        (path.parent.name[0] != section[1], section, name(path))
        for path in order("2-book")
        for section in re.findall(r"§[\d.]+", for_readers(path).cells[0].source.partition("·")[0])
    ]
    return [(section, page) for _, section, page in sorted(found, key=lambda entry: entry[0])]
