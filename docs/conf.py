"""Sphinx's settings, for `./run docs`.

The pages are plain Markdown. What only Sphinx could read is added to them here: the navigation,
from the links in index.md, and the reference, from the docstrings.
"""

import inspect
import re
from collections import defaultdict

from gnuradio import fddcsi
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

KATEX = "/usr/share/javascript/katex"  # from the package libjs-katex

# The reference's chapters, in order, and the packages whose public names each holds.
CHAPTERS = {
    "Links, arrays and errors": ("core", "config"),
    "Finding paths": ("estimation",),
    "The loop": ("loop",),
    "The downlink from one sounding": ("downlink",),
    "Calibration and radios": ("calibration", "radio"),
    "Beams": ("precoding",),
    "Scoring": ("evaluation",),
    "Plots": ("plots",),
    "Files and recordings": ("files", "recording"),
    "The ends as blocks": ("ends",),
    "Other blocks": ("blocks", "view", "flowgraphs"),
    "Bursts": ("waveform",),
    "The simulator": ("simulation",),
}

project = "gr-fddcsi"
release = fddcsi.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # they would turn --flag into a dash

default_role = "code"  # docstrings quote names in single backticks
add_module_names = False
toc_object_entries_show_parents = "hide"
autoclass_content = "both"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # NumPy's aliases would fill the page
autodoc_preserve_defaults = True


html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static", KATEX]
html_css_files = ["katex.min.css"]
html_js_files = ["equations.js"]
mathjax_path = "katex.min.js"  # in place of MathJax, which would come from the network
mathjax_options = {"defer": "defer"}


def navigation(index: str) -> str:
    """A group in the sidebar for each section of index.md, with the pages that start its rows."""
    groups = []
    for caption, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        if pages := re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE):
            entries = "".join(f"{title} <{page}>\n" for title, page in pages)
            groups.append(f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{entries}```\n")
    return "".join(groups)


def foreign_bases(kind: type) -> str:
    """The base classes whose methods the reference leaves to GNU Radio's and NumPy's manuals."""
    bases = (base for base in kind.__mro__ if not base.__module__.startswith(fddcsi.__name__))
    return ", ".join(base.__name__ for base in bases)


def entry(name: str, member: object) -> str:
    if not inspect.isclass(member):
        return f".. autofunction:: {name}\n\n"
    return (
        f".. autoclass:: {name}\n   :members:\n   :inherited-members: {foreign_bases(member)}\n\n"
    )


def reference() -> str:
    chapter_of = {package: title for title, packages in CHAPTERS.items() for package in packages}
    entries = defaultdict(str)
    for name in sorted(set(fddcsi.__all__) - {"__version__"}, key=str.lower):
        member = getattr(fddcsi, name)
        package = member.__module__.split(".")[2]
        entries[chapter_of[package]] += entry(name, member)
    module = ".. currentmodule:: gnuradio.fddcsi"
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n{module}\n\n{entries[title]}```\n" for title in CHAPTERS
    )


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += navigation(source[0])
    elif page == "reference":
        source[0] += reference()


def read_sections(app: Sphinx, kind: str, name: str, member, options, lines: list[str]) -> None:
    """Turns `Args:` and the like into lists. Napoleon would misread a property's first colon."""
    if kind not in ("property", "attribute"):
        lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True)).lines()


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", read_sections)
    app.connect("source-read", complete_page)
