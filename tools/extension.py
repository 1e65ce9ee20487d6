"""What the site adds to each page that Sphinx writes."""

import html
import json
import re
from functools import cache
from typing import Any

from tools import contents, formulas, reference

captions = cache(contents.captions)


def with_captions(sidebar: str, context: dict[str, Any]) -> str:
    """The sidebar with the captions of docs/contents, which Sphinx drops below the top level."""
    starts = {context["pathto"](page): caption for page, caption in captions().items()}

    def entry(found: re.Match[str]) -> str:
        caption = starts.get(found[1])
        return f'<li class="group">{html.escape(caption)}</li>{found[0]}' if caption else found[0]

    return re.sub(r'<li class="toctree-l2[^>]*><a [^>]*href="([^"]*)"', entry, sidebar)


def adapt_page(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    context["furo_navigation_tree"] = with_captions(context["furo_navigation_tree"], context)
    if "body" in context:
        context["body"] = formulas.adapt(context["body"])
    if name == "search":
        inside = [contents.name(path) for path in contents.order("4-inside")]
        app.add_js_file(None, body=f"const INSIDE = new Set({json.dumps(inside)});")
        app.add_js_file(None, body=f"const SECTIONS = {json.dumps(contents.of_the_paper())};")
        app.add_js_file("search.js", loading_method="defer")


def setup(app: Any) -> None:
    app.connect("builder-inited", reference.restore_modules)
    app.connect("autodoc-process-docstring", reference.add_links, priority=400)  # before napoleon
    app.connect("html-page-context", adapt_page, priority=600)  # after the theme
