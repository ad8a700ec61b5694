"""The site. Its source is the whole checkout, so that links also work between the plain files."""

import inspect
import re

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.util.logging import getLogger

import maximin_jax

project, release = "maximin_jax", maximin_jax.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
external_toc_path = "docs/contents.yml"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 3
smartquotes_action = "D"  # Quotes stay straight, for users copy values from the text.

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_output_stderr = "remove"  # Progress bars.

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give shapes and kinds in words.
autodoc_inherit_docstrings = False
autodoc_default_options = {
    "members": True,
    # What scikit-learn adds, and what only the package's own layers call.
    "exclude-members": "set_fit_request, set_predict_request, set_score_request, read, with_noise",
}
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
copybutton_prompt_text = ">>> "


def link_names(app, page):
    """Link each `mx.Name` to the reference. One that is not there is a warning."""
    for code in list(page.findall(nodes.literal)):
        name = re.fullmatch(r"mx\.([\w.]+)(\(.*\))?", code.astext())
        is_linked = isinstance(code.parent, nodes.reference | nodes.title | pending_xref)
        if name and not is_linked and not inspect.ismodule(getattr(maximin_jax, name[1], None)):
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", refwarn=True)
            link["reftarget"] = f"{project}.{name[1]}"
            code.replace_self(link)


def hide_fields(app, what, name, member, skip, options):
    """A named tuple's fields are described by its class."""
    return skip or (member.__doc__ or "").startswith("Alias for field number")


def check_pictures(app, page):
    """Every tutorial that has run draws something."""
    has_run = app.env.docname.startswith("notebooks/") and app.config.nb_execution_mode != "off"
    if has_run and not any(True for _ in page.findall(nodes.image)):
        getLogger(__name__).warning("The tutorial draws no picture.", location=app.env.docname)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", check_pictures)
    app.connect("autodoc-skip-member", hide_fields)
