"""Sphinx settings. Build the site with: python tools/nb.py docs"""

from acacg_nb import __version__

project = html_title = "acacg_nb"
release = __version__
copyright = "The acacg_nb authors, under the Apache License 2.0"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosectionlabel",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "tools.extension",
]
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the site shows the stored outputs; pytest does the executing
nb_render_markdown_format = "myst"  # so that a table in a Markdown output is one
nb_code_prompt_hide = "Hide the code"
default_role = "literal"
autosectionlabel_prefix_document = True  # tools/reference.py links to "page:heading"
suppress_warnings = ["autosectionlabel.*"]  # a page may repeat a heading
autodoc_default_options = {
    "members": True,
    # What scikit-learn adds to an estimator, and what only the solver asks of a term.
    "exclude-members": "set_fit_request, set_score_request, "
    "entrywise, evened, in_metric, joined, l1, own_metric",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_inherit_docstrings = False
napoleon_use_rtype = False
napoleon_use_ivar = True
strip_signature_backslash = True  # or the underscore of coef_ is lost
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_js_files = [("site.js", {"defer": "defer"})]
html_copy_source = html_use_index = html_domain_indices = False
