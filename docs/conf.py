"""How `make docs` builds these pages as a site, which needs no network to build or to read."""

import re
import sys

import jaxopt_sc

# It is an attribute of the package, and is documented under that name.
sys.modules["jaxopt_sc.indicators"] = jaxopt_sc.indicators

project, release = "jaxopt_sc", jaxopt_sc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
napoleon_use_ivar, napoleon_attr_annotations = True, False
smartquotes = False
toc_object_entries_show_parents = "hide"
html_theme, html_title = "furo", "jaxopt_sc"
html_show_copyright = html_copy_source = False


def _navigation(app, page, source):
    """The sidebar follows the lists of index.md, so that page needs no markup that only Sphinx can read."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            links = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE)
            entries = "\n".join(f"{title} <{target}>" for title, target in links)
            source[0] += (
                f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}\n```\n"
            )


def setup(app):
    app.connect("source-read", _navigation)
