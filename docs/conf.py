"""Sphinx's settings for `make docs`. The pages are plain Markdown, and the README's section "Manual" orders them."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "simstudy"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "paper/README.md", "examples/methods_paper/README.md"]
myst_heading_anchors = 4
smartquotes = False  # or `--flag` would get a dash
highlight_language = "text"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"top_of_page_buttons": []}


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Each bold line of the README's list of pages opens a section of the sidebar."""
    if name != root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2].partition("\n## ")[0]
    _, *sections = re.split(r"^\*\*(.+)\*\*$", manual, flags=re.MULTILINE)
    for caption, entries in zip(sections[::2], sections[1::2], strict=True):
        pages = re.findall(r"^- \[(.+?)\]\((\S+)\.md\)", entries, flags=re.MULTILINE)
        listed = "\n".join(f"{title} <{page}>" for title, page in pages)
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def add_reference_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages that the Python reference links to stand under it in the sidebar."""
    if name == "docs/reference/python":
        listed = "\n".join(dict.fromkeys(re.findall(r"\]\((python/\w+)\.md", source[0])))
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("source-read", add_reference_navigation)
    app.connect("build-finished", add_index)
